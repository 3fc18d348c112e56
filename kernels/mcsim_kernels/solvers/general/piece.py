"""Choose the one piece of the path that a lane searches, by its time at a threshold. In float32.

The threshold is where a broadcast bit first breaks even. If a bit pays at mu = 0, then mu must
rise for that. Otherwise mu = 0 and nu rises, which `set_relay` works out. With m given, the
threshold is mu = 0.
"""

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.maths import single
from mcsim_kernels.maths.single import HALF, ONE, TWO, ZERO
from mcsim_kernels.problem.block import LANES
from mcsim_kernels.problem.constants import BROADCAST, UPLINK_1, UPLINK_2
from .path import set_relay, set_shared_bit, set_uplinks
from .rows import BALANCED, FILLING_RELAY, FILLING_USERS, INFINITY, SEARCH_MU, SEARCH_NU, TINY


@inline
def pays_at_zero(guess: Record, i: int) -> bool:
    """Whether m is free and a broadcast bit pays at mu = nu = 0. A relay with DVFS would compute
    for nothing there."""
    is_cheaper = (guess.net_cost_at_zero[i] < ZERO) & (guess.relay_dvfs_scale[i] == ZERO)
    return is_cheaper & (guess.piece[i] == BALANCED)


@stage
def find_break_even(guess: Record, steps: int) -> None:
    """Where a bit pays at mu = 0, solve net_cost(mu) = 0. The cost rises nearly as a power of mu.

    Reads the rows `..._at_zero`. Writes `base`, and runs `set_shared_bit` there.
    """
    # Start where the bit's time alone, or the users' c_u = 1.5 dvfs_scale mu^(2/3), would use up
    # its saving.
    for i in range(LANES):
        saving = -guess.net_cost_at_zero[i]
        load = guess.load[BROADCAST, i]
        rate = HALF * single.log1p(saving * guess.snr_per_cost[BROADCAST, i] / load)
        rate = lesser(greater(rate, guess.rate_at_zero[i]), guess.cap[BROADCAST, i])
        mu = saving / (guess.a[i] + load / rate)
        dvfs_scale = guess.user_dvfs_scale[i]
        mu_to_two_thirds = saving / (dvfs_scale + HALF * dvfs_scale)
        mu = lesser(mu_to_two_thirds * np.sqrt(mu_to_two_thirds), mu)
        guess.base[i] = select(pays_at_zero(guess, i), mu, ZERO)
    for _ in range(steps):  # Newton's steps on ln(rise of the cost), in ln(mu).
        set_shared_bit(guess)
        for i in range(LANES):
            mu = guess.base[i]
            rise = guess.net_cost[i] - guess.net_cost_at_zero[i]
            inverse_power = lesser(greater(rise / (mu * guess.bit_time[i]), ONE), TWO)
            step = -inverse_power * single.log1p(guess.net_cost[i] / -guess.net_cost_at_zero[i])
            guess.base[i] = select(pays_at_zero(guess, i), fma(single.expm1(step), mu, mu), ZERO)
    set_shared_bit(guess)


