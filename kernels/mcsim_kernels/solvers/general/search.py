"""Search a piece for the multiplier at which the exchange takes one deadline. In float32."""

from typing import Any

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.maths import single
from mcsim_kernels.maths.single import HALF, ONE, SIX, THREE, TWO, ZERO
from mcsim_kernels.problem.block import LANES
from mcsim_kernels.problem.constants import BROADCAST, UPLINK_1, UPLINK_2
from mcsim_kernels.solvers.approximations import (
    LEAST_FRACTION,
    fraction_above_base,
    rough_multiplier,
)
from .rows import BALANCED, HUGE, INFINITY, SEARCH_NU, TINY

_LARGEST_STEP = np.float32(5)  # in ln(excess)
_LONGEST_BASE_TIME = np.float32(1e9)  # It stands for inf.
_BELOW_FULL_SPEED = np.float32(0.8)  # A first value keeps this far from a CPU's kink.


@inline
def _slot_terms(guess: Record, slot: int, i: int, amount: Any) -> tuple[Any, Any, Any]:
    """For `amount` times the slot's load: the load that follows the multiplier, that times ln G,
    and the time that does not. A slot whose energy is free is always at its cap."""
    load = guess.load[slot, i] * amount
    is_energy_free = guess.snr_per_cost[slot, i] == INFINITY
    adjustable_load = select(is_energy_free, ZERO, load)
    fixed_time = select(is_energy_free, load / guess.cap[slot, i], ZERO)
    log_gain = single.rough_log(guess.snr_per_cost[slot, i])
    return adjustable_load, adjustable_load * log_gain, fixed_time


@stage
def start_search(guess: Record) -> None:
    """The first value: the multiplier if all slots had one rate and the geometric mean of their
    gains, or if a CPU with DVFS took most of the time.

    Reads the problem, `piece`, `base_time` and `relay_floor`. Writes `excess`, which is 0 for a
    lane that is in time at its base, and resets `step`, `inverse_slope` and `bracket`.
    """
    for i in range(LANES):
        piece = guess.piece[i]
        most_share = guess.most_share[i]
        relay_bits = guess.least_relay_bits[i]
        a = guess.a[i]
        r = guess.r[i]
        s_3 = guess.load[BROADCAST, i] / lesser(guess.cap[BROADCAST, i], TWO)  # at a typical rate
        balanced_share = fma(TWO, most_share, relay_bits) * r / (fma(TWO, r, a) + s_3)
        share = select(piece == BALANCED, lesser(balanced_share, most_share), most_share)
        share = select(piece == SEARCH_NU, ZERO, share)  # The broadcast does not follow nu.

        load_1, log_gain_1, fixed_time_1 = _slot_terms(guess, UPLINK_1, i, ONE)
        load_2, log_gain_2, fixed_time_2 = _slot_terms(guess, UPLINK_2, i, ONE)
        load_3, log_gain_3, fixed_time_3 = _slot_terms(guess, BROADCAST, i, share)
        load = greater(load_1 + load_2 + load_3, TINY)
        computing_time = select(share == ZERO, relay_bits * r, share * a)
        time_left = ONE - computing_time - (fixed_time_1 + fixed_time_2 + fixed_time_3)
        rate = load / greater(time_left, LEAST_FRACTION)
        for_slots = rough_multiplier(rate, (log_gain_1 + log_gain_2 + log_gain_3) / load)

        # The CPU takes the time scale * p^(-1/3), which is the whole deadline at p = scale^3.
        relay_scale = relay_bits * guess.relay_dvfs_scale[i]
        scale = select(piece == SEARCH_NU, relay_scale, share * guess.user_dvfs_scale[i])
        for_cpu = scale * scale * scale
        for_full_speed = for_cpu / (computing_time * computing_time * computing_time)
        has_no_floor = (guess.relay_floor[i] == ZERO) & (for_cpu > ZERO)
        is_slowed = (for_slots < for_full_speed) | has_no_floor
        if_slowed = lesser(fma(THREE, for_cpu, for_slots), _BELOW_FULL_SPEED * for_full_speed)
        multiplier = select(is_slowed, if_slowed, for_slots)

        excess = multiplier * fraction_above_base(ONE - ONE / guess.base_time[i], rate)
        guess.excess[i] = select(guess.base_time[i] > ONE, excess, ZERO)
        guess.step[i] = ZERO
        guess.inverse_slope[i] = ZERO
        guess.bracket[i] = INFINITY


