"""The optimum of one draw, by which deadlines bind. The notation is that of `activities`.

The problem is convex, so a schedule that is best at its multipliers is optimal if

- both deadlines are met, and one whose multiplier is above 0 is met exactly;
- an m between 0 and M breaks even, c_3(mu) + c_u(mu) = 2 c_r(nu): broadcasting one more bit and
  computing it at the users costs what it saves the relay, which has two bits fewer.

In each case these conditions give one multiplier from the other. That leaves equations in one
unknown, whose excesses are the functions below. docs/solvers.md has a table of the cases.
"""

import math

from mcsim_kernels.compiler.intrinsics import greater, lesser
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.problem.block import relay_bits, rounded_up
from .activities import (
    GREATEST,
    ZERO,
    Draw,
    Schedule,
    best_cpu_time,
    best_rate,
    best_schedule,
    cpu_cost,
    cpu_multiplier_for_cost,
    cpu_multiplier_for_time,
    radio_cost,
)
from .root import Point, root_finder


@stage
def optimum(draw: Draw) -> tuple[float, Schedule]:
    """The best m, and its schedule. The cost is convex in m, so if the m that breaks even lies
    beyond an end of its range, that end is the best."""
    if draw.b / draw.broadcast.cap == math.inf:  # The broadcast carries nothing.
        return 0.0, optimum_for_shared_bits(draw, 0.0)
    shared_bits, schedule = _break_even(draw)
    if shared_bits <= 0.0:
        return 0.0, optimum_for_shared_bits(draw, 0.0)
    if shared_bits >= draw.max_shared_bits:
        return draw.max_shared_bits, optimum_for_shared_bits(draw, draw.max_shared_bits)
    return shared_bits, schedule


@inline
def _break_even(draw: Draw) -> tuple[float, Schedule]:
    """Suppose that both deadlines bind. If a multiplier comes out as 0, its deadline does not."""
    schedule = _fill_both_deadlines(ZERO, GREATEST, (draw,))
    if schedule.nu == ZERO:
        # A bit gains even so. mu rises until it does not, and m fills the users' deadline.
        schedule = _break_even_without_nu(schedule.mu, GREATEST, (draw,))
        most = (draw.deadline - uplink_time(draw, schedule)) / sharing_time(schedule)
        return greater(most, balanced_bits(draw, schedule)), schedule
    if schedule.mu == ZERO:
        # The users have time to spare, and get only what the relay cannot compute.
        computable = (draw.deadline - uplink_time(draw, schedule)) / schedule.relay
        fewest = rounded_up(draw, 0.5 * (draw.total_bits - computable))
        return lesser(fewest, balanced_bits(draw, schedule)), schedule
    return balanced_bits(draw, schedule), schedule


@stage
def optimum_for_shared_bits(draw: Draw, shared_bits: float) -> Schedule:
    """As the deadline shortens, mu rises, and nu with it so that the relay ends with the users.
    Before mu leaves 0, and once the relay cannot keep up, nu rises alone."""
    if shared_bits == 0.0:
        return _fill_relays_deadline(ZERO, GREATEST, (draw, shared_bits, ZERO))
    # Above this mu, the users would only wait for the relay.
    highest_mu = _end_with_fastest_relay(ZERO, GREATEST, (draw, shared_bits)).mu
    schedule = _fill_users_deadline(ZERO, highest_mu, (draw, shared_bits))
    if schedule.mu == ZERO or schedule.mu == highest_mu < GREATEST:
        return _fill_relays_deadline(ZERO, GREATEST, (draw, shared_bits, schedule.mu))
    return schedule


@inline
def overflows(draw: Draw, schedule: Schedule) -> bool:
    """Whether a radio would go faster still at a multiplier beyond float64.

    If none would, a schedule at the greatest multiplier is the optimum. It is then late by no more
    than rounding, or than the slack of a user's decision.
    """
    uplinks_are_capped = (
        schedule.uplink_1 <= draw.b / draw.uplink_1.cap
        and schedule.uplink_2 <= draw.b / draw.uplink_2.cap
    )
    if schedule.mu + schedule.nu >= GREATEST and not uplinks_are_capped:
        return True
    return schedule.mu >= GREATEST and schedule.broadcast > draw.b / draw.broadcast.cap


