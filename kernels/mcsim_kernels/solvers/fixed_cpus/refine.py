"""The exact solver's fast case: CPUs of fixed speed, and no circuit power. See docs/solvers.md.

An estimate in float32 is corrected in float64, with one exponential for each slot. The result
counts only if the correction was small and the optimality conditions hold. The few draws in a
thousand that fail get a better estimate, and failing that go to the exact solver.
"""

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, polynomial, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths.elementary import expm1
from mcsim_kernels.problem.block import (
    LANES,
    chooses_share,
    relay_computing_time,
    rounded_up,
    rows,
    set_slot,
    useful_rate,
)
from mcsim_kernels.problem.outputs import NOT_CONVERGED, OPTIMAL
from mcsim_kernels.solvers.attempts import solver_from
from . import guess
from .guess import ALL_SHARED, BOTH_BIND, ESTIMATE_FIELDS, FILLING, FIXED

# A slot at its trial rate x takes nats / speed, where speed = x + offset. It is at its best where
# u(x) + offset * expm1(x) = floor + worth * theta.
FIELDS = [
    *ESTIMATE_FIELDS,
    *rows("trial_rate", "trial_snr", "trial_time", count=3),
    *rows("top_rate", "third_speed", "time_left"),
    # To first order, the speed is to grow by the fraction gradient * theta + intercept.
    *rows("gradient", "intercept", count=3),
    *rows("first_price", "price_step"),
    *rows("is_sound", kind=np.int64),
]

_QUICK_STEPS, _THOROUGH_STEPS = 2, 7
# A rate's error is about the cube of its correction, and the energy's the square of that.
_LARGEST_CORRECTION = 3e-3
_LEAST_SPEED = 1e-5  # Below this, u(x) loses too many digits.
_SNR_SERIES = (1.0, 1 / 2, 1 / 6, 1 / 24)


@stage
def _attempt(block: Record, system: Record, is_thorough: bool) -> None:
    steps = _THOROUGH_STEPS if is_thorough else _QUICK_STEPS
    is_free, has_broadcast = chooses_share(system), system.most_share > 0.0
    _pose(block, system)
    if is_free:
        guess.choose_regime(block, system)
    else:
        guess.keep_split(block, system)
    guess.share_time(block, system, has_broadcast, steps)
    _take_trial_rates(block, system, is_free, has_broadcast)
    _linearise_slots(block, system, is_free, has_broadcast)
    _find_price(block, system, is_free)
    _correct_slots(block, has_broadcast)
    if is_free:
        _check_regimes(block, system)
    _accept(block)


solve = solver_from(_attempt, "fixed_cpus")


@inline
def _worth(block: Record, s: Record, slot: int, i: int) -> float:
    """SNR per watt of cost."""
    return block.gain[slot, i] * s.nodes[slot].per_cost


@inline
def _time_left(s: Record, shared: float) -> float:
    """For the three slots. The broadcast's cap keeps it from ending too early for the relay."""
    return s.deadline - (s.a * shared if shared > 0.0 else relay_computing_time(s, 0.0))


@stage
def _pose(block: Record, system: Record) -> None:
    for i in range(LANES):
        s = lane(system, i)
        shared, per_worth = block.shared_bits[i], 1.0 / _worth(block, s, 0, i)
        block.top_rate[i] = top_rate = lesser(block.cap[2, i], useful_rate(s, shared))
        block.second_slope[i] = _worth(block, s, 1, i) * per_worth
        block.third_slope[i] = _worth(block, s, 2, i) * per_worth
        block.margin[i] = fma(s.saving * s.per_b, _worth(block, s, 2, i), -1.0)
        block.allowance[i] = _time_left(s, shared) * s.per_deadline
        block.limit[0, i], block.limit[1, i], block.limit[2, i] = (
            block.cap[0, i],
            block.cap[1, i],
            top_rate,
        )
        block.third_load[i] = s.b * s.per_deadline * shared


@stage
def _take_trial_rates(block: Record, system: Record, is_free: bool, has_broadcast: bool) -> None:
    if is_free:
        for i in range(LANES):
            offset = np.float32(lane(system, i).balanced_offset)
            regime, even_rate = block.regime[i], block.even_rate[i]
            even_rate = even_rate if even_rate < block.limit[2, i] else np.float32(np.inf)
            rate = block.speed[2, i] - offset if regime == BOTH_BIND else block.speed[2, i]
            block.speed[2, i] = even_rate if regime == FILLING else rate
    for i in range(LANES):
        first, second = (
            lesser(block.speed[0, i], block.cap[0, i]),
            lesser(block.speed[1, i], block.cap[1, i]),
        )
        block.trial_rate[0, i], block.trial_snr[0, i] = first, expm1(first)
        block.trial_rate[1, i], block.trial_snr[1, i] = second, expm1(second)
    if has_broadcast:
        for i in range(LANES):
            rate = lesser(block.speed[2, i], block.top_rate[i])
            rate = rate if block.third_load[i] > 0.0 else 1.0  # Any will do for an unused slot.
            block.trial_rate[2, i], block.trial_snr[2, i] = rate, expm1(rate)


