"""One point of the path, in float32: from a piece and its multiplier to the exchange's time.

The three stages run in the order in which they stand. Each also finds how its results change with
ln(excess), for Newton's method.
"""

from typing import Any

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, polynomial, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.maths import single
from mcsim_kernels.maths.single import HALF, ONE, SIX, THREE, TWO, ZERO
from mcsim_kernels.problem.block import LANES
from mcsim_kernels.problem.constants import BROADCAST, UPLINK_1, UPLINK_2
from .rows import FILLING_RELAY, HUGE, INFINITY, SEARCH_MU, SEARCH_NU, TINY

_THIRD = np.float32(1 / 3)
# d ln U / d ln y as a rational function of U, within 0.6%.
_ELASTICITY_NUMERATOR = single.singles((12, 5, 1))
_ELASTICITY_DENOMINATOR = single.singles((24, 18, 6, 1))


@inline
def _start_rate(guess: Record, slot: int, i: int, multiplier: Any) -> None:
    """The first half of x = U(G (p + w C)). Two short loops run faster than one long one."""
    level = guess.snr_per_cost[slot, i] * (multiplier + guess.circuit_cost[slot, i])
    guess.rate[slot, i] = single.inverse_u_start(greater(lesser(level, HUGE), TINY))


@inline
def _finish_rate(
    guess: Record, slot: int, i: int, multiplier: Any, slope: Any
) -> tuple[Any, Any, Any]:
    """Write the slot's `rate` and `elasticity`, where `slope` is d multiplier / d ln(excess).
    Returns its time, its sensitivity, and its time at a limit."""
    rate = single.inverse_u_end(guess.rate[slot, i])
    guess.rate[slot, i] = rate
    cost_of_time = multiplier + guess.circuit_cost[slot, i]
    denominator = cost_of_time * polynomial(rate, _ELASTICITY_DENOMINATOR)
    is_below_cap = rate < guess.cap[slot, i]
    time = guess.load[slot, i] / lesser(rate, guess.cap[slot, i])
    elasticity = slope * polynomial(rate, _ELASTICITY_NUMERATOR) / denominator
    elasticity = select(is_below_cap, elasticity, ZERO)
    guess.elasticity[slot, i] = elasticity
    return time, time * elasticity, ZERO if is_below_cap else time


@stage
def set_shared_bit(guess: Record) -> None:
    """The broadcast and the users' CPUs, from mu:

        s_3 = b / x_3                            c_3 = s_3 (expm1(x_3) / G_3 + w C + mu)
        s_u = max(a, dvfs_scale mu^(-1/3))       c_u = energy + mu s_u

    A CPU below its full speed spends the energy mu s_u / 2 on a bit.

    Reads `piece`, `base` and `excess`. Writes `mu`, `inverse_cube_root`, the broadcast's and the
    users' settings and elasticities, the rows `bit_...`, and `net_cost`.
    """
    for i in range(LANES):
        multiplier = guess.base[i] + guess.excess[i] + TINY
        mu = TINY if guess.piece[i] == SEARCH_NU else multiplier
        guess.mu[i] = mu
        guess.inverse_cube_root[i] = single.inverse_cube_root(multiplier)
        _start_rate(guess, BROADCAST, i, mu)

    for i in range(LANES):  # The times.
        has_mu = guess.piece[i] != SEARCH_NU
        mu = guess.mu[i]
        mu_slope = guess.excess[i] if has_mu else ZERO
        dvfs_time = guess.user_dvfs_scale[i] * guess.inverse_cube_root[i]
        s_3, sensitivity, time_at_cap = _finish_rate(guess, BROADCAST, i, mu, mu_slope)
        is_slowed = has_mu & (dvfs_time > guess.a[i])
        s_u = select(is_slowed, dvfs_time, guess.a[i])
        guess.user_time_per_bit[i] = s_u
        elasticity = select(is_slowed, _THIRD * mu_slope / mu, ZERO)
        guess.user_elasticity[i] = elasticity
        guess.bit_time[i] = s_3 + s_u
        guess.bit_sensitivity[i] = fma(s_u, elasticity, sensitivity)
        guess.bit_time_at_limits[i] = time_at_cap + (ZERO if is_slowed else s_u)
        guess.broadcast_time_per_bit[i] = s_3

    for i in range(LANES):  # The costs.
        mu = guess.mu[i]
        s_u = guess.user_time_per_bit[i]
        snr = single.expm1(lesser(guess.rate[BROADCAST, i], guess.cap[BROADCAST, i]))
        power = snr / guess.snr_per_cost[BROADCAST, i] + guess.circuit_cost[BROADCAST, i]
        without_cpus = fma(guess.broadcast_time_per_bit[i], power, mu * guess.bit_time[i])
        is_slowed = s_u > guess.a[i]
        cost_if_slowed = fma(HALF * mu, s_u, without_cpus)
        guess.bit_cost[i] = select(is_slowed, cost_if_slowed, without_cpus + guess.user_energy[i])
        net_cost_if_slowed = fma(-TWO, guess.relay_energy[i], cost_if_slowed)
        guess.net_cost[i] = select(is_slowed, net_cost_if_slowed, without_cpus - guess.saving[i])


