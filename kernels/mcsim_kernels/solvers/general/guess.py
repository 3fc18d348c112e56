"""Guess every setting, m, and which deadlines bind, in float32. rows.py has the units."""

from typing import Any

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths import single
from mcsim_kernels.maths.single import HALF, ONE, TWO, ZERO
from mcsim_kernels.problem.block import LANES, chooses_share, relay_bits
from mcsim_kernels.problem.constants import BROADCAST, SENDING_SLOTS, UPLINK_1, UPLINK_2
from .delay_weight import start_at_delay_weight, stop_at_delay_weight
from .path import set_relay, set_shared_bit, set_uplinks
from .piece import choose_piece, find_break_even, pays_at_zero
from .rows import BALANCED, FILLING_RELAY, FILLING_USERS, SEARCH_MU, SEARCH_NU
from .search import (
    bounded_step,
    find_newton_step,
    keep_step_in_bracket,
    start_search,
    start_under_load,
)


@stage
def find_guess(block: Record, system: Record, steps: int) -> None:
    """From the block's gains and caps to the rows that `_conclude` writes."""
    guess = block.general_guess
    is_share_free = chooses_share(system)
    _pose(block, system, is_share_free)

    for i in range(LANES):  # Start at mu = 0.
        guess.piece[i] = BALANCED if is_share_free else SEARCH_MU
        guess.base[i] = ZERO
        guess.excess[i] = ZERO
        guess.relay_floor[i] = guess.r[i]
    set_shared_bit(guess)
    paying_lanes = 0
    for i in range(LANES):
        guess.rate_at_zero[i] = guess.rate[BROADCAST, i]
        guess.bit_time_at_zero[i] = guess.bit_time[i]
        guess.net_cost_at_zero[i] = guess.net_cost[i]
        paying_lanes += pays_at_zero(guess, i)

    if paying_lanes:  # Go on to the threshold.
        find_break_even(guess, steps - 1)
    set_relay(guess)
    set_uplinks(guess)
    choose_piece(guess, is_share_free)

    start_search(guess)
    if is_share_free:
        start_under_load(guess)
    if system.has_delay_weight:
        start_at_delay_weight(guess)
    for steps_left in range(steps - 1, -1, -1):
        set_shared_bit(guess)
        set_relay(guess)
        set_uplinks(guess)
        find_newton_step(guess)
        if system.has_delay_weight:
            stop_at_delay_weight(guess)
        keep_step_in_bracket(guess)
        for i in range(LANES if steps_left else 0):  # `_conclude` takes the last step.
            guess.excess[i] = fma(single.expm1(guess.step[i]), guess.excess[i], guess.excess[i])
    _conclude(guess, steps)


@stage
def _pose(block: Record, system: Record, is_share_free: bool) -> None:
    """Reads the block's `gain`, `cap` and `shared_bits`, which is M if the solver is to choose.
    Writes the rows of the problem, in the guess's units."""
    guess = block.general_guess
    for slot in range(SENDING_SLOTS):
        for i in range(LANES):
            s = lane(system, i)
            node = s.nodes[slot]
            guess.snr_per_cost[slot, i] = block.gain[slot, i] * node.per_cost
            guess.circuit_cost[slot, i] = node.weight * node.circuit
            guess.cap[slot, i] = block.cap[slot, i]
            broadcast_load = s.b * s.max_shared_bits * s.per_time_unit
            guess.load[slot, i] = select(slot == BROADCAST, broadcast_load, node.load)
    for i in range(LANES):
        s = lane(system, i)
        scale = s.max_shared_bits * s.per_time_unit
        share_per_bit = 1.0 / s.max_shared_bits
        least_relay_bits = relay_bits(s, block.shared_bits[i])
        relay_has_work = is_share_free | (least_relay_bits > 0.0)
        guess.a[i] = s.a * scale
        guess.r[i] = s.r * scale
        guess.user_dvfs_scale[i] = s.user_dvfs_scale * scale
        guess.relay_dvfs_scale[i] = select(relay_has_work, s.relay_dvfs_scale * scale, 0.0)
        guess.user_energy[i] = s.user_energy * scale
        guess.relay_energy[i] = s.relay_energy * scale
        guess.saving[i] = s.saving * scale
        guess.deadline[i] = s.deadline_in_units
        guess.delay_weight[i] = s.delay_weight
        guess.most_share[i] = block.shared_bits[i] * share_per_bit
        guess.least_relay_bits[i] = least_relay_bits * share_per_bit


