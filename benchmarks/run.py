"""Measure every speed and memory target beside its peer: `python benchmarks/run.py [GROUP...]`.

Run it on an idle machine. It needs the test and mpi extras, 10 GB of disk and 10 minutes.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import compileall
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import scipy.special

import mcsim
import mcsim_kernels
import peers
from measure import MCSIM, PEAKS, Pair, child, paired, per_solve, seconds

Row = tuple[str, str, str, bool | None]  # what, measured, target, whether it is met
HERE = Path(__file__).resolve().parent
CPUS = {
    "AVX2 only": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"},
    "no vector extensions": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
}


def _time(value: float) -> str:
    unit, scale = next(
        (u, s) for u, s in (("ns", 1e-9), ("us", 1e-6), ("ms", 1e-3), ("s", 1)) if value < 999 * s
    )
    return f"{value / scale:.3g} {unit}"


def _times(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.3g}"


def _ratio(what: str, pair: Pair, target: float | None) -> Row:
    spread = " to ".join(map(_times, pair.spread))
    measured = f"{_times(pair.ratio)}x ({spread}): {_time(pair.ours)} against {_time(pair.peer)}"
    return what, measured, f"{target:,}x" if target else "", target and pair.ratio >= target


def _at_most(what: str, pair: Pair, target: float | None) -> Row:
    inverse = Pair(pair.ours, pair.peer, 1 / pair.ratio, (1 / pair.spread[1], 1 / pair.spread[0]))
    measured = _ratio(what, inverse, None)[1]
    return what, measured, f"within {target}x" if target else "", target and inverse.ratio <= target


def solvers() -> Iterator[Row]:
    yield _ratio("`exact` against Clarabel", paired(per_solve, peers.clarabel_direct, 15), 1000)
    yield _ratio("`exact` against CVXPY", paired(per_solve, peers.cvxpy_parametrised, 5), None)
    for label, settings in (("", {}), (", peak powers of 100 mW", PEAKS)):
        single = partial(per_solve, 2e6, **settings)
        costs = {T: min(single(T) for _ in range(3)) for T in np.arange(7, 31) / 20}
        worst = max(costs, key=costs.get)
        pair = paired(partial(single, worst), per_solve)
        yield _at_most(f"worst deadline ({worst:g} s){label}, against the sweep", pair, 2.5)
    pair = paired(partial(per_solve, **PEAKS), per_solve)
    yield _at_most("the sweep with peak powers, against the sweep", pair, 2.5)
    grid = partial(per_solve, 4096, solver="grid")
    yield _ratio("`grid` against Clarabel", paired(grid, peers.clarabel_direct), 3)


def functions() -> Iterator[Row]:
    x = 10 ** np.random.default_rng(0).uniform(-6, 12, 100_000) - 0.3
    ours, peer = (partial(seconds, partial(f, x)) for f in (mcsim.lambertw, scipy.special.lambertw))
    pair = paired(lambda: ours() / x.size, lambda: peer() / x.size, 25)
    yield _ratio("`mcsim.lambertw` against SciPy's", pair, 20)
    y, out = np.linspace(-10, 10, 4096), np.empty(4096)
    pair = paired(
        per_solve, lambda: seconds(lambda: [np.exp(y, out=out) for _ in range(999)]) / 999 / y.size
    )
    yield _at_most("a solve, in elements of `numpy.exp`", pair, None)


def _reported_time(*command: object) -> float:
    flags = ("--trials", "1e7", "--scheme", "proposed", "--keep", "summary", "--threads", 1)
    output = child(*command, *flags).output
    return 1 / float(re.search(r"([\d,]+) solves/s", output)[1].replace(",", ""))


def scaling() -> Iterator[Row]:
    one = partial(per_solve, 5e6)
    yield _ratio("two threads against one", paired(partial(one, threads=2), one), 1.8)
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    ranks = [partial(_reported_time, mpiexec, "-n", n, *MCSIM, "run", "--mpi") for n in (2, 1)]
    alone = partial(_reported_time, *MCSIM, "run")

    def side_by_side() -> float:
        with ThreadPoolExecutor(2) as pool:
            return max(pool.map(lambda _: alone(), range(2))) / 2

    yield _ratio(
        "two unrelated runs at once, the machine's limit", paired(side_by_side, alone, 5), None
    )
    yield _ratio("two MPI ranks against one", paired(*ranks, 5), 1.8)


_WRITE_WITH_H5PY = """
import h5py, numpy, os, time
row, began = numpy.random.rand(10**6), time.perf_counter()
with h5py.File("peer.h5", "w") as file:
    array = file.create_dataset("values", (31, row.size), "f8")
    for index in range(31):
        array[index] = row
