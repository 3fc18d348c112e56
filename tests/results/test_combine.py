"""The rows of several runs are those of one larger run, and print and plot like them."""

import io
import math
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mcsim
from figure_reading import legend, notes, points
from helpers import ROOT

pytestmark = pytest.mark.filterwarnings("error")
CELL = {"noise_density": "-165 dBm/Hz", "distance": 600, "user_peak_power": "23 dBm"}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def run(**settings):
    usual = {"deadline": 0.8, "task_bits_2": 1e5, "trials": 300, "quiet": True}
    return mcsim.run(**usual | CELL | settings)


def columns(rows, *names):
    return [tuple(row[name] for name in names) for row in rows]


def test_more_points_give_the_rows_of_one_run():
    run(deadline=[0.7, 0.9], out="a.h5")
    rows = mcsim.combine(["a.h5", run(deadline=[0.5, 0.8])])
    whole = run(deadline=[0.5, 0.7, 0.8, 0.9]).summary()
    pd.testing.assert_frame_equal(rows.to_pandas(), whole.to_pandas())
    assert isinstance(rows, mcsim.Summary)
    assert repr(rows).split("\n\n")[1:3] == repr(whole).split("\n\n")[1:3]
    assert pickle.loads(pickle.dumps(rows)).to_csv() == whole.to_csv()
    expected = [row["median"] for row in whole if row["scheme"] == "proposed"]
    np.testing.assert_allclose(points(rows.plot(), "Proposed"), [[0.5, 0.7, 0.8, 0.9], expected])


@pytest.mark.parametrize(
    ("change", "name", "values"),
    [
        ({"bandwidth": "2 MHz"}, "bandwidth", [1e6, 2e6]),
        ({"user_cpu": 5e8}, "user_cpu", [3e8, 5e8]),
        ({"user_cpu_2": 5e8}, "user_cpu_2", [3e8, 5e8]),
        ({"fading": "rician:3"}, "fading", ["rayleigh", "rician:3"]),
        ({"reciprocal": True}, "reciprocal", [False, True]),
        ({"seed": 5}, "seed", [0, 5]),
    ],
)
def test_whatever_differs_becomes_a_column(change, name, values):
    runs = [run(scheme="proposed"), run(scheme="proposed", **change)]
    rows = mcsim.combine(runs)
    medians = [one.summary()[0]["median"] for one in runs]
    assert columns(rows, name, "median") == list(zip(values, medians, strict=True))
    assert name in repr(rows) and len(mcsim.combine(runs, **{name: values[1]})) == 1
    np.testing.assert_allclose(points(rows.plot(), "Proposed")[1], medians)


@pytest.mark.parametrize("order", [1, -1])
def test_the_row_with_more_trials_stays(order):
    runs = [run(deadline=[0.7, 0.1 + 0.7]), run(scheme="relay", trials=900, seed=3)]
    rows = mcsim.combine(runs[::order], scheme="relay")
    assert columns(rows, "trials", "seed") == [(300, 0), (900, 3)]


@pytest.mark.parametrize("trials", [300, 3000])
def test_rows_that_contradict_each_other_are_refused(trials):
    before = run(scheme=mcsim.Scheme("mine", lambda scenario, gains: 0.1))
    after = run(scheme=mcsim.Scheme("mine", lambda scenario, gains: 0.9), trials=trials)
    with pytest.raises(mcsim.InputError, match="Run 1 and Run 2 contradict each other on mine"):
        mcsim.combine([before, after])


def test_a_baseline_of_its_own_run_has_no_saving_and_says_so():
    rows = mcsim.combine([run(deadline=[0.7, 0.9]), run(deadline=[0.7, 0.9], scheme="binary")])
    assert all(math.isnan(x["saved_by_proposed"]) for x in rows if x["scheme"] == "binary")
    assert "Binary offloading: not run together with the optimum" in notes(rows.plot("saving"))
    assert any("Savings compare the schemes of one run" in note for note in rows.notes)


def test_a_baseline_without_a_policys_parameter_holds_at_each_of_its_values():
    mine = mcsim.Scheme("mine", lambda scenario, gains, *, part=0.5: part)
    baseline = run(scheme="proposed")
    ax = mcsim.combine([run(scheme=mine, part=[0.2, 0.4]), baseline]).plot()
    level = baseline.summary()[0]["median"]
    np.testing.assert_allclose(points(ax, "Proposed"), [[0.2, 0.4], [level, level]])


