"""The optimum without a deadline for any draw, in plain scalar code, by the method of ../fallback.

The root is sought in the ratio mu / nu, which keeps the digits of whichever of the two is small.
"""

import math

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import greater, lesser
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.problem.block import LANES, chooses_share, relay_bits
from mcsim_kernels.problem.outputs import NOT_CONVERGED, OPTIMAL
from mcsim_kernels.solvers.fallback import read_draw, write_schedule
from mcsim_kernels.solvers.fallback.activities import ZERO, Draw, Schedule, best_schedule, cpu_cost
from mcsim_kernels.solvers.fallback.cases import (
    balanced_bits,
    sharing_cost,
    sharing_time,
    uplink_time,
)
from mcsim_kernels.solvers.fallback.root import Point, root_finder
from .rows import LATE

_LEAST_RATIO, _GREATEST_RATIO = ZERO, 1 / ZERO  # They stand for mu = 0 and for nu = 0.


@stage
def solve_one_by_one(block: Record, system: Record) -> None:
    """Every unsolved lane becomes OPTIMAL, or LATE if its optimum misses the deadline."""
    for i in range(LANES):
        if block.status[i] != NOT_CONVERGED:
            continue
        s = lane(system, i)
        draw = read_draw(block, s, i)
        if chooses_share(system):
            shared_bits, schedule = _optimum(draw, s.delay_weight)
        else:
            shared_bits = block.shared_bits[i]
            schedule = _optimum_for_shared_bits(draw, s.delay_weight, shared_bits)
        users_time, relay_time = _busy_times(draw, schedule, shared_bits)
        if uplink_time(draw, schedule) + greater(users_time, relay_time) > s.deadline:
            block.status[i] = LATE
        else:
            block.status[i] = OPTIMAL
            write_schedule(block, i, draw, shared_bits, schedule)


@inline
def _optimum(draw: Draw, weight: float) -> tuple[float, Schedule]:
    """The best m, and its schedule."""
    first_bit = _gain_of_a_bit(_LEAST_RATIO, draw, weight)
    if draw.b / draw.broadcast.cap == math.inf or not first_bit.excess > 0.0:
        return 0.0, first_bit.schedule
    if _gain_of_a_bit(_GREATEST_RATIO, draw, weight).excess < 0.0:
        schedule = _break_even(_LEAST_RATIO, _GREATEST_RATIO, (draw, weight))
        shared_bits = balanced_bits(draw, schedule)
        if shared_bits < draw.max_shared_bits:
            return shared_bits, schedule
    return draw.max_shared_bits, _optimum_for_shared_bits(draw, weight, draw.max_shared_bits)


@stage
def _optimum_for_shared_bits(draw: Draw, weight: float, shared_bits: float) -> Schedule:
    return _end_together(_LEAST_RATIO, _GREATEST_RATIO, (draw, weight, shared_bits))


@inline
def _schedule_at(ratio: float, draw: Draw, weight: float) -> Schedule:
    """At the multipliers that have this ratio, and add up to the delay weight."""
    mu = weight * (ratio / (1.0 + ratio))
    nu = weight / (1.0 + ratio)
    return best_schedule(draw, greater(mu, ZERO), greater(nu, ZERO))


@inline
def _busy_times(draw: Draw, schedule: Schedule, shared_bits: float) -> tuple[float, float]:
    """From the end of the uplinks until the users have finished, and until the relay has."""
    users_time = shared_bits * sharing_time(schedule) if shared_bits > 0.0 else 0.0
    return users_time, relay_bits(draw, shared_bits) * schedule.relay


# The equations. Each excess falls as the ratio rises.
@stage
def _gain_of_a_bit(ratio: float, draw: Draw, weight: float) -> Point:
    schedule = _schedule_at(ratio, draw, weight)
    gain = 2.0 * cpu_cost(draw.relay, schedule.nu) / sharing_cost(draw, schedule.mu) - 1.0
    return Point(ratio, gain, schedule)


@stage
def _lag_of_users(ratio: float, draw: Draw, weight: float, shared_bits: float) -> Point:
    schedule = _schedule_at(ratio, draw, weight)
    users_time, relay_time = _busy_times(draw, schedule, shared_bits)
    lag = (users_time - relay_time) / lesser(users_time, relay_time)
    return Point(ratio, lag, schedule)


_break_even = root_finder(_gain_of_a_bit)
_end_together = root_finder(_lag_of_users)
