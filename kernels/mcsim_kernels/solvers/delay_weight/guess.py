"""Guess every setting and m at theta = lambda, in float32.

The search is in ln(mu / nu). It fills the same rows as the general solver's guess, in its units.
"""

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths import single
from mcsim_kernels.maths.single import ONE, THREE, TWO, ZERO
from mcsim_kernels.problem.block import LANES, chooses_share
from mcsim_kernels.problem.constants import BROADCAST
from mcsim_kernels.solvers.general.guess import pose, rate_after, slowdown_after
from mcsim_kernels.solvers.general.path import set_shared_bit, set_uplinks
from mcsim_kernels.solvers.general.rows import BALANCED, INFINITY, TINY
from mcsim_kernels.solvers.general.search import step_within_bracket
from .rows import LAG, NET_COST

_THIRD = np.float32(1 / 3)


@stage
def find_guess(block: Record, system: Record, steps: int) -> None:
    """From the block's gains and caps to `rate`, the slowdowns, `share` and `is_between`."""
    guess = block.general_guess
    search = block.delay_weight_search
    is_share_free = chooses_share(system)
    pose(block, system, is_share_free)
    for i in range(LANES):
        guess.theta[i] = lane(system, i).delay_weight
    for i in range(LANES):
        guess.theta_slope[i] = ZERO
        guess.piece[i] = BALANCED
        guess.base[i] = ZERO
    set_uplinks(guess)

    _evaluate_at_end(guess, search, is_share_free, ZERO, search.least_value)
    _evaluate_at_end(guess, search, is_share_free, INFINITY, search.greatest_value)
    _start_search(guess, search)
    for steps_left in range(steps - 1, -1, -1):
        _evaluate(guess, search, is_share_free)
        _find_step(guess, search)
        for i in range(LANES if steps_left else 0):  # `_conclude` takes the last step.
            search.ratio[i] *= ONE + single.expm1(guess.step[i])
    _conclude(guess, search, is_share_free)


@stage
def _evaluate_at_end(
    guess: Record, search: Record, is_share_free: bool, ratio: float, values: Record
) -> None:
    for i in range(LANES):
        search.ratio[i] = ratio
    _evaluate(guess, search, is_share_free)
    for i in range(LANES):
        values[NET_COST, i] = search.value[NET_COST, i]
        values[LAG, i] = search.value[LAG, i]


@stage
def _evaluate(guess: Record, search: Record, is_share_free: bool) -> None:
    """Reads `ratio`. Writes mu, `nu`, the settings after the uplinks, `value` and `slope`."""
    for i in range(LANES):
        nu = guess.theta[i] / (ONE + search.ratio[i])
        search.nu[i] = nu
        guess.excess[i] = lesser(search.ratio[i] * nu, guess.theta[i])  # mu, also for inf * 0
    set_shared_bit(guess)
    for i in range(LANES):
        dvfs_time = guess.relay_dvfs_scale[i] * single.inverse_cube_root(search.nu[i] + TINY)
        guess.relay_time_per_bit[i] = greater(dvfs_time, guess.r[i])
        guess.relay_elasticity[i] = select(dvfs_time > guess.r[i], _THIRD, ZERO)

    for i in range(LANES):
        mu = guess.excess[i]
        nu = search.nu[i]
        per_theta = ONE / guess.theta[i]
        bit_time = guess.bit_time[i]
        s_r = guess.relay_time_per_bit[i]

        # Below full speed, the time of a bit costs twice what its energy does.
        if_slowed = fma(-THREE * nu, s_r, guess.bit_cost[i])
        at_full_speed = fma(-TWO * nu, s_r, guess.net_cost[i])
        net_cost = select(s_r > guess.r[i], if_slowed, at_full_speed)
        search.value[NET_COST, i] = net_cost if is_share_free else -ONE
        search.slope[NET_COST, i] = fma(TWO, s_r, bit_time) * mu * (nu * per_theta)

        users_time = guess.most_share[i] * bit_time
        relay_time = guess.least_relay_bits[i] * s_r
        per_sum = ONE / (users_time + relay_time)
        users_fall = guess.most_share[i] * guess.bit_sensitivity[i] * per_sum * nu
        relay_rise = users_time * per_sum * guess.relay_elasticity[i] * mu
        search.value[LAG, i] = (relay_time - users_time) * per_sum
        search.slope[LAG, i] = TWO * relay_time * per_sum * (users_fall + relay_rise) * per_theta


