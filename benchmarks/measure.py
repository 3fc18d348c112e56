"""Timing in this process and in child processes."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import NamedTuple

import mcsim

MCSIM = [sys.executable, "-m", "mcsim"]
SWEEP = "0.4:1.2:0.1"
PEAKS = {"user_peak_power": "100mW", "relay_peak_power": "100mW"}


class Pair(NamedTuple):
    """Medians over rounds in which the two were measured back to back."""

    ours: float
    peer: float
    ratio: float  # peer / ours
    spread: tuple[float, float]  # the least and the greatest ratio


def paired(ours: Callable[[], float], peer: Callable[[], float], rounds: int = 9) -> Pair:
    """Alternating keeps a machine whose speed drifts from favouring either side."""
    ours(), peer()
    samples = [(ours(), peer()) for _ in range(rounds)]
    ratios = [theirs / mine for mine, theirs in samples]
    medians = (statistics.median(values) for values in (*zip(*samples, strict=True), ratios))
    return Pair(*medians, (min(ratios), max(ratios)))


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def per_solve(trials: float = 1e6, deadline: object = SWEEP, **settings: object) -> float:
    """Seconds per `proposed` solve of a whole `mcsim.run`: draws, tallies and statistics too."""
    settings = {"scheme": "proposed", "keep": "summary", "threads": 1, "quiet": True} | settings
    began = time.perf_counter()
    results = mcsim.run(sweep={"deadline": deadline}, trials=trials, **settings)
    return (time.perf_counter() - began) / (trials * len(results.sweep["deadline"]))


class Child(NamedTuple):
    seconds: float
    peak_mb: float
    output: str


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
    os.sync()
    return Child(*map(float, output.splitlines()[-1].split()), output)
