"""Judge and solve a user's shares, which may miss a limit by rounding. See docs/model.md."""

import math
from typing import NamedTuple

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import call_compiled, greater, select
from mcsim_kernels.compiler.jit import inline, part
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.problem.block import LANES, broadcast_time, relay_computing_time, uplink_time
from mcsim_kernels.problem.constants import BROADCAST, UPLINK_1, UPLINK_2
from mcsim_kernels.problem.outputs import INFEASIBLE, NOT_CONVERGED
from mcsim_kernels.problem.system import DECISION_SLACK, ROUNDING, SHARE_ROUNDING


class EarliestEnds(NamedTuple):
    """When the users and the relay finish, with every radio and CPU at its limit."""

    users: float
    users_are_in_time: bool
    relay: float
    relay_is_in_time: bool


@part
def solve(block: Record, system: Record, may_defer: bool) -> None:
    """Find the best times for the shares that can meet the deadline at peak power.

    Before the solver runs, this reads `cap`, corrects `shared_bits` for rounding, writes
    `lateness`, and marks the outages in `status`.
    """
    for i in range(LANES):
        s = lane(system, i)
        ends = _earliest_ends(block, s, i)
        block.shared_bits[i] = intended_bits(
            s, block.shared_bits[i], not ends.relay_is_in_time, not ends.users_are_in_time
        )
    for i in range(LANES):
        s = lane(system, i)
        ends = _earliest_ends(block, s, i)
        block.lateness[i] = greater(ends.users, ends.relay) / s.deadline
        is_feasible = ends.users_are_in_time & ends.relay_is_in_time
        is_outage = (block.status[i] == NOT_CONVERGED) & ~is_feasible
        block.status[i] = select(is_outage, INFEASIBLE, block.status[i])
    call_compiled(system.inner_solver, (block, system, may_defer))


@inline
def _earliest_ends(block: Record, s: Record, i: int) -> EarliestEnds:
    shared = block.shared_bits[i]
    cap = block.cap[BROADCAST, i]
    uplinks = uplink_time(s, block.cap[UPLINK_1, i], block.cap[UPLINK_2, i])
    uplinks_are_capped = greater(block.cap[UPLINK_1, i], block.cap[UPLINK_2, i]) < math.inf
    all_are_capped = uplinks_are_capped & ((cap < math.inf) | (shared == 0.0))
    users = uplinks + broadcast_time(s, shared, cap) + s.a * shared
    relay = uplinks + relay_computing_time(s, shared)
    users_are_in_time = is_in_time(s, users, all_are_capped)
    relay_is_in_time = is_in_time(s, relay, uplinks_are_capped)
    return EarliestEnds(users, users_are_in_time, relay, relay_is_in_time)


@inline
def is_in_time(s: Record, end: float, has_slack: bool) -> bool:
    """The slack is for times that are given, or are those at peak power. A slot without a peak has
    been counted as taking no time, so that some must be left for it."""
    is_within_slack = (end <= s.deadline * (1.0 + DECISION_SLACK)) & (end < math.inf)
    return (end * ROUNDING < s.deadline) | (has_slack & is_within_slack)


@inline
def intended_bits(s: Record, shared: float, is_too_few: bool, is_too_many: bool) -> float:
    """m, or where that fails, the m of which it may be a rounding: an end of its range, or the
    next share in float32. A share's last digit can make a slow relay late, and any share above 0
    is too much for a link of gain 0."""
    is_all = shared >= s.max_shared_bits * (1.0 - DECISION_SLACK)
    more = select(is_all, s.max_shared_bits, shared * (1.0 + SHARE_ROUNDING))
    is_none = is_too_many & (shared <= s.max_shared_bits * DECISION_SLACK)
    shared = select(is_too_few, more, shared)
    return select(is_none, 0.0, shared)
