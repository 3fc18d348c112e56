"""SIGKILL at any instant loses nothing but the trials since the last commit."""

import shutil
import signal
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

from helpers import (
    BRAKED,
    ROOT,
    assert_same_run,
    braking,
    committed,
    execute,
    started,
    succeed,
    wait_until,
)

SABOTEUR = [sys.executable, ROOT / "tests/saboteur.py"]
RUN = "run --deadline 0.5,0.7 --keep all --threads 1 --trials"


def prepare(cli, history):
    shutil.rmtree("results.h5.partial", ignore_errors=True)
    Path("results.h5").unlink(missing_ok=True)
    if history:
        cli(history)
        with h5py.File("results.h5", "r+") as file:
            file["energy"].attrs["note"] = "mine"
        Path("results.h5").chmod(0o600)


def fatal_moments(operations):
    """The creation of the files, each step from the final rename on, and random ones between."""
    rng = np.random.default_rng(0)
    last_rename = max(n for n, name in enumerate(operations, 1) if name == "before replace")
    creation = operations.index("after replace") + 1
    early = [2, operations.index("before pwrite") - 1, creation - 1, creation]
    late = [n for n in range(last_rename, len(operations)) if operations[n - 1].startswith("after")]
    sealing = rng.integers(last_rename - 40, last_rename, 2)
    commits = [n for n, name in enumerate(operations, 1) if name == "after replace"]
    computing = rng.integers(commits[1], commits[-2], 3)
    return [
        *early,
        *rng.integers(creation, commits[1], 2),
        *computing,
        *sealing,
        last_rename,
        *late,
    ]


def around_the_last_commit(operations):
    """Just before it is made, and once the file has its final name."""
    *_, commit, rename = [n for n, name in enumerate(operations, 1) if name == "after replace"]
    return [commit - 1, rename]


def kill_and_resume(cli, history, flags, moments_among):
    """Check the outcome of a kill at each moment, and count the kills and the resumed runs."""
    command = f"{RUN} 40000 {flags}"
    cli(f"{command} --out whole.h5")
    prepare(cli, history)
    operations = succeed(*SABOTEUR, 0, *command.split()).out.split("operations:\n")[1].splitlines()
    kills = resumes = 0
    for moment in moments_among(operations):
        prepare(cli, history)
        kills += execute(*SABOTEUR, moment, *command.split()).code == -signal.SIGKILL
        if history:
            assert committed("results.h5") in (9000, 40000)
        before = committed("results.h5.partial")
        outcome = cli(command)
        assert outcome.code == 0, outcome.err
        if before and "nothing to compute" not in outcome.out:
            resumes += 1
            assert f"Resuming from {before:,} trials" in outcome.err
        assert_same_run("results.h5", "whole.h5")
        assert not Path("results.h5.partial").exists()
        with h5py.File("results.h5") as file:
            assert ("note" in file["energy"].attrs) == bool(history and not flags)
        assert not history or Path("results.h5").stat().st_mode & 0o777 == 0o600
    return kills, resumes


def test_kills_as_an_extension_ends(cli):
    kills, resumes = kill_and_resume(cli, f"{RUN} 9000", "", around_the_last_commit)
    assert (kills, resumes) == (2, 1)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("history", "flags"),
    [("", ""), (f"{RUN} 9000", ""), (f"{RUN} 9000 --seed 1", "--overwrite")],
    ids=["new", "extended", "overwritten"],
)
def test_kills_at_file_operations(cli, history, flags):
    kills, resumes = kill_and_resume(cli, history, flags, fatal_moments)
    assert kills >= 12 and resumes >= 3


@pytest.mark.exhaustive_but_first
@pytest.mark.parametrize("kills", [2, 30])
def test_kills_of_one_run_from_outside(cli, kills):
    command = f"run {BRAKED} --threads 1"
    rng, progress = np.random.default_rng(1), [0]
    for kill in range(kills):
        with braking(), started(*SABOTEUR, 0, *command.split()) as process:
            process.stderr.readline()
            if kill % 4 == 0:
                wait_until(lambda: committed("results.h5") > progress[-1])
            time.sleep(rng.uniform(0, 0.3))
            process.kill()
            assert process.wait() == -signal.SIGKILL
        progress.append(committed("results.h5"))
    assert progress == sorted(progress) and 0 < progress[-1] < 1e6
    cli(f"{command} --threads 2")
    cli(f"{command} --threads 2 --out whole.h5")
    assert_same_run("results.h5", "whole.h5")
