"""Score slot times that are given: by a user's decision, or by the search for equal ones."""

import math

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import greater
from mcsim_kernels.compiler.jit import inline, part, stage
from mcsim_kernels.maths.elementary import clamp
from .block import LANES, SLACK, UNUSED, left_bits, relay_time, slot_bits, snr_at
from .outputs import INFEASIBLE, NOT_CONVERGED, OPTIMAL

_ROUNDING = 4.5e-16  # of a share that was worked out as 1 - alpha


@inline
def paces(system: Record, shared: float, uplinks: float, broadcast: float) -> tuple[float, float]:
    """The times per bit at which the users and the relay end at the deadline, or at full speed."""
    spare = system.deadline - uplinks
    users = clamp((spare - broadcast) / shared, system.a, 1e150)
    return users, clamp(spare / left_bits(system, shared), system.r, 1e150)


@stage
def take_times(block: Record, system: Record) -> None:
    """Solve the unsolved lanes with their `shared` and `tau` as they are."""
    doubt = _ROUNDING * greater(system.bits[0], system.bits[1])  # in m
    for i in range(LANES):
        shared, uplinks = block.shared[i], block.tau[0, i] + block.tau[1, i]
        block.user_time[i], block.relay_time[i] = paces(system, shared, uplinks, block.tau[2, i])
        busy = greater(
            block.tau[2, i] + system.a * (shared - doubt), relay_time(system, shared + doubt)
        )
        is_late = (block.status[i] == NOT_CONVERGED) & (
            not uplinks + busy <= system.deadline * SLACK
        )
        block.status[i] = INFEASIBLE if is_late else block.status[i]
    for slot in range(3):
        for i in range(LANES):
            bits = slot_bits(block, system, slot, i)
            rate = system.b * bits / block.tau[slot, i] if bits > 0.0 else 0.0
            least_rate = rate * (1.0 - doubt * (slot == 2) / bits)
            block.snr[slot, i] = snr_at(rate)
            is_too_fast = (least_rate > block.cap[slot, i] * SLACK) | (rate == math.inf)
            block.status[i] = (
                INFEASIBLE if is_too_fast & (block.status[i] == NOT_CONVERGED) else block.status[i]
            )
    for i in range(LANES):
        block.status[i] = OPTIMAL if block.status[i] == NOT_CONVERGED else block.status[i]


@part
def solve(block: Record, system: Record, _may_defer: bool) -> None:
    for i in range(LANES):  # These times decide, even where the best ones would just miss.
        block.status[i] = NOT_CONVERGED if block.status[i] != UNUSED else UNUSED
    take_times(block, system)