@inline
def uplink_time(draw: Draw, schedule: Schedule) -> float:
    return draw.bits_1 * schedule.uplink_1 + draw.bits_2 * schedule.uplink_2


@inline
def sharing_time(schedule: Schedule) -> float:
    """The seconds to broadcast one bit and to compute it at the users."""
    return schedule.broadcast + schedule.users


@stage
def sharing_cost(draw: Draw, mu: float) -> float:
    """c_3(mu) + c_u(mu)."""
    return radio_cost(draw.broadcast, draw.b, mu) + cpu_cost(draw.users, mu)


@inline
def balanced_bits(draw: Draw, schedule: Schedule) -> float:
    """m = S s_r / (s_3 + s_u + 2 s_r), with which the users and the relay end together.

    In the paper's model this is phi L_1, by equation (24).
    """
    return rounded_up(draw, draw.total_bits / (sharing_time(schedule) / schedule.relay + 2.0))


@inline
def _lateness(draw: Draw, schedule: Schedule, busy_time: float) -> float:
    """The fraction by which the uplinks, and `busy_time` after them, overrun the deadline."""
    return (uplink_time(draw, schedule) + busy_time - draw.deadline) / draw.deadline


# The equations. Each excess falls as its multiplier rises.
@stage
def _lateness_of_both(mu: float, draw: Draw) -> Point:
    """nu lets a bit break even, and m is balanced."""
    nu = cpu_multiplier_for_cost(draw.relay, 0.5 * sharing_cost(draw, mu))
    schedule = best_schedule(draw, mu, nu)
    # The relay computes one bit in s_r, while the users take two off its hands in s_3 + s_u.
    busy_time = draw.total_bits / (1.0 / schedule.relay + 2.0 / sharing_time(schedule))
    return Point(mu, _lateness(draw, schedule, busy_time), schedule)


@stage
def _gain_of_a_bit(mu: float, draw: Draw) -> Point:
    """nu is 0."""
    gain = 2.0 * cpu_cost(draw.relay, ZERO) / sharing_cost(draw, mu) - 1.0
    return Point(mu, gain, best_schedule(draw, mu, ZERO))


@stage
def _lateness_of_users(mu: float, draw: Draw, shared_bits: float) -> Point:
    """m is given, and nu lets the relay end with the users."""
    sharing_time = draw.b / best_rate(draw.broadcast, mu) + best_cpu_time(draw.users, mu)
    busy_time = shared_bits * sharing_time
    nu = cpu_multiplier_for_time(draw.relay, busy_time / relay_bits(draw, shared_bits))
    schedule = best_schedule(draw, mu, nu)
    return Point(mu, _lateness(draw, schedule, busy_time), schedule)


@stage
def _lateness_of_relay(nu: float, draw: Draw, shared_bits: float, mu: float) -> Point:
    """m and mu are given."""
    schedule = best_schedule(draw, mu, nu)
    busy_time = relay_bits(draw, shared_bits) * schedule.relay
    return Point(nu, _lateness(draw, schedule, busy_time), schedule)


@stage
def _lag_behind_fastest_relay(mu: float, draw: Draw, shared_bits: float) -> Point:
    """m is given, and the relay is at full speed."""
    schedule = best_schedule(draw, mu, GREATEST)
    users_time = shared_bits * sharing_time(schedule)
    relay_time = relay_bits(draw, shared_bits) * draw.relay.least_time
    return Point(mu, (users_time - relay_time) / relay_time, schedule)


_fill_both_deadlines = root_finder(_lateness_of_both)
_break_even_without_nu = root_finder(_gain_of_a_bit)
_fill_users_deadline = root_finder(_lateness_of_users)
_fill_relays_deadline = root_finder(_lateness_of_relay)
_end_with_fastest_relay = root_finder(_lag_behind_fastest_relay)
