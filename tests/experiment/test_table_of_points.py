"""A table of points is one axis, whose points have the bits of runs at their values alone."""

import csv
import io
import json
import warnings
from pathlib import Path

import astropy.table
import astropy.units as u
import h5py
import matplotlib.pyplot as plt
import numpy as np
import pandas
import pytest
import scipy.stats

import mcsim
from figure_reading import assert_legible, points, tick_labels
from helpers import MCSIM, assert_same_run, need_tools, succeed
from mcsim import InputError, Scenario

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RUN = {"trials": 300, "quiet": True}
PAIRED = [
    {"label": r, "task_bits_1": r * 360e3, "task_bits_2": (1 - r) * 360e3} for r in (0.1, 0.3, 0.5)
]
DEVICES = [
    {"label": "phone", "user_cpu": "1 GHz", "user_peak_power": "23 dBm"},
    {"label": "=A&B: 5% <i>$x_1$, *", "user_cpu": "0.2 GHz", "user_peak_power": "10 dBm"},
    {"label": "1e-3", "user_cpu": "0.5 GHz"},
]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def channel(scenario, rng, n, *, elements=4):
    return rng.gamma(elements, size=(n, 4)) * 1e-4 * scenario.bandwidth**-0.5


def policy(scenario, gains, *, share=0.25):
    return share


MINE = mcsim.Scheme("mine", policy)
TABLES = {
    "paired tasks": (PAIRED, {"deadline": [0.7, 0.9], "noise_density": "-165dBm/Hz"}),
    "devices": (DEVICES, {"user_peak_power": 0.5, "relay_peak_power": 1, "dvfs": ["none", "all"]}),
    "two models": (
        [{"dvfs": "all", "user_circuit_power": 0.01}, {}, {"dvfs": "relay", "task_bits_2": 1e5}],
        {"scheme": "proposed,binary,equal-time", "task_bits": 1.5e5},
    ),
    "a pair and one user": ([{"user_cpu": 4e8}, {"user_cpu_2": 5e8}, {}], {"user_cpu_1": 2e8}),
    "geometry": (
        [{"distance": "0.6 km", "relay_position": 0.3}, {"distance": 300}],
        {"noise_power": "-110dBm", "mean_gain": "-70dB"},
    ),
    "a density": ([{"noise_power": "-150dBm/Hz", "bandwidth": b} for b in (1e6, 2e6)], {}),
    "distributions": (
        [
            {"task_bits": "uniform:50kbit:150kbit", "relay_cpu": scipy.stats.gamma(90, scale=7e6)},
            {"task_bits": 1e5, "deadline": "normal:0.7:0.05"},
            {"task_bits": "uniform:50kbit:150kbit"},
        ],
        {},
    ),
    "channels": (
        [
            {"fading": "rician:3", "shadowing": "4dB"},
            {"relay_antennas": 2, "mean_gain_1": "-65dB"},
            {"fading": "nakagami:2"},
            {"relay_antennas": 2},
        ],
        {},
    ),
    "one's own": (
        [{"elements": 2, "share": 0.5}, {"bandwidth": 2e6}, {"share": 1, "elements": 2}],
        {"channels": channel, "scheme": ["proposed", MINE]},
    ),
    "weights": ([{"deadline": np.inf, "delay_weight": 0.1}, {"delay_weight": "1 mW"}], {}),
    "recorded": (
        [{"mean_gain": 2.0}, {"deadline": 0.9}],
        {"channels": np.random.default_rng(0).exponential(1e-6, (300, 4))},
    ),
}


def alone(row, settings):
    grid = {name: value for name, value in row.items() if name != "label"}
    return mcsim.run(sweep=grid, **settings | dict.fromkeys(grid), keep="all", **RUN)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(("rows", "settings"), TABLES.values(), ids=TABLES)
def test_each_point_has_the_bits_of_a_run_alone(cli, rows, settings):
    mcsim.run(sweep=rows, out="r.h5", keep="all", **settings, **RUN | {"trials": 100})
    mcsim.run(sweep=rows, out="r.h5", keep="all", **settings, **RUN)
    results = mcsim.load("r.h5")
    trials = results.to_xarray()
    for label, row in zip(results.sweep["label"], rows, strict=True):
        expected = alone(row, settings)
        assert np.isfinite(expected.to_xarray().energy).any()
        for name in ("energy", "alpha_1", "tau_3", "cpu_relay", "status"):
            found = trials[name].sel(label=label).values
            np.testing.assert_array_equal(found.ravel(), expected.to_xarray()[name].values.ravel())
        frame = results.to_pandas(label=label)
        np.testing.assert_array_equal(frame["fading_h2b"], expected.to_pandas()["fading_h2b"])
        summaries = zip(results.summary(label=label), expected.summary(), strict=True)
        assert all(row["median"] == other["median"] for row, other in summaries)
    assert cli("verify r.h5").code == 0
    assert "label" in repr(results) and results.summary().to_latex(statistic="median")
    assert_legible(np.ravel(results.plot(x="label"))[0].figure)


