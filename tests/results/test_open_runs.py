"""Results of runs with distributions, channel axes, antennas, and a user's channel and settings."""

import csv
import json
import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.stats

import mcsim
from mcsim._experiment.own_parameters import is_reserved

SHORT, WIDE = "uniform:140kbit:160kbit", "uniform:50kbit:250kbit"  # They have one mean.
CPUS = ["choice:0.5GHz:1GHz", "0.8GHz", "uniform:0.6GHz:0.9GHz"]
CHANNEL = """
from pathlib import Path

Path("loaded").touch()

def mine(scenario, rng, n, *, inf_k=2):
    return rng.gamma(inf_k, 1e-6, (n, 4))
"""


def surface(scenario, rng, n, *, n_elements=4):
    return rng.gamma(n_elements, 1e-6, (n, 4))


KINDS = {
    "distributions": {
        "task_bits": [SHORT, WIDE, 1.2e5],
        "deadline": "uniform:0.5:1",
        "dvfs": "none,all",
    },
    "geometry": {"distance": "uniform:10m:40m", "relay_cpu": CPUS, "relay_antennas": [1, 3]},
    "fading": {"fading": "rayleigh,rician:3", "shadowing": "0dB,4dB", "deadline": [0.7, 0.9]},
    "density": {
        "noise_density": "normal:-174dBm/Hz:3dB",
        "bandwidth": [1e6, 2e6],
        "user_peak_power": "uniform:1e-9:1e-7",
        "fading": "nakagami:1:3:2",
    },
    "own": {"channels": surface, "n_elements": [1, 8], "task_bits_2": scipy.stats.gamma(9, 0, 2e4)},
}


def run(kind, **settings):
    usual = {"deadline": 0.7, "trials": 60, "quiet": True, "scheme": "proposed,local"}
    return mcsim.run(**usual | KINDS[kind] | settings)


def point_of(results, row):
    """The keywords that choose the point of a row."""
    where = {name: row.get(f"{name}_law", row.get(name)) for name in results.sweep}
    return {name: x.item() if isinstance(x, np.generic) else x for name, x in where.items()}


@pytest.mark.parametrize("kind", KINDS)
def test_every_row_chooses_itself_and_every_export_works(kind):
    results = run(kind)
    summary = results.summary()
    for row in summary:
        (again,) = results.summary(scheme=row["scheme"], **point_of(results, row))
        assert again["median"] == row["median"]
    # Earlier releases let a user's parameter be called effective_trials, so that name stays free.
    assert all(is_reserved(name) for name in summary[0].keys() - {"n_elements", "effective_trials"})
    assert len(list(csv.DictReader(summary.to_csv().splitlines()))) == len(summary)
    assert list(json.loads(summary.to_json())[0]) == list(summary[0])
    assert summary.to_latex(statistic="median").count(r" \\") == len(summary) // 2 + 2
    assert repr(pickle.loads(pickle.dumps(summary))) == repr(summary)
    assert all(name in results._repr_html_() for name in results.sweep)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("kind", KINDS)
def test_a_frames_own_columns_give_its_energies(kind):
    results = run(kind, out="r.h5")
    frame, data = results.to_pandas(scheme="proposed"), results.to_xarray(scheme="proposed")
    for start in range(0, len(frame), results.trials):
        rows = frame.iloc[start : start + results.trials]
        scenario = results.scenario(**point_of(results, rows.iloc[0]))
        for name in results.stored.experiment.drawn:
            np.testing.assert_allclose(rows[name], getattr(scenario, name), rtol=1e-14)
        means = np.broadcast_arrays(*[scenario.mean_gain_1, scenario.mean_gain_2] * 2)
        gains = rows.filter(like="fading_h").to_numpy() * np.transpose(means)
        np.testing.assert_allclose(mcsim.solve(scenario, gains).energy, rows["energy"], rtol=1e-9)
    for name, variable in data.items():
        if "link" in variable.dims:
            name, variable = "fading_h2b", variable.sel(link="h2b")
        spread = variable.broadcast_like(data.energy).transpose(*data.energy.dims)
        np.testing.assert_array_equal(spread.values.ravel(), frame[name])


def test_xarray_gives_draws_the_axes_along_which_they_differ():
    data = run("fading").to_xarray(shadowing="4dB")
    assert data.fading_gain.dims == ("fading", "shadowing", "link", "trial")
    alone = run("fading", fading="rician:3", shadowing="4dB").to_xarray().fading
    np.testing.assert_array_equal(data.fading_gain.sel(fading="rician:3", shadowing=4), alone)
    data = run("geometry").to_xarray()
    assert data.distance.dims == ("trial",) and data.distance.units == "m"
    assert data.relay_cpu.dims == ("relay_cpu_law", "trial")
    assert (
        set(data.relay_cpu[0].values) == {5e8, 1e9} and data.distance[3] == data.distance.values[3]
    )
    assert data.attrs["distance"].startswith("uniform:")


def test_variables_may_be_parameters():
    results = run("distributions")
    frame = results.to_pandas(variables="task_bits")
    assert list(frame)[-3:] == ["trial", "task_bits_1", "task_bits_2"]
    assert frame.attrs["units"]["task_bits_1"] == "bit"
    with pytest.raises(mcsim.InputError, match="bandwidth is not random"):
        results.to_pandas(variables="bandwidth")
    with pytest.raises(mcsim.InputError, match='needs keep="energy"'):
        run("distributions", keep="summary").to_xarray(variables="deadline")


