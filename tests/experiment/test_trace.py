"""A trace gives each trial its row of parameters."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pint
import pytest
from scipy.signal import lfilter

import mcsim
from helpers import an_hour_passing_midway, assert_same_run
from mcsim._base.errors import InputWarning

ROWS = 5000
RNG = np.random.default_rng(5)
SIZES = RNG.uniform(5e4, 2e5, ROWS).round()
COLUMNS = {"task_bits_1": SIZES, "cycles_per_bit": (2e8 / (SIZES + 1e5)).round()}
GAINS = RNG.exponential(1e-6, (ROWS, 4))
SYSTEM = {"noise_density": "-160 dBm/Hz", "user_peak_power": "0.3 uW", "task_bits_2": 1.5e5}


def run(scenario=None, **settings):
    with warnings.catch_warnings(action="error"):
        return mcsim.run(scenario, **{"quiet": True, "scheme": "proposed"} | settings)


def own_channel(scenario, rng, n):
    return rng.exponential(size=(n, 4)) * (1e-11 * scenario.task_bits_1)[:, None]


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(
    ("channel", "mean_gain"),
    [
        ({"fading": "rician:2", "shadowing": 4}, 1e-6),
        ({"relay_antennas": 2}, 1e-6),
        ({"channels": GAINS}, 1),
        ({"channels": own_channel}, 1),
    ],
)
def test_each_trial_is_solved_with_its_row(channel, mean_gain, cli):
    scenario = mcsim.Scenario(**COLUMNS, **SYSTEM)
    results = run(scenario, deadline=[0.4, 0.7], out="r.h5", keep="all", **channel)
    assert results.trials == ROWS
    frame = results.to_pandas(deadline=0.4)
    np.testing.assert_array_equal(frame.task_bits_1, SIZES)
    gains = mean_gain * frame.filter(like="fading").to_numpy()
    solved = mcsim.solve(mcsim.Scenario(**COLUMNS, **SYSTEM, deadline=0.4), gains)
    np.testing.assert_allclose(frame.energy, solved.energy, 1e-9)
    np.testing.assert_allclose(frame.share, solved.share, atol=1e-7)
    np.testing.assert_array_equal(results.to_xarray(variables="share").share[0, 0], frame.share)
    assert 0 < np.isinf(frame.energy).sum() < ROWS
    assert cli("verify r.h5").code == 0


def test_a_trace_leaves_the_channels_draws_as_they_are():
    traced = run(mcsim.Scenario(**COLUMNS), trials=300).to_pandas(variables="fading")
    assert traced.equals(run(trials=300).to_pandas(variables="fading"))


def test_every_way_to_give_it_is_the_same_run(cli):
    frame = pd.DataFrame(COLUMNS)
    run(mcsim.Scenario(**COLUMNS), out="scenario.h5")
    run(trace=frame, out="frame.h5")
    run(trace=COLUMNS | {"task_bits_1": SIZES / 8 * pint.UnitRegistry().byte}, out="units.h5")
    frame.to_csv("trace.csv")
    assert cli("run --trace trace.csv --deadline 0.7 --scheme proposed --out file.h5").code == 0
    Path("again.toml").write_text(cli("scenario file.h5").out)
    assert cli("run again.toml --out toml.h5").code == 0
    run(mcsim.load("file.h5").scenario(), out="stored.h5")
    for name in ("frame", "units", "file", "toml", "stored"):
        assert_same_run(f"{name}.h5", "scenario.h5")
    Path("again.toml").write_text(cli("scenario frame.h5").out)
    cli("run again.toml").assert_refused("was a trace", "--trace")


@pytest.mark.parametrize(
    "text",
    [
        "deadline,task_bits\n0.5,1.5e5\n0.75,80500\n",
        "A title\n\ntime;Deadline (ms);Task bits [kbit]\n12:00;500;150\n12:01;750;80,5\n",
        "deadline\ttask_bits\n500 ms\t150kbit\n0.75 s\t80.5 kbit\n",
        "deadline,task_bits\nms,kbit\n500,150\n750,80.5\n",
        "deadline,task_bits (kbit)\ns,-\n0.5,150\n0.75,80.5\n",
        "# deadline task_bits\n5.0e-01 1.5e+05\n7.5e-01 8.05e+04\n",
    ],
)
def test_files_as_people_write_them(text, cli):
    Path("t.csv").write_text(text)
    assert cli("run --trace t.csv").code == 0
    frame = mcsim.load("results.h5").to_pandas(scheme="relay")
    assert list(frame.deadline) == [0.5, 0.75]  # and not the sweep that is the default
    assert list(frame.task_bits_1) == list(frame.task_bits_2) == [150_000, 80_500]


@pytest.mark.parametrize(
    ("text", "flags", "phrase"),
    [
        ("task_bits_1,cycles_per_bits\n1e5,900\n", "", "did you mean cycles_per_bit?"),
        ("task_bits_1,deadline\n1e5,0.5\n,0.6\n", "", "line 3, column task_bits_1 is ''"),
        ("task_bits_1\n1e5\n-3\n", "", "is -3 at line 3"),
        ("task_bits_1\n1e5\nnan\n", "", "line 3"),
        ("task_bits_1\n1e5\nuniform:1:2\n", "", "line 3"),
        ("task_bits_1 (ms)\n1e5\n", "", "line 2"),
        ("task_bits_1\n100 kbit\n200\n", "", "only some cells"),
        ("task_bits_1\n", "", "no rows"),
        ("deadline,task_bits (kbit)\ns,Mbit\n1,1\n", "", "two units, kbit and Mbit"),
        ("task_bits_1,dvfs\n1e5,all\n", "", "dvfs cannot differ by trial"),
        ("task_bits_1,task_bits_1\n1e5,2e5\n", "", "two columns"),
        ("id,task_bits_1\na,1e5\nb,1e5\nc,1e5\nTotal,3e5\n", "", "labelled 'Total'"),
        ("task_bits_1\n1e5\n", "--task-bits 2e5", "task_bits cannot be set too"),
        ("distance\n20\n", "--mean-gain -60dB", "mean_gain cannot be set too"),
        ("relay_weight\n0\n1\n", "", "would send at infinite power"),
        ("task_bits_1\n1e5\n", "--trials 2", "has only 1 rows"),
    ],
)
def test_what_cannot_be_read_is_refused(text, flags, phrase, cli):
    Path("t.csv").write_text(text)
    cli(f"run --trace t.csv {flags}").assert_refused(phrase)


def test_one_file_may_hold_the_gains_the_trace_and_more(cli):
    frame = pd.DataFrame(GAINS, columns=["h1f", "h2f", "h1b", "h2b"]).assign(**COLUMNS)
    frame.assign(job="render")[:200].to_csv("t.csv", index=False)
    assert "give --trace too" in cli("run --channels t.csv --out plain.h5").err
    outcome = cli("run --channels t.csv --trace t.csv --deadline 0.7 --quiet")
    assert outcome.err.strip().endswith("are not read: job") and outcome.err.count("warning") == 1
    solved = mcsim.solve(mcsim.Scenario(**COLUMNS), GAINS).energy[:200]
    np.testing.assert_allclose(mcsim.load("results.h5").to_xarray().energy[0], solved, 1e-9)


def test_no_row_is_left_out_or_used_twice_unasked():
    scenario = mcsim.Scenario(**COLUMNS)
    with pytest.raises(mcsim.InputError, match=r"has 100 rows and the trace of .* has 5,000"):
        run(scenario, channels=GAINS[:100])
    assert run(scenario, channels=GAINS[:100], trials=100).trials == 100
    with pytest.raises(mcsim.InputError, match="need one length"):
        run(trace=COLUMNS | {"deadline": [0.5, 0.7]}, trials=2)
    assert run(scenario, precision="0.01%").trials == ROWS
    with pytest.raises(mcsim.InputError, match="outage takes no trace"):
        mcsim.outage(scenario)


@pytest.mark.parametrize(
    "arrays",
    [
        {"task_bits_1": RNG.choice([1e5, 2e5], 100)},
        {"task_bits_1": pd.Series(np.linspace(1e5, 2e5, 20_000))},
        {"task_bits_1": np.linspace(1e5, 2e5, 200), "relay_cpu": np.linspace(6e8, 9e8, 200)},
        {"u": [0.1, 0.2, 0.1], "scheme": mcsim.Scheme("mine", lambda scenario, gains, *, u: u)},
    ],
)
def test_an_array_that_is_refused_as_a_sweep_points_to_the_trace(arrays):
    with pytest.raises(mcsim.InputError, match="give a trace: a Scenario with arrays"):
        run(**arrays)


def test_ends_of_the_ranges_are_used_as_they_are():
    columns = {
        "user_peak_power_1": np.tile([np.inf, 0.02, 0.05], 100),
        "relay_weight": np.tile([0, 1.0], 150),
        "mean_gain_2": np.tile([1e-6, 0, 2e-6, 1e-7, 1e-6], 60),
    }
    scenario = mcsim.Scenario(**columns, relay_peak_power=0.1)
    frame = run(scenario).to_pandas()
    gains = frame.filter(like="fading") * np.where([1, 0, 1, 0], 1e-6, frame[["mean_gain_2"]])
    unscaled = {name: x for name, x in columns.items() if name != "mean_gain_2"}
    solved = mcsim.solve(mcsim.Scenario(**unscaled, relay_peak_power=0.1), gains.to_numpy())
    np.testing.assert_allclose(frame.energy, solved.energy, 1e-9)


def test_a_column_may_be_a_parameter_of_ones_own():
    solver = mcsim.Scheme("mine", solver=lambda s, gains, *, level: 1e-8 * s.task_bits_1 * level**2)
    levels = RNG.normal(size=ROWS)
    frame = run(trace=COLUMNS | {"level": levels}, scheme=solver).to_pandas()
    np.testing.assert_allclose(frame.energy, 1e-8 * SIZES * levels**2, 1e-15)


def test_own_parameters_named_trace_or_share_keep_their_names():
    mine = mcsim.Scheme("mine", lambda scenario, gains, *, trace, share=0.5: trace * share)
    results = run(scheme=mine, trace=[0.5, 1], share=[0.8, 1], keep="all", trials=10)
    frame = results.to_pandas(trace=0.5, share=0.8)
    np.testing.assert_allclose(frame[["share", "alpha_1"]], [[0.8, 0.6]] * 10)
    with pytest.raises(mcsim.InputError, match="rename that argument to use mcsim's trace"):
        run(scheme=mine, trace="trace.csv")


def test_the_share_needs_the_allocation():
    with pytest.raises(mcsim.InputError, match='share needs keep="all"'):
        run(trials=10).to_pandas(variables="share")


@pytest.mark.exhaustive
def test_it_resumes_extends_and_shards_and_a_changed_row_is_noticed(cli):
    sizes = np.random.default_rng(0).uniform(5e4, 2e5, 300_000)
    scenario = mcsim.Scenario(task_bits_1=sizes)
    whole = run(scenario, out="whole.h5")
    assert len(pickle.dumps(whole.stored.header)) < 10_000  # which MPI sends to every rank
    run(scenario, out="r.h5", trials=1000)
    with an_hour_passing_midway():
        assert not run(scenario, out="r.h5", time_limit="30m", threads=1).finished
    with pytest.raises(mcsim.InputError, match=r"other settings.*task_bits_1"):
        run(mcsim.Scenario(task_bits_1=np.append(sizes[:-2], sizes[:-3:-1])), out="r.h5")
    run(scenario, out="r.h5")
    assert_same_run("r.h5", "whole.h5")
    for shard in range(3):
        run(scenario, shard=(shard, 3), out=f"{shard}.h5")
    assert cli("merge 0.h5 1.h5 2.h5 --out merged.h5").code == 0
    assert_same_run("merged.h5", "whole.h5")


@pytest.mark.exhaustive
def test_verify_reads_the_file_again_if_no_trials_are_kept(cli):
    pd.DataFrame(COLUMNS)[:300].to_csv("t.csv")
    run(trace="t.csv", keep="summary", out="r.h5")
    assert cli("verify r.h5").code == 0
    pd.DataFrame(COLUMNS)[1:301].to_csv("t.csv")
    cli("verify r.h5").assert_refused("t.csv has changed")


def drifting_sizes(rng, rows, correlation):
    noise = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=rows + 2000))
    return 1e5 * np.exp(0.2 * noise[2000:])


@pytest.mark.parametrize(
    "sizes",
    [
        RNG.choice([5e4, 1e5, 2e5], 20_000),
        np.tile([5e4, 1e5, 2e5], 7000),
        RNG.choice(RNG.uniform(5e4, 2e5, 200), 20_000),
        np.full(20_000, 1e5),
    ],
)
def test_sizes_that_recur_are_no_alarm(sizes):
    rows = run(mcsim.Scenario(task_bits=sizes)).summary()
    assert rows[0]["effective_trials"] == sizes.size
    assert "independent" not in " ".join(rows.notes)


def test_a_trace_that_repeats_itself_counts_once_and_a_sorted_one_has_no_interval():
    tiled = mcsim.Scenario(task_bits=np.tile(SIZES[:500], 40))
    assert run(tiled).summary()[0]["effective_trials"] == 500
    assert run(tiled, independent=True).summary()[0]["effective_trials"] == 20_000
    rows = run(mcsim.Scenario(task_bits=np.sort(SIZES))).summary()
    assert np.isnan(rows[0]["median_low"])
    assert "The trace may be correlated from row to row" in " ".join(rows.notes)


@pytest.mark.exhaustive
def test_intervals_hold_with_correlated_rows():
    rng = np.random.default_rng(1)
    fresh = drifting_sizes(rng, 2_000_000, 0)
    truth = run(mcsim.Scenario(task_bits=fresh), keep="summary").summary()[0]["median"]
    traces = (mcsim.Scenario(task_bits=drifting_sizes(rng, 30_000, 0.98)) for _ in range(100))
    rows = [run(x, seed=seed, keep="summary").summary()[0] for seed, x in enumerate(traces)]
    assert sum(row["median_low"] <= truth <= row["median_high"] for row in rows) >= 90
    assert max(row["effective_trials"] for row in rows) < 3000


def test_unread_columns_of_a_frame_are_named():
    with pytest.warns(InputWarning, match="not read: priority"):
        mcsim.run(trace=pd.DataFrame(COLUMNS).assign(priority=1, time=0)[:50], quiet=True)