def test_the_optimum_may_be_in_runs_with_and_without_a_policys_parameter():
    mine = mcsim.Scheme("mine", lambda scenario, gains, *, part=0.5: part)
    runs = [run(scheme=["proposed", mine], part=[0.2, 0.4]), run(scheme="proposed,binary")]
    assert legend(mcsim.combine(runs).plot()) == ["Proposed", "Binary offloading", "mine"]


@pytest.mark.parametrize("part", [0.2, [0.2, 0.4]])
def test_a_scheme_at_its_default_is_not_taken_for_one_at_other_values(part):
    mine = mcsim.Scheme("mine", lambda scenario, gains, *, part=0.5: part)
    with pytest.warns(UserWarning, match="same code for mine"):
        rows = mcsim.combine([run(scheme=mine, deadline=0.6), run(scheme=mine, part=part)])
    assert math.isnan(rows[0]["part"])
    with pytest.raises(mcsim.InputError, match="one run of mine does not set part"):
        rows.plot()


def test_code_is_known_by_its_name_until_a_shared_point_checks_it():
    def with_gain(mean, deadline):
        return run(channels=lambda _, rng, n: rng.exponential(mean, (n, 4)), deadline=deadline)

    with pytest.warns(UserWarning, match="same code for the channel"):
        mcsim.combine([with_gain(1, 0.7), with_gain(1.1, 0.8)])
    with pytest.raises(mcsim.InputError, match="contradict"):
        mcsim.combine([with_gain(1, [0.7, 0.8]), with_gain(1.1, 0.8)])
    assert len(mcsim.combine([with_gain(1, [0.7, 0.8]), with_gain(1, [0.8, 0.9])])) == 9


def test_outages_join_each_other_and_runs():
    settings = CELL | {"task_bits_2": 1e5, "scheme": "proposed", "precision": 0.2, "quiet": True}
    rare = [mcsim.outage(deadline=0.8, energy_budget=x, **settings) for x in (None, "50 mJ")]
    assert columns(mcsim.combine(rare), "energy_budget") == [(0.05,), (math.inf,)]
    rows = mcsim.combine([run(deadline=[0.32, 0.8], scheme="proposed"), rare[0]])
    assert rows[1]["outage"] == rare[0].summary()[0]["outage"] and "median" not in rows[0]
    assert rows.plot().get_ylabel() == "Outage probability"


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_files_of_every_release_combine(version):
    path = ROOT / f"tests/data/version_{version}.h5"
    expected = mcsim.load(path).summary().to_csv().splitlines()
    assert sorted(mcsim.combine([path, path]).to_csv().splitlines()) == sorted(expected)


def test_a_map_of_combined_runs_leaves_missing_cells_empty():
    runs = [run(deadline=[0.7, 0.9], relay_cpu=6e8), run(deadline=0.9, relay_cpu=9e8)]
    rows = mcsim.combine(runs)
    cells = rows.plot("map").collections[0].get_array()
    assert cells.mask.tolist() == [[False, False], [True, False]]
    assert cells[1, 1] == 100 * runs[1].summary()[0]["saving"]
    assert legend(rows.plot("map", statistic="best"))


def test_tables_take_names_an_order_and_any_column(cli):
    run(deadline=[0.7, 0.9], scheme="proposed,relay", out="a.h5")
    run(deadline=0.9, scheme="local", out="b.h5")
    rows = mcsim.combine(["a.h5", "b.h5"])
    assert cli("summary a.h5 b.h5").out == f"{rows!r}\n"
    labels = {"local": r"$\alpha = 0$ & co", "proposed": "Optimal [5]"}
    assert r"$\alpha = 0$ \& co & Optimal [5] & relay" in rows.to_latex(
        statistic="power_relay_median", labels=labels
    )
    assert "Edge &" in cli("summary a.h5 b.h5 --format latex --rename relay=Edge").out
    cli("summary a.h5 --rename relay=Edge").assert_refused("--format latex")

    text = cli("summary a.h5 b.h5 --format csv --statistic median --scheme local proposed").out
    table = pd.read_csv(io.StringIO(text))
    assert list(table)[:5] == ["deadline", "local", "local_low", "local_high", "proposed"]
    assert np.isnan(table.local[0]) and table.local_low[1] == pytest.approx(rows[-1]["median_low"])


def test_a_refused_run_points_to_combine(cli):
    cli("run --deadline 0.7 --trials 10 --out a.h5")
    cli("run --deadline 0.7,0.9 --trials 10 --out a.h5").assert_refused("combine")
    cli("run --deadline 0.9 --trials 10 --out b.h5")
    cli("merge a.h5 b.h5 --out c.h5").assert_refused("--combine")
