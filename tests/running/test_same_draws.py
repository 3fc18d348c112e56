"""Threads, shards, kills, MPI and other points change no bit of anything that is drawn."""

import importlib.util
import signal
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import mcsim
from helpers import MCSIM, ROOT, assert_same_run, committed, execute, need, need_tools, succeed

CODE = """
import numpy as np

class Triangular:
    def ppf(self, chances):
        return 1e5 * (1 + np.sqrt(chances))

tasks = Triangular()

def stale(scenario, rng, n, *, error=0.1):
    gains = rng.exponential(1e-6, (n, 4)) * np.reshape(scenario.task_bits_1 / 1e5, (-1, 1))
    return gains, gains * np.exp(error * rng.normal(size=(n, 4)))

def vectors(scenario, rng, n, *, elements=2):
    return rng.normal(size=(n, 4, 2 * elements)).view(complex)

def mine(scenario, gains, *, limit=5e-7):
    return np.where(gains[:, 2] > limit * scenario.task_bits_1 / 1e5, 0.9, 0.3)
"""
# The flags, an axis, and its last value.
KINDS = {
    "distributions": (
        "--task-bits uniform:100kbit:300kbit --relay-cpu choice:0.5GHz:1GHz --distance",
        "20m,normal:30m:3m,",
        "uniform:10m:40m",
    ),
    "distribution": ("--task-bits own.py:tasks --deadline", "0.5,", "0.8"),
    "fading": ("--shadowing 4dB --fading", "rayleigh,rician:3,", "nakagami:2"),
    "shadowing": ("--reciprocal --shadowing", "0dB,4dB,", "8dB"),
    "antennas": ("--relay-position uniform:0.3:0.7 --relay-antennas", "1,2,", "4"),
    "estimates": (
        "--task-bits uniform:100kbit:200kbit --channels own.py:stale --set",
        "error=0.1,",
        "error=0.5",
    ),
    "vectors": (
        "--mean-gain 1e-6 --shadowing 3dB --channels own.py:vectors --set",
        "elements=1,2,",
        "elements=5",
    ),
}
RUN = "run --scheme proposed own.py:mine --keep all --trials 13001"


@pytest.fixture(params=KINDS)
def kind(request, cli, monkeypatch):
    """The command of a sweep whose unbroken run is whole.h5, and that of its last point alone."""
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("own.py").write_text(CODE)
    flags, others, last = KINDS[request.param]
    start = RUN if "--deadline" in flags else f"{RUN} --deadline 0.7"
    sweep = f"{start} {flags} {others}{last.rpartition('=')[2]}"
    outcome = cli(f"{sweep} --threads 1 --out whole.h5")
    assert outcome.code == 0, outcome.err
    return sweep, f"{start} {flags} {last}"


@pytest.mark.exhaustive
def test_threads_extensions_and_shards(cli, kind):
    sweep, _ = kind
    cli(f"{sweep} --threads 3 --trials 5003")
    assert "Resuming from 5,003" in cli(f"{sweep} --threads 2").err
    assert_same_run("results.h5", "whole.h5")
    for shard in range(3):
        cli(f"{sweep} --shard {shard}/3")
    assert cli("merge results-2.h5 results-0.h5 results-1.h5 --out merged.h5").code == 0
    assert_same_run("merged.h5", "whole.h5")
    assert cli("verify merged.h5").code == 0


@pytest.mark.exhaustive_but_first
def test_other_points(cli, kind):
    assert cli(f"{kind[1]} --out alone.h5").code == 0
    with h5py.File("whole.h5") as whole, h5py.File("alone.h5") as alone:
        assert len(whole["point"]) > len(alone["point"]) == 1
        for name in ("energy", "alpha_1", "tau_1", "status"):
            np.testing.assert_array_equal(whole[name][-1], alone[name][0])
        for name in (name for name in alone if name == "fading" or name.startswith("drawn_")):
            row = whole[f"{name}_row"][-1] if f"{name}_row" in whole else ...
            np.testing.assert_array_equal(whole[name][row], alone[name])


@pytest.mark.exhaustive
def test_a_kill(cli, kind):
    saboteur, command = [sys.executable, ROOT / "tests/saboteur.py"], f"{kind[0]} --threads 1"
    report = succeed(*saboteur, 0, *command.split(), "--out", "probe.h5").out
    operations = report.split("operations:\n")[1].splitlines()
    first_commit = [n for n, name in enumerate(operations, 1) if name == "after replace"][1]
    assert execute(*saboteur, first_commit + 3, *command.split()).code == -signal.SIGKILL
    assert 0 < committed("results.h5") < 13001
    assert cli(command).code == 0
    assert_same_run("results.h5", "whole.h5")


@pytest.mark.exhaustive
def test_mpi(kind):
    need_tools("mpiexec")
    need(importlib.util.find_spec("mpi4py"), "mpi4py is not installed")
    succeed("mpiexec", "-n", 2, *MCSIM, *kind[0].split(), "--mpi")
    assert mcsim.load("results.h5").finished
    assert_same_run("results.h5", "whole.h5")
