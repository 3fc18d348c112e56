import codecs
import copy
import dataclasses
import pickle
import pydoc
import re
import shutil
from pathlib import Path

import numpy as np
import pandas
import pint
import pytest

import mcsim
from helpers import ROOT, assert_same_run
from mcsim import InputError, Scenario
from mcsim._experiment.options import OPTIONS
from mcsim._model.parameters import NAMES, declaration

pytestmark = pytest.mark.filterwarnings("error::mcsim._base.errors.InputWarning")


def sweep(**axes):
    return mcsim.run(trials=1, quiet=True, **axes).sweep


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("relay_cpu", "0.6GHz", 6e8),
        ("relay_cpu", "2 Gcycles/s", 2e9),
        ("deadline", "700 ms", 0.7),
        ("deadline", "600ms", 0.6),
        ("deadline", "250\N{NO-BREAK SPACE}\N{MICRO SIGN}s", 250e-6),
        ("bandwidth", "180 kHz", 1.8e5),
        ("task_bits_1", "180kbit", 1.8e5),
        ("task_bits_1", "180 Kbits", 1.8e5),
        ("task_bits_1", "22.5kB", 1.8e5),
        ("task_bits_1", "1 KiB", 8192),
        ("cycles_per_bit", "800 cycles/byte", 100),
        ("noise_power", "-60dBm", 1e-9),
        ("noise_power", "\N{MINUS SIGN}90 dBW", 1e-9),
        ("mean_gain_1", "-60dB", 1e-6),
        ("user_peak_power", "100mW", 0.1),
        ("user_peak_power", "inf", np.inf),
        ("distance", "0.2km", 200),
        ("bandwidth", "2e6", 2e6),
        ("bandwidth", np.float32(2e6), 2e6),
    ],
)
def test_units(name, text, value):
    assert getattr(Scenario(**{name: text}), name) == value


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"deadline": "1 GHz"}, "GHz is not a unit of time; use s, ms"),
        ({"deadline": "700m"}, "not a unit of time"),
        ({"bandwidth": "1 mhz"}, "did you mean MHz"),
        ({"bandwidth": "1 mHz"}, "ambiguous.*MHz"),
        ({"task_bits": "180kb"}, "kbit for bits or kB for bytes"),
        ({"task_bits": "22KB"}, "kB for 1000 bytes or KiB"),
        ({"noise_power": "-90dB"}, "dBm or dBW"),
        ({"noise_power": -60}, "for decibels, add the unit"),
        ({"mean_gain": "-60dBm"}, "not a unit of power ratio"),
        ({"user_capacitance": "1 pF"}, "plain number"),
        ({"deadline": "2*0.35"}, "not a number"),
        ({"deadline": "open('made', 'w')"}, "deadline="),
        ({"deadline": np.nan}, "not a number"),
        ({"deadline": np.inf}, "without a deadline"),
        ({"deadline": "1e9999"}, "without a deadline"),
        ({"deadline": True}, "expected a number"),
        ({"deadline": "0.5,0.7"}, "takes one value"),
        ({"bandwith": 1e6}, "did you mean bandwidth"),
        ({"distance": 100, "mean_gain": 1e-6}, "set the same thing"),
        ({"task_bits": 1e5, "task_bits_2": 1e5}, "set the same thing"),
        ({"relay_position": 1}, "relay_position=1: must be"),
    ],
)
def test_bad_parameters(settings, message):
    with pytest.raises(InputError, match=message):
        Scenario(**settings)
    assert not Path("made").exists()


def test_lists_and_ranges_are_exact():
    assert sweep(deadline="0.4:0.8:0.1")["deadline"] == (0.4, 0.5, 0.6, 0.7, 0.8)
    assert sweep(deadline="800ms:0.55:-100ms,2")["deadline"] == (0.8, 0.7, 0.6, 2)
    assert sweep(deadline=["500 ms", 0.7])["deadline"] == (0.5, 0.7)
    assert sweep(deadline=np.array([0.5, 0.7]))["deadline"] == (0.5, 0.7)
    assert sweep(mean_gain="-70dB:-50dB:10dB") == {"mean_gain": (1e-7, 1e-6, 1e-5)}
    assert sweep(user_peak_power="0dBm:20dBm:10")["user_peak_power"] == (1e-3, 1e-2, 0.1)


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"deadline": "400,500,600ms"}, "as in 400ms"),
        ({"deadline": "400:1200:100ms"}, "as in 400ms"),
        ({"mean_gain": "-70:-50:5dB"}, "both ends"),
        ({"task_bits": "180,000"}, "comma"),
        ({"deadline": "0.5,500ms"}, "repeated"),
        ({"deadline": []}, "1 to 10,000 values"),
        ({"deadline": "1:200:1", "user_cpu": "1e8:2e10:1e8"}, "40,000 points"),
    ],
)
def test_bad_axes(axes, message):
    with pytest.raises(InputError, match=message):
        sweep(**axes)