@stage
def set_relay(guess: Record) -> None:
    """The relay's speed, nu and m, and the time from the end of the uplinks.

    Reads `piece`, `excess` and what `set_shared_bit` wrote. Writes the relay's time per bit and
    elasticity, `is_between`, `theta`, `theta_slope` and `share`. Starts the sums `time`,
    `sensitivity` and `time_at_limits`.
    """
    # With DVFS, c_r = 3 relay_energy (r / s_r)^2. The relay runs just fast enough for a bit to
    # break even, or to end with the users at the greatest m. On SEARCH_NU its speed follows nu.
    for i in range(LANES):
        piece = guess.piece[i]
        bit_time = guess.bit_time[i]
        r = guess.r[i]
        per_cost = ONE / guess.bit_cost[i]
        per_time = ONE / bit_time
        breaks_even = piece < SEARCH_MU
        follows_nu = piece == SEARCH_NU

        to_break_even = r * np.sqrt(SIX * guess.relay_energy[i] * per_cost)
        to_break_even = to_break_even if breaks_even else INFINITY
        to_end_together = guess.most_share[i] * bit_time / guess.least_relay_bits[i]
        to_end_together = INFINITY if piece == FILLING_RELAY else to_end_together
        dvfs_time = guess.relay_dvfs_scale[i] * guess.inverse_cube_root[i]
        s_r = dvfs_time if follows_nu else lesser(to_break_even, to_end_together)
        has_dvfs = guess.relay_dvfs_scale[i] > ZERO
        is_slowed = has_dvfs & (s_r > guess.relay_floor[i]) & (s_r < INFINITY)
        s_r = select(is_slowed, s_r, r)
        guess.relay_time_per_bit[i] = s_r
        guess.is_between[i] = select(breaks_even & (s_r < to_end_together), ONE, ZERO)

        if to_break_even < to_end_together:
            elasticity = HALF * guess.excess[i] * bit_time * per_cost
        else:
            elasticity = guess.bit_sensitivity[i] * per_time
        elasticity = _THIRD if follows_nu else elasticity
        guess.relay_elasticity[i] = select(is_slowed, elasticity, ZERO)

    # nu is that at which DVFS chooses this speed, 2 relay_energy r^2 / s_r^3. At full speed it may
    # have to be greater for a bit to break even: net_cost / 2r.
    for i in range(LANES):
        piece = guess.piece[i]
        excess = guess.excess[i]
        per_t_r = ONE / guess.relay_time_per_bit[i]
        is_slowed = guess.relay_time_per_bit[i] > guess.r[i]
        speed = guess.r[i] * per_t_r
        has_dvfs = guess.relay_dvfs_scale[i] > ZERO
        dvfs_nu = TWO * guess.relay_energy[i] * per_t_r * speed * speed if has_dvfs else ZERO
        break_even_nu = HALF * guess.net_cost[i] * per_t_r
        needs_more = (piece < SEARCH_MU) & ~is_slowed & (break_even_nu > dvfs_nu)
        nu_slope = THREE * dvfs_nu * guess.relay_elasticity[i]
        nu_slope = HALF * excess * guess.bit_time[i] * per_t_r if needs_more else nu_slope
        nu = break_even_nu if needs_more else dvfs_nu
        guess.theta[i] = select(piece == SEARCH_NU, excess + TINY, guess.mu[i] + nu)
        guess.theta_slope[i] = select(piece == SEARCH_NU, excess, excess + nu_slope)

    # All end together at m = S s_r / (s_3 + s_u + 2 s_r), which extends the paper's (24).
    for i in range(LANES):
        bit_time = guess.bit_time[i]
        bit_time_at_limits = guess.bit_time_at_limits[i]
        s_r = guess.relay_time_per_bit[i]
        elasticity = guess.relay_elasticity[i]
        most_share = guess.most_share[i]
        total_bits = fma(TWO, most_share, guess.least_relay_bits[i])
        per_sum = ONE / fma(TWO, s_r, bit_time)
        balanced_share = total_bits * s_r * per_sum
        relay_time = guess.least_relay_bits[i] * s_r

        time = most_share * bit_time  # At the greatest m, the users end last ...
        sensitivity = most_share * guess.bit_sensitivity[i]
        time_at_limits = most_share * bit_time_at_limits
        if (relay_time > time) | (guess.piece[i] == SEARCH_NU):  # ... or the relay does.
            time = relay_time
            sensitivity = relay_time * elasticity
            time_at_limits = ZERO if elasticity > ZERO else relay_time
        if guess.is_between[i] > ZERO:
            time = balanced_share * bit_time
            by_relay = bit_time * (bit_time * per_sum) * elasticity
            per_share = fma(TWO * s_r * per_sum, guess.bit_sensitivity[i], by_relay)
            sensitivity = balanced_share * per_share
            least_time = total_bits * s_r * bit_time_at_limits / fma(TWO, s_r, bit_time_at_limits)
            time_at_limits = ZERO if elasticity > ZERO else least_time
        guess.share[i] = select(guess.is_between[i] > ZERO, balanced_share, most_share)
        guess.time[i] = time
        guess.sensitivity[i] = sensitivity
        guess.time_at_limits[i] = time_at_limits


@stage
def set_uplinks(guess: Record) -> None:
    """tau = load / min(U(G (theta + w C)), cap) for both uplinks.

    Reads `theta` and `theta_slope`. Writes their `rate` and `elasticity`, and `uplink_time`. Adds
    to `time`, `sensitivity` and `time_at_limits`.
    """
    for i in range(LANES):
        _start_rate(guess, UPLINK_1, i, guess.theta[i])
        _start_rate(guess, UPLINK_2, i, guess.theta[i])
    for i in range(LANES):
        theta = guess.theta[i]
        slope = guess.theta_slope[i]
        time_1, sensitivity_1, time_at_cap_1 = _finish_rate(guess, UPLINK_1, i, theta, slope)
        time_2, sensitivity_2, time_at_cap_2 = _finish_rate(guess, UPLINK_2, i, theta, slope)
        guess.uplink_time[i] = time_1 + time_2
        guess.time[i] += time_1 + time_2
        guess.sensitivity[i] += sensitivity_1 + sensitivity_2
        guess.time_at_limits[i] += time_at_cap_1 + time_at_cap_2
