"""Estimate the optimum in float32, for CPUs of fixed speed. See docs/solvers.md.

Every regime that needs a root is then one problem: find the price of time p at which

    sum over slots of  load / min(U(base + slope * p), limit)  =  allowance.

Times are in deadlines, and p is in units of the first slot's level. Nothing here need be right:
`shortcut` checks each estimate in float64, and leaves a poor one to the exact solver.
"""

import math
from typing import Any

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, polynomial, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths import single
from mcsim_kernels.maths.single import FOUR, HALF, ONE, SIX, THREE, TWO, ZERO
from mcsim_kernels.problem.block import (
    LANES,
    chooses_share,
    distinct_lanes,
    relay_computing_time,
    rows,
)

# m is none or as given; m fills the users' deadline; m is balanced; m = M.
FIXED, FILLING, BOTH_BIND, ALL_SHARED = map(np.float32, range(4))
_LARGE_OFFSET = 4.0
_U_SERIES = tuple(np.float32((n - 1) / math.factorial(n)) for n in range(2, 10))
_LARGEST_STEP, _LEAST_PART, _NEVER = map(np.float32, (6, 1e-4, np.inf))

ESTIMATE_FIELDS = [
    *rows("base", "limit", "speed", count=3, kind=np.float32),  # The speed is U.
    *rows("second_slope", "third_slope", "third_load", "allowance", kind=np.float32),
    *rows("margin", "regime", "even_rate", kind=np.float32),  # margin is D g_3 / b - 1
    *rows("base_time", "estimate", "third_level", "growth", kind=np.float32),
    *rows("rise", count=3, kind=np.float32),  # d speed / d ln p
    # Of the slots below their limits: the time, -p d(time)/dp and p^2 d2(time)/dp2, and the
    # fraction by which that time is too long.
    *rows("free_time", "fall", "curvature", "overrun", kind=np.float32),
]


@inline
def offset_in(s: Record, regime: Any) -> float:
    """The broadcast acts as a slot whose rate is greater by this."""
    balanced = select(regime == BOTH_BIND, s.balanced_offset, 0.0)
    return select(regime == FILLING, s.filling_offset, balanced)


@inline
def _shift(offset: float) -> tuple[Any, Any]:
    """u(x) + offset * expm1(x) = y is solved by `_set_third_speed` from floor + growth * y."""
    is_large, x = offset > _LARGE_OFFSET, np.float32(offset)
    rise = single.expm1(x)
    floor = select(x < HALF, x * x * polynomial(x, _U_SERIES), fma(rise, x - ONE, x))
    return select(is_large, ONE, floor), select(is_large, ONE / (x - ONE), rise + ONE)


@stage
def _set_third_speed(block: Record, system: Record, regime: Any) -> None:
    """The speed is U(level). With a large offset, where e^offset could overflow, it is
    x + offset with e^x (1 + x / (offset - 1)) = level."""
    for i in range(LANES):
        block.speed[2, i] = single.inverse_u_start(block.third_level[i])
    for i in range(LANES):
        block.speed[2, i] = single.inverse_u_end(block.speed[2, i])
    large = 0
    for i in range(distinct_lanes(system)):
        large += offset_in(lane(system, i), regime) > _LARGE_OFFSET
    for i in range(LANES if large else 0):
        offset = offset_in(lane(system, i), regime)
        scale, target = np.float32(offset - 1.0), single.log1p(block.third_level[i] - ONE)
        rate = _newton(_newton(target * scale / (scale + ONE), target, scale), target, scale)
        is_taken = (block.regime[i] == BOTH_BIND) & (offset > _LARGE_OFFSET)
        block.speed[2, i] = select(is_taken, rate + scale + ONE, block.speed[2, i])


@inline
def _newton(rate: Any, target: float, scale: Any) -> float:
    return rate - (rate + single.log1p(rate / scale) - target) * (rate + scale) / (
        rate + scale + ONE
    )


@inline
def _loads(s: Record) -> tuple[Any, Any]:
    return np.float32(s.nodes[0].load), np.float32(s.nodes[1].load)


