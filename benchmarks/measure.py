"""Timing in this process and in child processes."""

import compileall
import contextlib
import importlib
import math
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mcsim

HERE = Path(__file__).resolve().parent
MCSIM = [sys.executable, "-m", "mcsim"]
MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
AVX2_ALONE = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
SWEEP = "0.4:1.2:0.1"
PEAKS = {"user_peak_power": "100mW", "relay_peak_power": "100mW"}
CONSTANT_POLICY = mcsim.Scheme("constant", lambda _, gains: np.full(len(gains), 0.5))


class Pair(NamedTuple):
    """Medians over rounds in which the two were measured back to back."""

    ours: float
    peer: float
    ratio: float  # peer / ours
    spread: tuple[float, float]  # the least and the greatest ratio


def paired(
    ours: Callable[[], float], peer: Callable[[], float], rounds: int = 9, warms_up: bool = True
) -> Pair:
    """Alternating keeps a machine whose speed drifts from favouring either side."""
    if warms_up:
        ours(), peer()
    samples = [(ours(), peer()) for _ in range(rounds)]
    ratios = [theirs / mine for mine, theirs in samples]
    medians = (statistics.median(values) for values in (*zip(*samples, strict=True), ratios))
    return Pair(*medians, (min(ratios), max(ratios)))


@contextlib.contextmanager
def pinned() -> Iterator[None]:
    """Keep this thread, and the processes that it starts, on one core. Cores differ in speed."""
    importlib.import_module("numba")  # It counts the cores once, when it is imported.
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def per_solve(trials: float = 1e6, deadline: object = SWEEP, **settings: object) -> float:
    """Seconds per `proposed` solve of a whole `mcsim.run`: draws, tallies and statistics too."""
    settings = {"scheme": "proposed", "keep": "summary", "threads": 1, "quiet": True} | settings
    began = time.perf_counter()
    results = mcsim.run(sweep={"deadline": deadline}, trials=trials, **settings)
    return (time.perf_counter() - began) / (trials * math.prod(map(len, results.sweep.values())))


def per_policy_solve() -> float:
    return per_solve(scheme=CONSTANT_POLICY)


def exponentials(_scenario: object, rng: np.random.Generator, n: int) -> np.ndarray:
    """About the cheapest channel that a user can write."""
    return rng.exponential(1e-6, (n, 4))


def per_own_channel_solve(**settings: object) -> float:
    return per_solve(channels=exponentials, **settings)


def per_outage() -> float:
    peaks = {"user_peak_power": 1, "relay_peak_power": 1}
    settings = {"deadline": 0.5, "fading": "nakagami:3", "scheme": "proposed", "threads": 1}
    return seconds(lambda: mcsim.outage(quiet=True, **peaks, **settings))


def per_lambertw() -> float:
    x = np.geomspace(1e-6, 1e12, 4_000_000) - 0.3
    return seconds(lambda: mcsim.lambertw(x, threads=1)) / x.size


def per_call(is_new: bool = False) -> float:
    """Seconds for a `solve` of one draw from a Python loop, perhaps with a new Scenario."""
    draws = list(np.random.default_rng(0).exponential(1e-6, (500, 4)))
    deadlines, began = (np.arange(4, 13) / 10).tolist(), time.perf_counter()
    for deadline in deadlines:
        scenario = mcsim.Scenario(deadline=deadline)
        for gains in draws:
            mcsim.solve(mcsim.Scenario(deadline=deadline) if is_new else scenario, gains)
    return (time.perf_counter() - began) / (len(deadlines) * len(draws))


class Child(NamedTuple):
    seconds: float
    peak_mb: float
    output: str
    file_mb: float  # of all that it left in its folder


# A child's peak memory starts at its parent's, so a small process in between does the measuring.
_WATCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def child(*command: object, **environment: str) -> Child:
    """Run a command in an empty folder."""
    with tempfile.TemporaryDirectory() as folder:
        output = subprocess.run(
            [sys.executable, "-c", _WATCHER, *map(str, command)],
            cwd=folder,
            env=os.environ | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            check=True,
        ).stdout
        size = sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e6
    os.sync()
    return Child(*map(float, output.splitlines()[-1].split()), output, size)


_SERVER = """
import sys, measure
for line in sys.stdin:
    print(eval(line, vars(measure)), flush=True)
"""


@contextlib.contextmanager
def other_process(**environment: str) -> Iterator[Callable[..., float]]:
    """This module's functions, called by name in a process with these variables."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", _SERVER]
    with subprocess.Popen(command, cwd=HERE, env=os.environ | environment, **pipes) as server:

        def timed(function: str, **settings: object) -> float:
            print(f"{function}(**{settings!r})", file=server.stdin, flush=True)
            return float(server.stdout.readline())

        yield timed


@contextlib.contextmanager
def release(commit: str, **environment: str) -> Iterator[tuple[Callable[..., float], str]]:
    """The same on an earlier commit, and its PYTHONPATH."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "-C", HERE.parent, "archive", commit], capture_output=True, check=True
        )
        subprocess.run(["tar", "-xC", folder], input=archive.stdout, check=True)
        compileall.compile_dir(folder, quiet=2)
        paths = os.pathsep.join([folder, f"{folder}/kernels"])
        with other_process(PYTHONPATH=paths, **environment) as timed:
            yield timed, paths
