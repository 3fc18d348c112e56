"""The scheme `binary`: on each draw, the less costly of `relay` (m = 0) and `local` (m = M)."""

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import call_compiled
from mcsim_kernels.compiler.jit import inline, part, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.problem.allocation import allocate
from mcsim_kernels.problem.block import LANES, UNUSED, mark_outages, opening_status, rows
from mcsim_kernels.problem.constants import BROADCAST, UPLINK_1, UPLINK_2
from mcsim_kernels.problem.outputs import INFEASIBLE, NOT_CONVERGED, OPTIMAL

# The solution for m = 0, while the solver works on m = M. So no solver may have these names.
FIELDS = [
    *rows("unshared_status", kind=np.int64),
    *rows("unshared_cost"),
    *rows("unshared_tau", "unshared_snr", count=2),
    *rows("unshared_relay_seconds_per_bit"),
]


@part
def solve(block: Record, system: Record, may_defer: bool) -> None:
    _solve_at_share(block, system, 0.0, may_defer)
    for i in range(LANES):
        _save_unshared(block, i)
    _solve_at_share(block, system, 1.0, may_defer)
    for i in range(LANES):
        unshared_status = block.unshared_status[i]
        status = block.status[i]
        is_no_worse = (unshared_status == OPTIMAL) & (block.unshared_cost[i] <= block.cost[i])
        if (unshared_status == NOT_CONVERGED) | (status == NOT_CONVERGED):
            block.status[i] = NOT_CONVERGED
        elif (status == INFEASIBLE) | is_no_worse:
            _restore_unshared(block, i)


@stage
def _solve_at_share(block: Record, system: Record, share: float, may_defer: bool) -> None:
    """Solve every lane anew for m = share M, as far as its `cost`."""
    for i in range(LANES):
        block.shared_bits[i] = share * lane(system, i).max_shared_bits
        block.status[i] = opening_status(system, i, block.status[i] != UNUSED)
    mark_outages(block, system)
    call_compiled(system.inner_solver, (block, system, may_defer))
    allocate(block, system)


@inline
def _save_unshared(block: Record, i: int) -> None:
    block.unshared_status[i] = block.status[i]
    block.unshared_cost[i] = block.cost[i]
    block.unshared_tau[UPLINK_1, i] = block.tau[UPLINK_1, i]
    block.unshared_tau[UPLINK_2, i] = block.tau[UPLINK_2, i]
    block.unshared_snr[UPLINK_1, i] = block.snr[UPLINK_1, i]
    block.unshared_snr[UPLINK_2, i] = block.snr[UPLINK_2, i]
    block.unshared_relay_seconds_per_bit[i] = block.relay_seconds_per_bit[i]


@inline
def _restore_unshared(block: Record, i: int) -> None:
    block.status[i] = block.unshared_status[i]
    block.relay_seconds_per_bit[i] = block.unshared_relay_seconds_per_bit[i]
    block.tau[UPLINK_1, i] = block.unshared_tau[UPLINK_1, i]
    block.tau[UPLINK_2, i] = block.unshared_tau[UPLINK_2, i]
    block.snr[UPLINK_1, i] = block.unshared_snr[UPLINK_1, i]
    block.snr[UPLINK_2, i] = block.unshared_snr[UPLINK_2, i]
    block.shared_bits[i] = block.tau[BROADCAST, i] = block.snr[BROADCAST, i] = 0.0