@stage
def choose_piece(guess: Record, is_share_free: bool) -> None:
    """At the threshold, the exchange is:

        late                                      BALANCED or SEARCH_MU, up from the threshold
        in time, and some m fills a deadline      FILLING_USERS or FILLING_RELAY, with no search
        in time even at m = M, and a bit pays     SEARCH_MU, up from 0
        in time otherwise                         SEARCH_NU, up from 0, with m = 0, M or as given

    A theta below the delay weight counts as late, since it too must rise.

    Reads the path's point at the threshold. Writes `piece`, `base`, `base_time`, `base_theta` and
    `relay_floor`, and where m = 0, `most_share` and `least_relay_bits`. It overwrites the point,
    which the search works out anew.
    """
    relays_to_revise = 0
    for i in range(LANES):
        is_late = (guess.time[i] > guess.deadline[i]) | _is_below_delay_weight(guess, i)
        if_in_time = FILLING_RELAY if is_share_free else SEARCH_NU
        if pays_at_zero(guess, i):
            all_shared_time = fma(guess.most_share[i], guess.bit_time[i], guess.uplink_time[i])
            if_in_time = FILLING_USERS if all_shared_time > guess.deadline[i] else SEARCH_MU
        piece = select(is_late, guess.piece[i], if_in_time)
        guess.piece[i] = piece
        guess.base[i] = select(piece == SEARCH_MU, ZERO, guess.base[i])
        base_time_if_in_time = select(piece < SEARCH_MU, ZERO, INFINITY)
        guess.base_time[i] = select(is_late, guess.time[i], base_time_if_in_time)
        base_theta_if_in_time = select(piece < SEARCH_MU, INFINITY, ZERO)
        guess.base_theta[i] = select(is_late, guess.theta[i], base_theta_if_in_time)
        ends_with_users = (guess.relay_dvfs_scale[i] > ZERO) & (guess.is_between[i] == ZERO)
        relays_to_revise += (piece == FILLING_RELAY) & ends_with_users
    if relays_to_revise:  # They kept up with the users at m = M. A bit breaks even at a lower nu.
        set_relay(guess)
        set_uplinks(guess)

    bounded_lanes = 0
    for i in range(LANES):  # FILLING_RELAY holds only if its m lies between 0 and M.
        most_share = guess.most_share[i]
        least_relay_bits = guess.least_relay_bits[i]
        s_r = guess.relay_time_per_bit[i]
        time_left = guess.deadline[i] - guess.uplink_time[i]
        total_bits = fma(TWO, most_share, least_relay_bits)
        may_fill = guess.piece[i] == FILLING_RELAY
        must_rise = _is_below_delay_weight(guess, i)
        shares_none = may_fill & (total_bits * s_r <= time_left) & ~must_rise
        shares_all = may_fill & ((least_relay_bits * s_r > time_left) | must_rise)
        is_at_bound = shares_none | shares_all
        guess.piece[i] = select(is_at_bound, SEARCH_NU, guess.piece[i])
        guess.base_time[i] = select(is_at_bound, INFINITY, guess.base_time[i])
        guess.base_theta[i] = select(is_at_bound, ZERO, guess.base_theta[i])
        guess.most_share[i] = select(shares_none, ZERO, most_share)
        guess.least_relay_bits[i] = select(shares_none, total_bits, least_relay_bits)

        # A limit that is known not to bind would only put a kink in the search.
        is_slowed = (s_r > guess.relay_floor[i]) | (not is_share_free)
        needs_no_floor = (guess.piece[i] == SEARCH_NU) & is_slowed
        guess.relay_floor[i] = select(needs_no_floor, ZERO, guess.relay_floor[i])
        guess.theta[i] = TINY
        bounded_lanes += _is_bounded_at_zero(guess, i)

    if bounded_lanes:  # Their time at theta = 0 may meet the deadline already.
        set_uplinks(guess)
        for i in range(LANES):
            users_time = guess.most_share[i] * guess.bit_time_at_zero[i]
            relay_time = guess.least_relay_bits[i] * guess.r[i]
            time = guess.uplink_time[i] + greater(users_time, relay_time)
            guess.base_time[i] = select(_is_bounded_at_zero(guess, i), time, guess.base_time[i])


@inline
def _is_below_delay_weight(guess: Record, i: int) -> bool:
    return guess.theta[i] < guess.delay_weight[i]


@inline
def _has_least_rate(guess: Record, slot: int, i: int) -> bool:
    """Whether the slot takes a finite time at theta = 0: it has circuit power, or a weight of 0."""
    return (guess.circuit_cost[slot, i] > ZERO) | (guess.snr_per_cost[slot, i] == INFINITY)


@inline
def _is_bounded_at_zero(guess: Record, i: int) -> bool:
    """Whether the lane searches up from 0, where its uplinks and its relay take a finite time."""
    is_bounded = guess.relay_dvfs_scale[i] == ZERO
    is_bounded &= _has_least_rate(guess, UPLINK_1, i) & _has_least_rate(guess, UPLINK_2, i)
    return is_bounded & (guess.base_time[i] == INFINITY)
