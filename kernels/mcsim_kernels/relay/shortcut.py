"""The exact solver's fast case: CPUs of fixed speed, and no circuit power. See docs/solvers.md.

An estimate in float32 is corrected in float64, with one exponential for each slot. The result
counts only if the correction was small and the optimality conditions hold. Other draws, a few
in a thousand, go to the exact solver.
"""

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import call_compiled, fma, lesser, polynomial
from mcsim_kernels.compiler.jit import inline, part, stage
from mcsim_kernels.maths.elementary import expm1
from . import estimate
from .block import LANES, chooses_split, count_unsolved, relay_time, rows, useful_rate
from .estimate import ALL_SHARED, BOTH_BIND, ESTIMATE_FIELDS, FILLING
from .outputs import NOT_CONVERGED, OPTIMAL

SHORTCUT_FIELDS = [
    *ESTIMATE_FIELDS,
    # A slot takes nats / (x + offset), where u(x) + offset * expm1(x) = floor + worth * theta.
    *rows("worth", "nats", "top_rate", count=3),
    *rows("offset", "floor", "time_left", "bits_shared"),
    *rows("trial_rate", "trial_speed", "trial_snr", "trial_time", count=3),
    # To first order, x + offset is to grow by the fraction gradient * theta + intercept.
    *rows("gradient", "intercept", count=3),
    *rows("free_share", count=3),  # the slot's time, or 0 at its cap
    *rows("price_64", "price_step"),
    *rows("is_sound", kind=np.int64),
]

_QUICK_STEPS, _THOROUGH_STEPS = 2, 7
# A rate's error is about the cube of its correction, and the energy's the square of that.
_LARGEST_CORRECTION = 3e-3
_LEAST_SPEED = 1e-5  # Below this, u(x) loses too many digits.
_SNR_SERIES = (1.0, 1 / 2, 1 / 6, 1 / 24)


@part
def solve(block: Record, system: Record, may_defer: bool) -> None:
    _attempt(block, system, _QUICK_STEPS)
    if may_defer:
        return
    if count_unsolved(block):
        _attempt(block, system, _THOROUGH_STEPS)
    if count_unsolved(block):
        call_compiled(system.fallback, (block, system, may_defer))


@stage
def _attempt(block: Record, system: Record, steps: int) -> None:
    is_free, slots = chooses_split(system), 3 if system.most_shared > 0.0 else 2
    _pose(block, system)
    if is_free:
        estimate.choose_regime(block, system)
    else:
        estimate.keep_split(block)
    estimate.share_time(block, slots, steps)
    if is_free:
        _pose_regime(block, system)
    _linearise(block, slots)
    _find_price(block, system, is_free)
    _correct(block, slots)
    _accept(block, system, is_free)


@stage
def _pose(block: Record, system: Record) -> None:
    per_deadline, per_b = 1.0 / system.deadline, 1.0 / system.b
    for slot in range(3):
        scale = 1.0 / (system.loss * system.weight[slot])
        for i in range(LANES):
            block.worth[slot, i] = block.gain[slot, i] * scale
            block.top_rate[slot, i] = block.cap[slot, i]
    for i in range(LANES):
        shared = block.shared[i]
        computing = system.a * shared if shared > 0.0 else relay_time(system, 0.0)
        block.bits_shared[i], block.time_left[i] = shared, system.deadline - computing
        block.nats[2, i], block.offset[i], block.floor[i] = system.b * shared, 0.0, 0.0
        block.nats[0, i], block.nats[1, i] = system.b * system.bits[0], system.b * system.bits[1]
        block.top_rate[2, i] = lesser(block.cap[2, i], useful_rate(system, shared))
        per_worth = 1.0 / block.worth[0, i]
        block.slope[0, i], block.slope[1, i] = 1.0, block.worth[1, i] * per_worth
        block.slope[2, i] = block.worth[2, i] * per_worth
        block.margin[i] = fma(system.saving * per_b, block.worth[2, i], -1.0)
        block.allowance[i] = block.time_left[i] * per_deadline
        block.limit[0, i], block.limit[1, i] = block.cap[0, i], block.cap[1, i]
        block.limit[2, i] = block.top_rate[2, i]
        block.load[0, i] = system.b * system.bits[0] * per_deadline
        block.load[1, i] = system.b * system.bits[1] * per_deadline
        block.load[2, i] = system.b * shared * per_deadline


