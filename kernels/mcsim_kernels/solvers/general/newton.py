"""Two of Newton's steps in mu, nu and m, in float64, on the times of activities.py.

The three equations are those of the package's docstring: the users' lateness, the relay's
lateness and a bit's net cost are 0. The guess says which of them hold. In a draw that ends early,
the two ends are equal instead of at the deadline, and mu + nu is the delay weight.
"""

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.problem.block import LANES, relay_bits
from mcsim_kernels.problem.constants import BROADCAST, UPLINK_1, UPLINK_2
from .activities import CPU_BEND, growth_at, is_small, slot_bend
from .rows import RELAY_CPU, USERS_CPU

Triple = tuple[float, float, float]


@inline
def lateness(
    s: Record, after_uplinks: float, shared_bits: float, bit_time: float, s_r: float
) -> tuple[float, float]:
    """When the users and the relay end, on a clock that reads `after_uplinks` when the uplinks
    do. If it reads 0 at the deadline, that is how late they are. `bit_time` is s_3 + s_u."""
    users = fma(shared_bits, bit_time, after_uplinks)
    relay = fma(relay_bits(s, shared_bits), s_r, after_uplinks)
    return users, relay


@stage
def take_first_step(block: Record, system: Record) -> None:
    """From mu = nu = 0, with times that are linear in the multipliers.

    Reads what `linearise` wrote. Writes `mu` and `nu`, and moves `shared_bits`.
    """
    if system.has_delay_weight:
        for i in range(LANES):
            _first_step(block, lane(system, i), i, True)
    else:
        for i in range(LANES):
            _first_step(block, lane(system, i), i, False)


@inline
def _first_step(block: Record, s: Record, i: int, has_delay_weight: bool) -> None:
    refined = block.general_refined
    uplink_time = _time_at_zero(refined, UPLINK_1, i) + _time_at_zero(refined, UPLINK_2, i)
    bit_time = _time_at_zero(refined, BROADCAST, i) + _time_at_zero(refined, USERS_CPU, i)
    s_r = _time_at_zero(refined, RELAY_CPU, i)
    ends_early = has_delay_weight & (block.general_guess.ends_early[i] > 0.0)
    after_uplinks = 0.0 if ends_early else uplink_time - s.deadline
    users_late, relay_late = lateness(s, after_uplinks, refined.shared_bits[i], bit_time, s_r)
    errors = users_late, relay_late, refined.net_cost[i]

    guessed_bit_time = refined.time[BROADCAST, i] + refined.time[USERS_CPU, i]
    guessed_s_r = refined.time[RELAY_CPU, i]
    to_deadline = _step_to_deadline(block, s, i, errors, guessed_bit_time, guessed_s_r)
    to_weight = _step_to_weight(block, s, i, errors, guessed_bit_time, guessed_s_r, s.delay_weight)
    mu, nu, bits_step = _choose(ends_early, to_weight, to_deadline)
    refined.mu[i] = mu
    refined.nu[i] = nu
    refined.shared_bits[i] += bits_step


@stage
def take_second_step(block: Record, system: Record) -> None:
    """From there, with times and costs to second order.

    Moves `mu`, `nu` and `shared_bits`, and writes `mu_step`, `nu_step` and `saved`. Completes
    `net_cost` as c_3 + c_u - 2 c_r, and writes `net_cost_error`. Starts `is_valid`, with whether
    the first step moved every setting only a little.
    """
    if system.has_delay_weight:
        for i in range(LANES):
            _second_step(block, lane(system, i), i, True)
    else:
        for i in range(LANES):
            _second_step(block, lane(system, i), i, False)


