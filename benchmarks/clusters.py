"""Memory that must not grow with the number of ranks or shards."""

import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import h5py

import mcsim
from measure import MCSIM, MPIEXEC, child
from rows import Row

DEADLINES = "0.6:1.6:0.01"  # 101 points
RANK_TRIALS = 1_000_000
SHARD_TRIALS = 200_000
MOST_GROWTH = 1.3


def _growth(what: str, few_mb: float, many_mb: float) -> Row:
    growth = many_mb / few_mb
    measured = f"{few_mb:.0f} MB and {many_mb:.0f} MB: {growth:.2f}x"
    return what, measured, f"within {MOST_GROWTH}x", growth <= MOST_GROWTH


def _mpi_run(rank_count: int, out: Path) -> list[str]:
    flags = f"--mpi --threads 1 --keep summary --deadline {DEADLINES} --trials {RANK_TRIALS}"
    return [MPIEXEC, "-n", str(rank_count), *MCSIM, "run", *flags.split(), "--out", str(out)]


def _committed(out: Path) -> int:
    trials = 0
    for path in Path(f"{out}.partial").glob("*.checkpoint"):
        with path.open("rb") as stream, h5py.File(stream) as file:
            trials += file.attrs["trials"]
    return trials


def _fresh_mb(rank_count: int) -> float:
    return child(*_mpi_run(rank_count, Path("results.h5"))).peak_mb


def _resumed_mb(rank_count: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "results.h5")
        command = _mpi_run(rank_count, out)
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as job:
            while job.poll() is None and _committed(out) < RANK_TRIALS / 3:
                time.sleep(0.2)
            job.send_signal(signal.SIGUSR1)
        resumed = child(*command)
    assert "Resuming from" in resumed.output, resumed.output
    return resumed.peak_mb


def ranks() -> Iterator[Row]:
    child(*MCSIM, "info", "--warm")  # Compiling takes more memory than computing.
    for state, peak_mb in (("fresh", _fresh_mb), ("resumed", _resumed_mb)):
        yield _growth(f"the largest of 2 and of 32 ranks, {state}", peak_mb(2), peak_mb(32))


def _merge_mb(shard_count: int) -> float:
    settings = {"deadline": DEADLINES, "trials": SHARD_TRIALS, "keep": "summary", "quiet": True}
    with tempfile.TemporaryDirectory() as folder:
        shards = [f"{folder}/{number}.h5" for number in range(shard_count)]
        for number, out in enumerate(shards):
            mcsim.run(shard=(number, shard_count), out=out, threads=1, **settings)
        return child(*MCSIM, "merge", *shards, "--out", "merged.h5").peak_mb


def merging() -> Iterator[Row]:
    child(*MCSIM, "info", "--warm")
    yield _growth("`merge` of 2 and of 1,000 shards", _merge_mb(2), _merge_mb(1000))
