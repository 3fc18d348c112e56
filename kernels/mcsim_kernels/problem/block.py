"""A block of draws, the formulas that all solvers share, and the test for outage.

A block is a record of short rows with one lane for each draw. Every stage is a loop over the
lanes without calls, which the compiler turns into vector instructions. No lane reads another,
so a draw's result does not depend on its neighbours.

A stage takes a `system`, and a function of one lane takes that lane's constants `s`, which
`constants.py` lists. Rates are in nats/s/Hz, and equations are the paper's.
"""

import math
from typing import Any

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import greater, lesser, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import is_wide, lane
from mcsim_kernels.maths.elementary import expm1, log1p
from .constants import BROADCAST, SENDING_SLOTS, UPLINK_1, UPLINK_2, USER_1, USER_2
from .outputs import INFEASIBLE, NOT_CONVERGED, OUTPUTS
from .system import BY_SCHEME, BY_SOLVER, BY_USER, LANES, ROUNDING

UNUSED = -1  # The status of the lanes beyond the last draw.
MAX_RATE = 680.0  # A rate above this needs an SNR of 1e295, and counts as an overflow.
MAX_LEVEL = 1e300  # Solvers cut what could overflow, such as a multiplier times a gain, to this.


def rows(*names: str, count: int = 0, kind: type = np.float64) -> list[tuple[Any, ...]]:
    """Fields of a block: a row of lanes for each name, or `count` rows."""
    shape = (count, LANES) if count else (LANES,)
    return [(name, kind, shape) for name in names]


BLOCK_FIELDS = [
    *rows("status", kind=np.int64),
    *rows("gain", count=SENDING_SLOTS),  # the SNR per watt: gamma in equations (15) and (17)
    *rows("cap", count=SENDING_SLOTS),  # the rate at peak power
    *rows("snr", count=SENDING_SLOTS),  # the SNR at which a slot sends
    *rows("shared_bits"),  # m: the bits of each task that are broadcast, in equation (3)
    *rows("user_seconds_per_bit", "relay_seconds_per_bit"),  # read only for a CPU with DVFS
    *rows("cost"),  # what is minimised: the nodes' weighted energy, plus lambda times the delay
    *rows("energy", "delay"),  # its parts, if the system has a delay weight
    *rows("lateness"),  # the greatest ratio of a user's decision to a limit
]
OUTPUT_FIELDS = [field for x in OUTPUTS for field in rows(x.name, count=len(x.columns))]


@inline
def relay_bits(s: Record, shared_bits: float) -> float:
    """S - 2m: the bits that the relay computes."""
    return (s.total_bits - 2.0 * shared_bits) + s.lost_bits


@inline
def relay_computing_time(s: Record, shared_bits: float) -> float:
    """Equation (9), at full speed."""
    return s.r * relay_bits(s, shared_bits)


@inline
def useful_rate(s: Record, shared_bits: float) -> float:
    """The broadcast rate at which the users finish with the relay. A higher one saves no time."""
    time_to_broadcast = relay_computing_time(s, shared_bits) - s.a * shared_bits
    return s.b * shared_bits / time_to_broadcast if time_to_broadcast > 0.0 else math.inf


@inline
def balanced_bits(s: Record, rate: float) -> float:
    """The bits to broadcast at this rate, so that the users and the relay finish together: phi L_1
    with the phi of equation (24), but at most M."""
    balanced = s.r * s.total_bits / (s.b / rate + s.a + 2.0 * s.r)
    # Where M is the answer, the quotient may be rounded to just below it.
    is_all = (useful_rate(s, s.max_shared_bits) <= rate) & (rate < math.inf)
    return s.max_shared_bits if is_all else lesser(balanced, s.max_shared_bits)


@inline
def rounded_up(s: Record, shared_bits: float) -> float:
    """For an m on which the relay's deadline binds: a slow relay would feel its last digit."""
    return lesser(shared_bits * ROUNDING, s.max_shared_bits)


@inline
def broadcast_time(s: Record, shared_bits: float, rate: float) -> float:
    """tau_3, by equation (21)."""
    return s.b * shared_bits / rate if shared_bits > 0.0 else 0.0


@inline
def busy_time(s: Record, shared_bits: float, rate: float) -> float:
    """tau_3 + tau_4 at full speed: the time from the end of the uplinks until all have computed."""
    users_time = broadcast_time(s, shared_bits, rate) + s.a * shared_bits
    return greater(users_time, relay_computing_time(s, shared_bits))


@inline
def uplink_time(s: Record, rate_1: float, rate_2: float) -> float:
    """tau_1 + tau_2, by equation (2)."""
    return s.b * (s.nodes[USER_1].bits / rate_1 + s.nodes[USER_2].bits / rate_2)