def test_a_weight_of_0_may_stand_beside_no_deadline():
    rows = [{"deadline": 0.7}, {"deadline": np.inf, "delay_weight": 0.01}]
    first, _ = mcsim.run(sweep=rows, scheme="proposed", **RUN).summary()
    assert first["energy_median"] == mcsim.run(**RUN).summary()[0]["median"]


def test_rows_selection_and_scenarios():
    results = mcsim.run(sweep=PAIRED, deadline=[0.7, 0.9], scheme="proposed", **RUN)
    assert results.sweep == {"label": (0.1, 0.3, 0.5), "deadline": (0.7, 0.9)}
    rows = results.summary(label=0.3)
    assert [(x["label"], x["deadline"], x["task_bits_1"]) for x in rows] == [
        (0.3, 0.7, 108e3),
        (0.3, 0.9, 108e3),
    ]
    assert results.summary(task_bits_2="252 kbit").to_csv() == rows.to_csv()
    assert [x["label"] for x in results.summary(label=[0.5, 0.1], deadline=0.9)] == [0.5, 0.1]
    point = results.scenario(label=0.3, deadline=0.9)
    assert point == Scenario(task_bits_1=108e3, task_bits_2=(1 - 0.3) * 360e3, deadline=0.9)
    with pytest.raises(InputError, match=r"sweeps label; .* scenario\(label=0.1\)"):
        results.scenario(deadline=0.9)
    data = results.to_xarray()
    assert data.energy.dims == ("label", "deadline", "scheme", "trial")
    assert data.task_bits_1.dims == ("label",) and data.task_bits_1.attrs["units"] == "bit"
    assert set(results.to_pandas()["task_bits_1"]) == {36e3, 108e3, 180e3}


DEADLINES = pandas.DataFrame({"deadline": [0.7, 0.9], "task_bits": [1e5, None]})
FORMS = {
    "dicts": [{"deadline": "700 ms", "task-bits": "100 kbit"}, {"deadline": 0.9, "task_bits": ""}],
    "Scenarios": [Scenario(deadline=0.7, task_bits=1e5), Scenario(deadline=0.9)],
    "a generator": (dict(row) for _, row in DEADLINES.iterrows()),
    "DataFrame": DEADLINES,
    "an index": DEADLINES.convert_dtypes().set_index("deadline"),
    "durations": DEADLINES.assign(deadline=pandas.to_timedelta([700, 900], "ms")),
    "astropy": astropy.table.QTable({"deadline": [700, 900] * u.ms, "task_bits": [1e5, 1.8e5]}),
}


@pytest.mark.parametrize("table", FORMS.values(), ids=FORMS)
def test_every_form_of_a_table(table):
    summary = mcsim.run(sweep=table, scheme="relay", **RUN).summary()
    found = [(row["label"], row["deadline"], row["task_bits"]) for row in summary]
    assert found == [(0, 0.7, 1e5), (1, 0.9, 1.8e5)]
    assert "100 kbit" in repr(summary)  # Numbers alone would not say which row is which.


def test_an_index_of_words_gives_the_labels():
    table = DEADLINES.set_axis(["short", "long"])
    assert mcsim.run(points=table, **RUN).sweep == {"label": ("short", "long")}


FILES = {
    "plain": "label,deadline,task_bits\na,0.7,100kbit\nb,0.9,\n",
    "German": "\ufeffPoints;;\r\n;;\r\nLabel;Deadline;Task bits\r\na;0,7;1E+05\r\nb;0,9;\r\n;;\r\n",
    "units": "label\tdeadline (ms)\ttask-bits [kbit]\t\na\t700\t100\t\nb\t0.9 s\t\t\n",
    "a row of units": "label,deadline,task_bits\n-,ms,[kbit]\na,700,100\nb,900,\n",
    "pandas": ",label,deadline,task_bits\n0,a,0.7,100000.0\n# a remark\n1,b,0.9,\n",
    "an index of words": ',deadline,task_bits\n"a", "700 ms",1e5\nb,0.9,\n',
}


@pytest.mark.parametrize("text", FILES.values(), ids=FILES)
def test_a_file_as_a_spreadsheet_saves_it(cli, text):
    Path("p.csv").write_bytes(text.encode())
    outcome = cli("run --points p.csv --trials 9 --scheme relay")
    assert outcome.code == 0 and "warning" not in outcome.err
    found = [
        (x["label"], x["deadline"], x["task_bits"]) for x in mcsim.load("results.h5").summary()
    ]
    assert found == [("a", 0.7, 1e5), ("b", 0.9, 1.8e5)]


