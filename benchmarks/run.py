"""Measure every speed and memory target beside its peer: `python benchmarks/run.py [GROUP...]`.

Run it on an idle machine. It needs the test and mpi extras, 10 GB of disk and about 50 minutes.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import compileall
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import scipy.special

import mcsim
import mcsim_kernels
import peers
from clusters import merging, ranks
from delay import delay
from limits import limits
from measure import (
    AVX2_ALONE,
    CONSTANT_POLICY,
    HERE,
    MCSIM,
    MPIEXEC,
    PEAKS,
    child,
    paired,
    per_call,
    per_solve,
    seconds,
)
from previous import first, previous
from rows import Row, at_least, at_most, show_ratio, show_time
from studies import finding, maps, own, studies, tables

CPUS = {
    "AVX2 only": AVX2_ALONE,
    "no vector extensions": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
}


def solvers() -> Iterator[Row]:
    yield at_least("`exact` against Clarabel", paired(per_solve, peers.clarabel_direct, 15), 2000)
    yield at_least("`exact` against CVXPY", paired(per_solve, peers.cvxpy_parametrised, 5), None)
    yield at_least("`exact` against ECOS", paired(per_solve, peers.ecos_direct, 5), None)
    yield at_least(
        "`exact` against a batched Newton solver in NumPy",
        paired(per_solve, peers.numpy_newton, 5),
        None,
    )
    pair = paired(partial(per_solve, **peers.GENERAL), peers.clarabel_general)
    yield at_least("the general model against Clarabel", pair, 1000)
    for label, settings in (("", {}), (", peak powers of 100 mW", PEAKS)):
        single = partial(per_solve, 2e6, **settings)
        costs = {T: min(single(T) for _ in range(3)) for T in np.arange(7, 31) / 20}
        worst = max(costs, key=costs.get)
        pair = paired(partial(single, worst), per_solve)
        yield at_most(f"worst deadline ({worst:g} s){label}, against the sweep", pair, 2.5)
    pair = paired(partial(per_solve, **PEAKS), per_solve)
    yield at_most("the sweep with peak powers, against the sweep", pair, 2.5)
    grid = partial(per_solve, 4096, solver="grid")
    yield at_least("`grid` against Clarabel", paired(grid, peers.clarabel_direct), 13)


def models() -> Iterator[Row]:
    cases = {
        "a policy of a constant share": ({"scheme": CONSTANT_POLICY}, 2),
        "`binary`": ({"scheme": "binary"}, None),
        "`equal-time`": ({"scheme": "equal-time", "trials": 2e5}, 6),
        "`--dvfs all`": ({"dvfs": "all"}, None),
        "circuit power alone": ({"user_circuit_power": 1e-3}, 3.5),
    }
    for name, (settings, target) in cases.items():
        pair = paired(partial(per_solve, **settings), per_solve, 5)
        yield at_most(f"{name}, against `proposed`", pair, target)


def calls() -> Iterator[Row]:
    for what, is_new, target in (("one draw a call", False, 3), ("with a new `Scenario`", True, 1)):
        pair = paired(partial(per_call, is_new), peers.clarabel_direct)
        yield at_least(f"{what}, against Clarabel", pair, target)


def outages() -> Iterator[Row]:
    cases = {"rayleigh": (0.7, 1e6), "rician:20": (0.7, 0.1), "nakagami:3": (0.5, 2.0)}
    for model, (deadline, peak) in cases.items():
        settings = {"deadline": deadline, "user_peak_power": peak, "relay_peak_power": peak}
        search = partial(
            mcsim.outage, fading=model, scheme="proposed", threads=1, quiet=True, **settings
        )
        pair = paired(partial(seconds, search), lambda: 2e7 * per_solve(), 5)
        outage = search().summary()[0]["outage"]
        what = f"an outage of {outage:.1e} to 1% ({model}), against 2e7 solves"
        yield at_most(what, pair, 1)
    cheap = mcsim.Scheme("cheap", lambda _, gains: 1.0 * (gains[:, 2] > 1e-7))
    search = partial(mcsim.outage, scheme=cheap, deadline=0.9, quiet=True, **PEAKS)
    sides = [partial(search, trials=8e6, precision=1e-5, threads=n) for n in (2, 1)]
    pair = paired(*(partial(seconds, side) for side in sides))
    yield at_least("`outage` with a cheap policy, two threads against one", pair, 1.5)


def functions() -> Iterator[Row]:
    x = 10 ** np.random.default_rng(0).uniform(-6, 12, 100_000) - 0.3
    functions = partial(mcsim.lambertw, threads=1), scipy.special.lambertw
    ours, peer = (partial(seconds, partial(f, x)) for f in functions)
    pair = paired(lambda: ours() / x.size, lambda: peer() / x.size, 25)
    yield at_least("`mcsim.lambertw` against SciPy's", pair, 20)
    large = np.resize(x, 10**7)
    sides = [partial(seconds, partial(mcsim.lambertw, large, threads=n)) for n in (2, 1)]
    yield at_least("`lambertw` of 1e7 values, two threads against one", paired(*sides, 25), 1.7)
    y, out = np.linspace(-10, 10, 4096), np.empty(4096)
    pair = paired(
        per_solve, lambda: seconds(lambda: [np.exp(y, out=out) for _ in range(999)]) / 999 / y.size
    )
    yield at_most("a solve, in elements of `numpy.exp`", pair, None)


def _reported_time(*command: object, threads: int = 1) -> float:
    flags = ("--trials", "1e7", "--scheme", "proposed", "--keep", "summary", "--threads", threads)
    output = child(*command, *flags).output
    return 1 / float(re.search(r"([\d,]+) solves/s", output)[1].replace(",", ""))


def scaling() -> Iterator[Row]:
    one = partial(per_solve, 5e6)
    yield at_least("two threads against one", paired(partial(one, threads=2), one, 15), 1.85)
    launched = [partial(_reported_time, MPIEXEC, "-n", n, *MCSIM, "run", "--mpi") for n in (2, 1)]
    alone = partial(_reported_time, *MCSIM, "run")

    def side_by_side() -> float:
        with ThreadPoolExecutor(2) as pool:
            return max(pool.map(lambda _: alone(), range(2))) / 2

    yield at_least(
        "two unrelated runs at once, the machine's limit", paired(side_by_side, alone, 5), None
    )
    pair = paired(partial(alone, threads=2), side_by_side, 7)
    yield at_least("two threads against those two runs", pair, 0.96)
    yield at_least("two MPI ranks against one", paired(*launched, 5), 1.8)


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
    parts = []

    def budget() -> float:
        importing = child(sys.executable, "-c", "import numba, h5py").seconds
        computing = 9e6 * per_solve(scheme=["proposed", "relay", "local"], threads=None)
        writing = child(sys.executable, "-c", _WRITE_WITH_H5PY).output.split()[:2]
        parts.append([importing, computing, *map(float, writing)])
        return importing + max(computing, float(writing[0]))

    pair = paired(lambda: child(*MCSIM, "run", "--trials", "1e6").seconds, budget)
    yield at_most("default run, whole process, against its parts", pair, 1.3)
    medians = [show_time(value) for value in np.median(parts, axis=0)]
    yield (
        "those parts",
        "imports {}, computing {}, h5py {} ({} with fsync)".format(*medians),
        "",
        None,
    )

    with tempfile.TemporaryDirectory() as folder:
        mcsim.run(trials=1000, out=f"{folder}/r.h5", quiet=True)
        commands = (["--help"], ["summary", f"{folder}/r.h5"])
        runs = [child(*MCSIM, *command, PYTHONPROFILEIMPORTTIME="1") for command in commands]
    is_met = not any(re.search(r"\| +numba$", run.output, re.M) for run in runs)
    times = " and ".join(show_time(run.seconds) for run in runs)
    yield (
        "`--help` and `summary`",
        f"{'no Numba' if is_met else 'Numba'}, {times}",
        "no Numba",
        is_met,
    )


def memory() -> Iterator[Row]:
    for keep, counts in (("energy", ("1e6", "1e7")), ("summary", ("1e6", "1e7", "1e8"))):
        runs = [child(*MCSIM, "run", "--keep", keep, "--trials", count) for count in counts]
        peaks = [run.peak_mb for run in runs]
        what = f"`--keep {keep}` at {', '.join(counts)} trials"
        is_flat = max(peaks) < min(500, 1.1 * peaks[-2])
        yield f"{what}: memory", ", ".join(f"{mb:.0f} MB" for mb in peaks), "flat, 500 MB", is_flat
        is_linear = runs[-1].seconds <= 11 * runs[-2].seconds
        yield (
            f"{what}: time",
            ", ".join(show_time(run.seconds) for run in runs),
            "linear",
            is_linear,
        )
    run = child(*MCSIM, "run", "--keep", "summary", "--deadline", "0.601:1.6:0.001")
    measured = f"{run.peak_mb:.0f} MB, {show_time(run.seconds)}"
    yield "1,000 points, 1e6 trials, `--keep summary`", measured, "1 GB", run.peak_mb < 1000


def _stop_delay(flags: str, after: float) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [*MCSIM, "run", "--quiet", *flags.split()]
        with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as run:
            time.sleep(after)
            run.terminate()
            wait = seconds(run.wait)
    assert run.returncode == 75
    return wait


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
        yield f"from SIGTERM to exit, {name}", f"at worst {show_time(worst)}", "2 s", worst < 2
    wait = float(child(sys.executable, "-c", _INTERRUPTED_SOLVE).output.split()[0])
    yield (
        "from Ctrl-C to the end of a `grid` solve of 1e6 draws",
        show_time(wait),
        "1 s",
        wait < 1,
    )


_INTERRUPTED_SOLVE = """
import numpy, os, signal, threading, time, mcsim
gains = numpy.random.default_rng(0).exponential(1e-6, (10**6, 4))
mcsim.solve(mcsim.Scenario(), gains[:999], solver="grid")
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
began = time.perf_counter()
try:
    mcsim.solve(mcsim.Scenario(), gains, solver="grid")