@stage
def _pose_regime(block: Record, system: Record) -> None:
    first, second = estimate.offsets(system)
    fixed, load, part = estimate.balanced_terms(system)
    per_b = 1.0 / system.b
    for i in range(LANES):
        regime = block.regime[i]
        fills, both_bind, is_all = regime == FILLING, regime == BOTH_BIND, regime == ALL_SHARED
        offset = first if fills else second if both_bind else 0.0
        block.offset[i] = offset
        block.floor[i] = offset * fma(system.saving * per_b, block.worth[2, i], -1.0)
        block.worth[2, i] *= 0.0 if fills else part if both_bind else 1.0
        block.nats[2, i] = (
            load if both_bind else system.b * system.max_shared if fills | is_all else 0.0
        )
        block.bits_shared[i] = system.max_shared if is_all else 0.0
        computing = (
            fixed
            if both_bind
            else system.a * system.max_shared
            if is_all
            else relay_time(system, 0.0)
        )
        block.time_left[i] = system.deadline - computing
    for i in range(LANES):
        even_speed = block.even_rate[i] + np.float32(first)
        is_capped = block.even_rate[i] >= block.limit[2, i]
        even_speed = np.float32(np.inf) if is_capped else even_speed
        block.speed[2, i] = even_speed if block.regime[i] == FILLING else block.speed[2, i]


@inline
def _linearise_slot(
    block: Record, slot: int, i: int, offset: float, floor: float, cap: float
) -> None:
    rate, snr = block.trial_rate[slot, i], block.trial_snr[slot, i]
    speed = rate + offset
    steepness = fma(speed, snr, speed)  # d level / dx
    scale = 1.0 / (speed * steepness)
    time = block.nats[slot, i] * steepness * scale
    block.trial_speed[slot, i], block.trial_time[slot, i] = speed, time
    block.free_share[slot, i] = time if rate < cap else 0.0
    block.gradient[slot, i] = block.worth[slot, i] * scale
    block.intercept[slot, i] = (floor - fma(speed, snr, rate - snr)) * scale


@stage
def _linearise(block: Record, slots: int) -> None:
    for i in range(LANES):
        block.trial_rate[0, i] = lesser(block.speed[0, i], block.cap[0, i])
        block.trial_rate[1, i] = lesser(block.speed[1, i], block.cap[1, i])
        rate = lesser(block.speed[2, i] - block.offset[i], block.top_rate[2, i])
        block.trial_rate[2, i] = rate if block.nats[2, i] > 0.0 else 1.0  # Any will do if unused.
    for slot in range(slots):
        for i in range(LANES):
            block.trial_snr[slot, i] = expm1(block.trial_rate[slot, i])
    for slot in range(2):
        for i in range(LANES):
            _linearise_slot(block, slot, i, 0.0, 0.0, block.cap[slot, i])
    if slots == 3:
        for i in range(LANES):
            _linearise_slot(block, 2, i, block.offset[i], block.floor[i], block.top_rate[2, i])
    else:
        for i in range(LANES):
            block.trial_time[2, i] = block.free_share[2, i] = block.trial_speed[2, i] = 0.0
            block.gradient[2, i] = block.intercept[2, i] = 0.0


@inline
def _even_price(block: Record, system: Record, i: int) -> float:
    """The price at which one more bit, broadcast at the trial rate, breaks even."""
    rate, worth = (
        block.trial_rate[2, i],
        block.gain[2, i] * (1.0 / (system.loss * system.weight[2])),
    )
    profit = system.saving * worth * rate - system.b * block.trial_snr[2, i]
    return profit / (worth * fma(system.a, rate, system.b))


@inline
def _time_saved(block: Record, slot: int, i: int, price: float) -> float:
    """The fraction by which the slot's time shrinks at this price, to second order."""
    change = fma(block.gradient[slot, i], price, block.intercept[slot, i])
    return change * (1.0 - fma(0.5, block.trial_speed[slot, i], 1.5) * change)


