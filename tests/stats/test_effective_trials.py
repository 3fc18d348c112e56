"""What a run with dependent draws reports, and that nothing about how it was run changes that."""

import math
import shutil
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest

import mcsim
from dependent_channels import gauss_markov, one_slow_link, placed_once, rayleigh, seeding_itself
from helpers import MCSIM, ROOT, an_hour_passing_midway, assert_same_run, need_tools, succeed
from mcsim._base.errors import InputWarning
from mcsim._running import sizing
from mcsim._stats import statistics
from mcsim._stats.effective_trials import EffectiveTrials
from version_3_runs import RUNS

pytestmark = pytest.mark.filterwarnings("error::mcsim._base.errors.InputWarning")
ONE = {"scheme": "proposed", "quiet": True}
PEAKS = {"user_peak_power": 0.2, "relay_peak_power": 0.2}
FILE = f"{ROOT}/tests/dependent_channels.py"


def ends(row):
    return {name: value for name, value in row.items() if name.endswith(("_low", "_high"))}


def trace(rows, correlation=0.99):
    return gauss_markov(None, np.random.default_rng(0), rows, correlation=correlation)


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("trials", [1, 40, 3000, 20_000])
@pytest.mark.parametrize("is_recorded", [False, True])
def test_independent_draws_keep_their_intervals(monkeypatch, trials, is_recorded):
    def summary(seed):
        channel = rayleigh(None, np.random.default_rng(seed), trials) if is_recorded else rayleigh
        return mcsim.run(channels=channel, trials=trials, seed=seed, quiet=True, **PEAKS).summary()

    checked = [summary(seed) for seed in range(10)]
    assert {row["effective_trials"] for rows in checked for row in rows} == {trials}
    assert "effective" not in repr(checked[0])
    monkeypatch.setattr(
        statistics, "effective_trials", lambda run, *_: EffectiveTrials.unchecked(run.shape)
    )
    np.testing.assert_equal([*map(ends, checked[0])], [*map(ends, summary(0))])


def test_built_in_fading_has_no_such_column_and_no_batches():
    assert "effective_trials" not in mcsim.run(trials=9, out="r.h5", **ONE).summary()[0]
    assert "effective_trials" not in mcsim.outage(**ONE).summary()[0]
    with h5py.File("r.h5") as file:
        assert "batches" not in file["summary/tallies"]


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize(
    ("channel", "expected"),
    [
        (partial(gauss_markov, correlation=0.9), 36_000),
        (partial(gauss_markov, correlation=0.99), 3600),
        (gauss_markov, 380),
        (placed_once, 120),
    ],
)
def test_effective_trials_are_those_of_the_medians_true_variance(channel, expected):
    runs = [mcsim.run(channels=channel, trials=131_072, seed=x, **ONE) for x in range(5)]
    found = np.median([run.summary()[0]["effective_trials"] for run in runs])
    assert expected / 2 < found < 1.3 * expected


def test_the_closing_table_and_the_notes_say_so(cli):
    flags = f"--channels {FILE}:placed_once --deadline 0.25,0.7 --scheme proposed --trials 2e5"
    table = cli(f"run {flags}").out
    late, row = mcsim.load("results.h5").summary()
    assert "effective trials" in table and f"{row['effective_trials']:,.0f}" in table
    assert "not independent" in table and "once for a whole call" in " ".join(table.split())
    assert late["effective_trials"] == 2e5 and late["outage_low"] > 0.9999
    assert "effective trials" in cli("summary results.h5").out
    assert "not independent" in cli("summary results.h5 --format csv").err
    assert cli("verify results.h5").code == 0


@pytest.mark.parametrize("kind", ["array", "shuffled"])
def test_repeated_draws_count_once(kind):
    fixed = rayleigh(None, np.random.default_rng(42), 4096)

    def channel(scenario, rng, n):
        return fixed[:n] if kind == "array" else rng.permutation(fixed)

    with pytest.warns(InputWarning, match="count once.*from rng.*recorded channel"):
        row = mcsim.run(channels=channel, trials=409_600, **ONE).summary()[0]
    once = mcsim.run(channels=fixed, **ONE).summary()[0]
    assert row["effective_trials"] == pytest.approx(4096, rel=0 if kind == "array" else 0.02)
    assert ends(row) == pytest.approx(ends(once), rel=0.02, nan_ok=True)


