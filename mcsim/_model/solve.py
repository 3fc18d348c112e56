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
from mcsim_kernels.problem.outputs import COST_ROW, ENERGY_ROW
from mcsim_kernels.problem.system import LANES
from .allocation import Allocation, allocation_of
from .decisions import DecisionError, check_decision, decision_arrays
from .links import check_gains
from .scenario import Scenario, cache_of, draw_count, given_names, given_values, numbers
from .schemes import OPTIMUM, SCHEMES, SOLVER_OPTIONS, check_grid_covers, parse_scheme
from .systems import (
    UNIT_MEAN_GAINS,
    give_decisions,
    input_addresses,
    row_addresses,
    solvable_system,
)

_TASKS_PER_CALL = 48  # for each thread. Between calls, Ctrl-C is noticed.
_LEAST_TASKS_FOR_THREADS = 4
_NO_DECISIONS = np.empty((0, 0))
_this_thread = threading.local()


@public
def solve(
    scenario: Scenario,
    gains: ArrayLike,
    scheme: str = "proposed",
    solver: str = "exact",
    *,
    threads: int | None = None,
) -> Allocation:
    """Find the allocation of least cost for each draw: energy + delay_weight * delay.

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
    if type(solver) is not str or solver not in SOLVER_OPTIONS:
        solver = parsed("solver", solver, one_of(*SOLVER_OPTIONS))
    return _solve(scenario, _draws_of(scenario, gains), _NO_DECISIONS, scheme, solver, "", threads)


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
    solved_by = "given_share" if tau is None else "given_times"
    draws = _draws_of(scenario, gains)
    try:
        shares, times = decision_arrays(share, tau)
        if len(draws) == 1 and (count := _decision_count(shares, times)) != 1:
            draws = np.broadcast_to(draws, (count, draws.shape[1]))
        decisions = check_decision(shares, times, len(draws))
    except DecisionError as error:
        raise InputError(error.describe("draw")) from None
    return _solve(scenario, draws, decisions, OPTIMUM, "exact", solved_by, threads)


def solve_point(
    point: Mapping[str, Any], fading: Floats, scheme: str, solver: str, threads: int = 1
) -> Allocation:
    """Solve fading[link, draw] for one point's parameters, mean gains included. Each of them is a
    number, or an array with a value for each draw."""
    varying = _varying_inputs(point)
    system = solvable_system(point, scheme, solver, varying=varying, threads=threads)
    return _solve_many(system, varying, fading.T, _NO_DECISIONS, solver, threads)


def _varying_inputs(point: Mapping[str, Any]) -> dict[str, Floats]:
    return {name: point[name] for name in INPUTS if isinstance(point[name], np.ndarray)}


def _draws_of(scenario: Scenario, gains: ArrayLike) -> Floats:
    """The gains, with a row for each of the scenario's systems."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario must be a Scenario, not {type(scenario).__name__}")
    draws = check_gains(gains, given_names(scenario))
    count = draw_count(scenario)
    if count is None or count in (1, len(draws)):
        return draws
    if len(draws) != 1:
        given = given_values(scenario)
        name = next(name for name in given if isinstance(given[name], np.ndarray))
        raise InputError(
            f"{name} has {count:,} values, but gains has {len(draws):,} draws; "
            "give one draw for each value, or one for all"
        )
    return np.broadcast_to(draws, (count, draws.shape[1]))


def _decision_count(shares: Floats, times: Floats | None) -> int:
    if shares.ndim and len(shares) != 1:
        return len(shares)
    return len(times) if times is not None and times.ndim > 1 else 1


def _solve(
    scenario: Scenario,
    gains: Floats,
    decisions: Floats,
    scheme: str,
    solver: str,
    solved_by: str,
    threads: Any,
) -> Allocation:
    if threads is not None:
        threads = parsed("threads", threads, thread_count)
    is_uniform = draw_count(scenario) is None
    is_one_block = is_uniform and 0 < len(gains) <= LANES

    systems = cache_of(scenario)  # It keeps its records for the next call.
    key = (scheme, solver, solved_by)
    if key not in systems:
        if solver == "grid":
            check_grid_covers(numbers(scenario), [scheme])
        point = {**numbers(scenario), **UNIT_MEAN_GAINS}
        names = () if is_uniform else _varying_inputs(point)
        systems[key] = solvable_system(
            point, scheme, solver, solved_by, names, is_one_block, threads
        )

    if is_one_block:
        return _solve_one_block(systems[key], gains, decisions)
    varying = _varying_inputs({**numbers(scenario), **UNIT_MEAN_GAINS})
    return _solve_many(systems[key], varying, gains, decisions, solver, threads)


@cache
def _one_block_kernel() -> Any:
    """Numba is imported at the first solve. An import statement in every solve would be slow."""
    from mcsim_kernels.driver.one_block import solve_one_block

    return solve_one_block


def _solve_one_block(system: Record, gains: Floats, decisions: Floats) -> Allocation:
    """Up to one block of draws of a uniform system, in the caller's thread."""
    if not hasattr(_this_thread, "blocks"):
        from mcsim_kernels import dispatch

        _this_thread.blocks = aligned(dispatch.BLOCK, 1)
    out = np.empty((COST_ROW + 1, len(gains)))
    status = np.empty(len(gains), np.int8)
    gains = np.array(gains, order="C")
    _one_block_kernel()(_this_thread.blocks, system, gains, out, status, decisions)
    return allocation_of(out[ENERGY_ROW], out, status, out[COST_ROW])


def _solve_many(
    system: Record,
    varying: Mapping[str, Floats],
    gains: Floats,
    decisions: Floats,
    solver: str,
    threads: int | None,
) -> Allocation:
    """Any number of draws, as a job of one point and one scheme."""
    from mcsim_kernels.driver import job
    from mcsim_kernels.driver.simulate import simulate

    draws = len(gains)
    draws_per_task = SOLVER_OPTIONS[solver].least_draws
    if draws < _LEAST_TASKS_FOR_THREADS * draws_per_task:
        threads = 1
    threads = threads or default_threads()

    # The system has only the addresses of these rows, so their names must keep them alive.
    fading = np.array(gains.T, float, order="C")
    inputs = {
        name: np.ascontiguousarray(np.broadcast_to(values, draws), float)
        for name, values in varying.items()
    }
    systems = system[None].copy()
    systems["links"] = row_addresses(fading, draws)
    systems["varying"] = input_addresses(inputs, draws)
    if len(decisions):
        give_decisions(systems, decisions, draws)

    with_delay = bool(system["has_delay_weight"][0])
    bytes_per_solve = job.bytes_per_solve(is_detailed=True, with_delay=with_delay)
    memory = np.empty(draws * bytes_per_solve, np.uint8)
    results = job.results_in(memory, (1, 1, draws), is_detailed=True, with_delay=with_delay)
    scratch = job.new_scratch(threads)
    all_bounds = np.append(np.arange(0, draws, draws_per_task), draws)
    tasks_per_call = _TASKS_PER_CALL * threads
    for first in range(0, len(all_bounds) - 1, tasks_per_call):
        bounds = all_bounds[first : first + tasks_per_call + 1]
        simulate(job.Job(systems, bounds, **results, **scratch), len(bounds) - 1, threads)
    cost = results["cost"][0, 0]
    columns = results["outputs"][:, 0, 0]
    status = results["status"][0, 0]
    if with_delay:
        return allocation_of(results["energy"][0, 0], columns, status, cost)
    return allocation_of(cost, columns, status)
