"""Refine a guess in float64, with one exponential for each slot."""

import math

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, polynomial, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths.elementary import expm1, inverse_cube_root
from mcsim_kernels.problem.block import LANES, chooses_share, count_unsolved
from mcsim_kernels.problem.constants import BROADCAST, SENDING_SLOTS, UPLINK_1, UPLINK_2
from mcsim_kernels.solvers.approximations import LEAST_RATE, snr_after
from mcsim_kernels.solvers.attempts import solver_from
from .activities import CPU_BEND, growth_at, is_small, linearise, shares_nothing
from .guess import find_guess
from .newton import take_first_step, take_second_step
from .optimality import accept, check_optimality
from .rows import FIELDS, RELAY_CPU, USERS_CPU

__all__ = ["FIELDS", "solve"]

_QUICK_STEPS, _THOROUGH_STEPS = 3, 6  # of the guess
_GREATEST_RATE = 100.0  # float32 has run out before this rate.
_GEOMETRIC_SERIES = (1.0, 1.0, 1.0, 1.0)  # of 1 / (1 - x)


@stage
def _attempt(block: Record, system: Record, is_thorough: bool) -> None:
    """Guess, refine and check. Solves the unsolved lanes that pass."""
    find_guess(block, system, _THOROUGH_STEPS if is_thorough else _QUICK_STEPS)
    _refine(block, system)
    if is_thorough and count_unsolved(block):
        _revise_guess(block, system)
        _refine(block, system)


solve = solver_from(_attempt, "general")


@stage
def _refine(block: Record, system: Record) -> None:
    is_share_free = chooses_share(system)
    _take_guess(block, system, is_share_free)
    linearise(block, system)
    take_first_step(block, system)
    take_second_step(block, system)
    _correct_activities(block, system)
    check_optimality(block, system, is_share_free)
    accept(block)


@stage
def _take_guess(block: Record, system: Record, is_share_free: bool) -> None:
    """Reads the guess's `rate` and `share`. Writes `rate`, within its cap, `snr` = expm1(rate),
    and `shared_bits`."""
    guess = block.general_guess
    refined = block.general_refined
    for slot in range(SENDING_SLOTS):
        for i in range(LANES):
            # A slot at the cap of float32 gets that of float64 exactly.
            rate = guess.rate[slot, i] if guess.rate[slot, i] < guess.cap[slot, i] else math.inf
            rate = lesser(rate, block.cap[slot, i])
            refined.rate[slot, i] = rate
            refined.snr[slot, i] = expm1(lesser(rate, _GREATEST_RATE))
    for i in range(LANES):
        guessed_bits = lane(system, i).max_shared_bits * guess.share[i]
        refined.shared_bits[i] = select(is_share_free, guessed_bits, block.shared_bits[i])


@stage
def _correct_activities(block: Record, system: Record) -> None:
    """Move `time` and `snr` to the multipliers: the fraction saved is saved + gradient * step.

    Reads `mu`, `nu`, their steps and `saved`. Clears `is_valid` where a move was large or passed a
    limit, where an activity at its limit would go slower, or where a multiplier is negative.
    """
    refined = block.general_refined
    for i in range(LANES):
        theta = refined.mu[i] + refined.nu[i]
        step = refined.mu_step[i] + refined.nu_step[i]
        is_valid_1 = _correct_slot(block, UPLINK_1, i, theta, step)
        is_valid_2 = _correct_slot(block, UPLINK_2, i, theta, step)
        refined.is_valid[i] &= is_valid_1 & is_valid_2
    for i in range(LANES):
        s = lane(system, i)
        mu = refined.mu[i]
        nu = refined.nu[i]
        is_unused = shares_nothing(block, i) & (refined.gradient[BROADCAST, i] == 0.0)
        is_valid_3 = _correct_slot(block, BROADCAST, i, mu, refined.mu_step[i]) | is_unused
        _, users_are_valid = _correct_time(refined, USERS_CPU, i, mu, refined.mu_step[i], CPU_BEND)
        _, relay_is_valid = _correct_time(refined, RELAY_CPU, i, nu, refined.nu_step[i], CPU_BEND)
        are_in_limits = (refined.time[USERS_CPU, i] >= s.a) & (refined.time[RELAY_CPU, i] >= s.r)
        is_valid = is_valid_3 & users_are_valid & relay_is_valid & are_in_limits
        refined.is_valid[i] &= is_valid & (mu >= 0.0) & (nu >= 0.0)


@inline
def _correct_time(
    refined: Record, activity: int, i: int, multiplier: float, step: float, nonlinearity: float
) -> tuple[float, bool]:
    """Move an activity's time. Returns the fraction saved, and whether the move was small, or for
    an activity at its limit, whether it would go faster if it could."""
    is_adjustable = refined.adjustable_time[activity, i] > 0.0
    saved = fma(refined.gradient[activity, i], step, refined.saved[activity, i])
    saved = saved if is_adjustable else 0.0
    time = refined.time[activity, i]
    refined.time[activity, i] = fma(-time, saved, time)
    is_best = is_adjustable | (growth_at(refined, activity, i, multiplier) >= 0.0)
    return saved, is_best & is_small(refined, activity, i, saved, nonlinearity)


@inline
def _correct_slot(block: Record, slot: int, i: int, multiplier: float, step: float) -> bool:
    """Move a slot's time and SNR. Returns whether that is valid, and its rate is within range."""
    refined = block.general_refined
    rate = refined.rate[slot, i]
    snr = refined.snr[slot, i]
    saved, is_valid = _correct_time(refined, slot, i, multiplier, step, rate)
    rise = rate * saved * polynomial(saved, _GEOMETRIC_SERIES)
    refined.snr[slot, i] = snr_after(snr, rise)
    cap = lesser(block.cap[slot, i], _GREATEST_RATE)
    return is_valid & (rate > LEAST_RATE) & (rate + rise <= cap)


@stage
def _revise_guess(block: Record, system: Record) -> None:
    """Make a new guess of a correction that was too large, or took an activity past its limit.

    Reads `mu`, `nu` and `shared_bits`. Rewrites the guess's `rate`, slowdowns and `share`.
    """
    guess = block.general_guess
    refined = block.general_refined
    for slot in range(SENDING_SLOTS):
        for i in range(LANES):
            multiplier = refined.mu[i] + select(slot == BROADCAST, 0.0, refined.nu[i])
            growth = growth_at(refined, slot, i, multiplier)
            guess.rate[slot, i] = refined.rate[slot, i] * (1.0 + growth)
    for i in range(LANES):
        user_growth = growth_at(refined, USERS_CPU, i, refined.mu[i])
        relay_growth = growth_at(refined, RELAY_CPU, i, refined.nu[i])
        guess.user_slowdown[i] = _revised_slowdown(guess.user_slowdown[i], user_growth)
        guess.relay_slowdown[i] = _revised_slowdown(guess.relay_slowdown[i], relay_growth)
        share = refined.shared_bits[i] / lane(system, i).max_shared_bits
        guess.share[i] = select(guess.is_between[i] > 0.0, share, guess.share[i])


@inline
def _revised_slowdown(slowdown: float, growth: float) -> float:
    """A CPU's time goes as p^(-1/3), and p / p_0 = 1 + 3 growth."""
    return greater(slowdown * inverse_cube_root(fma(3.0, growth, 1.0)), 1.0)