@inline
def _speed(block: Record, slot: int, i: int) -> float:
    return block.trial_rate[slot, i] if slot < 2 else block.third_speed[i]


@inline
def _cap(block: Record, slot: int, i: int) -> float:
    return block.cap[slot, i] if slot < 2 else block.top_rate[i]


@inline
def _linearise(block: Record, slot: int, i: int, nats: float, floor: float, worth: float) -> None:
    rate, snr, speed = block.trial_rate[slot, i], block.trial_snr[slot, i], _speed(block, slot, i)
    steepness = fma(speed, snr, speed)  # d level / dx
    scale = 1.0 / (speed * steepness)
    block.trial_time[slot, i], block.gradient[slot, i] = nats * steepness * scale, worth * scale
    block.intercept[slot, i] = (floor - fma(speed, snr, rate - snr)) * scale


@stage
def _linearise_slots(block: Record, system: Record, is_free: bool, has_broadcast: bool) -> None:
    for i in range(LANES):
        s = lane(system, i)
        _linearise(block, 0, i, s.b * s.nodes[0].bits, 0.0, _worth(block, s, 0, i))
        _linearise(block, 1, i, s.b * s.nodes[1].bits, 0.0, _worth(block, s, 1, i))
    if is_free:
        for i in range(LANES):
            s = lane(system, i)
            regime, worth = block.regime[i], _worth(block, s, 2, i)
            fills, both_bind, is_all = regime == FILLING, regime == BOTH_BIND, regime == ALL_SHARED
            offset, most = guess.offset_in(s, regime), s.max_shared_bits
            nats = s.balanced_load if both_bind else 0.0 if regime == FIXED else s.b * most
            time_left = _time_left(s, most if is_all else 0.0)
            block.time_left[i] = s.deadline - s.balanced_fixed if both_bind else time_left
            block.third_speed[i] = block.trial_rate[2, i] + offset
            floor = offset * fma(s.saving * s.per_b, worth, -1.0)
            _linearise(
                block,
                2,
                i,
                nats,
                floor,
                0.0 if fills else s.balanced_part * worth if both_bind else worth,
            )
    elif has_broadcast:
        for i in range(LANES):
            s = lane(system, i)
            shared = block.shared_bits[i]
            block.time_left[i], block.third_speed[i] = (
                _time_left(s, shared),
                block.trial_rate[2, i],
            )
            _linearise(block, 2, i, s.b * shared, 0.0, _worth(block, s, 2, i))
    else:
        for i in range(LANES):
            s = lane(system, i)
            block.time_left[i], block.third_speed[i] = _time_left(s, 0.0), 0.0
            block.trial_time[2, i] = block.gradient[2, i] = block.intercept[2, i] = 0.0


@inline
def _free_time(block: Record, slot: int, i: int) -> float:
    return block.trial_time[slot, i] if block.trial_rate[slot, i] < _cap(block, slot, i) else 0.0


@inline
def _time_saved(block: Record, slot: int, i: int, price: float) -> float:
    """The fraction by which the slot's time shrinks at this price, to second order."""
    change = fma(block.gradient[slot, i], price, block.intercept[slot, i])
    return change * fma(fma(-0.5, _speed(block, slot, i), -1.5), change, 1.0)


@inline
def _even_terms(block: Record, s: Record, i: int) -> tuple[float, float]:
    """Their ratio is the price at which one more bit, broadcast at the trial rate, breaks even."""
    rate, worth = block.trial_rate[2, i], _worth(block, s, 2, i)
    profit = fma(s.saving * worth, rate, -s.b * block.trial_snr[2, i])
    return profit, worth * fma(s.a, rate, s.b)


@stage
def _find_price(block: Record, system: Record, is_free: bool) -> None:
    """theta to first order, and the further step with which the times fill what is left."""
    for i in range(LANES):
        first, second, third = (
            _free_time(block, 0, i),
            _free_time(block, 1, i),
            _free_time(block, 2, i),
        )
        fall = fma(first, block.gradient[0, i], second * block.gradient[1, i])
        given = fma(first, block.intercept[0, i], second * block.intercept[1, i])
        excess = (
            block.trial_time[0, i]
            + block.trial_time[1, i]
            + (block.trial_time[2, i] - block.time_left[i])
        )
        per_fall = 1.0 / fma(third, block.gradient[2, i], fall)
        price = (excess - fma(third, block.intercept[2, i], given)) * per_fall
        excess = fma(-first, _time_saved(block, 0, i, price), excess)
        saved = fma(
            second, _time_saved(block, 1, i, price), third * _time_saved(block, 2, i, price)
        )
        block.first_price[i], block.price_step[i] = price, (excess - saved) * per_fall
    if is_free:
        for i in range(LANES):
            s = lane(system, i)
            profit, time = _even_terms(block, s, i)
            price, step = block.first_price[i], block.price_step[i]
            fills = block.regime[i] == FILLING
            block.first_price[i] = profit / time if fills else price
            block.price_step[i] = 0.0 if fills else step