@inline
def _loaded_rate(guess: Record, slot: int, i: int, log_multiplier: Any) -> Any:
    """Roughly U(G p) for a large G p, within the cap."""
    log_level = single.rough_log(guess.snr_per_cost[slot, i]) + log_multiplier
    return lesser(greater(log_level - ONE, ONE), guess.cap[slot, i])


@stage
def start_under_load(guess: Record) -> None:
    """Raise the first value where the users are at full speed, and a relay with DVFS does the rest.

    Only the relay's speed then follows mu. It must fill the deadline with a balanced m, and a bit
    must break even at it. Newton's steps from below would cross the kinks of both CPUs.
    """
    for i in range(LANES):
        r = guess.r[i]
        relay_energy = guess.relay_energy[i]
        log_multiplier = single.rough_log(TWO * relay_energy / r)  # nu at the relay's full speed
        uplink_time = guess.load[UPLINK_1, i] / _loaded_rate(guess, UPLINK_1, i, log_multiplier)
        uplink_time += guess.load[UPLINK_2, i] / _loaded_rate(guess, UPLINK_2, i, log_multiplier)
        rate = _loaded_rate(guess, BROADCAST, i, log_multiplier)
        s_3 = guess.load[BROADCAST, i] / rate
        bit_time = s_3 + guess.a[i]

        total_bits = fma(TWO, guess.most_share[i], guess.least_relay_bits[i])
        speed = r * (total_bits / (ONE - uplink_time) - TWO / bit_time)  # r / s_r
        power = single.expm1(rate) / guess.snr_per_cost[BROADCAST, i]
        energy = fma(s_3, power + guess.circuit_cost[BROADCAST, i], guess.user_energy[i])
        mu = fma(SIX * relay_energy, speed * speed, -energy) / bit_time

        applies = (guess.piece[i] == BALANCED) & (guess.relay_dvfs_scale[i] > ZERO)
        applies &= (speed > ZERO) & (speed < ONE) & (guess.excess[i] > ZERO)
        is_higher = applies & (mu - guess.base[i] > guess.excess[i])
        guess.excess[i] = select(is_higher, mu - guess.base[i], guess.excess[i])


@stage
def find_newton_step(guess: Record) -> None:
    """Newton's step in ln(excess) on

        ln((base_time - time) / (time - time_at_limits)),

    which is nearly linear at both ends. How its slope changed over the step before gives the
    curvature.

    Reads `time`, `sensitivity`, `time_at_limits`, `base_time` and `step`. Writes `newton_step`,
    and updates `inverse_slope`.
    """
    for i in range(LANES):
        time = guess.time[i]
        time_at_limits = guess.time_at_limits[i]
        base_time = lesser(guess.base_time[i], _LONGEST_BASE_TIME)
        last_step = guess.step[i]
        is_late = time > ONE

        adjustable = time - time_at_limits
        saved = greater(base_time - time, TINY)
        inverse_slope = adjustable * saved / (guess.sensitivity[i] * (adjustable + saved))
        wanted_ratio = (base_time - ONE) * adjustable / ((ONE - time_at_limits) * saved)
        curvature = (inverse_slope - guess.inverse_slope[i]) / last_step
        if not abs(curvature) < HUGE:  # There was no step before. One slot has about this.
            curvature = greater(ONE - THREE / inverse_slope, ZERO)
        distance = single.log1p(wanted_ratio - ONE)
        bend = lesser(greater(curvature, -ONE), ONE) * distance
        step = inverse_slope * distance / lesser(greater(fma(-HALF, bend, ONE), HALF), TWO)
        guess.newton_step[i] = bounded_step(step, is_late)
        guess.inverse_slope[i] = inverse_slope


@stage
def keep_step_in_bracket(guess: Record) -> None:
    """A `newton_step` that would leave the bracket goes to the middle of it instead. Updates `step`
    and `bracket`. The caller takes the step."""
    for i in range(LANES):
        step = guess.newton_step[i]
        last_step = guess.step[i]
        has_turned = step * last_step < ZERO
        bracket = abs(last_step) if has_turned else guess.bracket[i] - abs(last_step)
        if not abs(step) < bracket:
            step = HALF * (bracket if step > ZERO else -bracket)
        guess.bracket[i] = bracket
        guess.step[i] = select(guess.excess[i] > ZERO, step, ZERO)


@inline
def bounded_step(step: Any, is_late: bool) -> Any:
    """A step that is too long, NaN or in the wrong direction becomes the longest."""
    size = step if is_late else -step
    size = size if (size >= ZERO) & (size < _LARGEST_STEP) else _LARGEST_STEP
    return size if is_late else -size
