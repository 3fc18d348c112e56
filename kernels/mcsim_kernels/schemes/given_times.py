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
from mcsim_kernels.problem.constants import (
    BROADCAST,
    SENDING_SLOTS,
    UPLINK_1,
    UPLINK_2,
    USER_1,
    USER_2,
)
from mcsim_kernels.problem.outputs import INFEASIBLE, NOT_CONVERGED, OPTIMAL
from mcsim_kernels.problem.system import DECISION_SLACK
from .early_finish import FIELDS, speed_up_cpus
from .given_share import intended_bits, is_in_time

__all__ = ["FIELDS", "solve", "take_times"]

_ALPHA_ROUNDING = 4.5e-16  # of a share that was worked out as 1 - alpha
_MOST_SECONDS_PER_BIT = 1e150  # for a CPU that has no bits to compute


@part
def solve(block: Record, system: Record, _may_defer: bool) -> None:
    """Correct a user's `shared_bits` for rounding, and score them with the user's `tau`."""
    for i in range(LANES):
        s = lane(system, i)
        shared = block.shared_bits[i]
        broadcast = block.tau[BROADCAST, i]
        uplinks = block.tau[UPLINK_1, i] + block.tau[UPLINK_2, i]
        relay_is_in_time = is_in_time(s, uplinks + relay_computing_time(s, shared), True)
        users_are_in_time = is_in_time(s, uplinks + broadcast + s.a * shared, True)
        highest_rate = lesser(block.cap[BROADCAST, i] * (1.0 + DECISION_SLACK), MAX_RATE)
        users_are_in_time &= s.b * shared <= highest_rate * broadcast
        block.shared_bits[i] = intended_bits(s, shared, not relay_is_in_time, not users_are_in_time)
    take_times(block, system, DECISION_SLACK)
    if system.has_delay_weight and (system.users_have_dvfs or system.relay_has_dvfs):
        speed_up_cpus(block, system)


@stage
def take_times(block: Record, system: Record, slack: float) -> None:
    """Solve the unsolved lanes with their `shared_bits` and `tau` as they are. These may overstep
    the deadline, and the rates in `cap`, by the fraction `slack`.

    Writes the CPUs' seconds per bit, `snr` = e^(b bits / tau) - 1, `lateness` and `status`.
    """
    for i in range(LANES):
        s = lane(system, i)
        shared = block.shared_bits[i]
        uplinks = block.tau[UPLINK_1, i] + block.tau[UPLINK_2, i]
        broadcast = block.tau[BROADCAST, i]
        # With DVFS, each CPU ends at the deadline if it can.
        spare = s.deadline - uplinks
        user_seconds = clamp((spare - broadcast) / shared, s.a, _MOST_SECONDS_PER_BIT)
        relay_seconds = clamp(spare / relay_bits(s, shared), s.r, _MOST_SECONDS_PER_BIT)
        block.user_seconds_per_bit[i] = user_seconds
        block.relay_seconds_per_bit[i] = relay_seconds
        # The rounding of m counts in favour of each.
        users = broadcast + s.a * (shared - _rounding_of_m(s))
        relay = relay_computing_time(s, lesser(shared + _rounding_of_m(s), s.max_shared_bits))
        block.lateness[i] = (uplinks + greater(users, relay)) / s.deadline
    for slot in range(SENDING_SLOTS):
        for i in range(LANES):
            s = lane(system, i)
            bits = slot_bits(block, s, slot, i)
            rate = s.b * bits / block.tau[slot, i] if bits > 0.0 else 0.0
            block.snr[slot, i] = snr_at(rate)
            least_rate = rate * (1.0 - select(slot == BROADCAST, _rounding_of_m(s), 0.0) / bits)
            over_cap = least_rate / block.cap[slot, i] if rate < math.inf else math.inf
            # That ratio is NaN for an unused slot, which `greater` passes over.
            block.lateness[i] = greater(over_cap, block.lateness[i])
    for i in range(LANES):
        outcome = OPTIMAL if block.lateness[i] <= 1.0 + slack else INFEASIBLE
        block.status[i] = select(block.status[i] == NOT_CONVERGED, outcome, block.status[i])


@inline
def _rounding_of_m(s: Record) -> float:
    return _ALPHA_ROUNDING * greater(s.nodes[USER_1].bits, s.nodes[USER_2].bits)