@inline
def _ratio_if_linear(search: Record, equation: int, i: int) -> float:
    """The root of a straight line in mu, or else the end beyond which it lies."""
    least = search.least_value[equation, i]
    greatest = search.greatest_value[equation, i]
    ratio = select(greatest > ZERO, -least / greatest, INFINITY)
    return select(least < ZERO, ratio, ZERO)


@stage
def _start_search(guess: Record, search: Record) -> None:
    for i in range(LANES):
        for_net_cost = _ratio_if_linear(search, NET_COST, i)
        search.ratio[i] = lesser(for_net_cost, _ratio_if_linear(search, LAG, i))
        guess.step[i] = ZERO
        guess.bracket[i] = INFINITY


@stage
def _find_step(guess: Record, search: Record) -> None:
    """Newton's step in ln(ratio) on

        ln((value - least_value) / (greatest_value - value)),

    which is nearly linear at both ends, towards the lower of the two roots. Writes `newton_step`,
    and updates `step` and `bracket`.
    """
    for equation in range(2):
        roots = 0
        for i in range(LANES):
            roots += search.greatest_value[equation, i] > ZERO
            search.newton_step[equation, i] = INFINITY
        for i in range(LANES if roots else 0):
            value = search.value[equation, i]
            least = search.least_value[equation, i]
            greatest = search.greatest_value[equation, i]
            rest = (greatest - value) / (greatest - least)
            distance = single.log1p(-value / (least * rest))
            step = -distance * (value - least) * rest / search.slope[equation, i]
            # Where a function is flat, only its sign tells the way.
            is_sound = step * value <= ZERO
            step = select(is_sound, step, select(value > ZERO, -INFINITY, INFINITY))
            search.newton_step[equation, i] = select(greatest > ZERO, step, INFINITY)
    for i in range(LANES):
        step = lesser(search.newton_step[NET_COST, i], search.newton_step[LAG, i])
        step = step_within_bracket(guess, i, step, step > ZERO)
        is_at_end = (search.ratio[i] == ZERO) | (search.ratio[i] == INFINITY)
        guess.step[i] = select(is_at_end, ZERO, step)


@stage
def _conclude(guess: Record, search: Record, is_share_free: bool) -> None:
    """The last `step` is small, and is applied to the settings themselves."""
    for i in range(LANES):
        step_per_theta = guess.step[i] / guess.theta[i]
        mu_step = step_per_theta * search.nu[i]  # in ln(mu)
        nu_step = -step_per_theta * guess.excess[i]
        guess.rate[BROADCAST, i] = rate_after(guess, BROADCAST, i, mu_step)
        slowdown = guess.user_time_per_bit[i] / guess.a[i]
        guess.user_slowdown[i] = slowdown_after(slowdown, guess.user_elasticity[i], mu_step)
        slowdown = guess.relay_time_per_bit[i] / guess.r[i]
        guess.relay_slowdown[i] = slowdown_after(slowdown, guess.relay_elasticity[i], nu_step)

        breaks_even_first = search.newton_step[NET_COST, i] < search.newton_step[LAG, i]
        guess.is_between[i] = select(breaks_even_first & (search.ratio[i] > ZERO), ONE, ZERO)
        shares_nothing = is_share_free & ~(search.least_value[NET_COST, i] < ZERO)
        guess.share[i] = select(shares_nothing, ZERO, guess.most_share[i])