@stage
def choose_regime(block: Record, system: Record) -> None:
    """Both deadlines bind above a threshold price. The time taken at it tells the regime."""
    for i in range(LANES):
        offset = lane(system, i).filling_offset
        floor, growth = _shift(offset)
        margin = greater(block.margin[i], ZERO)
        block.third_level[i] = fma(growth * np.float32(offset), margin, floor)
        block.regime[i] = BOTH_BIND  # At the threshold they do.
    _set_third_speed(block, system, FILLING)
    for i in range(LANES):
        s = lane(system, i)
        offset, per_offset = np.float32(s.filling_offset), np.float32(1.0 / s.filling_offset)
        first_bit = np.float32(-0.5 * s.b / s.r)
        margin, speed = block.margin[i], block.speed[2, i]
        rate = lesser(greater(speed - offset, ZERO), block.limit[2, i])
        even = (fma(margin, rate, rate) - single.expm1(rate)) / fma(rate, per_offset, ONE)
        block.base[2, i] = greater(even, ZERO) if margin > ZERO else margin * first_bit
        block.even_rate[i] = rate if margin > ZERO else ZERO
    for i in range(LANES):
        block.base[0, i] = threshold = block.base[2, i] / block.third_slope[i]
        block.base[1, i] = level = threshold * block.second_slope[i]
        block.speed[0, i] = single.inverse_u_start(threshold)
        block.speed[1, i] = single.inverse_u_start(level)
    for i in range(LANES):
        s = lane(system, i)
        (first_load, second_load), (floor, growth) = _loads(s), _shift(s.balanced_offset)
        offset, part = np.float32(s.balanced_offset), np.float32(s.balanced_part)
        both_load = np.float32(s.balanced_load * s.per_deadline)
        both_allowance = np.float32(1.0 - s.balanced_fixed * s.per_deadline)
        all_load = np.float32(s.b * s.max_shared_bits * s.per_deadline)
        all_allowance = np.float32(1.0 - s.a * s.max_shared_bits * s.per_deadline)
        none_allowance = np.float32(1.0 - relay_computing_time(s, 0.0) * s.per_deadline)

        rate = block.even_rate[i]
        uplinks = first_load / lesser(single.inverse_u_end(block.speed[0, i]), block.limit[0, i])
        uplinks += second_load / lesser(single.inverse_u_end(block.speed[1, i]), block.limit[1, i])
        time = uplinks + both_load / (rate + offset)
        both_bind, shares = (time > both_allowance) & (block.third_slope[i] > ZERO), rate > ZERO
        fills = ~both_bind & shares & ((all_allowance - uplinks) * rate < all_load)
        regime = BOTH_BIND if both_bind else FILLING if fills else ALL_SHARED if shares else FIXED
        level = greater(fma(part, block.base[2, i], offset * block.margin[i]), ZERO)
        block.regime[i], block.base_time[i] = regime, time if both_bind else _NEVER
        block.base[0, i] = select(~(both_bind | fills), ZERO, block.base[0, i])
        block.base[1, i] = select(~(both_bind | fills), ZERO, block.base[1, i])
        block.base[2, i] = fma(growth, level, floor) if both_bind else ZERO
        block.third_slope[i] *= part if both_bind else ONE
        block.growth[i] = growth if both_bind else ONE
        block.limit[2, i] += offset if both_bind else ZERO
        block.third_load[i] = both_load if both_bind else all_load if shares else ZERO
        block.allowance[i] = (
            both_allowance if both_bind else all_allowance if shares else none_allowance
        )
    for i in range(LANES):
        first_load, second_load = _loads(lane(system, i))
        price = _guess(block, first_load, second_load, i)
        # Above a threshold, the base supplies a part of the level.
        gap = (ONE - block.allowance[i] / block.base_time[i]) * (
            TWO + _mean_rate(block, first_load, second_load, i)
        )
        price *= lesser(greater(gap / fma(HALF, gap, ONE), _LEAST_PART), ONE)
        block.third_slope[i] *= block.growth[i]
        block.estimate[i] = ZERO if block.regime[i] == FILLING else price


@inline
def _mean_rate(block: Record, first_load: float, second_load: float, i: int) -> float:
    return (first_load + second_load + block.third_load[i]) / block.allowance[i]


@inline
def _guess(block: Record, first_load: float, second_load: float, i: int) -> float:
    """The price if all slots had the mean rate, and the geometric mean of their slopes."""
    third = block.third_load[i] * single.rough_log(block.third_slope[i])
    log_slope = fma(second_load, single.rough_log(block.second_slope[i]), third)
    rate = _mean_rate(block, first_load, second_load, i)
    growth = single.rough_exp(rate - log_slope / (first_load + second_load + block.third_load[i]))
    # u(x) is about e^x x^2 (3 + x) / (6 + 4x + x^2).
    return growth * rate * rate * (THREE + rate) / fma(rate, FOUR + rate, SIX)


