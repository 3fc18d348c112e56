"""The better of computing everything at the relay, and as much as possible at the users."""

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import call_compiled
from mcsim_kernels.compiler.jit import part, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.problem.allocation import allocate
from mcsim_kernels.problem.block import LANES, UNUSED, mark_outages, opening_status, rows
from mcsim_kernels.problem.outputs import INFEASIBLE, NOT_CONVERGED, OPTIMAL

FIELDS = [
    *rows("relay_status", kind=np.int64),
    *rows("relay_cost"),
    *rows("relay_state", count=5),
]


@part
def solve(block: Record, system: Record, may_defer: bool) -> None:
    _solve_at(block, system, 0.0, may_defer)
    for i in range(LANES):
        block.relay_status[i], block.relay_cost[i] = block.status[i], block.energy[i]
        block.relay_state[0, i], block.relay_state[1, i] = block.tau[0, i], block.tau[1, i]
        block.relay_state[2, i], block.relay_state[3, i] = block.snr[0, i], block.snr[1, i]
        block.relay_state[4, i] = block.relay_seconds_per_bit[i]
    _solve_at(block, system, 1.0, may_defer)
    for i in range(LANES):
        relay, local = block.relay_status[i], block.status[i]
        if (relay == NOT_CONVERGED) | (local == NOT_CONVERGED):
            block.status[i] = NOT_CONVERGED
        elif (local == INFEASIBLE) | (
            (relay == OPTIMAL) & (block.relay_cost[i] <= block.energy[i])
        ):
            block.status[i], block.relay_seconds_per_bit[i] = relay, block.relay_state[4, i]
            block.tau[0, i], block.tau[1, i] = block.relay_state[0, i], block.relay_state[1, i]
            block.snr[0, i], block.snr[1, i] = block.relay_state[2, i], block.relay_state[3, i]
            block.shared_bits[i] = block.tau[2, i] = block.snr[2, i] = 0.0


@stage
def _solve_at(block: Record, system: Record, share: float, may_defer: bool) -> None:
    for i in range(LANES):
        block.shared_bits[i] = share * lane(system, i).max_shared_bits
        block.status[i] = opening_status(system, i, block.status[i] != UNUSED)
    mark_outages(block, system)
    call_compiled(system.inner_solver, (block, system, may_defer))
    allocate(block, system)
