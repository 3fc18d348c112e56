"""What random parameters, antennas, a user's channel or solver, and large sweeps cost."""

import itertools
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import mcsim
import peers
from measure import MCSIM, child, exponentials, paired, per_solve, seconds
from rows import Row, at_least, at_most, show_time

RANDOM_PARAMETERS = {
    "task_bits": "uniform:100kbit:260kbit",
    "cycles_per_bit": "uniform:700:1300",
    "relay_position": "normal:0.5:0.1",
}
ANTENNAS = [1, 2, 4, 8, 16]


def _solve_with_arrays(draws: int = 200_000) -> float:
    rng = np.random.default_rng(0)
    tasks = {f"task_bits_{user}": rng.uniform(1e5, 2e5, draws) for user in (1, 2)}
    deadlines, gains = rng.choice(peers.DEADLINES, draws), rng.exponential(1e-6, (draws, 4))

    def solve() -> None:
        mcsim.solve(mcsim.Scenario(deadline=deadlines, **tasks), gains, threads=1)

    return seconds(solve) / draws


def _vectors(_scenario: object, rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.normal(0, 7e-4, (n, 4, 8)).view(complex)


def _added_by(channel: object, trials: int = 2**21) -> float:
    """Seconds a draw, beyond the function's own and those of a run with built-in fading."""
    rng = np.random.default_rng(0)
    own = seconds(lambda: [channel(None, rng, 4096).shape for _ in range(trials // 4096)]) / trials
    return per_solve(trials, 0.7, channels=channel) - own - per_solve(trials, 0.7)


def studies() -> Iterator[Row]:
    cases = {
        "random tasks, cycles and position": RANDOM_PARAMETERS,
        "1 to 16 antennas": {"relay_antennas": ANTENNAS},
    }
    for name, settings in cases.items():
        for place, deadline in (("", {}), (" at one deadline", {"deadline": 0.8})):
            fixed = partial(per_solve, **deadline)
            pair = paired(partial(fixed, **settings), fixed, 7)
            yield at_most(f"{name}{place}, against the default", pair, 2)
    pair = paired(_solve_with_arrays, peers.clarabel_direct)
    yield at_least("`solve` with a system for each draw, against Clarabel", pair, 500)
    for name, channel in (("powers", exponentials), ("vectors of 4 antennas", _vectors)):
        added = statistics.median(_added_by(channel) for _ in range(7))
        what = f"a user's channel of {name}, a draw beyond its own time"
        yield what, f"{added * 1e9:.1f} ns", "50 ns", added < 50e-9
    flags = [f"--{name.replace('_', '-')}={text}" for name, text in RANDOM_PARAMETERS.items()]
    command = *MCSIM, "run", "--deadline=0.8", "--relay-antennas=1,2,4", "--keep=summary", *flags
    peaks = [child(*command, "--trials", count).peak_mb for count in ("3e6", "3e7")]
    measured = ", ".join(f"{peak:.0f} MB" for peak in peaks)
    yield (
        "random parameters and antennas at 3e6, 3e7 trials: memory",
        measured,
        "flat",
        peaks[1] < 1.1 * peaks[0],
    )


def _inverse_gain(_scenario: object, gains: np.ndarray) -> np.ndarray:
    return 1e-8 / gains[:, 0]


def _added_by_solver(solver: Callable[..., object], deadline: object) -> float:
    """Seconds a draw of a whole run, with its draws and tallies, beyond those inside the solver."""
    inside = []

    def timed(scenario: object, gains: np.ndarray) -> object:
        began = time.perf_counter()
        answer = solver(scenario, gains)
        inside.append(time.perf_counter() - began)
        return answer

    trials = 2**21
    whole = per_solve(trials, deadline, scheme=mcsim.Scheme("mine", solver=timed))
    return whole - sum(inside) / trials / np.size(deadline)


def own() -> Iterator[Row]:
    """A user's solver, and a trace."""
    cases = (
        ("energies, at nine deadlines", _inverse_gain, list(peers.DEADLINES), 30e-9),
        ("energies, at one deadline", _inverse_gain, [0.7], None),
        ("an `Allocation`, at nine deadlines", mcsim.solve, list(peers.DEADLINES), None),
    )
    for name, solver, deadline, target in cases:
        pair = paired(
            partial(_added_by_solver, solver, deadline), partial(per_solve, 2**21, deadline), 5
        )
        what, measured, *_ = at_most(
            f"a user's solver of {name}, beyond its own time, against the default", pair, None
        )
        yield what, measured, show_time(target) if target else "", target and pair.ours < target
    sizes = np.random.default_rng(0).uniform(1e5, 2.6e5, 10**6)
    traced = partial(per_solve, scenario=mcsim.Scenario(task_bits_1=sizes))
    drawn = partial(per_solve, task_bits_1=RANDOM_PARAMETERS["task_bits"])
    yield at_most("a trace of tasks, against a distribution", paired(traced, drawn, 5), None)


def finding() -> Iterator[Row]:
    """Nine points and three schemes."""
    for trials, target in ((1e6, 25), (1e5, 25)):
        settings = {"deadline": peers.DEADLINES, "trials": trials, "quiet": True}
        find = partial(
            mcsim.find, "task_bits", ("10 kbit", "1 Mbit"), {"median": "10 mJ"}, **settings
        )
        run = partial(mcsim.run, keep="summary", **settings)
        pair = paired(partial(seconds, find), partial(seconds, run), 5)
        yield at_most(f"`find` with {trials:,.0f} trials, against one run", pair, target)


def tables() -> Iterator[Row]:
    """The same 10,000 points as a table and as a grid. Few trials show the cost of the settings."""
    grid = {"deadline": np.linspace(0.61, 1.6, 100), "task_bits": np.linspace(81e3, 180e3, 100)}
    rows = [dict(zip(grid, x, strict=True)) for x in itertools.product(*map(list, grid.values()))]
    for trials in (10, 2000):

        def run(sweep: object, trials: int = trials) -> float:
            return seconds(
                partial(mcsim.run, None, sweep, trials=trials, keep="summary", quiet=True)
            )

        pair = paired(partial(run, rows), partial(run, grid), 5)
        yield at_most(f"10,000 rows against a grid of 10,000, {trials:,} trials", pair, 1.03)


def maps() -> Iterator[Row]:
    command = *MCSIM, "run", "--keep", "summary"
    large = [
        "--deadline",
        "0.61:1.6:0.01",
        "--task-bits",
        "81kbit:180kbit:1kbit",
        "--trials",
        "2e4",
    ]
    small = ["--deadline", "0.7:1.5:0.2", "--task-bits", "105kbit,155kbit", "--trials", "2e7"]
    runs = []

    def whole_map() -> float:
        runs.append(child(*command, *large))
        return runs[-1].seconds

    pair = paired(whole_map, lambda: child(*command, *small).seconds, 3)
    yield at_most("a map of 100 x 100 points, against as many solves at 10", pair, 2)
    peak = max(run.peak_mb for run in runs)
    yield (
        "that map: memory and file",
        f"{peak:.0f} MB, {runs[0].file_mb:.0f} MB",
        "1 GB",
        peak < 1000,
    )