@inline
def _correct(block: Record, slot: int, i: int) -> bool:
    """Move a slot to the price. Returns whether the move was small enough to trust."""
    rate, snr, time = block.trial_rate[slot, i], block.trial_snr[slot, i], block.trial_time[slot, i]
    speed, cap, gradient = _speed(block, slot, i), _cap(block, slot, i), block.gradient[slot, i]
    price, step = block.first_price[i], block.price_step[i]
    change = fma(gradient, price, block.intercept[slot, i])
    saved = fma(gradient, step, _time_saved(block, slot, i, price)) if rate < cap else 0.0
    rise = speed * saved / (1.0 - saved)
    block.trial_rate[slot, i], block.trial_time[slot, i] = rate + rise, fma(-time, saved, time)
    block.trial_snr[slot, i] = fma(fma(snr, rise, rise), polynomial(rise, _SNR_SERIES), snr)
    # Each of these is negative if it holds. At its cap, a slot must want to go faster.
    largest = greater(abs(change), abs(saved))
    too_far = greater(rate + rise - cap, fma(largest, speed, largest) - _LARGEST_CORRECTION)
    return (
        greater(_LEAST_SPEED - speed, too_far if rate < cap else -fma(gradient, step, change))
        <= 0.0
    )


@stage
def _correct_slots(block: Record, has_broadcast: bool) -> None:
    for i in range(LANES):
        block.is_sound[i] = (
            _correct(block, 0, i) & _correct(block, 1, i) & (block.first_price[i] > 0.0)
        )
    if has_broadcast:
        for i in range(LANES):
            is_unused = block.trial_time[2, i] == 0.0
            block.is_sound[i] &= _correct(block, 2, i) | is_unused


@stage
def _check_regimes(block: Record, system: Record) -> None:
    """Set m, which must be the best too: one more broadcast bit must not pay."""
    for i in range(LANES):
        s = lane(system, i)
        most, all_rate = s.max_shared_bits, useful_rate(s, s.max_shared_bits)
        regime, rate = block.regime[i], block.trial_rate[2, i]
        price, (profit, time) = (
            block.first_price[i] + block.price_step[i],
            _even_terms(block, s, i),
        )
        loss, per_bit = (
            fma(price, time, -profit),
            fma(s.a, rate, s.b),
        )  # both times the rate
        balanced = s.r * s.total_bits * rate / fma(2.0 * s.r, rate, per_bit)
        balanced = most if rate >= all_rate else rounded_up(s, balanced)
        filling = (s.deadline - block.trial_time[0, i] - block.trial_time[1, i]) * rate / per_bit
        # The fault is negative if the regime is the right one.
        shared = 0.0
        fault = fma(fma(2.0 * s.r, price, s.saving), _worth(block, s, 2, i), -s.b)
        if regime == FILLING:
            shared, fault = filling, greater(balanced - filling, filling - most)
            fault = greater(fault, fma(-5e-8, profit, abs(loss)))
        if regime == BOTH_BIND:
            shared, fault = balanced, -loss
        if regime == ALL_SHARED:
            shared, fault = most, loss
        is_open = (block.is_sound[i] != 0) & (block.status[i] == NOT_CONVERGED)
        block.is_sound[i] = is_sound = is_open & (fault <= 0.0) & (rate > 0.0)
        block.trial_time[2, i] = s.b * shared / rate
        block.shared_bits[i] = shared if is_sound else block.shared_bits[i]


@stage
def _accept(block: Record) -> None:
    for i in range(LANES):
        status, time, snr = block.status[i], block.trial_time[2, i], block.trial_snr[2, i]
        is_taken = (block.is_sound[i] != 0) & (status == NOT_CONVERGED)
        block.status[i] = select(is_taken, OPTIMAL, status)
        set_slot(block, 0, i, is_taken, block.trial_time[0, i], block.trial_snr[0, i])
        set_slot(block, 1, i, is_taken, block.trial_time[1, i], block.trial_snr[1, i])
        set_slot(block, 2, i, is_taken, time, snr if time > 0.0 else 0.0)
