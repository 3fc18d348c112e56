"""Set up the search: each lane's regime, its base, and a first value of the excess. In float32."""

from typing import Any

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.maths import single
from mcsim_kernels.maths.single import ONE, ZERO
from mcsim_kernels.problem.block import LANES, lane_of_constants
from mcsim_kernels.problem.constants import BROADCAST, UPLINK_1, UPLINK_2
from mcsim_kernels.solvers.approximations import fraction_above_base, rough_multiplier
from .rows import ALL_SHARED, BALANCED, FILLING, FIXED_SHARE
from .shifted_rate import set_shifted_rate

_INFINITY = np.float32(np.inf)


@inline
def uplink_loads(constants: Record, system: Record, i: int) -> tuple[Any, Any]:
    """The uplinks' times at the rate 1."""
    j = lane_of_constants(system, i)
    return constants.uplink_load[UPLINK_1, j], constants.uplink_load[UPLINK_2, j]


@stage
def finish_uplink_rates(guess: Record) -> None:
    """The second half of U. The CPU overlaps more lanes of two short loops than of a long one."""
    for slot in range(UPLINK_1, UPLINK_2 + 1):
        for i in range(LANES):
            guess.rate[slot, i] = single.inverse_u_end(guess.rate[slot, i])


@stage
def keep_share(guess: Record, constants: Record, system: Record) -> None:
    """For a given m, the search is as posed. Writes `base_level`, which is 0, and `excess`."""
    for i in range(LANES):
        load_1, load_2 = uplink_loads(constants, system, i)
        guess.base_level[UPLINK_1, i] = ZERO
        guess.base_level[UPLINK_2, i] = ZERO
        guess.base_level[BROADCAST, i] = ZERO
        guess.excess[i] = _rough_theta(guess, load_1, load_2, i)


@stage
def choose_regime(guess: Record, constants: Record, system: Record) -> None:
    """Both deadlines bind above a threshold of theta, at which a broadcast bit first breaks even:

        theta = (Delta x - b expm1(x) / G_3) / (a x + b)    if the margin is positive, where
                u(x) + (b / a) expm1(x) = (b / a) margin
        theta = (b / G_3 - Delta) / 2r                      otherwise

    A lane is BALANCED if it is late there, or if its delay weight is higher. Any other one has
    m = 0 if the margin is not positive, and otherwise is FILLING, or ALL_SHARED if even M does not
    fill the deadline.

    Reads the search as it was posed for m = M, and rewrites `cap`, `broadcast_slope`,
    `broadcast_load` and `allowance` for the regime. Writes `regime`, `base_level`, `base_time`,
    `break_even_rate`, `level_scale` and `excess`.
    """
    for i in range(LANES):  # The broadcast's rate at the threshold.
        j = lane_of_constants(system, i)
        slope = constants.filling_scale[j] * constants.filling_offset[j]
        margin = greater(guess.margin[i], ZERO)
        guess.broadcast_level[i] = fma(slope, margin, constants.filling_floor[j])
        guess.regime[i] = BALANCED  # At the threshold every lane is.
    set_shifted_rate(guess, constants, system, FILLING)

    for i in range(LANES):  # The threshold. The broadcast's base level holds G_3 times it.
        j = lane_of_constants(system, i)
        offset = constants.filling_offset[j]
        per_offset = constants.per_filling_offset[j]
        level_per_margin = constants.level_per_margin[j]
        margin = guess.margin[i]
        rate = lesser(greater(guess.rate[BROADCAST, i] - offset, ZERO), guess.cap[BROADCAST, i])
        level = (fma(margin, rate, rate) - single.expm1(rate)) / fma(rate, per_offset, ONE)
        level = greater(level, ZERO) if margin > ZERO else margin * level_per_margin
        guess.base_level[BROADCAST, i] = level
        guess.break_even_rate[i] = rate if margin > ZERO else ZERO

    for i in range(LANES):  # The uplinks' levels at the threshold.
        level_1 = guess.base_level[BROADCAST, i] / guess.broadcast_slope[i]
        level_2 = level_1 * guess.uplink_2_slope[i]
        guess.base_level[UPLINK_1, i] = level_1
        guess.base_level[UPLINK_2, i] = level_2
        guess.rate[UPLINK_1, i] = single.inverse_u_start(level_1)
        guess.rate[UPLINK_2, i] = single.inverse_u_start(level_2)
    finish_uplink_rates(guess)

    for i in range(LANES):
        _set_regime(guess, constants, system, i)

    for i in range(LANES):  # The first value. FILLING stays at the threshold.
        load_1, load_2 = uplink_loads(constants, system, i)
        theta = _rough_theta(guess, load_1, load_2, i)
        time_to_save = ONE - guess.allowance[i] / guess.base_time[i]
        excess = theta * fraction_above_base(time_to_save, _mean_rate(guess, load_1, load_2, i))
        guess.broadcast_slope[i] *= guess.level_scale[i]
        guess.excess[i] = ZERO if guess.regime[i] == FILLING else excess


