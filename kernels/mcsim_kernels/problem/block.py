"""A block of draws, and the steps that every solver takes before and after its search.

A block is a record of short rows with one lane for each draw. Every stage is a loop over the
lanes without calls, which the compiler turns into vector instructions. No lane reads another,
so a draw's result does not depend on its neighbours. Slots 0 and 1 are the users' uplinks, and
slot 2 is the relay's broadcast. Rates are in nats/s/Hz. A stage takes a `system`, and a function
of one lane takes that lane's constants `s`.

A solver gets the lanes whose status is NOT_CONVERGED. It sets their status, `shared`, the first
three rows of `tau`, `snr` and the CPUs' times, and leaves the other lanes as they are.
"""

import math
from typing import Any

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import greater, lesser, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import is_wide, lane
from mcsim_kernels.maths.elementary import expm1, log1p
from .outputs import INFEASIBLE, NOT_CONVERGED, OUTPUTS
from .system import LANES, NO_DECISIONS, ROUNDING, SOLVERS_DECIDE

UNUSED = -1  # The status of the lanes beyond the last draw.
# A rate above this needs an SNR of 1e295, and counts as an overflow.
MAX_RATE = 680.0
MAX_LEVEL = 1e300


def rows(*names: str, count: int = 0, kind: type = np.float64) -> list[tuple[Any, ...]]:
    """Fields of a block: a row of lanes for each name, or `count` rows."""
    return [(name, kind, (count, LANES) if count else (LANES,)) for name in names]


BLOCK_FIELDS = [
    *rows("status", kind=np.int64),
    *rows("gain", count=3),  # SNR per watt
    *rows("cap", count=3),  # the rate at peak power
    *rows("snr", count=3),
    *rows("shared_bits"),  # m: the bits broadcast
    *rows(
        "user_seconds_per_bit", "relay_seconds_per_bit"
    ),  # per bit; read only for a CPU with DVFS
    *rows("energy"),
    *rows("lateness"),  # the greatest ratio of a user's decision to a limit
    *(field for output in OUTPUTS for field in rows(output.name, count=len(output.columns))),
]


@inline
def relay_bits(s: Record, shared: float) -> float:
    """The bits that the relay computes."""
    return (s.total_bits - 2.0 * shared) + s.lost_bits


@inline
def relay_computing_time(s: Record, shared: float) -> float:
    return s.r * relay_bits(s, shared)


@inline
def useful_rate(s: Record, shared: float) -> float:
    """Above this broadcast rate the relay's computing hides the gain."""
    hidden_time = relay_computing_time(s, shared) - s.a * shared
    return s.b * shared / hidden_time if hidden_time > 0.0 else math.inf


@inline
def balanced_bits(s: Record, rate: float) -> float:
    """The bits to broadcast at this rate, so that the users and the relay finish together."""
    balanced = s.r * s.total_bits / (s.b / rate + s.a + 2.0 * s.r)
    is_all = (useful_rate(s, s.max_shared_bits) <= rate) & (rate < math.inf)  # Even if rounded.
    return s.max_shared_bits if is_all else lesser(balanced, s.max_shared_bits)


@inline
def rounded_up(s: Record, shared: float) -> float:
    """An m on which the relay's deadline binds. A slow relay would feel its last digit."""
    return lesser(shared * ROUNDING, s.max_shared_bits)


@inline
def broadcast_time(s: Record, shared: float, rate: float) -> float:
    return s.b * shared / rate if shared > 0.0 else 0.0


@inline
def busy_time(s: Record, shared: float, rate: float) -> float:
    """tau_3 + tau_4 at full speed: the time from the end of the uplinks until all have computed."""
    users = broadcast_time(s, shared, rate) + s.a * shared
    return greater(users, relay_computing_time(s, shared))


@inline
def uplink_time(s: Record, rate_1: float, rate_2: float) -> float:
    return s.b * (s.nodes[0].bits / rate_1 + s.nodes[1].bits / rate_2)