@stage
def _conclude(guess: Record, steps: int) -> None:
    """Reads the search's last point and `step`, which is small and is applied to the settings
    themselves. Writes what `refine` reads: `rate`, the slowdowns, `share`, `is_between`,
    `users_bind` and `relay_binds`.

    Where the relay is last even at full speed, it alone has set theta. The broadcast and the users
    then slow down to end with it, which lowers mu and leaves the rest of theta to nu.
    """
    slowing_lanes = 0
    for i in range(LANES):  # Which deadlines bind.
        piece = guess.piece[i]
        has_multiplier = guess.base[i] + guess.excess[i] > ZERO
        is_full_speed = guess.relay_time_per_bit[i] == guess.r[i]
        relay_is_last = is_full_speed & (guess.is_between[i] == ZERO)
        relay_is_last &= guess.bit_time[i] < _bit_time_to_end_with_relay(guess, i)
        relay_is_last &= piece != SEARCH_NU
        may_bind = (piece == BALANCED) | (piece == SEARCH_NU) | relay_is_last | ~is_full_speed
        relay_binds = (may_bind & has_multiplier) | (piece == FILLING_RELAY)
        guess.relay_binds[i] = select(relay_binds, ONE, ZERO)
        guess.users_bind[i] = select(has_multiplier & (piece != SEARCH_NU), ONE, ZERO)
        guess.relay_is_last[i] = select(relay_is_last, ONE, ZERO)
        guess.mu_step[i] = guess.step[i]
        slowing_lanes += _users_slow_down(guess, i)
    if slowing_lanes:
        _slow_down_users(guess, steps)

    for i in range(LANES):  # The settings.
        step = guess.step[i]
        mu_step = guess.mu_step[i]
        guess.rate[UPLINK_1, i] = _rate_after(guess, UPLINK_1, i, step)
        guess.rate[UPLINK_2, i] = _rate_after(guess, UPLINK_2, i, step)
        slowdown = guess.user_time_per_bit[i] / guess.a[i]
        guess.user_slowdown[i] = _slowdown_after(slowdown, guess.user_elasticity[i], mu_step)
        slowdown = guess.relay_time_per_bit[i] / guess.r[i]
        guess.relay_slowdown[i] = _slowdown_after(slowdown, guess.relay_elasticity[i], step)

        # Without DVFS only the broadcast slows down, and no further than to its rate at mu = 0.
        slows_alone = (guess.relay_is_last[i] > ZERO) & ~_users_slow_down(guess, i)
        slow_rate = guess.load[BROADCAST, i] / (_bit_time_to_end_with_relay(guess, i) - guess.a[i])
        least_rate = guess.rate_at_zero[i]
        rate = _rate_after(guess, BROADCAST, i, mu_step)
        guess.rate[BROADCAST, i] = select(slows_alone, greater(slow_rate, least_rate), rate)
        users_end_early = slows_alone & (slow_rate <= least_rate)
        guess.users_bind[i] = select(users_end_early, ZERO, guess.users_bind[i])

    for i in range(LANES):  # The m that fills a deadline.
        piece = guess.piece[i]
        time_left = ONE - guess.uplink_time[i]
        fills_users = time_left / guess.bit_time[i]
        relay_overload = guess.least_relay_bits[i] - time_left / guess.relay_time_per_bit[i]
        fills_relay = fma(HALF, relay_overload, guess.most_share[i])
        filling_share = select(piece == FILLING_USERS, fills_users, fills_relay)
        is_filling = (piece == FILLING_USERS) | (piece == FILLING_RELAY)
        guess.share[i] = select(is_filling, filling_share, guess.share[i])
        guess.is_between[i] = select(is_filling, ONE, guess.is_between[i])


@inline
def _rate_after(guess: Record, slot: int, i: int, step: float) -> float:
    rate = guess.rate[slot, i]
    return fma(rate * step, guess.elasticity[slot, i], rate)


@inline
def _slowdown_after(slowdown: float, elasticity: float, step: float) -> float:
    return greater(fma(-slowdown * step, elasticity, slowdown), ONE)


@inline
def _bit_time_to_end_with_relay(guess: Record, i: int) -> Any:
    """The s_3 + s_u at which the users end when the relay does at full speed."""
    return guess.least_relay_bits[i] * guess.r[i] / guess.most_share[i]


@inline
def _users_slow_down(guess: Record, i: int) -> bool:
    """Whether the relay is last, and the users have DVFS and bits to compute."""
    return (guess.relay_is_last[i] > ZERO) & (guess.user_dvfs_scale[i] * guess.most_share[i] > ZERO)


@stage
def _slow_down_users(guess: Record, steps: int) -> None:
    """A second search, for the mu at which the users end with the relay. theta stays as it is.

    In the lanes that need it, `base` becomes 0 and `excess` becomes mu. Writes `mu_step`, and
    runs `set_shared_bit`.
    """
    for i in range(LANES):  # Start at twice the mu at which computing alone would take that long.
        root = guess.user_dvfs_scale[i] / _bit_time_to_end_with_relay(guess, i)
        slows_down = _users_slow_down(guess, i)
        guess.base[i] = select(slows_down, ZERO, guess.base[i])
        guess.excess[i] = select(slows_down, TWO * root * root * root, guess.excess[i])
    for steps_left in range(steps - 1, -1, -1):  # Newton's steps on ln(adjustable time), in ln(mu).
        set_shared_bit(guess)
        for i in range(LANES):
            mu = guess.excess[i]
            time = guess.bit_time[i]
            target = _bit_time_to_end_with_relay(guess, i)
            adjustable = time - guess.bit_time_at_limits[i]
            distance = single.log1p((time - target) / (target - guess.bit_time_at_limits[i]))
            step = bounded_step(distance * adjustable / guess.bit_sensitivity[i], time > target)
            slows_down = _users_slow_down(guess, i)
            guess.mu_step[i] = select(slows_down, step, guess.mu_step[i])
            takes_step = slows_down & (steps_left > 0)
            guess.excess[i] = select(takes_step, fma(single.expm1(step), mu, mu), mu)
