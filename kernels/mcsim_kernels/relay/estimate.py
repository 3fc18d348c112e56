"""Estimate the optimum in float32, for CPUs of fixed speed. See docs/solvers.md.

Every regime that needs a root is then one problem: find the price of time p at which

    sum over slots of  load / min(U(base + slope * p), limit)  =  allowance.

Times are in deadlines, and p is in units of the first slot's level. Nothing here need be right:
`shortcut` checks each estimate in float64, and leaves a poor one to the exact solver.
"""

from typing import Any

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.maths import single
from mcsim_kernels.maths.elementary import exp
from mcsim_kernels.maths.lambert import u
from mcsim_kernels.maths.single import FOUR, HALF, ONE, SIX, THREE, TWO, ZERO
from .block import LANES, relay_time, rows

# m is none or as given; m fills the users' deadline; m is balanced; m = M.
FIXED, FILLING, BOTH_BIND, ALL_SHARED = map(np.float32, range(4))
_LARGEST_STEP, _LEAST_PART = np.float32(6), np.float32(1e-4)

ESTIMATE_FIELDS = [
    *rows("load", "base", "slope", "limit", count=3, kind=np.float32),
    *rows("speed", "response", count=3, kind=np.float32),  # U, and d ln U / d ln p
    *rows("margin", "regime", "even_rate", kind=np.float32),  # margin is D g_3 / b - 1
    *rows("allowance", "base_time", "estimate", "change", kind=np.float32),
    # Sums over the slots below their limits: time, -p d(time)/dp and p^2 d2(time)/dp2.
    *rows("free_time", "fall", "curvature", "free_allowance", kind=np.float32),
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
    """u(x) + offset * expm1(x) = y is solved by x + offset = U(floor + growth * y)."""
    growth = exp(min(offset, 100.0))
    return np.float32(u(min(offset, 100.0))), np.float32(growth)


@stage
def _invert(block: Record, slot: int) -> None:
    """Turn levels into speeds."""
    for i in range(LANES):
        block.speed[slot, i] = single.inverse_u_start(block.speed[slot, i])
    for i in range(LANES):
        block.speed[slot, i] = single.inverse_u_end(block.speed[slot, i])


@stage
def choose_regime(block: Record, system: Record) -> None:
    """Both deadlines bind above a threshold price. The time taken at it tells the regime."""
    first, second = offsets(system)
    floor, growth = _shift(first)
    offset, per_offset = np.float32(first), np.float32(1.0 / first)
    first_bit = np.float32(-0.5 * system.b / system.r)
    for i in range(LANES):
        block.speed[2, i] = fma(growth * offset, greater(block.margin[i], ZERO), floor)
    _invert(block, 2)
    for i in range(LANES):
        margin = block.margin[i]
        rate = lesser(greater(block.speed[2, i] - offset, ZERO), block.limit[2, i])
        even = (fma(margin, rate, rate) - single.expm1(rate)) / fma(rate, per_offset, ONE)
        level = greater(even, ZERO) if margin > ZERO else margin * first_bit
        threshold = level / block.slope[2, i]
        block.even_rate[i], block.base[2, i] = rate if margin > ZERO else ZERO, level
        block.base[0, i] = block.speed[0, i] = threshold
        block.base[1, i] = block.speed[1, i] = threshold * block.slope[1, i]
    _invert(block, 0)
    _invert(block, 1)

    fixed, load, share = balanced_terms(system)
    per_deadline = 1.0 / system.deadline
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
        uplinks = block.load[0, i] / lesser(block.speed[0, i], block.limit[0, i])
        uplinks += block.load[1, i] / lesser(block.speed[1, i], block.limit[1, i])
        time = uplinks + both_load / (rate + offset)
        both_bind, shares = time > both_allowance, rate > ZERO
        fills = ~both_bind & shares & ((all_allowance - uplinks) * rate < all_load)
        regime = BOTH_BIND if both_bind else FILLING if fills else ALL_SHARED if shares else FIXED
        level = greater(fma(part, block.base[2, i], offset * block.margin[i]), ZERO)
        block.regime[i], block.base_time[i] = regime, time if both_bind else np.float32(np.inf)
        block.base[0, i] = block.base[0, i] if both_bind | fills else ZERO
        block.base[1, i] = block.base[1, i] if both_bind | fills else ZERO
        block.base[2, i] = fma(growth, level, floor) if both_bind else ZERO
        block.slope[2, i] *= part if both_bind else ONE
        block.limit[2, i] += offset if both_bind else ZERO
        block.load[2, i] = both_load if both_bind else all_load if shares else ZERO
        block.allowance[i] = (
            both_allowance if both_bind else all_allowance if shares else none_allowance
        )
    _guess(block)
    for i in range(LANES):
        block.slope[2, i] *= growth if block.regime[i] == BOTH_BIND else ONE
        block.estimate[i] = ZERO if block.regime[i] == FILLING else block.estimate[i]


@stage
def _guess(block: Record) -> None:
    """The price if all slots had the mean rate, and the geometric mean of their slopes."""
    for i in range(LANES):
        total = block.load[0, i] + block.load[1, i] + block.load[2, i]
        third = block.load[2, i] * single.rough_log(block.slope[2, i])
        log_slope = fma(block.load[1, i], single.rough_log(block.slope[1, i]), third) / total
        rate = total / block.allowance[i]
        # u(x) is about e^x x^2 (3 + x) / (6 + 4x + x^2), of which the base supplies a part.
        gap = (ONE - block.allowance[i] / block.base_time[i]) * (TWO + rate)
        part = lesser(greater(gap / fma(HALF, gap, ONE), _LEAST_PART), ONE)
        factor = part * rate * rate * (THREE + rate) / fma(rate, FOUR + rate, SIX)
        block.estimate[i] = factor * single.rough_exp(rate - log_slope)


@stage
def keep_split(block: Record) -> None:
    for i in range(LANES):
        block.base[0, i] = block.base[1, i] = block.base[2, i] = ZERO
        block.regime[i], block.base_time[i] = FIXED, np.float32(np.inf)
    _guess(block)


@stage
def share_time(block: Record, slots: int, steps: int) -> None:
    """Take Halley's steps on 1 / time, which is nearly linear in ln p, and leave the speeds."""
    for step in range(steps):
        if step:
            for i in range(LANES):
                block.estimate[i] *= single.expm1(block.change[i]) + ONE
        _measure(block, slots)
        for i in range(LANES):
            time, allowance, fall = block.free_time[i], block.free_allowance[i], block.fall[i]
            span = time / fall
            newton = (time - allowance) / allowance * span
            bend = (TWO * fall - block.curvature[i] * span) / time + ONE
            change = newton / greater(fma(HALF * newton, bend, ONE), HALF)
            change = lesser(greater(change, -_LARGEST_STEP), _LARGEST_STEP)
            block.change[i] = change if allowance > ZERO else _LARGEST_STEP
    for slot in range(slots):
        for i in range(LANES):
            speed, change = block.speed[slot, i], block.change[i]
            move = block.response[slot, i] * change
            bend = HALF * (change - move * (ONE + speed))
            block.speed[slot, i] = fma(speed * move, ONE + bend, speed)


@stage
def _measure(block: Record, slots: int) -> None:
    for i in range(LANES):
        block.free_time[i] = block.fall[i] = block.curvature[i] = ZERO
        block.free_allowance[i] = block.allowance[i]
    for slot in range(slots):
        for i in range(LANES):
            push = block.slope[slot, i] * block.estimate[i]
            level = block.base[slot, i] + push
            block.speed[slot, i], block.response[slot, i] = level, push / level
        _invert(block, slot)
        for i in range(LANES):
            speed, limit, load = block.speed[slot, i], block.limit[slot, i], block.load[slot, i]
            response = block.response[slot, i] * (THREE + speed) / fma(speed, FOUR + speed, SIX)
            is_free, is_used = speed < limit, load > ZERO
            time = load / lesser(speed, limit) if is_used else ZERO
            fall = time * response if is_free & is_used else ZERO
            block.response[slot, i] = response
            block.free_time[i] += time if is_free else ZERO
            block.free_allowance[i] -= ZERO if is_free else time
            block.fall[i] += fall
            block.curvature[i] += fall * response * (THREE + speed) if is_free & is_used else ZERO