@pytest.mark.parametrize("call", [mcsim.run, partial(mcsim.outage, **PEAKS)])
def test_a_channel_that_seeds_itself_is_warned_of_in_the_shortest_run(call):
    with pytest.warns(InputWarning, match=r"repeats its draws.*int\(rng.integers") as warned:
        rows = call(channels=seeding_itself(rayleigh, 42), trials=100, **ONE).summary()
    assert len(warned) == 1 and rows[0]["effective_trials"] == 100


@pytest.mark.parametrize("call", [mcsim.run, mcsim.outage])
def test_repeats_have_intervals_where_every_batch_is_the_same(call):
    channel = seeding_itself(partial(gauss_markov, correlation=0.9), 42)
    with pytest.warns(InputWarning, match="repeats"):
        row = call(channels=channel, trials=2**20, deadline=0.9, **PEAKS, **ONE).summary()[0]
    assert row["outage_low"] < row["outage"] < row["outage_high"]
    assert row["effective_trials"] < 4096 / 4


def test_repeats_never_reach_a_precision_that_their_draws_do_not_have():
    with pytest.warns(InputWarning, match="repeats"):
        results = mcsim.run(
            channels=seeding_itself(rayleigh, 1), precision=0.003, trials=2e5, **ONE
        )
    assert "ended by the --trials cap" in results.summary().title


@pytest.mark.parametrize(
    ("settings", "cure"),
    [
        ({"channels": placed_once, "trials": 1000}, "More trials"),
        ({"channels": placed_once, "trials": 20_000}, "More trials"),
        ({"channels": trace(2000, 0.9999)}, "more rows"),
        ({"channels": np.sort(trace(5000, 0), axis=0)}, "shuffle"),
        (
            {"channels": trace(30_000, 0) * np.repeat([1, 2, 5], 10_000)[:, None], "trials": 999},
            "rows",
        ),
    ],
)
def test_too_few_pieces_give_no_interval_and_say_what_would(settings, cure):
    results = mcsim.run(quiet=True, **PEAKS, **settings)
    summary = results.summary(scheme="proposed")
    assert math.isfinite(summary[0]["median"]) and np.isnan([*ends(summary[0]).values()]).all()
    assert any("too few independent pieces" in note and cure in note for note in summary.notes)
    assert "no interval" in summary.to_latex(statistic="median") and "nan" not in repr(summary)


def test_outage_gives_no_interval_either_and_goes_on_until_it_has_one():
    short = mcsim.outage(channels=placed_once, trials=20_000, **PEAKS, **ONE).summary()
    assert math.isnan(short[0]["outage_high"]) and "too few independent pieces" in repr(short)
    row = mcsim.outage(channels=placed_once, precision="20%", **PEAKS, **ONE).summary()[0]
    assert row["ended_by"] == "precision" and row["effective_trials"] < row["trials"] / 20


def test_an_outage_row_depends_on_neither_threads_nor_other_rows():
    settings = {"channels": gauss_markov, "precision": "15%", **PEAKS, **ONE}
    alone = mcsim.outage(deadline=[0.5], threads=1, **settings).summary()
    both = mcsim.outage(deadline=[0.5, 0.9], threads=2, **settings).summary()
    assert both[0] == alone[0] and both[1]["trials"] > alone[0]["trials"]


def test_a_run_to_a_precision_does_not_give_up_in_one_long_outage():
    def first_call_is_blocked(scenario, rng, n):
        is_first = rng.bit_generator.seed_seq.spawn_key == (0,)
        return rayleigh(None, rng, n) * (1e-6 if is_first else 1)

    results = mcsim.run(channels=first_call_is_blocked, precision="10%", **PEAKS, **ONE)
    assert results.trials > 40_000 and results.summary()[0]["median"] < 0.01


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("channel", [placed_once, trace(150_001)], ids=["function", "recording"])
@pytest.mark.parametrize("keep", ["summary", "energy"])
def test_threads_shards_stops_and_extensions_change_nothing(cli, monkeypatch, channel, keep):
    settings = {"channels": channel, "deadline": [0.5, 0.9], "keep": keep, "quiet": True, **PEAKS}
    run = partial(mcsim.run, trials=150_001, **settings)
    assert run(out="whole.h5", threads=1).summary()[0]["effective_trials"] < 20_000
    for shard in range(3):
        run(out="{shard}.h5", shard=f"{shard}/3", threads=2)
    assert cli("merge 2.h5 0.h5 1.h5 --out merged.h5").code == 0
    for trials in (77, 9000, 150_001):
        run(out="extended.h5", trials=trials)
    monkeypatch.setattr(sizing, "_MAX_ROUND", 8192)
    with an_hour_passing_midway():
        stopped = run(out="resumed.h5", time_limit=60)
    assert 0 < stopped.trials < 150_001
    np.testing.assert_allclose(
        *([*ends(x.summary()[0]).values()] for x in (stopped, run(trials=stopped.trials))), 1e-12
    )
    run(out="resumed.h5")
    for name in ("merged.h5", "extended.h5", "resumed.h5"):
        assert_same_run(name, "whole.h5")