except KeyboardInterrupt:
    print(time.perf_counter() - began - 1)
"""


def cpus() -> Iterator[Row]:
    script = (
        "import measure, peers\n"
        "print(*measure.paired(measure.per_solve, peers.clarabel_direct, 5)[:3])"
    )
    for name, environment in CPUS.items():
        output = child(sys.executable, "-c", script, PYTHONPATH=str(HERE), **environment).output
        ours, peer, ratio = map(float, output.splitlines()[-2].split())
        target = 1200 if "AVX2" in name else 0
        measured = f"{show_ratio(ratio)}x: {show_time(ours)} against {show_time(peer)}"
        verdict = (f"{target:,}x", ratio >= target) if target else ("", None)
        yield f"`exact` against Clarabel, {name}", measured, *verdict


GROUPS = {
    group.__name__: group
    for group in (
        solvers,
        models,
        delay,
        limits,
        studies,
        own,
        finding,
        maps,
        tables,
        previous,
        first,
        calls,
        outages,
        functions,
        scaling,
        process,
        memory,
        ranks,
        merging,
        stopping,
        cpus,
    )
}


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(GROUPS):
        sys.exit(f"no group {unknown.pop()}; choose from {', '.join(GROUPS)}")
    # As pip does on installing. A checkout has no bytecode under PYTHONDONTWRITEBYTECODE.
    for package in (mcsim, mcsim_kernels):
        compileall.compile_dir(package.__path__[0], quiet=1)
    print("| what | measured | target | met |\n| --- | --- | --- | --- |")
    for name in sys.argv[1:] or GROUPS:
        for what, measured, target, is_met in GROUPS[name]():
            verdict = "" if is_met is None else "yes" if is_met else "no"
            print(f"| {what} | {measured} | {target} | {verdict} |", flush=True)


if __name__ == "__main__":
    main()