@stage
def keep_split(block: Record, system: Record) -> None:
    for i in range(LANES):
        first_load, second_load = _loads(lane(system, i))
        block.base[0, i] = block.base[1, i] = block.base[2, i] = ZERO
        block.estimate[i] = _guess(block, first_load, second_load, i)


@stage
def share_time(block: Record, system: Record, has_broadcast: bool, steps: int) -> None:
    """Take Halley's steps on 1 / time, which is nearly linear in ln p, and leave the speeds."""
    for steps_left in range(steps - 1, -1, -1):
        for i in range(LANES):
            price = block.estimate[i]
            block.speed[0, i] = single.inverse_u_start(block.base[0, i] + price)
            block.speed[1, i] = single.inverse_u_start(
                fma(block.second_slope[i], price, block.base[1, i])
            )
        if has_broadcast:
            for i in range(LANES):
                block.third_level[i] = fma(
                    block.third_slope[i], block.estimate[i], block.base[2, i]
                )
            _set_third_speed(block, system, BOTH_BIND if chooses_share(system) else FIXED)
            for i in range(LANES):
                _add_up(block, _loads(lane(system, i)), i, True)
        else:
            for i in range(LANES):
                _add_up(block, _loads(lane(system, i)), i, False)
        if steps_left:
            for i in range(LANES):
                _take_step(block, i)
    for i in range(LANES):  # The last step is small, and is applied to the speeds as a series.
        change = block.overrun[i] * block.free_time[i] / block.fall[i]
        change = lesser(greater(change, -ONE), ONE)  # NaN too, where the price is settled.
        block.speed[0, i] = fma(block.rise[0, i], change, block.speed[0, i])
        block.speed[1, i] = fma(block.rise[1, i], change, block.speed[1, i])
        block.speed[2, i] = fma(block.rise[2, i], change, block.speed[2, i])


@inline
def _measure(block: Record, slot: int, i: int, load: float, push: float) -> tuple[Any, ...]:
    """The slot's time, and its terms of `free_time`, `fall` and `curvature`."""
    speed = single.inverse_u_end(block.speed[slot, i]) if slot < 2 else block.speed[slot, i]
    limit = block.limit[slot, i]
    # This is d ln U / d ln p, by the same form of u(x) as in the guess.
    response = (
        push * (THREE + speed) / ((block.base[slot, i] + push) * fma(speed, FOUR + speed, SIX))
    )
    block.speed[slot, i], block.rise[slot, i] = speed, speed * response
    time = load / lesser(speed, limit)
    free_time = time if speed < limit else ZERO
    return (
        time,
        free_time,
        free_time * response,
        free_time * response * (response * (THREE + speed)),
    )


@inline
def _add_up(block: Record, loads: tuple[Any, Any], i: int, has_broadcast: bool) -> None:
    price, load, third = block.estimate[i], block.third_load[i], (ZERO, ZERO, ZERO, ZERO)
    first = _measure(block, 0, i, loads[0], price)
    second = _measure(block, 1, i, loads[1], price * block.second_slope[i])
    if has_broadcast:
        measured = _measure(block, 2, i, load, price * block.third_slope[i])
        third = measured if load > ZERO else third
    excess = first[0] + second[0] + third[0] - block.allowance[i]
    block.free_time[i] = free_time = first[1] + second[1] + third[1]
    block.fall[i], block.curvature[i] = (
        first[2] + second[2] + third[2],
        first[3] + second[3] + third[3],
    )
    block.overrun[i] = excess / greater(free_time - excess, _LEAST_PART * free_time)


@inline
def _take_step(block: Record, i: int) -> None:
    per_fall, time, price = ONE / block.fall[i], block.free_time[i], block.estimate[i]
    change = block.overrun[i] * time * per_fall
    bend = TWO * block.fall[i] / time + (ONE - block.curvature[i] * per_fall)
    change /= greater(fma(HALF * change, bend, ONE), HALF)
    change = lesser(greater(change, -_LARGEST_STEP), _LARGEST_STEP)
    block.estimate[i] = fma(single.expm1(change), price, price)
