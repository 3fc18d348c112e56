"""Guess the regime and the three rates in float32. rows.py has the units and the equation."""

from typing import Any

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths import single
from mcsim_kernels.maths.single import FOUR, HALF, ONE, SIX, THREE, TWO, ZERO
from mcsim_kernels.problem.block import (
    LANES,
    chooses_share,
    distinct_lanes,
    relay_computing_time,
    useful_rate,
)
from mcsim_kernels.problem.constants import BROADCAST, UPLINK_1, UPLINK_2, USER_1, USER_2
from mcsim_kernels.solvers.approximations import LEAST_FRACTION
from .regime import choose_regime, finish_uplink_rates, keep_share, uplink_loads
from .rows import BALANCED, FIXED_SHARE
from .shifted_rate import level_map, set_shifted_rate

_LARGEST_STEP = np.float32(6)  # in ln(excess)


@stage
def set_guess_constants(constants: Record, system: Record) -> None:
    """Writes `uplink_load` and, if there is a regime to choose, all other rows of `constants`.

    They are in float32, since a loop that reads one float64 for each lane handles only half as many
    lanes at a time. A uniform system has them in lane 0 alone: see `lane_of_constants`.
    """
    for i in range(distinct_lanes(system)):
        s = lane(system, i)
        constants.uplink_load[UPLINK_1, i] = s.nodes[USER_1].load
        constants.uplink_load[UPLINK_2, i] = s.nodes[USER_2].load
    if not chooses_share(system):
        return
    for i in range(distinct_lanes(system)):
        s = lane(system, i)
        deadline = s.deadline_in_units
        constants.filling_offset[i] = s.filling_offset
        constants.per_filling_offset[i] = 1.0 / s.filling_offset
        constants.level_per_margin[i] = -0.5 * s.b / s.r
        constants.balanced_offset[i] = s.balanced_offset
        constants.balanced_part[i] = s.balanced_part
        constants.balanced_load[i] = s.balanced_load * s.per_time_unit
        constants.balanced_allowance[i] = deadline - s.balanced_fixed * s.per_time_unit
        constants.all_shared_load[i] = s.b * s.max_shared_bits * s.per_time_unit
        constants.all_shared_allowance[i] = deadline - s.a * s.max_shared_bits * s.per_time_unit
        relay_alone_time = relay_computing_time(s, 0.0)
        constants.none_shared_allowance[i] = deadline - relay_alone_time * s.per_time_unit
    for i in range(distinct_lanes(system)):
        floor, scale = level_map(constants.filling_offset[i])
        constants.filling_floor[i] = floor
        constants.filling_scale[i] = scale
        floor, scale = level_map(constants.balanced_offset[i])
        constants.balanced_floor[i] = floor
        constants.balanced_scale[i] = scale


@stage
def find_guess(block: Record, system: Record, has_broadcast: bool, steps: int) -> None:
    """From the block's gains and caps to the guess's `regime`, `rate` and `break_even_rate`."""
    guess = block.fixed_cpus_guess
    constants = block.fixed_cpus_constants
    _pose(block, system)
    set_guess_constants(constants, system)
    if chooses_share(system):
        choose_regime(guess, constants, system)
    else:
        keep_share(guess, constants, system)
    _search(guess, constants, system, has_broadcast, steps)


@inline
def snr_per_cost(block: Record, s: Record, slot: int, i: int) -> float:
    """G = epsilon g / w: the SNR for one watt of cost."""
    return block.gain[slot, i] * s.nodes[slot].per_cost


@inline
def time_for_slots(s: Record, shared_bits: float) -> float:
    """What computing leaves. The broadcast's cap keeps it from ending too early for the relay."""
    computing_time = s.a * shared_bits if shared_bits > 0.0 else relay_computing_time(s, 0.0)
    return s.deadline - computing_time


@stage
def _pose(block: Record, system: Record) -> None:
    """Pose the search for the block's m, which is M if the solver is to choose.

    Reads the block's `gain`, `cap` and `shared_bits`. Writes the slopes G_n / G_1, `margin`,
    `allowance`, `cap`, `broadcast_load` and `delay_weight`, and in float64 `broadcast_cap`.
    """
    guess = block.fixed_cpus_guess
    for i in range(LANES):
        s = lane(system, i)
        shared_bits = block.shared_bits[i]
        multiplier_unit = 1.0 / snr_per_cost(block, s, UPLINK_1, i)
        broadcast_cap = lesser(block.cap[BROADCAST, i], useful_rate(s, shared_bits))
        block.fixed_cpus_refined.broadcast_cap[i] = broadcast_cap
        guess.uplink_2_slope[i] = snr_per_cost(block, s, UPLINK_2, i) * multiplier_unit
        guess.broadcast_slope[i] = snr_per_cost(block, s, BROADCAST, i) * multiplier_unit
        guess.margin[i] = fma(s.saving * s.per_b, snr_per_cost(block, s, BROADCAST, i), -1.0)
        guess.allowance[i] = time_for_slots(s, shared_bits) * s.per_time_unit
        guess.cap[UPLINK_1, i] = block.cap[UPLINK_1, i]
        guess.cap[UPLINK_2, i] = block.cap[UPLINK_2, i]
        guess.cap[BROADCAST, i] = broadcast_cap
        guess.broadcast_load[i] = s.b * s.per_time_unit * shared_bits
        guess.delay_weight[i] = s.delay_weight * snr_per_cost(block, s, UPLINK_1, i)


