"""Score slot times that are given: by a user's decision, or by the search for equal ones."""

import math

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import greater, lesser, select
from mcsim_kernels.compiler.jit import inline, part, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths.elementary import clamp
from mcsim_kernels.problem.block import (
    LANES,
    MAX_RATE,
    relay_bits,
    relay_computing_time,
    slot_bits,
    snr_at,
)
from mcsim_kernels.problem.outputs import INFEASIBLE, NOT_CONVERGED, OPTIMAL
from mcsim_kernels.problem.system import DECISION_SLACK
from .given_share import is_in_time, meant_bits

_ROUNDING = 4.5e-16  # of a share that was worked out as 1 - alpha


@inline
def paces(s: Record, shared: float, uplinks: float, broadcast: float) -> tuple[float, float]:
    """The times per bit at which the users and the relay end at the deadline, or at full speed."""
    spare = s.deadline - uplinks
    users = clamp((spare - broadcast) / shared, s.a, 1e150)
    return users, clamp(spare / relay_bits(s, shared), s.r, 1e150)


@inline
def _doubt(s: Record) -> float:
    """In m."""
    return _ROUNDING * greater(s.nodes[0].bits, s.nodes[1].bits)


@stage
def take_times(block: Record, system: Record, slack: float) -> None:
    """Solve the unsolved lanes with their `shared` and `tau` as they are. These may overstep the
    deadline, and the rates at peak power, by the fraction `slack`."""
    for i in range(LANES):
        s, shared, uplinks = (
            lane(system, i),
            block.shared_bits[i],
            block.tau[0, i] + block.tau[1, i],
        )
        block.user_seconds_per_bit[i], block.relay_seconds_per_bit[i] = paces(
            s, shared, uplinks, block.tau[2, i]
        )
        users = block.tau[2, i] + s.a * (shared - _doubt(s))
        relay = relay_computing_time(s, lesser(shared + _doubt(s), s.max_shared_bits))
        block.lateness[i] = (uplinks + greater(users, relay)) / s.deadline
    for slot in range(3):
        for i in range(LANES):
            s = lane(system, i)
            bits = slot_bits(block, s, slot, i)
            rate = s.b * bits / block.tau[slot, i] if bits > 0.0 else 0.0
            block.snr[slot, i] = snr_at(rate)
            least_rate = rate * (1.0 - select(slot == 2, _doubt(s), 0.0) / bits)
            haste = least_rate / block.cap[slot, i] if rate < math.inf else math.inf
            # An unused slot's haste is NaN, which `greater` passes over.
            block.lateness[i] = greater(haste, block.lateness[i])
    for i in range(LANES):
        outcome = OPTIMAL if block.lateness[i] <= 1.0 + slack else INFEASIBLE
        block.status[i] = select(block.status[i] == NOT_CONVERGED, outcome, block.status[i])


@part
def solve(block: Record, system: Record, _may_defer: bool) -> None:
    for i in range(LANES):
        s, shared, broadcast = lane(system, i), block.shared_bits[i], block.tau[2, i]
        uplinks = block.tau[0, i] + block.tau[1, i]
        relay_can = is_in_time(s, uplinks + relay_computing_time(s, shared), True)
        users_can = is_in_time(s, uplinks + broadcast + s.a * shared, True)
        fastest = lesser(block.cap[2, i] * (1.0 + DECISION_SLACK), MAX_RATE)
        users_can &= s.b * shared <= fastest * broadcast
        block.shared_bits[i] = meant_bits(s, shared, not relay_can, not users_can)
    take_times(block, system, DECISION_SLACK)