@inline
def _second_step(block: Record, s: Record, i: int, has_delay_weight: bool) -> None:
    refined = block.general_refined
    mu = refined.mu[i]
    nu = refined.nu[i]
    theta = mu + nu
    tau_1, growth_1 = _respond(refined, UPLINK_1, i, theta, slot_bend(refined, UPLINK_1, i))
    tau_2, growth_2 = _respond(refined, UPLINK_2, i, theta, slot_bend(refined, UPLINK_2, i))
    s_3, growth_3 = _respond(refined, BROADCAST, i, mu, slot_bend(refined, BROADCAST, i))
    s_u, user_growth = _respond(refined, USERS_CPU, i, mu, CPU_BEND)
    s_r, relay_growth = _respond(refined, RELAY_CPU, i, nu, CPU_BEND)
    refined.is_valid[i] = (
        is_small(refined, UPLINK_1, i, growth_1, refined.rate[UPLINK_1, i])
        & is_small(refined, UPLINK_2, i, growth_2, refined.rate[UPLINK_2, i])
        & is_small(refined, BROADCAST, i, growth_3, refined.rate[BROADCAST, i])
        & is_small(refined, USERS_CPU, i, user_growth, CPU_BEND)
        & is_small(refined, RELAY_CPU, i, relay_growth, CPU_BEND)
    )

    # The net cost at the guessed settings, and then at the best ones.
    shared_overcost = _overcost(refined, BROADCAST, i, growth_3)
    shared_overcost += _overcost(refined, USERS_CPU, i, user_growth)
    relay_overcost = 2.0 * _overcost(refined, RELAY_CPU, i, relay_growth)
    guessed_bit_time = refined.time[BROADCAST, i] + refined.time[USERS_CPU, i]
    net_cost = fma(mu, guessed_bit_time, refined.net_cost[i])
    net_cost = fma(-2.0 * nu, refined.time[RELAY_CPU, i], net_cost)
    net_cost += relay_overcost - shared_overcost

    bit_time = s_3 + s_u
    ends_early = has_delay_weight & (block.general_guess.ends_early[i] > 0.0)
    after_uplinks = 0.0 if ends_early else tau_1 + tau_2 - s.deadline
    users_late, relay_late = lateness(s, after_uplinks, refined.shared_bits[i], bit_time, s_r)
    errors = users_late, relay_late, net_cost
    to_deadline = _step_to_deadline(block, s, i, errors, bit_time, s_r)
    to_weight = _step_to_weight(block, s, i, errors, bit_time, s_r, s.delay_weight - theta)
    mu_step, nu_step, bits_step = _choose(ends_early, to_weight, to_deadline)
    refined.mu[i] = mu + mu_step
    refined.nu[i] = nu + nu_step
    refined.shared_bits[i] += bits_step
    refined.net_cost[i] = fma(mu_step, bit_time, fma(-2.0 * nu_step, s_r, net_cost))
    refined.net_cost_error[i] = relay_overcost + shared_overcost
    refined.mu_step[i] = mu_step
    refined.nu_step[i] = nu_step


@inline
def _time_after(refined: Record, activity: int, i: int, saved: float) -> float:
    """The activity's time if it saves this fraction, which at a limit it cannot."""
    return fma(-refined.adjustable_time[activity, i], saved, refined.time[activity, i])


@inline
def _time_at_zero(refined: Record, activity: int, i: int) -> float:
    """The linear model's time at the multiplier 0."""
    return _time_after(refined, activity, i, refined.intercept[activity, i])


@inline
def _respond(
    refined: Record, activity: int, i: int, multiplier: float, bend: float
) -> tuple[float, float]:
    """Write the activity's `saved` at this multiplier. Returns its time and its growth."""
    growth = growth_at(refined, activity, i, multiplier)
    saved = growth * fma(-bend, growth, 1.0)
    refined.saved[activity, i] = saved
    return _time_after(refined, activity, i, saved), growth


@inline
def _overcost(refined: Record, activity: int, i: int, growth: float) -> float:
    """What a bit costs at the guessed setting above its cost at the best one, to second order."""
    time = refined.adjustable_time[activity, i]
    overcost = 0.5 * time * growth * growth / refined.gradient[activity, i]
    return overcost if time > 0.0 else 0.0


@inline
def _sensitivity(refined: Record, activity: int, i: int) -> float:
    """-d time / d multiplier."""
    return refined.adjustable_time[activity, i] * refined.gradient[activity, i]


@inline
def _choose(condition: bool, steps: Triple, other_steps: Triple) -> Triple:
    mu_step = steps[0] if condition else other_steps[0]
    nu_step = steps[1] if condition else other_steps[1]
    return mu_step, nu_step, steps[2] if condition else other_steps[2]


