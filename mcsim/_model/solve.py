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
from mcsim_kernels.problem.constants import INPUTS
from mcsim_kernels.problem.outputs import COLUMN_COUNT
from mcsim_kernels.problem.system import LANES
from .allocation import Allocation, allocation_of
from .decisions import DecisionError, check_decision
from .links import check_gains
from .scenario import Scenario, cache_of, draw_count, given_values, numbers
from .schemes import OPTIMUM, SCHEMES, SOLVERS, check_grid_covers, parse_scheme
from .systems import UNIT_MEAN_GAINS, input_addresses, row_addresses, wired_system

_TASKS_PER_CALL = 48  # for each thread. Between calls, Ctrl-C is noticed.
_NO_DECISIONS = np.empty((0, 0))
_own = threading.local()


@cache
def _small_solver() -> Any:
    from mcsim_kernels.driver.few import solve_few

    return solve_few


def _solve_few(system: Record, gains: Floats, decisions: Floats) -> Allocation:
    if not hasattr(_own, "blocks"):
        from mcsim_kernels import dispatch

        _own.blocks = aligned(dispatch.BLOCK, 1)
    out, status = np.empty((COLUMN_COUNT + 1, len(gains))), np.empty(len(gains), np.int8)
    _small_solver()(_own.blocks, system, np.array(gains, order="C"), out, status, decisions)
    return allocation_of(out[COLUMN_COUNT], out, status)


def _arrays_of(point: Mapping[str, Any]) -> dict[str, Floats]:
    return {name: values for name, values in point.items() if isinstance(values, np.ndarray)}


def _varying_inputs(point: Mapping[str, Any]) -> dict[str, Floats]:
    return _arrays_of({name: point[name] for name in INPUTS})


def _solve_many(
    system: Record,
    arrays: Mapping[str, Floats],
    gains: Floats,
    decisions: Floats,
    solver: str,
    threads: int | None,
) -> Allocation:
    from mcsim_kernels.driver import job
    from mcsim_kernels.driver.simulate import simulate

    draws, step = len(gains), SOLVERS[solver].least_draws
    threads = (threads or default_threads()) if draws >= 4 * step else 1
    memory = np.empty(draws * job.bytes_per_solve(True), np.uint8)
    results, scratch = job.results_in(memory, (1, 1, draws), True), job.new_scratch(threads)
    fading, bounds = (
        np.array(gains.T, float, order="C"),
        np.append(np.arange(0, draws, step), draws),
    )
    rows = {
        x: np.ascontiguousarray(np.broadcast_to(row, draws), float) for x, row in arrays.items()
    }
    systems = system[None].copy()
    systems["links"], systems["varying"] = (
        row_addresses(fading, draws),
        input_addresses(rows, draws),
    )
    if len(decisions):
        systems["decided"][..., : len(decisions)] = row_addresses(decisions, draws)
    for first in range(0, len(bounds) - 1, _TASKS_PER_CALL * threads):
        some = bounds[first : first + _TASKS_PER_CALL * threads + 1]
        simulate(job.Job(systems, some, **results, **scratch), len(some) - 1, threads)
    return allocation_of(
        results["energy"][0, 0], results["outputs"][:, 0, 0], results["status"][0, 0]
    )


def _solve(
    scenario: Scenario, system: Record, gains: Floats, decisions: Floats, solver: str, threads: Any
) -> Allocation:
    threads = threads if threads is None else parsed("threads", threads, thread_count)
    if draw_count(scenario) is None and 0 < len(gains) <= LANES:
        return _solve_few(system, gains, decisions)
    arrays = _varying_inputs({**numbers(scenario), **UNIT_MEAN_GAINS})
    return _solve_many(system, arrays, gains, decisions, solver, threads)


def solve_point(
    point: Mapping[str, Any], fading: Floats, scheme: str, solver: str, threads: int = 1
) -> Allocation:
    """Solve fading[link, draw] for one point's parameters, mean gains included. Each of them is a
    number, or an array with a value for each draw."""
    arrays = _varying_inputs(point)
    system = wired_system(point, scheme, solver, varying=arrays)
    return _solve_many(system, arrays, fading.T, _NO_DECISIONS, solver, threads)


def _draws_of(scenario: Scenario, gains: ArrayLike) -> Floats:
    """The gains, with a row for each of the scenario's systems."""
    draws, count = check_gains(gains), draw_count(scenario)
    if count is None or count in (1, len(draws)):
        return draws
    if len(draws) != 1:
        name = next(iter(_arrays_of(given_values(scenario))))
        raise InputError(
            f"{name} has {count:,} values, but gains has {len(draws):,} draws; "
            "give one draw for each value, or one for all"
        )
    return np.broadcast_to(draws, (count, draws.shape[1]))


def _decision_count(share: Any, tau: Any) -> int:
    """How many decisions are given. What is no array is left for `check_decision` to refuse."""
    try:
        if type(share) is not float and (shape := np.shape(share)) and shape[0] != 1:
            return shape[0]
        if tau is not None and len(shape := np.shape(tau)) > 1:
            return shape[0]
    except (ValueError, TypeError, RuntimeError):
        pass
    return 1


def _system_of(scenario: Scenario, scheme: str, solver: str, method: str = "") -> Record:
    """A scenario's record, which it keeps for the next call."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario must be a Scenario, not {type(scenario).__name__}")
    known, key = cache_of(scenario), (scheme, solver, method)
    if key not in known:
        if solver == "grid":
            check_grid_covers(numbers(scenario), [scheme])
        point = {**numbers(scenario), **UNIT_MEAN_GAINS}
        varying = () if draw_count(scenario) is None else _varying_inputs(point)
        known[key] = wired_system(point, scheme, solver, method, varying)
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
    part. A scenario of arrays gives each draw a system of its own, and one draw serves for all of
    them. `scheme` is any built-in one, and `solver` is exact or grid.

    >>> allocation = mcsim.solve(mcsim.Scenario(deadline=0.7), [1e-6, 1e-6, 1e-6, 1e-6])
    >>> print(f"{allocation.energy[0]:.6f} J")
    0.005586 J
    """
    if type(scheme) is not str or scheme not in SCHEMES:
        scheme = parsed("scheme", scheme, parse_scheme)
    if type(solver) is not str or solver not in SOLVERS:
        solver = parsed("solver", solver, one_of(*SOLVERS))
    system = _system_of(scenario, scheme, solver)
    return _solve(scenario, system, _draws_of(scenario, gains), _NO_DECISIONS, solver, threads)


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
    they are taken as they are. One draw serves for any number of decisions. A decision that misses
    the deadline, or the rate at a peak power, by more than 1e-6 of it is infeasible.

    >>> scenario, gains = mcsim.Scenario(deadline=0.7), [1e-6] * 4
    >>> print(f"{mcsim.evaluate(scenario, gains, 0.5).energy[0]:.6f} J")
    0.008572 J
    >>> mcsim.evaluate(scenario, gains, 0.5, [0.2, 0.2, 0.2]).energy
    array([inf])
    """
    system = _system_of(scenario, OPTIMUM, "exact", "policy" if tau is None else "timed")
    draws = _draws_of(scenario, gains)
    if len(draws) == 1 and (count := _decision_count(share, tau)) != 1:
        draws = np.broadcast_to(draws, (count, draws.shape[1]))
    try:
        decisions = check_decision(share, tau, len(draws))
    except DecisionError as error:
        raise InputError(error.describe("draw")) from None
    return _solve(scenario, system, draws, decisions, "exact", threads)