def test_a_scenario_is_frozen_and_its_copies_follow():
    scenario = Scenario(noise_power="-170dBm/Hz", distance=200, relay_position=0.25)
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.deadline = 1
    moved = dataclasses.replace(pickle.loads(pickle.dumps(scenario)), bandwidth=2e6, distance=40)
    assert (moved.noise_power, moved.mean_gain_1) == pytest.approx((2e-14, 1e-6), rel=1e-15, abs=0)
    assert moved.mean_gain_2 == pytest.approx(1e-3 / 30**3, rel=1e-15)


def test_values_borrowed_from_another_scenario_count():
    other = Scenario(noise_power="-170dBm/Hz", task_bits=1e5)
    borrowed = Scenario(relay_cpu=other.user_cpu, noise_power=other.noise_power)
    assert (borrowed.relay_cpu, borrowed.noise_power) == (3e8, other.noise_power)
    changed = dataclasses.replace(other, task_bits=2e5, noise_power=1e-9)
    assert changed == Scenario(task_bits=2e5)


SCENARIOS = [
    {},
    {"user_cpu": 4e8, "user_capacitance": 2e-28, "user_peak_power": 0.1, "task_bits": 1e5},
    {"user_cpu_2": 4e8, "user_weight_1": 2, "dvfs": "users", "amplifier_efficiency": "35%"},
    {"noise_power": "-174dBm/Hz", "distance": 20},
]


@pytest.mark.parametrize("settings", SCENARIOS)
def test_every_kind_of_copy_is_equal(settings):
    scenario = Scenario(**settings)
    fields = dataclasses.asdict(scenario)
    assert fields == vars(scenario) and list(fields) == [
        x.name for x in dataclasses.fields(scenario)
    ]
    assert {type(value) for value in fields.values()} - {type(None)} == {float, str}
    copies = [copy.copy(scenario), copy.deepcopy(scenario), pickle.loads(pickle.dumps(scenario))]
    copies += [Scenario(**fields), dataclasses.replace(scenario), eval(repr(scenario))]
    assert copies == [scenario] * 6 and {*map(hash, copies)} == {hash(scenario)}


@pytest.mark.parametrize("name", ["user_cpu", "user_capacitance", "user_peak_power"])
def test_a_value_for_both_users_can_be_read_and_changed(name):
    def values(scenario):
        return tuple(getattr(scenario, name + end) for end in ("", "_1", "_2"))

    default, one, other = (
        declaration(name).default,
        *{"user_cpu": (4e8, 5e8)}.get(name, (0.1, 0.2)),
    )
    plain, alike, unlike = Scenario(), Scenario(**{name: one}), Scenario(**{f"{name}_2": one})
    assert (values(alike), values(unlike)) == ((one,) * 3, (None, default, one))
    for scenario in (plain, alike, unlike):
        assert values(dataclasses.replace(scenario, **{name: other})) == (other,) * 3
    assert values(dataclasses.replace(alike, **{f"{name}_1": other})) == (None, other, one)
    assert values(dataclasses.replace(alike, **{f"{name}_1": None})) == (None, default, one)
    assert values(Scenario(**vars(plain) | {name: one})) == (one,) * 3
    assert values(Scenario(**vars(plain) | {f"{name}_1": one, f"{name}_2": one})) == (one,) * 3
    assert values(Scenario(**vars(alike) | {f"{name}_2": other})) == (None, one, other)
    with pytest.warns(UserWarning, match=f"{name} overrides"):
        assert values(Scenario(**vars(alike) | {name: other})) == (other,) * 3


