"""Solve given draws, or score a decision for them."""

import threading
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcsim._base.cpus import default_threads
from mcsim._base.errors import InputError, public
from mcsim._base.parsers import one_of, parsed, thread_count
from mcsim_kernels.array_types import Floats, Record, aligned
from mcsim_kernels.relay.outputs import COLUMN_COUNT
from .allocation import Allocation, allocation_of
from .decisions import DecisionError, check_decision
from .links import check_gains
from .scenario import Scenario, cache_of, numbers
from .schemes import OPTIMUM, SCHEMES, SOLVERS, check_grid_covers, parse_scheme
from .systems import UNIT_MEAN_GAINS, wired_system

_TASKS_PER_CALL = 48  # for each thread. Between calls, Ctrl-C is noticed.
_NO_DECISIONS = np.empty((0, 0))
_own = threading.local()


@cache
def _small_solver() -> tuple[Any, int, int]:
    from mcsim_kernels.driver.few import solve_few
    from mcsim_kernels.relay import block, methods

    return solve_few, methods.address("block"), block.LANES


def _solve_few(system: Record, gains: Floats, decisions: Floats) -> Allocation:
    if not hasattr(_own, "blocks"):
        from mcsim_kernels.relay import methods

        _own.blocks = aligned(methods.BLOCK, 1)
    kernel, address, _ = _small_solver()
    out, status = np.empty((COLUMN_COUNT + 1, len(gains))), np.empty(len(gains), np.int8)
    kernel(address, _own.blocks, system, np.array(gains, order="C"), out, status, decisions)
    return allocation_of(out[COLUMN_COUNT], out, status)


def _solve_many(
    system: Record, gains: Floats, decisions: Floats, solver: str, threads: int | None
) -> Allocation:
    from mcsim_kernels.driver import job
    from mcsim_kernels.driver.simulate import simulate

    draws, step = len(gains), SOLVERS[solver].least_draws
    threads = (threads or default_threads()) if draws >= 4 * step else 1
    memory = np.empty(draws * job.bytes_per_solve(True), np.uint8)
    results, scratch = job.results_in(memory, (1, 1, draws), True), job.new_scratch(threads)
    fading, bounds = np.array(gains.T, order="C"), np.append(np.arange(0, draws, step), draws)
    for first in range(0, len(bounds) - 1, _TASKS_PER_CALL * threads):
        some = bounds[first : first + _TASKS_PER_CALL * threads + 1]
        arrays = {"systems": system[None], "fading": fading, "decisions": decisions[None]}
        simulate(job.Job(bounds=some, **arrays, **results, **scratch), len(some) - 1, threads)
    return allocation_of(
        results["energy"][0, 0], results["outputs"][:, 0, 0], results["status"][0, 0]
    )


def _solve(
    system: Record, gains: Floats, decisions: Floats, solver: str, threads: Any
) -> Allocation:
    threads = threads if threads is None else parsed("threads", threads, thread_count)
    if 0 < len(gains) <= _small_solver()[2]:
        return _solve_few(system, gains, decisions)
    return _solve_many(system, gains, decisions, solver, threads)


def solve_point(
    point: Mapping[str, float], fading: Floats, scheme: str, solver: str, threads: int = 1
) -> Allocation:
    """Solve fading[link, draw] for one point's parameters, mean gains included."""
    return _solve_many(
        wired_system(point, scheme, solver), fading.T, _NO_DECISIONS, solver, threads
    )


def _system_of(scenario: Scenario, scheme: str, solver: str, method: str = "") -> Record:
    """A scenario's record, which it keeps for the next call."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario must be a Scenario, not {type(scenario).__name__}")
    known, key = cache_of(scenario), (scheme, solver, method)
    if key not in known:
        if solver == "grid":
            check_grid_covers(numbers(scenario), [scheme])
        known[key] = wired_system({**numbers(scenario), **UNIT_MEAN_GAINS}, scheme, solver, method)
    return known[key]


@public
def solve(
    scenario: Scenario,
    gains: ArrayLike,
    scheme: str = "proposed",
    solver: str = "exact",
    *,
    threads: int | None = None,
) -> Allocation:
    """Find the allocation of least cost for each draw.

    `gains` are power gains |h|^2 of shape (n, 4) or (4,), in the order h1f, h2f, h1b, h2b, or a
    DataFrame with those columns. They are used as they are: the scenario's mean gains play no
    part. `scheme` is any built-in one, and `solver` is exact or grid.

    >>> allocation = mcsim.solve(mcsim.Scenario(deadline=0.7), [1e-6, 1e-6, 1e-6, 1e-6])
    >>> print(f"{allocation.energy[0]:.6f} J")
    0.005586 J
    """
    if type(scheme) is not str or scheme not in SCHEMES:
        scheme = parsed("scheme", scheme, parse_scheme)
    if type(solver) is not str or solver not in SOLVERS:
        solver = parsed("solver", solver, one_of(*SOLVERS))
    system = _system_of(scenario, scheme, solver)
    return _solve(system, check_gains(gains), _NO_DECISIONS, solver, threads)


@public
def evaluate(
    scenario: Scenario,
    gains: ArrayLike,
    share: ArrayLike,
    tau: ArrayLike | None = None,
    *,
    threads: int | None = None,
) -> Allocation:
    """Score a decision for each draw. `gains` are as for `solve`.

    `share` is the fraction m / M that is broadcast, of shape (n,) or one number. Given only that,
    mcsim finds the best times. `tau` gives tau_1 to tau_3 in seconds, of shape (n, 3) or (3,), and
    they are taken as they are. A decision that misses the deadline or a peak power is infeasible.

    >>> scenario, gains = mcsim.Scenario(deadline=0.7), [1e-6] * 4
    >>> print(f"{mcsim.evaluate(scenario, gains, 0.5).energy[0]:.6f} J")
    0.008572 J
    >>> mcsim.evaluate(scenario, gains, 0.5, [0.2, 0.2, 0.2]).energy
    array([inf])
    """
    system = _system_of(scenario, OPTIMUM, "exact", "policy" if tau is None else "timed")
    draws = check_gains(gains)
    try:
        decisions = check_decision(share, tau, len(draws))
    except DecisionError as error:
        raise InputError(error.describe("draw")) from None
    return _solve(system, draws, decisions, "exact", threads)