written = time.perf_counter()
os.fsync(os.open("peer.h5", os.O_RDONLY))
print(written - began, time.perf_counter() - began)
"""


def process() -> Iterator[Row]:
    # As pip does on installing. A checkout has no bytecode under PYTHONDONTWRITEBYTECODE.
    for package in (mcsim, mcsim_kernels):
        compileall.compile_dir(package.__path__[0], quiet=1)
    parts = []

    def budget() -> float:
        importing = child(sys.executable, "-c", "import numba, h5py").seconds
        computing = 9e6 * per_solve(scheme=["proposed", "relay", "local"], threads=None)
        writing = child(sys.executable, "-c", _WRITE_WITH_H5PY).output.split()[:2]
        parts.append([importing, computing, *map(float, writing)])
        return importing + max(computing, float(writing[0]))

    pair = paired(lambda: child(*MCSIM, "run", "--trials", "1e6").seconds, budget)
    yield _at_most("default run, whole process, against its parts", pair, 1.3)
    medians = [_time(value) for value in np.median(parts, axis=0)]
    yield (
        "those parts",
        "imports {}, computing {}, h5py {} ({} with fsync)".format(*medians),
        "",
        None,
    )

    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (child(*MCSIM, "run", NUMBA_CACHE_DIR=cache) for _ in range(2))
        kernels = len(list(Path(cache).rglob("*.kernel")))
    compiling = cold.seconds - warm.seconds
    is_met = compiling < 20 and "Compiling" in cold.output
    yield "first run, empty cache", f"{_time(compiling)} for {kernels} kernels", "20 s", is_met

    with tempfile.TemporaryDirectory() as folder:
        mcsim.run(trials=1000, out=f"{folder}/r.h5", quiet=True)
        commands = (["--help"], ["summary", f"{folder}/r.h5"])
        runs = [child(*MCSIM, *command, PYTHONPROFILEIMPORTTIME="1") for command in commands]
    is_met = not any(re.search(r"\| +numba$", run.output, re.M) for run in runs)
    times = " and ".join(_time(run.seconds) for run in runs)
    yield "`--help` and `summary`", f"{'no ' * is_met}Numba, {times}", "no Numba", is_met


def memory() -> Iterator[Row]:
    for keep, counts in (("energy", ("1e6", "1e7")), ("summary", ("1e6", "1e7", "1e8"))):
        runs = [child(*MCSIM, "run", "--keep", keep, "--trials", count) for count in counts]
        peaks = [run.peak_mb for run in runs]
        what = f"`--keep {keep}` at {', '.join(counts)} trials"
        is_flat = max(peaks) < min(500, 1.1 * peaks[-2])
        yield f"{what}: memory", ", ".join(f"{mb:.0f} MB" for mb in peaks), "flat, 500 MB", is_flat
        is_linear = runs[-1].seconds <= 11 * runs[-2].seconds
        yield f"{what}: time", ", ".join(_time(run.seconds) for run in runs), "linear", is_linear
    run = child(*MCSIM, "run", "--keep", "summary", "--deadline", "0.601:1.6:0.001")
    measured = f"{run.peak_mb:.0f} MB, {_time(run.seconds)}"
    yield "1,000 points, 1e6 trials, `--keep summary`", measured, "1 GB", run.peak_mb < 1000


def _stop_delay(flags: str, after: float) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [*MCSIM, "run", "--quiet", *flags.split()]
        with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as run:
            time.sleep(after)
            run.terminate()
            delay = seconds(run.wait)
    assert run.returncode == 75
    return delay


def stopping() -> Iterator[Row]:
    summary, wide = "--keep summary --trials 1e9", "--deadline 0.6001:1.6:0.0001"
    cases = {
        "`--keep all`": ("--keep all --trials 4e6", (1, 1.5, 2)),
        "`grid`": (f"{summary} --solver grid", (2, 3, 5)),
        "10,000 points": (f"{summary} {wide}", (2, 9, 45, 91)),
        "10,000 points, `grid`": (f"{summary} {wide} --solver grid", (2, 9, 40)),
    }
    for name, (flags, moments) in cases.items():
        worst = max(_stop_delay(flags, moment) for moment in moments)
        yield f"from SIGTERM to exit, {name}", f"at worst {_time(worst)}", "2 s", worst < 2


def cpus() -> Iterator[Row]:
    script = (
        "import measure, peers\n"
        "print(*measure.paired(measure.per_solve, peers.clarabel_direct, 5)[:3])"
    )
    for name, environment in CPUS.items():
        output = child(sys.executable, "-c", script, PYTHONPATH=str(HERE), **environment).output
        ours, peer, ratio = map(float, output.splitlines()[-2].split())
        measured = f"{_times(ratio)}x: {_time(ours)} against {_time(peer)}"
        yield f"`exact` against Clarabel, {name}", measured, "", None


GROUPS = {
    group.__name__: group
    for group in (solvers, functions, scaling, process, memory, stopping, cpus)
}


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(GROUPS):
        sys.exit(f"no group {unknown.pop()}; choose from {', '.join(GROUPS)}")
    print("| what | measured | target | met |\n| --- | --- | --- | --- |")
    for name in sys.argv[1:] or GROUPS:
        for what, measured, target, is_met in GROUPS[name]():
            verdict = "" if is_met is None else "yes" if is_met else "no"
            print(f"| {what} | {measured} | {target} | {verdict} |", flush=True)


if __name__ == "__main__":
    main()