def test_a_default_that_is_passed_on_counts():
    base, wide = Scenario(), Scenario(bandwidth=2e6, mean_gain=1e-5)
    results = mcsim.run(wide, bandwidth=base.bandwidth, deadline=[0.7, 0.8], trials=1, quiet=True)
    assert results.scenario.bandwidth == 1e6
    assert {row["deadline"] for row in results.summary(deadline=base.deadline)} == {0.7}
    results = mcsim.run(wide, {"deadline": [0.7, 0.8]}, **vars(base), trials=1, quiet=True)
    assert results.scenario(deadline=0.7) == base
    assert {row["deadline"] for row in results.summary(**vars(base))} == {0.7}


def test_quantities_of_the_users_own_registry():
    quantity = pint.UnitRegistry().Quantity
    texts = {
        "deadline": (712, "ms"),
        "relay_cpu": (0.8, "GHz"),
        "user_cpu": (4e8, "cycle/s"),
        "task_bits": (22.5, "kB"),
        "cycles_per_bit": (800, "cycle/bit"),
        "noise_power": (4e-21, "W/Hz"),
        "user_peak_power": (20, "dBm"),
        "user_circuit_power": (250, "uW"),
        "mean_gain": (-70, "dB"),
        "amplifier_efficiency": (35, "%"),
        "relay_weight": (2, ""),
    }
    scenario = Scenario(**{name: quantity(*text) for name, text in texts.items()})
    assert scenario == Scenario(**{name: f"{x} {unit}" for name, (x, unit) in texts.items()})
    assert sweep(deadline=quantity(np.array([500, 700]), "ms")) == {"deadline": (0.5, 0.7)}
    results = mcsim.run(sweep={"deadline": [quantity(0.5, "s"), "0.7"]}, trials=1, quiet=True)
    assert {row["deadline"] for row in results.summary(deadline=quantity(700, "ms"))} == {0.7}
    with pytest.raises(InputError, match="GHz is not a unit of time"):
        Scenario(deadline=quantity(1, "GHz"))


@pytest.mark.parametrize(("public", "names"), [("Scenario", NAMES), ("run", (*NAMES, *OPTIONS))])
def test_help_gives_every_keyword_with_its_default_and_unit(public, names):
    text = pydoc.render_doc(getattr(mcsim, public), renderer=pydoc.plaintext)
    for name in names:
        line = re.search(rf"^[ |]*{name}  +\w.*\[.+\]$", text, re.MULTILINE)
        assert line, name
        if name in NAMES and (unit := declaration(name).unit):
            assert f"in {'dB' if unit == '1' else unit}." in line[0]


def test_solve_reads_the_names_of_links():
    gains = 1e-6 * np.random.default_rng(0).exponential(size=(5, 4))
    frame = pandas.DataFrame(gains, columns=["h1f", "h2f", "h1b", "h2b"])
    expected = mcsim.solve(Scenario(), gains).energy
    assert np.isfinite(expected).all()
    mixed = frame[["h1f", "h1b", "h2f", "h2b"]]
    labelled = [mixed, mixed.assign(time=1), mixed.to_dict("list"), mixed.to_records(index=False)]
    labelled += [mixed.rename(columns=lambda name: name.upper().replace("F", "_fwd"))]
    labelled += [mixed.rename_axis(columns="link").stack().to_xarray()]
    for each in labelled:
        np.testing.assert_array_equal(mcsim.solve(Scenario(), each).energy, expected)
    assert mcsim.solve(Scenario(), mixed.iloc[2]).energy == expected[2]
    with pytest.raises(InputError, match="must name each of h1f, h2f, h1b, h2b once"):
        mcsim.solve(Scenario(), mixed.rename(columns={"h2b": "other"}))


def test_density_and_geometry_follow_a_sweep():
    scenario = Scenario(noise_power="-150dBm/Hz", distance=100, path_loss_exponent=2)
    axes = {"bandwidth": [1e6, 4e6], "relay_position": [0.2, 0.5]}
    rows = mcsim.run(scenario, axes, trials=1, fading="none", quiet=True).summary(scheme="proposed")
    for row in rows:
        gains = [1e-3 / (100 * x) ** 2 for x in (row["relay_position"], 1 - row["relay_position"])]
        point = Scenario(bandwidth=row["bandwidth"], noise_power=1e-18 * row["bandwidth"])
        energy = mcsim.solve(point, gains * 2).energy[0]
        assert energy < np.inf and row["median"] == pytest.approx(energy, rel=1e-12, abs=0)
    assert len(rows) == 4