def test_a_scenario_never_passes_a_mean_off_as_a_value():
    results = mcsim.run(task_bits=WIDE, trials=10, quiet=True)
    assert results.scenario.deadline == 0.7 and results.scenario(trials=4).task_bits_1.shape == (4,)
    with pytest.raises(mcsim.InputError, match="task_bits_1 is random"):
        _ = results.scenario.task_bits_1
    with pytest.raises(mcsim.InputError):
        mcsim.run(results.scenario, quiet=True)
    with pytest.raises(mcsim.InputError, match='keep="energy"'):
        mcsim.run(task_bits=WIDE, trials=10, keep="summary", quiet=True).scenario()
    swept = mcsim.run(relay_antennas=[1, 2], trials=10, quiet=True)
    assert swept.sweep == {"relay_antennas": (1, 2)}
    assert swept.scenario == swept.scenario(relay_antennas=2) == mcsim.Scenario()
    rows = mcsim.run(distance=["uniform:10m:30m", 40], trials=10, quiet=True).summary()
    assert np.isnan(rows[0]["mean_gain_1"]) and rows[-1]["mean_gain_1"] == 1e-3 / 20**3


@pytest.mark.parametrize("kind", KINDS)
def test_to_toml_gives_the_run_again(kind):
    results, again = run(kind), {}
    Path("s.toml").write_text(results.to_toml())
    if kind == "own":
        assert "# Give surface with --channels" in results.to_toml()
        again = {name: KINDS[kind][name] for name in ("channels", "task_bits_2")}
        for name in again:
            with pytest.raises(mcsim.InputError):
                mcsim.run("s.toml", **{name: again[name]}, quiet=True)
    assert mcsim.run("s.toml", **again, quiet=True).summary().to_csv() == results.summary().to_csv()


def test_laws_and_own_names_stay_text():
    class Odd:
        def ppf(self, chances):
            return 1e5 * (1 + chances)

    Odd.__name__ = Odd.__qualname__ = "=a_$x^$<i>-1e-3 inf"
    summary = run("own", task_bits_2=[Odd(), SHORT]).summary()
    for table in (summary.to_latex(), summary.to_latex(statistic="p95")):
        body = "\n".join(line for line in table.splitlines() if not line.startswith("%"))
        assert r"n\_" in body and r"a\_\$x\textasciicircum{}\$\textless{}i" in body
        assert "-1e-3 inf" in body
    assert "<i>" not in summary._repr_html_()
    cells = [cell for row in csv.reader(summary.to_csv().splitlines()) for cell in row]
    assert not any(cell.startswith("=") for cell in cells)


def test_laws_of_one_mean_keep_their_own_rows():
    text = run("distributions", dvfs="none", task_bits=[SHORT, WIDE, 1.5e5]).summary().brief_text()
    assert all(text.count(f"\n{words}") == 1 for words in (SHORT, WIDE, "150 kbit"))


def test_the_notes_follow_each_points_channel():
    (note,) = mcsim.run(relay_antennas=[1, 4], trials=100, quiet=True).summary().notes
    assert note.startswith("At relay_antennas = 1: The true mean energy is infinite")
    results = mcsim.run(fading="rician:30,rayleigh", trials=100, quiet=True)
    assert "so rare here" in results.summary(fading="rician:30").notes[0]
    assert "so rare here" not in results.summary(fading="rayleigh").notes[0]
    (note,) = mcsim.run(channels=surface, trials=100, quiet=True).summary().notes
    assert "your channel" in note


def test_outages_say_what_was_sampled_plainly():
    def notes(**settings):
        usual = {"user_peak_power": "5mW", "precision": 0.3, "scheme": "proposed", "quiet": True}
        return " ".join(mcsim.outage(**usual, **settings).summary().notes)

    assert "channel of your own is sampled plainly" in notes(channels=surface, n_elements=[1])
    assert "parameters are sampled plainly" in notes(task_bits=WIDE)
    assert "plainly" not in notes(relay_antennas=[1, 2])


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("keep", ["summary", "energy", "all"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_true_file_is_verified(cli, kind, keep):
    schemes = ["proposed", "binary", "equal-time", mcsim.Scheme("half", lambda scenario, g: 0.5)]
    run(kind, keep=keep, trials=5000 if keep == "summary" else 150, scheme=schemes, out="r.h5")
    for extent in ["--trials 40", *(["--trials 3", "--all"] if keep == "summary" else [])]:
        outcome = cli(f"verify r.h5 {extent}")
        assert outcome.code == 0, outcome.out
        assert ("duality gap" in outcome.out) == ((kind, keep) != ("own", "summary"))


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(
    "name", ["drawn_relay_cpu", "drawn_mean_gain_2", "fading", "relay_antennas"]
)
def test_altered_draws_fail(cli, name):
    run("geometry", out="r.h5", scheme="proposed", keep="all")
    with h5py.File("r.h5", "r+") as file:
        file[name][-1] = 0.99 * file[name][-1]
    assert cli("verify r.h5").code == 1


@pytest.mark.parametrize("keep", ["summary", "energy"])
def test_verify_never_loads_a_channel(cli, keep):
    Path("channel.py").write_text(CHANNEL)
    flags = f"--channels channel.py:mine --set inf_k=2,3 --deadline 0.7 --keep {keep} --trials 20"
    assert cli(f"run {flags} --scheme proposed").code == 0
    Path("loaded").unlink()
    outcome = cli("verify results.h5")
    assert outcome.code == 0 and "Not checked" in outcome.out and not Path("loaded").exists()
    assert outcome.out.endswith("Verified.\n") == (keep == "energy")
