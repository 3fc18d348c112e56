"""What is held or sent for each rank or shard is small, whatever the size of its tally."""

import importlib.util
import pickle
import shutil
import sys
from pathlib import Path

import pytest

import mcsim
from helpers import an_hour_passing_midway, assert_same_run, need, need_tools, succeed
from mcsim._running import sizing
from mcsim._running.merge import _read_inputs
from mcsim._store import parts
from mcsim._store.workspace import read_parts

RUN = "run --deadline 0.6:1.6:0.05 --keep summary --scheme proposed mine.py:policy"
MEASURED = """
import os, pickle
from mpi4py import MPI
from mcsim._cli import main

def dumps(message):
    content = pickle.dumps(message)
    with open(f"sent.{os.getpid()}", "a") as log:
        print(len(content), file=log)
    return content

MPI.pickle.__init__(dumps, pickle.loads)
main()
"""


@pytest.fixture(autouse=True)
def policy(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("mine.py").write_text("def policy(scenario, gains): return 0.5")


@pytest.mark.exhaustive
def test_ranks_send_no_tallies_in_a_first_run_or_a_resume(cli):
    need_tools("mpiexec")
    need(importlib.util.find_spec("mpi4py"), "mpi4py is not installed")
    flags = f"{RUN} --trials 60000".split()
    with pytest.MonkeyPatch.context() as patch, an_hour_passing_midway():
        patch.setattr(sizing, "_MAX_ROUND", 8192)
        assert cli([*flags, "--time-limit", "59m"]).code == 75
    (checkpoint,) = Path().glob("*.partial/*.checkpoint")
    tally_bytes = checkpoint.stat().st_size
    outcome = succeed("mpiexec", "-n", 3, sys.executable, "-c", MEASURED, *flags, "--mpi")
    assert "Resuming" in outcome.err
    sizes = [int(size) for log in Path().glob("sent.*") for size in log.read_text().split()]
    assert 0 < max(sizes) < 20_000 < tally_bytes / 10
    cli([*flags, "--out", "whole.h5"])
    assert_same_run("results.h5", "whole.h5")


def test_the_parts_of_a_folder_share_a_header_and_hold_no_tally(cli, monkeypatch):
    monkeypatch.setattr(sizing, "_MAX_ROUND", 8192)
    with an_hour_passing_midway():
        cli(f"{RUN} --trials 1e5 --time-limit 59m")
    folder = Path("results.h5.partial")
    for path in list(folder.iterdir()):
        shutil.copy(path, path.with_stem("0-another0"))
    first, second = read_parts(folder)
    assert first.header is second.header
    assert len(pickle.dumps(first)) < first.checkpoint.stat().st_size / 10


def test_a_run_that_was_loaded_keeps_the_tally_of_that_moment(cli, monkeypatch):
    monkeypatch.setattr(sizing, "_MAX_ROUND", 8192)
    with an_hour_passing_midway():
        cli("run --deadline 0.7 --trials 1e5 --time-limit 59m")
    loaded = mcsim.load("results.h5")
    cli("run --deadline 0.7 --trials 1e5")
    assert loaded.summary()[0]["trials"] == loaded.trials < 1e5


def test_a_merge_holds_little_of_each_shard_and_may_flatten_as_it_goes(cli, monkeypatch):
    for shard in range(3):
        cli(f"{RUN} --trials 3000 --shard {shard}/3")
    paths = sorted(Path().glob("results-*.h5"))
    one, three = (len(pickle.dumps(_read_inputs(paths[:n]))) for n in (1, 3))
    assert three - one < 2000
    monkeypatch.setattr(parts, "_MOST_LAYERED_BYTES", 0)
    assert not parts.added_up(parts.FilePart.read(path).tally for path in paths).is_layered
    cli(["merge", *paths, "--out", paths[0], "--overwrite"])
    cli(f"{RUN} --trials 3000 --out whole.h5")
    assert_same_run(paths[0], "whole.h5")
