"""Check that a refined guess is the optimum, and hand it to the block."""

import math

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.problem.block import LANES, relay_bits, rounded_up, set_slot
from mcsim_kernels.problem.constants import BROADCAST, UPLINK_1, UPLINK_2
from mcsim_kernels.problem.outputs import NOT_CONVERGED, OPTIMAL
from .newton import lateness
from .rows import RELAY_CPU, USERS_CPU

_TOLERANCE = 1e-12  # of the time that can change, and of what a bit's time costs
_DEADLINE_ROUNDING = 1e-15  # of the deadline itself
_EARLY_END_ROUNDING = 1e-14  # There every activity may be at its limit, and m is rounded up.


@stage
def check_optimality(block: Record, system: Record, is_share_free: bool) -> None:
    """m must be the best, each deadline must be met, and one that binds must be filled.

    For a draw that ends early, its own end takes the deadline's place, and must be in time. Any
    other draw must have a theta of at least the delay weight.

    Reads the corrected `time`, `net_cost` and the multipliers, and which equations the guess says
    hold. Rounds `shared_bits` up where the relay's deadline sets it, and updates `is_valid`.
    """
    if system.has_delay_weight:
        for i in range(LANES):
            _check_lane(block, lane(system, i), i, is_share_free, True)
    else:
        for i in range(LANES):
            _check_lane(block, lane(system, i), i, is_share_free, False)


@inline
def _check_lane(
    block: Record, s: Record, i: int, is_share_free: bool, has_delay_weight: bool
) -> None:
    guess = block.general_guess
    refined = block.general_refined
    shared_bits = refined.shared_bits[i]
    net_cost = refined.net_cost[i]
    is_between = guess.is_between[i] > 0.0
    relay_binds = guess.relay_binds[i] > 0.0
    bit_time = refined.time[BROADCAST, i] + refined.time[USERS_CPU, i]
    s_r = refined.time[RELAY_CPU, i]

    # Between its bounds m must break even. At a bound, a step inwards must not pay.
    cost_of_time = fma(refined.mu[i], bit_time, refined.nu[i] * s_r)
    breaks_even = abs(net_cost) <= _TOLERANCE * cost_of_time
    is_best_between = breaks_even & (shared_bits > 0.0) & (shared_bits <= s.max_shared_bits)
    inward_cost = net_cost if shared_bits == 0.0 else -net_cost
    is_best_at_bound = (inward_cost >= refined.net_cost_error[i]) | (not is_share_free)
    is_best = is_best_between if is_between else is_best_at_bound

    shared_bits = select(is_between & relay_binds, rounded_up(s, shared_bits), shared_bits)
    refined.shared_bits[i] = shared_bits
    uplink_time = refined.time[UPLINK_1, i] + refined.time[UPLINK_2, i]
    end = s.deadline
    rounding = _DEADLINE_ROUNDING
    if has_delay_weight:
        users_end, relay_end = lateness(s, uplink_time, shared_bits, bit_time, s_r)
        ends_early = guess.ends_early[i] > 0.0
        end = greater(users_end, relay_end) if ends_early else s.deadline
        rounding = _EARLY_END_ROUNDING if ends_early else rounding
        theta = refined.mu[i] + refined.nu[i]
        is_best &= (end <= s.deadline) & (end < math.inf) & (ends_early | (theta >= s.delay_weight))
    users_late, relay_late = lateness(s, uplink_time - end, shared_bits, bit_time, s_r)
    users_error = abs(users_late) if guess.users_bind[i] > 0.0 else users_late
    relay_error = abs(relay_late) if relay_binds else relay_late

    times = refined.adjustable_time
    per_shared_bit = times[BROADCAST, i] + times[USERS_CPU, i]
    adjustable = fma(shared_bits, per_shared_bit, times[UPLINK_1, i])
    adjustable += fma(relay_bits(s, shared_bits), times[RELAY_CPU, i], times[UPLINK_2, i])
    tolerance = fma(_TOLERANCE, adjustable, rounding * end)
    refined.is_valid[i] &= is_best & (users_error <= tolerance) & (relay_error <= tolerance)


@stage
def accept(block: Record) -> None:
    """For the unsolved lanes that are valid, write the block's `status`, `shared_bits`, the CPUs'
    seconds per bit, `tau` and `snr`."""
    refined = block.general_refined
    for i in range(LANES):
        status = block.status[i]
        shared_bits = refined.shared_bits[i]
        is_taken = (refined.is_valid[i] != 0) & (status == NOT_CONVERGED)
        block.status[i] = select(is_taken, OPTIMAL, status)
        block.shared_bits[i] = select(is_taken, shared_bits, block.shared_bits[i])
        s_u = refined.time[USERS_CPU, i]
        block.user_seconds_per_bit[i] = select(is_taken, s_u, block.user_seconds_per_bit[i])
        s_r = refined.time[RELAY_CPU, i]
        block.relay_seconds_per_bit[i] = select(is_taken, s_r, block.relay_seconds_per_bit[i])
        set_slot(block, UPLINK_1, i, is_taken, refined.time[UPLINK_1, i], refined.snr[UPLINK_1, i])
        set_slot(block, UPLINK_2, i, is_taken, refined.time[UPLINK_2, i], refined.snr[UPLINK_2, i])
        time = shared_bits * refined.time[BROADCAST, i] if shared_bits > 0.0 else 0.0
        snr = refined.snr[BROADCAST, i] if shared_bits > 0.0 else 0.0
        set_slot(block, BROADCAST, i, is_taken, time, snr)