@inline
def slot_bits(block: Record, s: Record, slot: int, i: int) -> float:
    """L_1, L_2 or m."""
    return select(slot == BROADCAST, block.shared_bits[i], s.nodes[slot].bits)


@inline
def set_slot(block: Record, slot: int, i: int, is_taken: bool, time: float, snr: float) -> None:
    """Write a slot's `tau` and `snr`, if the lane takes them."""
    block.tau[slot, i] = select(is_taken, time, block.tau[slot, i])
    block.snr[slot, i] = select(is_taken, snr, block.snr[slot, i])


@inline
def snr_at(rate: float) -> float:
    """The inverse of equation (1)."""
    return expm1(lesser(rate, MAX_RATE)) if rate <= MAX_RATE else math.inf


@inline
def chooses_share(system: Record) -> bool:
    """Whether the solver is to choose m. If not, it finds m in `shared_bits`."""
    return system.least_share < system.most_share and system.share_chosen_by == BY_SOLVER


@inline
def is_users_decision(system: Record) -> bool:
    """Whether the share is a policy's, or was given to `evaluate`."""
    return system.share_chosen_by == BY_USER


@inline
def distinct_lanes(system: Record) -> int:
    """How many lanes to ask whether any has constants that need a step. The step must then leave
    the other lanes unchanged."""
    return LANES if is_wide(system) else 1


@inline
def lane_of_constants(system: Record, i: int) -> int:
    """Which of the `distinct_lanes` has the constants of lane i."""
    return i if is_wide(system) else 0


@inline
def opening_status(system: Record, i: int, is_used: bool) -> int:
    """The caller has seen to it that a uniform system's tasks can meet their deadline."""
    s = lane(system, i)
    is_infeasible = is_wide(system) & (s.deadline <= s.shortest_deadline * ROUNDING)
    if not is_used:
        return UNUSED
    return INFEASIBLE if is_infeasible else NOT_CONVERGED


@stage
def count_unsolved(block: Record) -> int:
    count = 0
    for i in range(LANES):
        count += block.status[i] == NOT_CONVERGED
    return count


@stage
def mark_outages(block: Record, system: Record) -> None:
    """Reads `gain`. Writes `cap` = ln(1 + peak power * gain), and the `status` of the outages."""
    dead_links = 0
    for i in range(LANES):
        weaker_uplink = lesser(block.gain[UPLINK_1, i], block.gain[UPLINK_2, i])
        dead_links += lesser(weaker_uplink, block.gain[BROADCAST, i]) == 0.0
        block.cap[UPLINK_1, i] = math.inf
        block.cap[UPLINK_2, i] = math.inf
        block.cap[BROADCAST, i] = math.inf
    has_caps = False
    for slot in range(SENDING_SLOTS):
        limits = dead_links
        for i in range(distinct_lanes(system)):
            limits += lane(system, i).nodes[slot].peak < math.inf
        has_caps |= limits > 0
        if limits:
            for i in range(LANES):
                peak = lane(system, i).nodes[slot].peak
                gain = block.gain[slot, i]
                cap = log1p(peak * gain) if peak < math.inf else math.inf
                block.cap[slot, i] = cap if gain > 0.0 else 0.0
    # A user's decisions have some slack, so `given_share` and `given_times` judge them.
    chosen_by = system.share_chosen_by
    if chosen_by == BY_SCHEME or (has_caps and chosen_by == BY_SOLVER):
        _mark_late_draws(block, system)


@stage
def _mark_late_draws(block: Record, system: Record) -> None:
    """Reads `cap`, and `shared_bits` if m is fixed. Writes `status`: a draw is in outage if it
    misses the deadline of equation (11) with every slot at its cap."""
    is_share_free = chooses_share(system)
    is_schemes_share = system.share_chosen_by == BY_SCHEME
    for i in range(LANES):
        s = lane(system, i)
        cap_3 = block.cap[BROADCAST, i]
        shared_bits = balanced_bits(s, cap_3) if is_share_free else block.shared_bits[i]
        cap_1, cap_2 = block.cap[UPLINK_1, i], block.cap[UPLINK_2, i]
        end = uplink_time(s, cap_1, cap_2) + busy_time(s, shared_bits, cap_3)
        is_late = not end < s.deadline
        has_cap = lesser(lesser(cap_1, cap_2), cap_3) < math.inf
        # The shortest deadline vouches for the computing time of the scheme's quickest m alone.
        # A share that the scheme tries, or the 0 that a dead broadcast forces, may take longer.
        may_be_slower = is_schemes_share | (is_share_free & (cap_3 == 0.0))
        computing_time = busy_time(s, shared_bits, math.inf)
        computes_too_long = may_be_slower & (computing_time * ROUNDING >= s.deadline)
        is_outage = ((is_late & has_cap) | computes_too_long) & (block.status[i] != UNUSED)
        block.status[i] = INFEASIBLE if is_outage else block.status[i]