@pytest.mark.parametrize(
    ("text", "flags", "phrase"),
    [
        ("label,dedline\na,0.7", "", "the column dedline is no parameter; did you mean deadline?"),
        ("dedline\n0.7", "", "line 1 (dedline) names no parameter"),
        ("deadline,seed\n0.7,1", "", "the column seed is no parameter; it cannot differ"),
        ("deadline,deadline\n0.7,1", "", "two columns are named deadline"),
        ("deadline\n0.7\n0.8\n700ms", "", "row 3 repeats the values of row 1"),
        ("label,deadline\na,0.7\na,0.8", "", "row 2 repeats the label of row 1"),
        ("deadline\n0.7\n0.8", "--deadline 1,2", "column deadline sets what --deadline sweeps"),
        ("task_bits_1\n1e5", "--task-bits 1e5,2e5", "task_bits_1 sets what --task-bits sweeps"),
        ("distance\n10", "--mean-gain 1e-6,1e-7", "distance sets what --mean-gain sweeps"),
        ("fading\nnone", "--fading rician:1,2", "fading sets what --fading sweeps"),
        ("label,distance\na,10\nb,", "", "rows 1 and 2 set the mean gains in two ways"),
        ("distance,mean_gain\n10,1e-6", "", "row 1: --distance and --mean-gain set the same"),
        ("deadline\n0.7\n-1", "", "row 2: --deadline -1: must be"),
        ("deadline\n0.5:0.9:0.1", "", "row 1: deadline has several values"),
        ("deadline\n700ms\n800", "", "800 has no unit"),
        ('task_bits\n"180,000"', "", "may mark decimals or thousands"),
        ("label;task_bits\na;180.000", "", "may mark decimals or thousands"),
        ("label,deadline\na,0,7", "", "line 2 has 3 columns but the header has 2"),
        ("label,deadline\na,1\nb,2\nTotal,3", "", "the last row is labelled 'Total'"),
        ("label,deadline", "", "there must be 1 to 10,000 rows"),
        ("task_bits\nmine.py:tasks", "", "never a file"),
        ("fading,relay_antennas\nnone,2", "", "built in for Rayleigh fading"),
        ("task_bits\n1e5\n2e5", "--deadline 1:6000:1", "2 of --points x 6,000 of --deadline"),
    ],
)
def test_refusals(cli, text, flags, phrase):
    Path("p.csv").write_text(text)
    cli(f"run --points p.csv {flags}").assert_refused(phrase)


def test_slips_and_unused_flags_are_warned_of():
    with pytest.warns(UserWarning, match="did you mean 23dBm"):
        mcsim.run(sweep=[{"user_peak_power": 23}], **RUN)
    with pytest.warns(UserWarning, match="`deadline` is not used, since every row"):
        mcsim.run(sweep=DEADLINES, deadline=0.8, **RUN)


def test_a_label_stays_text(cli):
    results = mcsim.run(sweep=DEVICES, out="r.h5", scheme="proposed", **RUN)
    labels = [row["label"] for row in DEVICES]
    summary = mcsim.load("r.h5").summary()
    assert [row["label"] for row in json.loads(summary.to_json())] == labels
    exported = [row["label"] for row in csv.DictReader(io.StringIO(summary.to_csv()))]
    assert exported == ["phone", f"'{labels[1]}", "1e-3"]
    for table in (summary.to_latex(), summary.to_latex(statistic="median")):
        assert r"=A\&B: 5\% \textless{}i\textgreater{}\$x\_1\$, * &" in table
        assert "\n1e-3 &" in table
    assert "&lt;i&gt;" in summary._repr_html_() and "<i>" not in results._repr_html_()
    assert results.to_pandas()["label"].cat.categories.tolist() == labels
    assert [row["label"] for row in results.summary(label=labels[1])] == [labels[1]]
    assert cli("summary r.h5 --where label=1e-3,phone --format csv").out.count("\n") == 3
    with h5py.File("r.h5") as file:
        assert file["label"].asstr()[:].tolist() == labels
    assert [x.get_text() for x in tick_labels(results.plot().xaxis)][::2] == ["phone", "1e-3"]


