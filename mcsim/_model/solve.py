"""Solve given draws, and evaluate Lambert's W."""

import dataclasses
import enum
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcsim._base.cpus import default_threads
from mcsim._base.errors import InputError
from mcsim._experiment.experiment import LINKS
from mcsim._experiment.options import checked, one_of
from mcsim._model.scenario import Scenario
from mcsim_kernels import layout
from mcsim_kernels.layout import Floats
from mcsim_kernels.relay import system

MAX_GAIN = 1e30
UNIT_MEAN_GAINS = {"mean_gain_1": 1.0, "mean_gain_2": 1.0}  # For gains that are used as they are.
_DRAWS_PER_TASK = {"exact": 4 * layout.CHUNK, "grid": 256}


class Status(enum.IntEnum):
    """How the solver ended for one draw."""

    OPTIMAL = layout.OPTIMAL
    INFEASIBLE = layout.INFEASIBLE
    OVERFLOW = layout.OVERFLOW
    NOT_CONVERGED = layout.NOT_CONVERGED


@dataclasses.dataclass(frozen=True, eq=False)
class Allocation:
    """The optimum of n draws. A draw that is not optimal has energy inf and NaN elsewhere."""

    energy: Floats  # (n,) in J
    alpha: Floats  # (n, 2): the fraction of each task that the relay computes
    tau: Floats  # (n, 4): slot times in s
    power: Floats  # (n, 3): P_1, P_2 and P_r in W
    status: NDArray[np.int8]  # (n,): values of `Status`


def _real_array(values: ArrayLike, name: str) -> Floats:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(
            f"{name} must be an array of real numbers, with rows of one length"
        ) from None
    if array.dtype.kind not in "fiu":
        hint = "; for coefficients h, pass abs(h)**2" * (
            array.dtype.kind == "c" and name == "gains"
        )
        raise InputError(f"{name} must be real numbers, not {array.dtype}{hint}")
    return array.astype(np.float64, copy=False)


def check_gains(gains: ArrayLike) -> Floats:
    """Gains as a new array of shape (link, draw)."""
    array = _real_array(gains, "gains")
    if array.ndim not in (1, 2) or array.shape[-1] != len(LINKS):
        links = ", ".join(LINKS)
        raise InputError(f"gains must have shape (n, 4) or (4,), for {links}, not {array.shape}")
    array = np.atleast_2d(array)
    if array.size and not (array.min() >= 0 and array.max() <= MAX_GAIN):
        draw, link = np.argwhere(~((array >= 0) & (array <= MAX_GAIN)))[0]
        raise InputError(
            f"gains must be from 0 to {MAX_GAIN:g}, "
            f"but {LINKS[link]} of draw {draw} is {array[draw, link]:g}"
        )
    return np.array(array.T, order="C")


def solve_point(
    point: Mapping[str, Any], fading: Floats, scheme: str, solver: str, threads: int = 1
) -> Allocation:
    """Solve fading[link, draw] for one point's parameters, mean gains included."""
    from mcsim_kernels.driver import simulate
    from mcsim_kernels.driver.job import detailed_job

    codes = [layout.SCHEMES.index(scheme)]
    columns = {name: np.array([value], float) for name, value in point.items()}
    draws, step = fading.shape[1], _DRAWS_PER_TASK[solver]
    bounds = np.append(np.arange(0, draws, step), draws)
    threads = threads if draws >= 4 * step else 1
    job = detailed_job(solver, system.pack(columns, codes), codes, fading, bounds, threads)
    simulate.simulation(solver)(job, bounds.size - 1, threads)
    rows = job.allocation[:, 0, 0].T
    alpha, tau, power = np.split(rows, [layout.TAU, layout.POWER], axis=1)
    return Allocation(job.energy[0, 0], alpha, tau, power, job.status[0, 0])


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

    >>> allocation = solve(Scenario(deadline=0.7), [1e-6, 1e-6, 1e-6, 1e-6])
    >>> print(f"{allocation.energy[0]:.6f} J")
    0.005586 J
    """
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario must be a Scenario, not {type(scenario).__name__}")
    return solve_point(
        vars(scenario) | UNIT_MEAN_GAINS,
        check_gains(gains),
        checked("scheme", scheme, one_of(*layout.SCHEMES)),
        checked("solver", solver),
        default_threads() if threads is None else checked("threads", threads),
    )


def lambertw(x: ArrayLike, *, shifted: bool = False) -> Any:
    """The principal branch of Lambert's W for real x, within a few ulp. NaN below -1/e.

    With `shifted`, it is 1 + W((x - 1) / e) for x >= 0, computed from x itself so that a small
    x keeps its digits.

    >>> print(f"{lambertw(1.0):.12f} {lambertw(2e-40, shifted=True):.3g}")
    0.567143290410 2e-20
    """
    from mcsim_kernels.maths import lambert

    array = _real_array(x, "x")
    out = np.empty(math.prod(array.shape))
    kernel = lambert.shifted_lambertw if shifted else lambert.lambertw
    kernel(np.require(array.reshape(-1), requirements=["C", "W", "A"]), out)
    return out.reshape(array.shape)[()]