@inline
def _set_regime(guess: Record, constants: Record, system: Record, i: int) -> None:
    """Tell the regime from the time taken at the threshold, and set the search's terms for it."""
    load_1, load_2 = uplink_loads(constants, system, i)
    j = lane_of_constants(system, i)
    floor = constants.balanced_floor[j]
    scale = constants.balanced_scale[j]
    offset = constants.balanced_offset[j]
    theta_part = constants.balanced_part[j]
    balanced_load = constants.balanced_load[j]
    balanced_allowance = constants.balanced_allowance[j]
    all_shared_load = constants.all_shared_load[j]
    all_shared_allowance = constants.all_shared_allowance[j]
    none_shared_allowance = constants.none_shared_allowance[j]

    rate = guess.break_even_rate[i]
    rate_1 = lesser(guess.rate[UPLINK_1, i], guess.cap[UPLINK_1, i])
    rate_2 = lesser(guess.rate[UPLINK_2, i], guess.cap[UPLINK_2, i])
    uplink_time = load_1 / rate_1 + load_2 / rate_2
    time = uplink_time + balanced_load / (rate + offset)

    is_below_delay_weight = guess.base_level[UPLINK_1, i] < guess.delay_weight[i]
    must_rise = (time > balanced_allowance) | is_below_delay_weight
    is_balanced = must_rise & (guess.broadcast_slope[i] > ZERO)
    bit_pays = rate > ZERO
    all_shared_is_late = (all_shared_allowance - uplink_time) * rate < all_shared_load
    is_filling = ~is_balanced & bit_pays & all_shared_is_late
    regime = ALL_SHARED if bit_pays else FIXED_SHARE
    regime = FILLING if is_filling else regime
    guess.regime[i] = BALANCED if is_balanced else regime

    # In BALANCED, y = ((2 r theta + Delta) G_3 - b) / (a + 2r).
    y = greater(fma(theta_part, guess.base_level[BROADCAST, i], offset * guess.margin[i]), ZERO)
    starts_at_zero = ~(is_balanced | is_filling)
    guess.base_time[i] = time if is_balanced else _INFINITY
    guess.base_level[UPLINK_1, i] = select(starts_at_zero, ZERO, guess.base_level[UPLINK_1, i])
    guess.base_level[UPLINK_2, i] = select(starts_at_zero, ZERO, guess.base_level[UPLINK_2, i])
    guess.base_level[BROADCAST, i] = select(is_balanced, fma(scale, y, floor), ZERO)
    guess.broadcast_slope[i] *= select(is_balanced, theta_part, ONE)
    guess.level_scale[i] = scale if is_balanced else ONE
    guess.cap[BROADCAST, i] += select(is_balanced, offset, ZERO)

    load = all_shared_load if bit_pays else ZERO
    guess.broadcast_load[i] = balanced_load if is_balanced else load
    allowance = all_shared_allowance if bit_pays else none_shared_allowance
    guess.allowance[i] = balanced_allowance if is_balanced else allowance


@inline
def _mean_rate(guess: Record, load_1: float, load_2: float, i: int) -> float:
    """The one rate at which the three slots would fill their allowance."""
    return (load_1 + load_2 + guess.broadcast_load[i]) / guess.allowance[i]


@inline
def _rough_theta(guess: Record, load_1: float, load_2: float, i: int) -> float:
    """theta if all slots had the mean rate, and the geometric mean of their slopes."""
    log_slopes = guess.broadcast_load[i] * single.rough_log(guess.broadcast_slope[i])
    log_slopes = fma(load_2, single.rough_log(guess.uplink_2_slope[i]), log_slopes)
    rate = _mean_rate(guess, load_1, load_2, i)
    return rough_multiplier(rate, log_slopes / (load_1 + load_2 + guess.broadcast_load[i]))
