"""The fallback solver with a delay weight lambda, which minimises energy + lambda delay.

The weight is a floor under the multipliers: mu + nu >= lambda. Either the deadline binds, and the
allocation is the one without a weight, or mu + nu = lambda. What is then left is to divide lambda:

    m between 0 and M    so that a bit breaks even; m lets the users and the relay end together
    m = M, or as given   so that they end together, or else the later of them takes all
    m = 0                the relay takes all

The root is sought in the ratio mu / nu, which keeps the digits of whichever of the two is small.
"""

import math

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import call_compiled, greater, lesser
from mcsim_kernels.compiler.jit import inline, part, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.problem.block import LANES, chooses_share, relay_bits
from mcsim_kernels.problem.outputs import NOT_CONVERGED, OPTIMAL
from . import read_draw, write_schedule
from .activities import ZERO, Draw, Schedule, best_schedule, cpu_cost
from .cases import balanced_bits, sharing_cost, sharing_time, uplink_time
from .root import Point, root_finder

LEAST_RATIO, GREATEST_RATIO = ZERO, 1 / ZERO  # They stand for mu = 0 and for nu = 0.


@part
def solve(block: Record, system: Record, may_defer: bool) -> None:
    """Solve the unsolved lanes without a deadline, and then those that are late with it."""
    for i in range(LANES):
        s = lane(system, i)
        if block.status[i] != NOT_CONVERGED or s.delay_weight == 0.0:
            continue
        draw = read_draw(block, s, i)
        if chooses_share(system):
            shared_bits, schedule = _optimum(draw, s.delay_weight)
        else:
            shared_bits = block.shared_bits[i]
            schedule = _optimum_for_shared_bits(draw, s.delay_weight, shared_bits)
        users_time, relay_time = _busy_times(draw, schedule, shared_bits)
        if uplink_time(draw, schedule) + greater(users_time, relay_time) <= s.deadline:
            block.status[i] = OPTIMAL
            write_schedule(block, i, draw, shared_bits, schedule)
    call_compiled(system.deadline_solver, (block, system, may_defer))


@inline
def _optimum(draw: Draw, weight: float) -> tuple[float, Schedule]:
    """The best m, and its schedule."""
    first_bit = _gain_of_a_bit(LEAST_RATIO, draw, weight)
    if draw.b / draw.broadcast.cap == math.inf or not first_bit.excess > 0.0:
        return 0.0, first_bit.schedule
    if _gain_of_a_bit(GREATEST_RATIO, draw, weight).excess < 0.0:
        schedule = _break_even(LEAST_RATIO, GREATEST_RATIO, (draw, weight))
        shared_bits = balanced_bits(draw, schedule)
        if shared_bits < draw.max_shared_bits:
            return shared_bits, schedule
    return draw.max_shared_bits, _optimum_for_shared_bits(draw, weight, draw.max_shared_bits)


@stage
def _optimum_for_shared_bits(draw: Draw, weight: float, shared_bits: float) -> Schedule:
    return _end_together(LEAST_RATIO, GREATEST_RATIO, (draw, weight, shared_bits))


@inline
def multipliers_at(ratio: float, weight: float) -> tuple[float, float]:
    """The mu and nu that have this ratio, and add up to the delay weight."""
    mu = weight * (ratio / (1.0 + ratio))
    nu = weight / (1.0 + ratio)
    return greater(mu, ZERO), greater(nu, ZERO)


@inline
def _busy_times(draw: Draw, schedule: Schedule, shared_bits: float) -> tuple[float, float]:
    """From the end of the uplinks until the users have finished, and until the relay has."""
    users_time = shared_bits * sharing_time(schedule) if shared_bits > 0.0 else 0.0
    return users_time, relay_bits(draw, shared_bits) * schedule.relay


# The equations. Each excess falls as the ratio rises.
@stage
def _gain_of_a_bit(ratio: float, draw: Draw, weight: float) -> Point:
    mu, nu = multipliers_at(ratio, weight)
    schedule = best_schedule(draw, mu, nu)
    gain = 2.0 * cpu_cost(draw.relay, nu) / sharing_cost(draw, mu) - 1.0
    return Point(ratio, gain, schedule)


@stage
def _lag_of_users(ratio: float, draw: Draw, weight: float, shared_bits: float) -> Point:
    mu, nu = multipliers_at(ratio, weight)
    schedule = best_schedule(draw, mu, nu)
    users_time, relay_time = _busy_times(draw, schedule, shared_bits)
    lag = (users_time - relay_time) / lesser(users_time, relay_time)
    return Point(ratio, lag, schedule)


_break_even = root_finder(_gain_of_a_bit)
_end_together = root_finder(_lag_of_users)
