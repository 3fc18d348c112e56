"""Judge and solve a user's shares, which may miss a limit by rounding. See docs/model.md."""

import math

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import call_compiled, greater, select
from mcsim_kernels.compiler.jit import inline, part
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.problem.block import LANES, broadcast_time, relay_computing_time, uplink_time
from mcsim_kernels.problem.outputs import INFEASIBLE, NOT_CONVERGED
from mcsim_kernels.problem.system import DECISION_SLACK, ROUNDING, SHARE_ROUNDING


@inline
def is_in_time(s: Record, end: float, is_settled: bool) -> bool:
    """The slack is for times that are settled: given, or those at peak power. A slot without a
    peak has been counted as taking no time, so that some must be left for it."""
    is_within_slack = end <= s.deadline * (1.0 + DECISION_SLACK)
    return (end * ROUNDING < s.deadline) | (is_settled & is_within_slack)


@inline
def meant_bits(s: Record, shared: float, is_too_few: bool, is_too_many: bool) -> float:
    """m, or where that fails, the m of which it may be a rounding: an end of its range, or the
    next share in float32. A slow relay feels a share's last digit, and a dead link any share."""
    is_all = shared >= s.max_shared_bits * (1.0 - DECISION_SLACK)
    more = select(is_all, s.max_shared_bits, shared * (1.0 + SHARE_ROUNDING))
    is_none = is_too_many & (shared <= s.max_shared_bits * DECISION_SLACK)
    return select(is_none, 0.0, select(is_too_few, more, shared))


@inline
def _ends(block: Record, s: Record, i: int) -> tuple[float, bool, float, bool]:
    """When the users finish at peak power and whether that is in time, and then the relay."""
    shared, cap = block.shared_bits[i], block.cap[2, i]
    uplinks = uplink_time(s, block.cap[0, i], block.cap[1, i])
    uplinks_are_capped = greater(block.cap[0, i], block.cap[1, i]) < math.inf
    all_are_capped = uplinks_are_capped & ((cap < math.inf) | (shared == 0.0))
    users = uplinks + broadcast_time(s, shared, cap) + s.a * shared
    relay = uplinks + relay_computing_time(s, shared)
    return (
        users,
        is_in_time(s, users, all_are_capped),
        relay,
        is_in_time(s, relay, uplinks_are_capped),
    )


@part
def solve(block: Record, system: Record, may_defer: bool) -> None:
    """Find the best times for the shares that can meet the deadline at peak power."""
    for i in range(LANES):
        s = lane(system, i)
        _, users_can, _, relay_can = _ends(block, s, i)
        block.shared_bits[i] = meant_bits(s, block.shared_bits[i], not relay_can, not users_can)
    for i in range(LANES):
        s = lane(system, i)
        users, users_can, relay, relay_can = _ends(block, s, i)
        block.lateness[i] = greater(users, relay) / s.deadline
        is_outage = (block.status[i] == NOT_CONVERGED) & ~(users_can & relay_can)
        block.status[i] = select(is_outage, INFEASIBLE, block.status[i])
    call_compiled(system.inner_solver, (block, system, may_defer))