@stage
def _search(
    guess: Record, constants: Record, system: Record, has_broadcast: bool, steps: int
) -> None:
    """Move `excess` until the slots fill their allowance, and write `rate`. theta stays at or above
    the delay weight.

    Reads the terms of the equation in rows.py. Each step finds the rates U(level), adds up the
    times, and takes Halley's step on 1 / time, which is nearly linear in ln(excess).
    """
    for steps_left in range(steps - 1, -1, -1):
        for i in range(LANES if system.has_delay_weight else 0):
            guess.excess[i] = greater(guess.excess[i], _least_excess(guess, i))
        for i in range(LANES):
            excess = guess.excess[i]
            level_1 = guess.base_level[UPLINK_1, i] + excess
            guess.rate[UPLINK_1, i] = single.inverse_u_start(level_1)
            level_2 = fma(guess.uplink_2_slope[i], excess, guess.base_level[UPLINK_2, i])
            guess.rate[UPLINK_2, i] = single.inverse_u_start(level_2)
        finish_uplink_rates(guess)
        if has_broadcast:
            for i in range(LANES):
                base = guess.base_level[BROADCAST, i]
                guess.broadcast_level[i] = fma(guess.broadcast_slope[i], guess.excess[i], base)
            regime = BALANCED if chooses_share(system) else FIXED_SHARE
            set_shifted_rate(guess, constants, system, regime)
            for i in range(LANES):
                _add_up_times(guess, constants, system, i, True)
        else:
            for i in range(LANES):
                _add_up_times(guess, constants, system, i, False)
        if steps_left:
            for i in range(LANES):
                _take_step(guess, i)

    for i in range(LANES):  # The last step is small, and is applied to the rates themselves.
        step = guess.overrun[i] * guess.adjustable_time[i] / guess.sensitivity[i]
        # This removes the NaN of a lane with no excess.
        guess.last_step[i] = lesser(greater(step, -ONE), ONE)
    for i in range(LANES if system.has_delay_weight else 0):
        least_step = _least_excess(guess, i) / guess.excess[i] - ONE
        guess.last_step[i] = greater(least_step, guess.last_step[i])
    for i in range(LANES):
        step = guess.last_step[i]
        guess.rate[UPLINK_1, i] = fma(guess.rate_slope[UPLINK_1, i], step, guess.rate[UPLINK_1, i])
        guess.rate[UPLINK_2, i] = fma(guess.rate_slope[UPLINK_2, i], step, guess.rate[UPLINK_2, i])
        slope = guess.rate_slope[BROADCAST, i]
        guess.rate[BROADCAST, i] = fma(slope, step, guess.rate[BROADCAST, i])


@inline
def _least_excess(guess: Record, i: int) -> float:
    """That at which theta is the delay weight."""
    return guess.delay_weight[i] - guess.base_level[UPLINK_1, i]


@inline
def _slot_terms(
    guess: Record, slot: int, i: int, load: float, excess_level: float
) -> tuple[Any, Any, Any, Any]:
    """Write the slot's `rate_slope`. Returns its time, and its terms of `adjustable_time`,
    `sensitivity` and `curvature`."""
    rate = guess.rate[slot, i]
    cap = guess.cap[slot, i]
    level = guess.base_level[slot, i] + excess_level
    # d ln(rate) / d ln(excess), by the same form of u(x) as in `rough_multiplier`.
    elasticity = excess_level * (THREE + rate) / (level * fma(rate, FOUR + rate, SIX))
    guess.rate_slope[slot, i] = rate * elasticity
    time = load / lesser(rate, cap)
    adjustable_time = time if rate < cap else ZERO
    sensitivity = adjustable_time * elasticity
    return time, adjustable_time, sensitivity, sensitivity * (elasticity * (THREE + rate))


@inline
def _add_up_times(
    guess: Record, constants: Record, system: Record, i: int, has_broadcast: bool
) -> None:
    """Write `adjustable_time`, `sensitivity`, `curvature` and `overrun`."""
    load_1, load_2 = uplink_loads(constants, system, i)
    load_3 = guess.broadcast_load[i]
    excess = guess.excess[i]
    terms_1 = _slot_terms(guess, UPLINK_1, i, load_1, excess)
    terms_2 = _slot_terms(guess, UPLINK_2, i, load_2, excess * guess.uplink_2_slope[i])
    terms_3 = ZERO, ZERO, ZERO, ZERO
    if has_broadcast:
        if_used = _slot_terms(guess, BROADCAST, i, load_3, excess * guess.broadcast_slope[i])
        terms_3 = if_used if load_3 > ZERO else terms_3
    time_1, adjustable_1, sensitivity_1, curvature_1 = terms_1
    time_2, adjustable_2, sensitivity_2, curvature_2 = terms_2
    time_3, adjustable_3, sensitivity_3, curvature_3 = terms_3

    lateness = time_1 + time_2 + time_3 - guess.allowance[i]
    adjustable = adjustable_1 + adjustable_2 + adjustable_3
    guess.adjustable_time[i] = adjustable
    guess.sensitivity[i] = sensitivity_1 + sensitivity_2 + sensitivity_3
    guess.curvature[i] = curvature_1 + curvature_2 + curvature_3
    guess.overrun[i] = lateness / greater(adjustable - lateness, LEAST_FRACTION * adjustable)


@inline
def _take_step(guess: Record, i: int) -> None:
    """Halley's step in ln(excess): Newton's, divided by 1 + step f'' / 2f'."""
    per_sensitivity = ONE / guess.sensitivity[i]
    time = guess.adjustable_time[i]
    excess = guess.excess[i]
    step = guess.overrun[i] * time * per_sensitivity
    bend = TWO * guess.sensitivity[i] / time + (ONE - guess.curvature[i] * per_sensitivity)
    step /= greater(fma(HALF * step, bend, ONE), HALF)
    step = lesser(greater(step, -_LARGEST_STEP), _LARGEST_STEP)
    guess.excess[i] = fma(single.expm1(step), excess, excess)
