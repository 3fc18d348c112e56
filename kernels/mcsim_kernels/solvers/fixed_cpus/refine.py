"""Refine a guess in float64, with one exponential for each slot.

A slot of the rate x and the shifted rate z = x + offset takes the time nats / z. Only the
broadcast can have an offset. The slot is at its best where

    u(x) + offset expm1(x) = floor + slope theta.

The left side has the derivative z e^x, so near the guess the time is a known quadratic in theta.
"""

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths.elementary import expm1
from mcsim_kernels.problem.block import LANES, chooses_share
from mcsim_kernels.problem.constants import BROADCAST, UPLINK_1, UPLINK_2, USER_1, USER_2
from mcsim_kernels.solvers.approximations import LEAST_RATE, snr_after
from mcsim_kernels.solvers.attempts import solver_from
from .guess import find_guess, snr_per_cost, time_for_slots
from .high_rates import guess_high_rates
from .optimality import accept, break_even_terms, check_optimality
from .rows import ALL_SHARED, BALANCED, FIELDS, FILLING, FIXED_SHARE
from .shifted_rate import offset_in

__all__ = ["FIELDS", "solve"]

_QUICK_STEPS, _THOROUGH_STEPS = 2, 7  # of the guess
# A rate's error is about the cube of its correction, and the energy's the square of that.
_LARGEST_CORRECTION = 3e-3


@stage
def _attempt(block: Record, system: Record, is_thorough: bool) -> None:
    """Guess, refine and check. Solves the unsolved lanes that pass."""
    is_share_free = chooses_share(system)
    has_broadcast = system.most_share > 0.0
    find_guess(block, system, has_broadcast, _THOROUGH_STEPS if is_thorough else _QUICK_STEPS)
    if is_thorough:
        guess_high_rates(block, system)
    _take_guess(block, system, is_share_free, has_broadcast)
    _linearise_slots(block, system, is_share_free, has_broadcast)
    _find_theta(block, system, is_share_free)
    if system.has_delay_weight:
        _raise_theta_to_delay_weight(block, system, is_share_free)
    _correct_slots(block, has_broadcast)
    if is_share_free:
        check_optimality(block, system)
    accept(block)


solve = solver_from(_attempt, "fixed_cpus")


@stage
def _take_guess(block: Record, system: Record, is_share_free: bool, has_broadcast: bool) -> None:
    """Reads the guess's `rate`. Writes `rate`, within its cap, and `snr` = expm1(rate)."""
    guess = block.fixed_cpus_guess
    refined = block.fixed_cpus_refined
    if is_share_free:
        for i in range(LANES):  # The guess's shifted rate becomes the broadcast's own.
            offset = np.float32(lane(system, i).balanced_offset)
            regime = guess.regime[i]
            filling_rate = guess.break_even_rate[i]
            if not filling_rate < guess.cap[BROADCAST, i]:
                filling_rate = np.float32(np.inf)  # It then gets the cap of float64 exactly.
            rate = guess.rate[BROADCAST, i]
            rate = rate - offset if regime == BALANCED else rate
            guess.rate[BROADCAST, i] = filling_rate if regime == FILLING else rate
    for i in range(LANES):
        rate_1 = lesser(guess.rate[UPLINK_1, i], block.cap[UPLINK_1, i])
        rate_2 = lesser(guess.rate[UPLINK_2, i], block.cap[UPLINK_2, i])
        refined.rate[UPLINK_1, i] = rate_1
        refined.snr[UPLINK_1, i] = expm1(rate_1)
        refined.rate[UPLINK_2, i] = rate_2
        refined.snr[UPLINK_2, i] = expm1(rate_2)
    if has_broadcast:
        for i in range(LANES):
            rate = lesser(guess.rate[BROADCAST, i], refined.broadcast_cap[i])
            rate = select(guess.broadcast_load[i] > 0.0, rate, 1.0)  # Any will do if it is unused.
            refined.rate[BROADCAST, i] = rate
            refined.snr[BROADCAST, i] = expm1(rate)


@inline
def _shifted_rate(refined: Record, slot: int, i: int) -> float:
    return refined.shifted_rate[i] if slot == BROADCAST else refined.rate[slot, i]


@inline
def _cap(block: Record, slot: int, i: int) -> float:
    return block.fixed_cpus_refined.broadcast_cap[i] if slot == BROADCAST else block.cap[slot, i]


@inline
def _linearise_slot(
    refined: Record, slot: int, i: int, nats: float, floor: float, slope: float
) -> None:
    rate = refined.rate[slot, i]
    snr = refined.snr[slot, i]
    shifted_rate = _shifted_rate(refined, slot, i)
    derivative = fma(shifted_rate, snr, shifted_rate)  # d level / dx
    growth_per_level = 1.0 / (shifted_rate * derivative)
    refined.time[slot, i] = nats * derivative * growth_per_level
    refined.gradient[slot, i] = slope * growth_per_level
    level = fma(shifted_rate, snr, rate - snr)
    refined.intercept[slot, i] = (floor - level) * growth_per_level


