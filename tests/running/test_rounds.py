"""How a run is cut into rounds and commits, which a large sweep's speed and memory rest on."""

import errno
import math
import signal
import weakref
from pathlib import Path

import h5py
import pytest

import mcsim
from helpers import assert_same_run, at_trial, committed, wait_until
from mcsim._running import engine, orchestrator, sizing, sliced_tally
from mcsim._store import memory_file, writer

RUN = {"sweep": {"deadline": [0.7, 0.9]}, "trials": 40_000, "threads": 1, "quiet": True}


def _starts_of_rounds(monkeypatch):
    starts, write = set(), writer.MemoryWriter.write

    def noted(self, slices, trial):
        starts.add(trial)
        write(self, slices, trial)

    monkeypatch.setattr(writer.MemoryWriter, "write", noted)
    return starts


def test_rounds_grow_with_the_histograms_and_change_no_result(monkeypatch):
    starts = _starts_of_rounds(monkeypatch)
    monkeypatch.setattr(sizing, "_ROUND_SECONDS", 0)
    monkeypatch.setattr(sizing, "_TILE_SECONDS", 1e3)
    monkeypatch.setattr(sizing, "_ROUND_SECONDS_PER_PACKED_BYTE", 1)
    grown = mcsim.run(**RUN).summary().to_csv()
    assert len(starts) == 3  # The second round is drawn before the first has filled any bin.
    monkeypatch.setattr(sizing, "_ROUND_SECONDS_PER_PACKED_BYTE", 0)
    assert mcsim.run(**RUN).summary().to_csv() == grown
    assert len(starts) == 10


def test_a_committed_tally_is_not_kept(monkeypatch):
    saved, still_held, save = [], [], writer.save_checkpoint

    def noted(part, tally, poll):
        still_held.append(sum(earlier() is not None for earlier in saved))
        saved.append(weakref.ref(tally))
        save(part, tally, poll)

    monkeypatch.setattr(writer, "save_checkpoint", noted)
    monkeypatch.setattr(writer.PartWriter, "is_committing", False)
    monkeypatch.setattr(orchestrator, "COMMIT_SECONDS", 0)
    monkeypatch.setattr(sizing, "_MAX_ROUND", 8192)
    mcsim.run(**RUN, out="results.h5")
    assert still_held == [0] * 5


def test_no_tile_is_much_shorter_than_the_rest(monkeypatch):
    tiles, solve = [], engine.Engine._solve_tile

    def noted(self, running, points, *rest):
        tiles.append(len(points))
        return solve(self, running, points, *rest)

    monkeypatch.setattr(engine.Engine, "_solve_tile", noted)
    monkeypatch.setattr(sizing.Sizing, "_tile_length", lambda self, trials: 10)
    mcsim.run(deadline="0.7:0.9:0.01", trials=100, threads=1, quiet=True)
    assert tiles == [7, 7, 7]


def test_a_file_that_is_written_in_steps_is_the_same(monkeypatch):
    mcsim.run(**RUN, out="whole.h5")
    monkeypatch.setattr(memory_file, "_WRITE_BYTES", 20_000)
    monkeypatch.setattr(memory_file, "_FLUSH_BYTES", 30_000)
    mcsim.run(**RUN, out="steps.h5")
    assert_same_run("steps.h5", "whole.h5")


@pytest.mark.parametrize(("grace", "kept"), [(0, 24_576), (60, 40_000)])
def test_a_stop_gives_up_a_long_commit_and_keeps_the_one_before(cli, monkeypatch, grace, kept):
    save = writer.save_checkpoint

    def stopped_in_the_last(part, tally, poll):
        if len(part.trials) == 40_000:
            signal.raise_signal(signal.SIGTERM)
            wait_until(lambda: poll.__self__._give_up_at < math.inf)
        save(part, tally, poll)

    command = "run --deadline 0.7,0.9 --trials 40000 --threads 1"
    with monkeypatch.context() as patch:
        patch.setattr(writer, "save_checkpoint", stopped_in_the_last)
        patch.setattr(writer, "_GRACE_SECONDS", grace)
        patch.setattr(writer.PartWriter, "is_committing", False)
        patch.setattr(memory_file, "_FLUSH_BYTES", 1000)
        patch.setattr(orchestrator, "COMMIT_SECONDS", 0)
        patch.setattr(sizing, "_MAX_ROUND", 24_576)
        assert cli(command).code == 75
    assert committed("results.h5") == kept and not list(Path().glob("*/*.draft"))
    assert cli(command).code == cli(f"{command} --out whole.h5").code == 0
    assert_same_run("results.h5", "whole.h5")


def test_a_failed_last_commit_fails_the_run(cli, monkeypatch):
    def full(part, tally, poll):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(writer, "save_checkpoint", full)
    outcome = cli("run --deadline 0.7 --trials 1000")
    assert outcome.code == 1 and "No space left" in outcome.err
    assert not Path("results.h5").exists()


@pytest.mark.parametrize("most_carried", [0, 20_000, 10**6])
def test_trials_that_the_bins_could_not_hold_are_set_aside(monkeypatch, most_carried):
    mcsim.run(**RUN, out="whole.h5")
    monkeypatch.setattr(sizing, "_MAX_ROUND", 4096)
    monkeypatch.setattr(engine, "_MOST_IN_A_BIN", 9000)
    monkeypatch.setattr(sliced_tally, "_MOST_CARRIED", most_carried)
    mcsim.run(**RUN | {"threads": 2}, out="results.h5")
    assert_same_run("results.h5", "whole.h5")


def test_a_damaged_checkpoint_is_not_resumed(cli, monkeypatch):
    monkeypatch.setattr(sizing, "_MAX_ROUND", 8192)
    command = "run --deadline 0.7 --trials 40000 --threads 1"
    with at_trial(8192, lambda: signal.raise_signal(signal.SIGTERM)):
        assert cli(command).code == 75
    with h5py.File(next(Path().glob("*/*.checkpoint")), "r+") as file:
        file["summary/tallies/histograms"][20:40] = 0xFF
    outcome = cli(command)
    assert outcome.code == 2 and "histograms are damaged" in outcome.err