@pytest.mark.exhaustive
def test_mpi_changes_nothing(cli):
    need_tools("mpiexec")
    flags = f"run --channels {FILE}:placed_once --deadline 0.7 --precision 15% --threads 1"
    assert cli(f"{flags} --out alone.h5").code == 0
    succeed("mpiexec", "-n", 3, *MCSIM, *flags.split(), "--mpi", "--out", "ranks.h5")
    assert_same_run("ranks.h5", "alone.h5")


def test_shards_of_a_channel_that_ignores_its_generator_say_that_they_are_unchecked(cli):
    other = np.random.default_rng(0)
    for shard in range(3):
        with pytest.warns(InputWarning, match="two answers.*seed it from rng"):
            channel = lambda scenario, rng, n: rayleigh(None, other, n)  # noqa: E731
            mcsim.run(channels=channel, trials=9000, shard=f"{shard}/3", out="{shard}.h5", **ONE)
    assert cli("merge 0.h5 1.h5 2.h5 --out m.h5").code == 0
    summary = mcsim.load("m.h5").summary()
    assert any("could not be checked" in note for note in summary.notes)
    assert math.isnan(summary[0]["effective_trials"])


@pytest.mark.exhaustive
def test_an_older_file_says_that_it_is_unchecked_until_most_trials_are_new(cli):
    shutil.copy(ROOT / "tests/data/version_3.h5", "old.h5")
    with h5py.File("old.h5", "r+") as file:  # These names were free.
        file["summary/effective_trials"], file["summary/tallies/batches"] = [1], [2]
    for trials, is_checked in ((16, False), (20, False), (64, True)):
        summary = mcsim.run(
            trials=trials, out="old.h5", quiet=True, **RUNS["version_3.h5"]
        ).summary()
        assert any("could not be checked" in note for note in summary.notes) != is_checked
        assert np.isfinite([row["effective_trials"] for row in summary]).all() == is_checked
        assert all(row["median_low"] <= row["median"] for row in summary)
        assert cli("verify old.h5").code == 0
    with h5py.File("old.h5") as file:
        assert file["summary/effective_trials_user"][0] == 1
        assert file["summary/tallies/batches_user"][0] == 2


def test_a_parameter_of_the_users_keeps_the_name():
    def channel(scenario, rng, n, *, effective_trials=1):
        return rayleigh(None, rng, n)

    results = mcsim.run(channels=channel, effective_trials=[2, 3], trials=99, out="r.h5", **ONE)
    assert [row["effective_trials"] for row in results.summary()] == [2, 3]
    assert "effective trials" not in repr(results.summary())


def test_the_cure_for_a_path_loss_that_is_there_twice_works(cli):
    Path("mine.py").write_text(
        "def channel(scenario, rng, n):\n"
        "    return 1e-3 * scenario.distance**-3 * rng.exponential(size=(n, 4))\n"
    )
    flags = "run --channels mine.py:channel --distance 10,20 --deadline 0.7 --trials 99 --overwrite"
    with pytest.warns(InputWarning, match="twice.*path.loss.exponent.0.*reference.gain.+0 ?dB"):
        mcsim.run(channels="mine.py:channel", distance=[10, 20], trials=9, **ONE)
    assert "warning" not in cli(f"{flags} --path-loss-exponent 0 --reference-gain 0dB").err
    frame = mcsim.load("results.h5").to_pandas(distance=20, scheme="proposed")
    gains = frame.filter(like="fading_").to_numpy()
    assert frame["energy"].to_numpy() == pytest.approx(mcsim.solve(mcsim.Scenario(), gains).energy)
    with pytest.warns(InputWarning, match="twice.*leave out .*mean.gain"):
        mcsim.run(channels=rayleigh, mean_gain=1e-6, trials=9, **ONE)


def test_a_slow_links_outage_has_no_more_trials_than_its_row():
    peaks = {"user_peak_power": 0.05, "relay_peak_power": 0.05}
    mcsim.run(channels=one_slow_link, trials=65_536, out="r.h5", **peaks, **ONE)
    row = mcsim.run(channels=one_slow_link, trials=131_072, out="r.h5", **peaks, **ONE).summary()[0]
    assert row["effective_trials"] == 131_072 / 4096
    assert row["outage_low"] < 0.0131 < row["outage_high"]