@stage
def _linearise_slots(
    block: Record, system: Record, is_share_free: bool, has_broadcast: bool
) -> None:
    """Reads `rate`, `snr` and the guess's `regime`. Writes `time`, `shifted_rate`, `allowance`,
    and the `gradient` and `intercept` of

        growth of z / z = (floor + slope theta - level) / (z^2 e^x).

    An uplink's floor is 0 and its slope is G. The broadcast's follow from the regime.
    """
    refined = block.fixed_cpus_refined
    for i in range(LANES):
        s = lane(system, i)
        nats = s.b * s.nodes[USER_1].bits
        _linearise_slot(refined, UPLINK_1, i, nats, 0.0, snr_per_cost(block, s, UPLINK_1, i))
        nats = s.b * s.nodes[USER_2].bits
        _linearise_slot(refined, UPLINK_2, i, nats, 0.0, snr_per_cost(block, s, UPLINK_2, i))
    if is_share_free:
        for i in range(LANES):
            s = lane(system, i)
            regime = block.fixed_cpus_guess.regime[i]
            is_balanced = regime == BALANCED
            snr_per_cost_3 = snr_per_cost(block, s, BROADCAST, i)
            offset = offset_in(s, regime)
            nats = 0.0 if regime == FIXED_SHARE else s.b * s.max_shared_bits
            nats = s.balanced_load if is_balanced else nats
            allowance = time_for_slots(s, s.max_shared_bits if regime == ALL_SHARED else 0.0)
            refined.allowance[i] = s.deadline - s.balanced_fixed if is_balanced else allowance
            refined.shifted_rate[i] = refined.rate[BROADCAST, i] + offset
            floor = offset * fma(s.saving * s.per_b, snr_per_cost_3, -1.0)
            slope = s.balanced_part * snr_per_cost_3 if is_balanced else snr_per_cost_3
            slope = 0.0 if regime == FILLING else slope
            _linearise_slot(refined, BROADCAST, i, nats, floor, slope)
    elif has_broadcast:
        for i in range(LANES):
            s = lane(system, i)
            shared_bits = block.shared_bits[i]
            refined.allowance[i] = time_for_slots(s, shared_bits)
            refined.shifted_rate[i] = refined.rate[BROADCAST, i]
            snr_per_cost_3 = snr_per_cost(block, s, BROADCAST, i)
            _linearise_slot(refined, BROADCAST, i, s.b * shared_bits, 0.0, snr_per_cost_3)
    else:
        for i in range(LANES):
            refined.allowance[i] = time_for_slots(lane(system, i), 0.0)
            refined.shifted_rate[i] = 0.0
            refined.time[BROADCAST, i] = 0.0
            refined.gradient[BROADCAST, i] = 0.0
            refined.intercept[BROADCAST, i] = 0.0


@inline
def _adjustable_time(block: Record, slot: int, i: int) -> float:
    """The slot's time, or 0 if it is at its cap."""
    refined = block.fixed_cpus_refined
    return select(refined.rate[slot, i] < _cap(block, slot, i), refined.time[slot, i], 0.0)


@inline
def _fraction_saved(refined: Record, slot: int, i: int, theta: float) -> float:
    """The fraction by which the slot's time shrinks at this theta, to second order:
    growth - (z + 3) growth^2 / 2."""
    growth = fma(refined.gradient[slot, i], theta, refined.intercept[slot, i])
    return growth * fma(fma(-0.5, _shifted_rate(refined, slot, i), -1.5), growth, 1.0)


