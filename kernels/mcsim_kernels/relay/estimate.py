"""Estimate the optimum in float32, for CPUs of fixed speed. See docs/solvers.md.

Every regime that needs a root is then one problem: find the price of time p at which

    sum over slots of  load / min(U(base + slope * p), limit)  =  allowance.

Times are in deadlines, and p is in units of the first slot's level. Nothing here need be right:
`shortcut` checks each estimate in float64, and leaves a poor one to the exact solver.
"""

from typing import Any

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, overwrite
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.maths import single
from mcsim_kernels.maths.elementary import exp
from mcsim_kernels.maths.lambert import u
from mcsim_kernels.maths.single import FOUR, HALF, ONE, SIX, THREE, TWO, ZERO
from .block import LANES, chooses_split, relay_time, rows

# m is none or as given; m fills the users' deadline; m is balanced; m = M.
FIXED, FILLING, BOTH_BIND, ALL_SHARED = map(np.float32, range(4))
_LARGE_OFFSET = 4.0
_LARGEST_STEP, _LEAST_PART, _NEVER = map(np.float32, (6, 1e-4, np.inf))

ESTIMATE_FIELDS = [
    *rows("base", "limit", "speed", count=3, kind=np.float32),  # The speed is U.
    *rows("second_slope", "third_slope", "third_load", "allowance", kind=np.float32),
    *rows("margin", "regime", "even_rate", kind=np.float32),  # margin is D g_3 / b - 1
    *rows("base_time", "estimate", "third_level", kind=np.float32),
    *rows("rise", count=3, kind=np.float32),  # d speed / d ln p
    # Of the slots below their limits: the time, -p d(time)/dp and p^2 d2(time)/dp2, and the
    # fraction by which that time is too long.
    *rows("free_time", "fall", "curvature", "overrun", kind=np.float32),
]


@inline
def offsets(system: Record) -> tuple[float, float]:
    """The broadcast acts as a slot whose rate is greater by this: in regime 1, and in regime 2."""
    return system.b / system.a, system.b / (system.a + 2.0 * system.r)


@inline
def balanced_terms(system: Record) -> tuple[float, float, float]:
    """If both deadlines bind, tau_3 + tau_4 = fixed + load / (x_3 + offset), and the broadcast's
    level takes a part of theta. Returns fixed, load and that part."""
    per_time, work = 1.0 / (system.a + 2.0 * system.r), system.r * system.total_bits
    part = 2.0 * system.r * per_time
    return work * system.a * per_time, work * part * system.b * per_time, part


@inline
def _shift(offset: float) -> tuple[Any, Any]:
    """u(x) + offset * expm1(x) = y is solved by `_set_third_speed` from floor + growth * y."""
    if offset > _LARGE_OFFSET:
        return ONE, np.float32(1.0 / (offset - 1.0))
    return np.float32(u(offset)), np.float32(exp(offset))


@stage
def _set_third_speed(block: Record, offset: float) -> None:
    """The speed is U(level). With a large offset, where e^offset could overflow, it is
    x + offset with e^x (1 + x / (offset - 1)) = level."""
    for i in range(LANES):
        block.speed[2, i] = single.inverse_u_start(block.third_level[i])
    for i in range(LANES):
        block.speed[2, i] = single.inverse_u_end(block.speed[2, i])
    if offset > _LARGE_OFFSET:
        scale = np.float32(offset - 1.0)
        for i in range(LANES):
            target = single.log1p(block.third_level[i] - ONE)
            rate = _newton(_newton(target * scale / (scale + ONE), target, scale), target, scale)
            if block.regime[i] == BOTH_BIND:
                block.speed[2, i] = rate + scale + ONE


@inline
def _newton(rate: Any, target: float, scale: Any) -> float:
    return rate - (rate + single.log1p(rate / scale) - target) * (rate + scale) / (
        rate + scale + ONE
    )