@inline
def _step_to_weight(
    block: Record, s: Record, i: int, errors: Triple, bit_time: float, s_r: float, theta_step: float
) -> Triple:
    """The steps in mu, nu and m, of which the first two add up to `theta_step`.

    If m is between its bounds, they let a bit break even, and m lets the users and the relay end
    together. Otherwise they do that themselves, or the one that ends last takes all.
    """
    guess = block.general_guess
    refined = block.general_refined
    has_mu = guess.users_bind[i] > 0.0
    has_both = has_mu & (guess.relay_binds[i] > 0.0)
    has_m = guess.is_between[i] > 0.0
    shared_bits = refined.shared_bits[i]
    shared_bit = _sensitivity(refined, BROADCAST, i) + _sensitivity(refined, USERS_CPU, i)
    users = shared_bits * shared_bit
    relay = relay_bits(s, shared_bits) * _sensitivity(refined, RELAY_CPU, i)
    users_late, relay_late, net_cost = errors
    lag = users_late - relay_late

    # Either equation reads  per_mu * mu_step - per_nu * nu_step = error.
    per_mu = bit_time if has_m else users
    per_nu = 2.0 * s_r if has_m else relay
    error = -net_cost if has_m else lag
    per_sum = 1.0 / (per_mu + per_nu)
    mu_step = fma(per_nu, theta_step, error) * per_sum
    nu_step = fma(per_mu, theta_step, -error) * per_sum
    bits_step = fma(users, mu_step, fma(-relay, nu_step, -lag)) * per_sum
    mu_step = mu_step if has_both else (theta_step if has_mu else 0.0)
    nu_step = nu_step if has_both else (0.0 if has_mu else theta_step)
    return mu_step, nu_step, bits_step if has_m else 0.0


@inline
def _step_to_deadline(
    block: Record, s: Record, i: int, errors: Triple, bit_time: float, s_r: float
) -> Triple:
    """The steps in mu, nu and m. With the sensitivities of the users' end, the relay's end and
    the uplinks, they solve

        |  users      uplinks   -bit_time |  | mu |     | the users' lateness  |
        |  uplinks    relay      2 s_r    |  | nu |  =  | the relay's lateness |
        | -bit_time   2 s_r      0        |  | m  |     | the net cost         |

    An unknown that is at its bound has the equation step = 0 instead.
    """
    guess = block.general_guess
    refined = block.general_refined
    has_mu = guess.users_bind[i] > 0.0
    has_nu = guess.relay_binds[i] > 0.0
    has_m = guess.is_between[i] > 0.0
    uplinks = _sensitivity(refined, UPLINK_1, i) + _sensitivity(refined, UPLINK_2, i)
    shared_bits = refined.shared_bits[i]
    shared_bit = _sensitivity(refined, BROADCAST, i) + _sensitivity(refined, USERS_CPU, i)
    users = fma(shared_bits, shared_bit, uplinks)
    relay = fma(relay_bits(s, shared_bits), _sensitivity(refined, RELAY_CPU, i), uplinks)
    users_late, relay_late, net_cost = errors

    a11 = users if has_mu else 1.0
    a22 = relay if has_nu else 1.0
    a33 = 0.0 if has_m else 1.0
    a12 = uplinks if has_mu & has_nu else 0.0
    a13 = -bit_time if has_mu & has_m else 0.0
    a23 = 2.0 * s_r if has_nu & has_m else 0.0
    b1 = users_late if has_mu else 0.0
    b2 = relay_late if has_nu else 0.0
    b3 = net_cost if has_m else 0.0

    # Cramer's rule, from the cofactors.
    c11 = fma(a22, a33, -a23 * a23)
    c22 = fma(a11, a33, -a13 * a13)
    c33 = fma(a11, a22, -a12 * a12)
    c12 = fma(a13, a23, -a12 * a33)
    c13 = fma(a12, a23, -a22 * a13)
    c23 = fma(a12, a13, -a11 * a23)
    per_determinant = 1.0 / fma(a11, c11, fma(a12, c12, a13 * c13))
    mu_step = per_determinant * fma(c11, b1, fma(c12, b2, c13 * b3))
    nu_step = per_determinant * fma(c12, b1, fma(c22, b2, c23 * b3))
    bits_step = per_determinant * fma(c13, b1, fma(c23, b2, c33 * b3))
    return mu_step, nu_step, bits_step
