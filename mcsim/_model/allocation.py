"""What a solver returns."""

import dataclasses
import enum
import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcsim._base.errors import public
from mcsim_kernels.array_types import Flags, Floats
from mcsim_kernels.problem.outputs import OUTPUTS, STATUSES

_NOT_GIVEN: Any = None  # A user's solver may make an Allocation of the energy alone.


@public
class Status(enum.IntEnum):
    """How the solver ended for one draw.

    It is OPTIMAL if it is feasible, and INFEASIBLE if it cannot meet the deadline: an outage.
    OVERFLOW means that its optimum lies beyond float64, and NOT_CONVERGED that the solver failed.

    >>> mcsim.Status(mcsim.solve(mcsim.Scenario(deadline=0.1), [1e-6] * 4).status[0]).name
    'INFEASIBLE'
    """

    OPTIMAL, INFEASIBLE, OVERFLOW, NOT_CONVERGED = range(len(STATUSES))


@public
@dataclasses.dataclass(frozen=True, eq=False)
class Allocation:
    """The optimum of n draws. A draw that is not optimal has an energy, a cost and a delay of
    inf, and NaN elsewhere.

    energy            (n,) in J: the weighted sum of all nodes' energies, without the delay
    alpha             (n, 2): the fraction of each task that the relay computes
    tau               (n, 4): slot times in s
    power             (n, 3): P_1, P_2 and P_r in W
    status            (n,): values of `Status`
    cpu               (n, 3): the speeds of user 1, user 2 and the relay in Hz
    transmit_energy   (n, 3) in J, unweighted, with the amplifier's loss and the circuit power
    computing_energy  (n, 3) in J, unweighted
    cost              (n,) in J: energy + delay_weight * delay, which is what is minimised
    delay             (n,) in s: the time until the last node has finished
    share             (n,): m / M, the fraction of the shorter task that is broadcast

    A solver of your own may make one from the energy and any of the other fields.

    >>> mcsim.solve(mcsim.Scenario(), [[1e-6] * 4] * 5).tau.shape
    (5, 4)
    """

    energy: Floats
    alpha: Floats = _NOT_GIVEN
    tau: Floats = _NOT_GIVEN
    power: Floats = _NOT_GIVEN
    status: NDArray[np.int8] = _NOT_GIVEN
    cpu: Floats = _NOT_GIVEN
    transmit_energy: Floats = _NOT_GIVEN
    computing_energy: Floats = _NOT_GIVEN
    cost: Floats = _NOT_GIVEN

    @property
    def delay(self) -> Floats:
        """(n,) in s: the time until the last node has finished, which is the sum of `tau`.

        >>> scenario = mcsim.Scenario(delay_weight="100 mW", deadline=float("inf"))
        >>> print(f"{mcsim.solve(scenario, [1e-6] * 4).delay[0]:.4f} s")
        0.3782 s
        """
        return np.where(has_optimum(self), np.sum(self.tau, axis=-1), np.inf)

    @property
    def share(self) -> Floats:
        """(n,): the fraction m / M that is broadcast, as a policy returns and `evaluate` takes it.

        >>> mcsim.solve(mcsim.Scenario(task_bits_2=1e5), [1e-6] * 4, "local").share
        array([1.])
        """
        # alpha_i = 1 - m / L_i, and M is the shorter task, whose alpha is the smaller.
        return np.asarray(1 - np.min(self.alpha, axis=-1))


def has_optimum(allocation: Allocation) -> Flags:
    if allocation.status is None:
        return np.isfinite(allocation.energy)
    return np.equal(allocation.status, Status.OPTIMAL)


_ENDS = list(itertools.accumulate(len(output.columns) for output in OUTPUTS))
COLUMNS_OF = {
    output.name: slice(end - len(output.columns), end)
    for output, end in zip(OUTPUTS, _ENDS, strict=True)
}


def allocation_of(
    energy: Floats, columns: Floats, status: NDArray[np.int8], cost: Floats | None = None
) -> Allocation:
    """`columns` has one row for each column of the outputs. Without a delay weight, the cost is
    the energy."""
    allocation = object.__new__(Allocation)
    fields = vars(allocation)  # Through __init__, a frozen class takes several times as long.
    fields["energy"] = energy
    fields["cost"] = energy.copy() if cost is None else cost
    fields["status"] = status
    table = columns.T
    for name, place in COLUMNS_OF.items():
        fields[name] = table[:, place]
    return allocation