def test_any_column_may_be_the_x_axis():
    results = mcsim.run(sweep=PAIRED, deadline=[0.5, 0.9], **RUN)
    rows = results.summary(deadline=0.9, scheme="proposed")
    for name in ("label", "task_bits_1", "task_bits_2"):
        expected = sorted((row[name], row["median"]) for row in rows)
        _, ax = results.plot(x=name)
        np.testing.assert_allclose(np.transpose(points(ax, "Proposed")), expected)
    assert len(results.plot(x="deadline")) == 3
    assert results.plot("map", x="task_bits_1").get_ylabel().startswith("Deadline")
    with pytest.raises(InputError, match="not be listed with it"):
        results.plot("map", x="task_bits_1", y="task_bits_2")
    assert mcsim.run(sweep=DEADLINES, **RUN).plot().get_xlabel().startswith("Deadline")
    repeating = mcsim.run(sweep=TABLES["channels"][0], **RUN)
    with pytest.raises(InputError, match="have the same relay_antennas, so they form no curve"):
        repeating.plot(x="relay_antennas")


def test_outage(cli):
    peaks = {"relay_peak_power": 1, "precision": 0.1, "scheme": "proposed", "quiet": True}
    outages = mcsim.outage(sweep=DEVICES[:2], **peaks)
    for row, cells in zip(outages.summary(), DEVICES, strict=False):
        settings = {name: cell for name, cell in cells.items() if name != "label"}
        assert row["outage"] == mcsim.outage(**settings, **peaks).summary()[0]["outage"] > 0
    assert len(points(outages.plot(x="user_cpu"), "Proposed")[0]) == 2
    pandas.DataFrame(DEVICES[:1]).to_csv("p.csv")
    assert "phone" in cli("outage --points p.csv --deadline 0.7 --precision 10%").out


@pytest.mark.parametrize("name", ["devices", "channels", "weights", "one's own"])
def test_a_scenario_file_gives_the_run_again(name):
    rows, settings = TABLES[name]
    Path("again.toml").write_text(mcsim.run(sweep=rows, out="r.h5", **settings, **RUN).to_toml())
    code = settings if name == "one's own" else {}
    mcsim.run("again.toml", out="again.h5", quiet=True, **code)
    assert_same_run("again.h5", "r.h5")


def test_points_in_a_scenario_file():
    Path("runs").mkdir()
    Path("runs/p.csv").write_text(FILES["plain"])
    Path("runs/a.toml").write_text('points = "p.csv"')
    Path("b.toml").write_text('[[points]]\nrelay-cpu = "1 GHz"\n[[points]]\nrelay_cpu = 2e9')
    assert mcsim.run("runs/a.toml", **RUN).sweep == {"label": ("a", "b")}
    assert list(mcsim.run("b.toml", **RUN).sweep) == ["label", "deadline"]


def test_shards_and_other_tables(cli):
    mcsim.run(sweep=DEVICES, out="whole.h5", **RUN)
    for shard in range(2):
        mcsim.run(sweep=DEVICES, out="{shard}.h5", shard=f"{shard}/2", **RUN)
    assert cli("merge 0.h5 1.h5 --out merged.h5").code == 0
    assert_same_run("merged.h5", "whole.h5")
    slower = [*DEVICES[:2], DEVICES[2] | {"user_cpu": 4e8}]
    with pytest.raises(InputError, match=r"the points' column user_cpu .*500 MHz.* there"):
        mcsim.run(sweep=slower, out="whole.h5", **RUN)
    mcsim.run(sweep=[{"deadline": 0.7}, {"deadline": 0.9}], out="listed.h5", **RUN)
    with pytest.raises(InputError, match="other settings"):
        mcsim.run(deadline=[0.7, 0.9], out="listed.h5", **RUN)


@pytest.mark.exhaustive
def test_mpi_ranks(cli):
    need_tools("mpiexec")
    Path("p.csv").write_text(FILES["plain"])
    flags = "run --points p.csv --trials 2e4 --threads 1"
    assert cli(f"{flags} --out alone.h5").code == 0
    succeed("mpiexec", "-n", 2, *MCSIM, *flags.split(), "--mpi", "--out", "ranks.h5")
    assert_same_run("ranks.h5", "alone.h5")


@pytest.mark.parametrize("name", ["label", "points"])
def test_a_parameter_of_the_users_keeps_a_newer_name(name):
    names = {}
    exec(f"def policy(scenario, gains, *, {name}=0): return {name}", names)
    scheme = mcsim.Scheme("mine", names["policy"])
    results = mcsim.run(scheme=scheme, out="r.h5", **{name: [0.25, 1]}, **RUN)
    assert [row[name] for row in mcsim.load("r.h5").summary()] == [0.25, 1]
    with warnings.catch_warnings(action="ignore"):
        assert results.plot(**{name: 1})
    if name == "label":
        with pytest.raises(InputError, match="label names the rows, but it is an argument"):
            mcsim.run(sweep=PAIRED, scheme=scheme)
    else:
        assert len(mcsim.run(sweep=PAIRED, scheme=scheme, points=0.5, **RUN).summary()) == 3