@stage
def _find_theta(block: Record, system: Record, is_share_free: bool) -> None:
    """Solve  sum of time (1 - fraction saved) = allowance  for theta, by two of Newton's steps.

    In FILLING, theta is instead where a bit breaks even. Reads `time`, `gradient`, `intercept`
    and `allowance`. Writes `first_theta` and `theta_step`.
    """
    refined = block.fixed_cpus_refined
    for i in range(LANES):
        time_1 = _adjustable_time(block, UPLINK_1, i)
        time_2 = _adjustable_time(block, UPLINK_2, i)
        time_3 = _adjustable_time(block, BROADCAST, i)
        # To first order, the slots save the time saved_at_zero + sensitivity * theta.
        sensitivity = time_2 * refined.gradient[UPLINK_2, i]
        sensitivity = fma(time_1, refined.gradient[UPLINK_1, i], sensitivity)
        sensitivity = fma(time_3, refined.gradient[BROADCAST, i], sensitivity)
        saved_at_zero = time_2 * refined.intercept[UPLINK_2, i]
        saved_at_zero = fma(time_1, refined.intercept[UPLINK_1, i], saved_at_zero)
        saved_at_zero = fma(time_3, refined.intercept[BROADCAST, i], saved_at_zero)
        uplink_time = refined.time[UPLINK_1, i] + refined.time[UPLINK_2, i]
        lateness = uplink_time + (refined.time[BROADCAST, i] - refined.allowance[i])
        per_sensitivity = 1.0 / sensitivity
        theta = (lateness - saved_at_zero) * per_sensitivity

        lateness = fma(-time_1, _fraction_saved(refined, UPLINK_1, i, theta), lateness)
        saved = time_3 * _fraction_saved(refined, BROADCAST, i, theta)
        lateness -= fma(time_2, _fraction_saved(refined, UPLINK_2, i, theta), saved)
        refined.first_theta[i] = theta
        refined.theta_step[i] = lateness * per_sensitivity
    if is_share_free:
        for i in range(LANES):
            saving, time = break_even_terms(block, lane(system, i), i)
            theta = refined.first_theta[i]
            step = refined.theta_step[i]
            is_filling = block.fixed_cpus_guess.regime[i] == FILLING
            refined.first_theta[i] = select(is_filling, saving / time, theta)
            refined.theta_step[i] = select(is_filling, 0.0, step)


@stage
def _raise_theta_to_delay_weight(block: Record, system: Record, is_share_free: bool) -> None:
    """Where the slots are in time at theta = lambda, that replaces `first_theta` and `theta_step`.

    FILLING has its own theta. If that is too low, it is raised too, and then fails its check.
    """
    refined = block.fixed_cpus_refined
    for i in range(LANES):
        weight = lane(system, i).delay_weight
        theta = refined.first_theta[i]
        time = _time_at(block, UPLINK_1, i, weight) + _time_at(block, UPLINK_2, i, weight)
        time += _time_at(block, BROADCAST, i, weight)
        is_filling = is_share_free & (block.fixed_cpus_guess.regime[i] == FILLING)
        is_raised = theta < weight if is_filling else time <= refined.allowance[i]
        is_raised &= weight > 0.0
        refined.first_theta[i] = select(is_raised, weight, theta)
        refined.theta_step[i] = select(is_raised, 0.0, refined.theta_step[i])


@inline
def _time_at(block: Record, slot: int, i: int, theta: float) -> float:
    refined = block.fixed_cpus_refined
    saved = _fraction_saved(refined, slot, i, theta)
    return fma(-_adjustable_time(block, slot, i), saved, refined.time[slot, i])


@inline
def _correct_slot(block: Record, slot: int, i: int) -> bool:
    """Move a slot to theta. Returns whether the move was small and stayed within the cap, or for
    a slot at its cap, whether it would go faster if it could."""
    refined = block.fixed_cpus_refined
    rate = refined.rate[slot, i]
    snr = refined.snr[slot, i]
    time = refined.time[slot, i]
    shifted_rate = _shifted_rate(refined, slot, i)
    cap = _cap(block, slot, i)
    gradient = refined.gradient[slot, i]
    theta = refined.first_theta[i]
    step = refined.theta_step[i]

    growth = fma(gradient, theta, refined.intercept[slot, i])
    saved = fma(gradient, step, _fraction_saved(refined, slot, i, theta)) if rate < cap else 0.0
    rise = shifted_rate * saved / (1.0 - saved)
    refined.rate[slot, i] = rate + rise
    refined.time[slot, i] = fma(-time, saved, time)
    refined.snr[slot, i] = snr_after(snr, rise)

    # A violation is positive where a condition fails, so the greatest one stands for them all.
    move = greater(abs(growth), abs(saved))
    violation = greater(rate + rise - cap, fma(move, shifted_rate, move) - _LARGEST_CORRECTION)
    violation = violation if rate < cap else -fma(gradient, step, growth)
    return greater(LEAST_RATE - shifted_rate, violation) <= 0.0


@stage
def _correct_slots(block: Record, has_broadcast: bool) -> None:
    """Reads `first_theta` and `theta_step`. Moves `rate`, `time` and `snr` to that theta, and
    writes `is_valid`."""
    refined = block.fixed_cpus_refined
    for i in range(LANES):
        are_valid = _correct_slot(block, UPLINK_1, i) & _correct_slot(block, UPLINK_2, i)
        refined.is_valid[i] = are_valid & (refined.first_theta[i] > 0.0)
    if has_broadcast:
        for i in range(LANES):
            is_unused = refined.time[BROADCAST, i] == 0.0
            refined.is_valid[i] &= _correct_slot(block, BROADCAST, i) | is_unused
