"""Solve given draws, and evaluate Lambert's W."""

import dataclasses
import enum
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcsim._base.cpus import default_threads
from mcsim._base.errors import InputError, public
from mcsim._base.parsers import one_of, parsed, thread_count
from mcsim_kernels.array_types import Floats
from mcsim_kernels.relay import system
from mcsim_kernels.relay.outputs import OUTPUTS, STATUSES
from .links import check_gains, real_array
from .scenario import Scenario
from .schemes import SCHEMES, SOLVERS

UNIT_MEAN_GAINS = {"mean_gain_1": 1.0, "mean_gain_2": 1.0}  # For gains that are used as they are.


@public
class Status(enum.IntEnum):
    """How the solver ended for one draw.

    >>> mcsim.Status(mcsim.solve(mcsim.Scenario(deadline=0.1), [1e-6] * 4).status[0]).name
    'INFEASIBLE'
    """

    OPTIMAL, INFEASIBLE, OVERFLOW, NOT_CONVERGED = range(len(STATUSES))


@public
@dataclasses.dataclass(frozen=True, eq=False)
class Allocation:
    """The optimum of n draws. A draw that is not optimal has energy inf and NaN elsewhere.

    energy  (n,) in J
    alpha   (n, 2): the fraction of each task that the relay computes
    tau     (n, 4): slot times in s
    power   (n, 3): P_1, P_2 and P_r in W
    status  (n,): values of `Status`

    >>> mcsim.solve(mcsim.Scenario(), [[1e-6] * 4] * 5).tau.shape
    (5, 4)
    """

    energy: Floats
    alpha: Floats
    tau: Floats
    power: Floats
    status: NDArray[np.int8]


def allocation_of(energy: Floats, columns: Floats, status: NDArray[np.int8]) -> Allocation:
    """`columns` has one row for each column of the outputs."""
    ends = np.cumsum([len(output.columns) for output in OUTPUTS])
    parts = zip(OUTPUTS, np.split(columns.T, ends[:-1], axis=1), strict=True)
    return Allocation(energy, status=status, **{output.name: part for output, part in parts})


def solve_point(
    point: Mapping[str, Any],
    fading: Floats,
    shares: tuple[float, float],
    solver: str,
    threads: int = 1,
) -> Allocation:
    """Solve fading[link, draw] for one point's parameters, mean gains included."""
    from mcsim_kernels.driver import simulate
    from mcsim_kernels.driver.job import detailed_job

    columns = {name: np.array([value], float) for name, value in point.items()}
    draws, step = fading.shape[1], 2 * SOLVERS[solver].least_draws
    bounds = np.append(np.arange(0, draws, step), draws)
    threads = threads if draws >= 4 * step else 1
    job = detailed_job(solver, system.pack(columns, [shares]), fading, bounds, threads)
    simulate.simulation(solver)(job, bounds.size - 1, threads)
    return allocation_of(job.energy[0, 0], job.allocation[:, 0, 0], job.status[0, 0])


@public
def solve(
    scenario: Scenario,
    gains: ArrayLike,
    scheme: str = "proposed",
    solver: str = "exact",
    *,
    threads: int | None = None,
) -> Allocation:
    """Find the allocation of least energy for each draw.

    `gains` are power gains |h|^2 of shape (n, 4) or (4,), in the order h1f, h2f, h1b, h2b. They
    are used as they are: the scenario's mean gains play no part.

    >>> allocation = mcsim.solve(mcsim.Scenario(deadline=0.7), [1e-6, 1e-6, 1e-6, 1e-6])
    >>> print(f"{allocation.energy[0]:.6f} J")
    0.005586 J
    """
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario must be a Scenario, not {type(scenario).__name__}")
    return solve_point(
        vars(scenario) | UNIT_MEAN_GAINS,
        check_gains(gains),
        SCHEMES[parsed("scheme", scheme, one_of(*SCHEMES))].shares,
        parsed("solver", solver, one_of(*SOLVERS)),
        default_threads() if threads is None else parsed("threads", threads, thread_count),
    )


@public
def lambertw(x: ArrayLike, *, shifted: bool = False) -> Any:
    """The principal branch of Lambert's W for real x, within a few ulp. NaN below -1/e.

    With `shifted`, it is 1 + W((x - 1) / e) for x >= 0, computed from x itself so that a small
    x keeps its digits.

    >>> print(f"{mcsim.lambertw(1.0):.12f} {mcsim.lambertw(2e-40, shifted=True):.3g}")
    0.567143290410 2e-20
    """
    from mcsim_kernels.maths import lambert

    array = real_array(x, "x")
    out = np.empty(math.prod(array.shape))
    kernel = lambert.shifted_lambertw if shifted else lambert.lambertw
    kernel(np.require(array.reshape(-1), requirements=["C", "W", "A"]), out)
    return out.reshape(array.shape)[()]