def test_the_papers_file_is_the_default(cli):
    cli(["run", ROOT / "data/paper.toml", "--trials", 100, "--out", "file.h5"])
    cli("run --trials 100")
    assert_same_run("file.h5", "results.h5")


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "data").glob("*.toml")))
def test_a_result_gives_back_its_scenario(cli, name):
    assert cli(["run", ROOT / "data" / name, "--trials", 150, "--seed", 2**64 - 1]).code == 0
    Path("again.toml").write_text(cli("scenario results.h5").out)
    assert cli("run again.toml --out again.h5").code == 0
    assert_same_run("again.h5", "results.h5")


def test_flags_override_the_file_and_the_run_says_what_it_understood(cli):
    Path("s.toml").write_text(
        'task-bits = "10kB"\nmean_gain = 1e-5\n[sweep]\ndeadline = [1, 2]\n[run]\ntrials = 50\n'
    )
    said = cli("run s.toml --task-bits-2 5kB --distance 20m --deadline 900ms --trials 7").err
    for phrase in ("7 trials", "bits_1=80 kbit", "bits_2=40 kbit", "gain_1=-60 dB", "line=0.9 s"):
        assert phrase in said


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
    ],
)
def test_a_file_saved_on_windows(mark, encoding):
    original = ROOT / "data/peak_power.toml"
    Path("s.toml").write_bytes(mark + original.read_text().replace("\n", "\r\n").encode(encoding))
    runs = [mcsim.run(path, trials=9, quiet=True) for path in ("s.toml", original)]
    assert any(np.isfinite(row["median"]) for row in runs[0].summary())
    assert runs[0].summary().to_json() == runs[1].summary().to_json()


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("bandwith = 1e6", "unknown key bandwith; did you mean bandwidth?"),
        ("[swep]\ndeadline = 1", "did you mean sweep?"),
        ("relay_cpu = 0.6GHz", "quotes"),
        ('relay_cpu = "1 s"', "s.toml: relay_cpu 1 s: s is not a unit of frequency"),
        ("trials = 1.5", "trials 1.5: must be a whole number"),
        ("reciprocal = 'no'", "true or false"),
        ("deadline = 1\n[sweep]\ndeadline = [1, 2]", "set twice"),
        ("", "sets nothing"),
    ],
)
def test_bad_files(cli, text, phrase):
    Path("s.toml").write_text(text)
    cli("run s.toml").assert_refused(phrase)


class TestRecordedChannels:
    @pytest.fixture(autouse=True)
    def gains(self):
        shutil.copy(ROOT / "data/channels.csv", "c.csv")
        return np.loadtxt("c.csv", delimiter=",", skiprows=1)

    @pytest.mark.parametrize(("settings", "scale"), [({}, 1), ({"mean_gain": 0.5}, 0.5)])
    def test_every_row_is_a_draw(self, gains, settings, scale):
        results = mcsim.run(Scenario(**settings), channels="c.csv", quiet=True)
        expected = mcsim.solve(Scenario(), scale * gains).energy
        assert np.isfinite(expected).all()
        np.testing.assert_allclose(results.to_pandas(scheme="proposed").energy, expected, 1e-14)

    @pytest.mark.exhaustive
    def test_shards_and_extension(self, cli):
        cli("run --channels c.csv --out whole.h5")
        for shard in range(3):
            cli(f"run --channels c.csv --shard {shard}/3")
        cli("merge results-0.h5 results-1.h5 results-2.h5 --out merged.h5")
        assert_same_run("merged.h5", "whole.h5")
        cli("run --channels c.csv --trials 50")
        assert "Resuming from 50" in cli("run --channels c.csv").err
        assert_same_run("results.h5", "whole.h5")

    def test_refusals(self, cli, gains):
        cli("run --channels c.csv --trials 1e4").assert_refused(f"only {len(gains)} rows")
        cli("run --channels c.csv --fading none").assert_refused("replaces --fading")
        cli("run --channels c.csv --out c.csv --overwrite").assert_refused("is the --channels file")
        cli("run --channel-values db").assert_refused("needs --channels")
        cli("run --channels c.csv --trials 50")
        np.savetxt("c.csv", gains * 2, delimiter=",")
        cli("run --channels c.csv").assert_refused("the gains of --channels")