@stage
def _find_price(block: Record, system: Record, is_free: bool) -> None:
    """theta to first order, and the further step with which the times fill the deadline."""
    for i in range(LANES):
        first, second, third = (
            block.free_share[0, i],
            block.free_share[1, i],
            block.free_share[2, i],
        )
        fall = fma(
            first,
            block.gradient[0, i],
            fma(second, block.gradient[1, i], third * block.gradient[2, i]),
        )
        given = fma(
            first,
            block.intercept[0, i],
            fma(second, block.intercept[1, i], third * block.intercept[2, i]),
        )
        excess = (
            block.trial_time[0, i]
            + block.trial_time[1, i]
            + block.trial_time[2, i]
            - block.time_left[i]
        )
        per_fall = 1.0 / fall
        price = (excess - given) * per_fall
        excess -= fma(
            first, _time_saved(block, 0, i, price), second * _time_saved(block, 1, i, price)
        )
        excess -= third * _time_saved(block, 2, i, price)
        block.price_64[i], block.price_step[i] = price, excess * per_fall
        block.is_sound[i] = block.status[i] == NOT_CONVERGED
    for i in range(LANES if is_free else 0):
        even, fills = _even_price(block, system, i), block.regime[i] == FILLING
        block.price_64[i] = even if fills else block.price_64[i]
        block.price_step[i] = 0.0 if fills else block.price_step[i]


@stage
def _correct(block: Record, slots: int) -> None:
    for slot in range(slots):
        for i in range(LANES):
            rate, snr, time = (
                block.trial_rate[slot, i],
                block.trial_snr[slot, i],
                block.trial_time[slot, i],
            )
            speed, is_free = block.trial_speed[slot, i], block.free_share[slot, i] > 0.0
            price, step = block.price_64[i], block.gradient[slot, i] * block.price_step[i]
            change = fma(block.gradient[slot, i], price, block.intercept[slot, i])
            saved = _time_saved(block, slot, i, price) + step
            saved = saved if is_free else 0.0
            rise = speed * saved / (1.0 - saved)
            is_small = (abs(change) + abs(step)) * (1.0 + speed) < _LARGEST_CORRECTION
            # At a cap, the slot must want to go faster.
            is_sound = (is_small if is_free else change + step >= 0.0) & (speed > _LEAST_SPEED)
            is_sound &= (rate + rise > 0.0) & (rate + rise <= block.top_rate[slot, i])
            block.is_sound[i] &= is_sound | (block.nats[slot, i] == 0.0)
            block.trial_rate[slot, i], block.trial_time[slot, i] = (
                rate + rise,
                fma(-time, saved, time),
            )
            block.trial_snr[slot, i] = fma(fma(snr, rise, rise), polynomial(rise, _SNR_SERIES), snr)


@stage
def _accept(block: Record, system: Record, is_free: bool) -> None:
    """Keep the lanes whose m is the best too: one more broadcast bit must not pay."""
    if is_free:
        for i in range(LANES):
            regime, rate, price = (
                block.regime[i],
                block.trial_rate[2, i],
                block.price_64[i] + block.price_step[i],
            )
            even, slowness = _even_price(block, system, i), system.b / rate
            balanced = system.r * system.total_bits / (slowness + system.a + 2.0 * system.r)
            is_all = rate >= useful_rate(system, system.max_shared)
            balanced = system.max_shared if is_all else lesser(balanced, system.max_shared)
            spare = system.deadline - block.trial_time[0, i] - block.trial_time[1, i]
            filling = spare / (slowness + system.a)
            worth = block.gain[2, i] * (1.0 / (system.loss * system.weight[2]))
            shared, is_best = 0.0, (2.0 * system.r * price + system.saving) * worth <= system.b
            if regime == FILLING:
                is_settled = abs(price - even) < 1e-8 * even
                shared, is_best = (
                    filling,
                    is_settled & (balanced <= filling) & (filling <= system.max_shared),
                )
            if regime == BOTH_BIND:
                shared, is_best = balanced, price >= even
            if regime == ALL_SHARED:
                shared, is_best = system.max_shared, price <= even
            block.bits_shared[i], block.trial_time[2, i] = shared, shared * slowness
            block.is_sound[i] &= is_best
    for i in range(LANES):
        shared = block.bits_shared[i]
        if (block.is_sound[i] != 0) & (block.price_64[i] > 0.0):
            block.status[i], block.shared[i] = OPTIMAL, shared
            block.tau[0, i], block.snr[0, i] = block.trial_time[0, i], block.trial_snr[0, i]
            block.tau[1, i], block.snr[1, i] = block.trial_time[1, i], block.trial_snr[1, i]
            block.tau[2, i] = block.trial_time[2, i] if shared > 0.0 else 0.0
            block.snr[2, i] = block.trial_snr[2, i] if shared > 0.0 else 0.0