@inline
def _loads(system: Record) -> tuple[Any, Any]:
    scale = system.b / system.deadline
    return np.float32(scale * system.bits[0]), np.float32(scale * system.bits[1])


@stage
def choose_regime(block: Record, system: Record) -> None:
    """Both deadlines bind above a threshold price. The time taken at it tells the regime."""
    first, second = offsets(system)
    floor, growth = _shift(first)
    offset, per_offset = np.float32(first), np.float32(1.0 / first)
    first_bit = np.float32(-0.5 * system.b / system.r)
    for i in range(LANES):
        block.third_level[i] = fma(growth * offset, greater(block.margin[i], ZERO), floor)
        block.regime[i] = BOTH_BIND  # At the threshold they do.
    _set_third_speed(block, first)
    for i in range(LANES):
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

    fixed, load, share = balanced_terms(system)
    per_deadline, (first_load, second_load) = 1.0 / system.deadline, _loads(system)
    floor, growth = _shift(second)
    offset, part = np.float32(second), np.float32(share)
    both_load, both_allowance = (
        np.float32(load * per_deadline),
        np.float32(1.0 - fixed * per_deadline),
    )
    all_load = np.float32(system.b * system.max_shared * per_deadline)
    all_allowance = np.float32(1.0 - system.a * system.max_shared * per_deadline)
    none_allowance = np.float32(1.0 - relay_time(system, 0.0) * per_deadline)
    for i in range(LANES):
        rate = block.even_rate[i]
        uplinks = first_load / lesser(single.inverse_u_end(block.speed[0, i]), block.limit[0, i])
        uplinks += second_load / lesser(single.inverse_u_end(block.speed[1, i]), block.limit[1, i])
        time = uplinks + both_load / (rate + offset)
        both_bind, shares = (time > both_allowance) & (block.third_slope[i] > ZERO), rate > ZERO
        fills = ~both_bind & shares & ((all_allowance - uplinks) * rate < all_load)
        regime = BOTH_BIND if both_bind else FILLING if fills else ALL_SHARED if shares else FIXED
        level = greater(fma(part, block.base[2, i], offset * block.margin[i]), ZERO)
        block.regime[i], block.base_time[i] = regime, time if both_bind else _NEVER
        block.base[0, i] = overwrite(~(both_bind | fills), ZERO, block.base[0, i])
        block.base[1, i] = overwrite(~(both_bind | fills), ZERO, block.base[1, i])
        block.base[2, i] = fma(growth, level, floor) if both_bind else ZERO
        block.third_slope[i] *= part if both_bind else ONE
        block.limit[2, i] += offset if both_bind else ZERO
        block.third_load[i] = both_load if both_bind else all_load if shares else ZERO
        block.allowance[i] = (
            both_allowance if both_bind else all_allowance if shares else none_allowance
        )
    for i in range(LANES):
        price = _guess(block, first_load, second_load, i)
        # Above a threshold, the base supplies a part of the level.
        gap = (ONE - block.allowance[i] / block.base_time[i]) * (
            TWO + _mean_rate(block, first_load, second_load, i)
        )
        price *= lesser(greater(gap / fma(HALF, gap, ONE), _LEAST_PART), ONE)
        block.third_slope[i] *= growth if block.regime[i] == BOTH_BIND else ONE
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
    first_load, second_load = _loads(system)
    for i in range(LANES):
        block.base[0, i] = block.base[1, i] = block.base[2, i] = ZERO
        block.estimate[i] = _guess(block, first_load, second_load, i)


@stage
def share_time(block: Record, system: Record, has_broadcast: bool, steps: int) -> None:
    """Take Halley's steps on 1 / time, which is nearly linear in ln p, and leave the speeds."""
    loads = _loads(system)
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
            _set_third_speed(block, offsets(system)[1] if chooses_split(system) else 0.0)
            for i in range(LANES):
                _add_up(block, loads, i, True)
        else:
            for i in range(LANES):
                _add_up(block, loads, i, False)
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