@inline
def slot_bits(block: Record, s: Record, slot: int, i: int) -> float:
    return select(slot == 2, block.shared_bits[i], s.nodes[slot].bits)


@inline
def set_slot(block: Record, slot: int, i: int, is_taken: bool, time: float, snr: float) -> None:
    block.tau[slot, i] = select(is_taken, time, block.tau[slot, i])
    block.snr[slot, i] = select(is_taken, snr, block.snr[slot, i])


@inline
def snr_at(rate: float) -> float:
    return expm1(lesser(rate, MAX_RATE)) if rate <= MAX_RATE else math.inf


@inline
def chooses_share(system: Record) -> bool:
    """Whether the solver is to choose m. If not, it finds m in `shared`."""
    return system.least_share < system.most_share and system.decisions == NO_DECISIONS


@inline
def is_users_decision(system: Record) -> bool:
    """Whether the share is a policy's, or was given to `evaluate`."""
    return system.decisions > 0


@inline
def distinct_lanes(system: Record) -> int:
    """The lanes to ask whether any needs a step. The step must then leave the others unchanged."""
    return LANES if is_wide(system) else 1


@inline
def opening_status(system: Record, i: int, is_used: bool) -> int:
    """The caller has seen to it that a uniform system's tasks can meet their deadline."""
    s = lane(system, i)
    is_infeasible = is_wide(system) & (s.deadline <= s.shortest_deadline * ROUNDING)
    return UNUSED if not is_used else INFEASIBLE if is_infeasible else NOT_CONVERGED


@stage
def count_unsolved(block: Record) -> int:
    count = 0
    for i in range(LANES):
        count += block.status[i] == NOT_CONVERGED
    return count


@stage
def mark_outages(block: Record, system: Record) -> None:
    """Set the caps. A draw is in outage if it misses the deadline with every slot at its cap."""
    limited = 0
    for i in range(LANES):
        first, second, third = block.gain[0, i], block.gain[1, i], block.gain[2, i]
        limited += lesser(lesser(first, second), third) == 0.0
        block.cap[0, i] = block.cap[1, i] = block.cap[2, i] = math.inf
    has_caps = False
    for slot in range(3):
        needed = limited
        for i in range(distinct_lanes(system)):
            needed += lane(system, i).nodes[slot].peak < math.inf
        has_caps |= needed > 0
        for i in range(LANES if needed else 0):
            peak, gain = lane(system, i).nodes[slot].peak, block.gain[slot, i]
            cap = log1p(peak * gain) if peak < math.inf else math.inf
            block.cap[slot, i] = cap if gain > 0.0 else 0.0
    # A user's decisions are judged by `decided`.
    if system.decisions == SOLVERS_DECIDE or (has_caps and system.decisions == NO_DECISIONS):
        _mark_late_draws(block, system)


@stage
def _mark_late_draws(block: Record, system: Record) -> None:
    is_free = chooses_share(system)
    for i in range(LANES):
        s, cap = lane(system, i), block.cap[2, i]
        shared = balanced_bits(s, cap) if is_free else block.shared_bits[i]
        uplinks = uplink_time(s, block.cap[0, i], block.cap[1, i])
        is_late = not uplinks + busy_time(s, shared, cap) < s.deadline
        is_limited = lesser(lesser(block.cap[0, i], block.cap[1, i]), cap) < math.inf
        # The shortest deadline covers the computing time of the scheme's own m, and of no other.
        has_other_split = (system.decisions == SOLVERS_DECIDE) | (is_free & (cap == 0.0))
        is_too_much = has_other_split & (busy_time(s, shared, math.inf) * ROUNDING >= s.deadline)
        is_outage = ((is_late & is_limited) | is_too_much) & (block.status[i] != UNUSED)
        block.status[i] = INFEASIBLE if is_outage else block.status[i]
