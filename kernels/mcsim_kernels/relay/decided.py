"""Judge and solve a user's shares, which may miss a limit by rounding. See docs/model.md."""

import math

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import call_compiled, greater, lesser, select
from mcsim_kernels.compiler.jit import inline, part
from mcsim_kernels.compiler.records import lane
from .block import LANES, broadcast_time, relay_time, uplink_time
from .outputs import INFEASIBLE, NOT_CONVERGED
from .system import DECISION_SLACK, ROUNDING, SHARE_ROUNDING


@inline
def _is_in_time(s: Record, end: float, is_settled: bool) -> bool:
    """The slack is for times that are settled: given, or those at peak power. A slot without a
    peak has been counted as taking no time, so that some must be left for it."""
    is_within_slack = end <= s.deadline * (1.0 + DECISION_SLACK)
    return (end * ROUNDING < s.deadline) | (is_settled & is_within_slack)


@inline
def meant_bits(s: Record, shared: float, uplinks: float, is_settled: bool) -> float:
    """m, rounded up if the relay is late otherwise. A slow one feels a share's last digit."""
    is_enough = _is_in_time(s, uplinks + relay_time(s, shared), is_settled)
    return select(is_enough, shared, lesser(shared * (1.0 + SHARE_ROUNDING), s.max_shared))


@part
def solve(block: Record, system: Record, may_defer: bool) -> None:
    """Find the best times for the shares that can meet the deadline at peak power."""
    for i in range(LANES):
        s, cap = lane(system, i), block.cap[2, i]
        uplinks = uplink_time(s, block.cap[0, i], block.cap[1, i])
        uplinks_are_capped = greater(block.cap[0, i], block.cap[1, i]) < math.inf
        block.shared[i] = shared = meant_bits(s, block.shared[i], uplinks, uplinks_are_capped)
        all_are_capped = uplinks_are_capped & ((cap < math.inf) | (shared == 0.0))
        users = uplinks + broadcast_time(s, shared, cap) + s.a * shared
        relay = uplinks + relay_time(s, shared)
        is_met = _is_in_time(s, users, all_are_capped) & _is_in_time(s, relay, uplinks_are_capped)
        block.lateness[i] = greater(users, relay) / s.deadline
        is_outage = (block.status[i] == NOT_CONVERGED) & ~is_met
        block.status[i] = select(is_outage, INFEASIBLE, block.status[i])
    call_compiled(system.inner_solver, (block, system, may_defer))
