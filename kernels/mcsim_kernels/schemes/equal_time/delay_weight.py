"""`equal-time` with a delay weight, and DVFS or no deadline, by the method of solvers/fallback.

Either the deadline binds, or mu + nu = lambda. The users end at 3t + m s_u and the relay at
2t + (S - 2m) s_r. So a second in each slot costs 3 mu + 2 nu and the circuit powers, and a
broadcast bit saves 2 c_r(nu) - c_u(mu). That gives the best t and m for each way to divide lambda.
The right way lets the users and the relay end together, or else gives all to the later of them.
"""

import math
from typing import NamedTuple

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import call_compiled, greater, lesser, select
from mcsim_kernels.compiler.jit import inline, part, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths.elementary import clamp, exp, expm1, log
from mcsim_kernels.maths.lambert import inverse_u, u
from mcsim_kernels.problem.block import (
    LANES,
    MAX_LEVEL,
    MAX_RATE,
    count_unsolved,
    relay_bits,
    rounded_up,
    snr_at,
)
from mcsim_kernels.problem.constants import BROADCAST, UPLINK_1, UPLINK_2
from mcsim_kernels.problem.outputs import NOT_CONVERGED, OPTIMAL
from mcsim_kernels.solvers.fallback import read_draw
from mcsim_kernels.solvers.fallback.activities import (
    LEAST_LEVEL,
    Draw,
    Radio,
    best_cpu_time,
    cpu_cost,
)
from mcsim_kernels.solvers.fallback.delay_weight import GREATEST_RATIO, LEAST_RATIO, multipliers_at
from mcsim_kernels.solvers.fallback.root import Point, root_finder

_MAX_ITERATIONS = 50
_TOLERANCE = 1e-8  # of t, in a step that leaves the square of it
_LAG_TOLERANCE = 1e-12  # It adds at most this fraction to the cost.
_USUAL_RATIO = 30.0  # of mu to nu, or of nu to mu


class Slots(NamedTuple):
    ratio: float  # mu / nu
    length: float  # t
    shared_bits: float  # m
    users: float  # s_u
    relay: float  # s_r


@part
def solve(block: Record, system: Record, may_defer: bool) -> None:
    """The solver for a deadline goes first, since it writes to all lanes. The optimum without a
    deadline then replaces its result, if that is in time. With fixed CPUs, that solver has
    weighed the delay itself."""
    has_dvfs = system.users_have_dvfs + system.relay_has_dvfs > 0.0
    for i in range(LANES):
        has_no_deadline = lane(system, i).deadline == math.inf
        is_skipped = has_no_deadline & (block.status[i] == NOT_CONVERGED)
        block.status[i] = select(is_skipped, OPTIMAL, block.status[i])
    if count_unsolved(block):
        call_compiled(system.deadline_solver, (block, system, may_defer))
    for i in range(LANES):
        s = lane(system, i)
        is_weighed = s.delay_weight == 0.0 or (s.deadline < math.inf and not has_dvfs)
        if block.status[i] != OPTIMAL or is_weighed:
            continue
        draw = read_draw(block, s, i)
        slots = _optimum(draw, s.delay_weight)
        shared_bits = rounded_up(draw, slots.shared_bits)
        users_time, relay_time = _busy_times(draw, slots)
        if not 2.0 * slots.length + greater(users_time, relay_time) > s.deadline:
            block.shared_bits[i] = shared_bits
            block.user_seconds_per_bit[i] = slots.users
            block.relay_seconds_per_bit[i] = slots.relay
            _write_slot(block, UPLINK_1, i, draw.b * draw.bits_1, slots.length)
            _write_slot(block, UPLINK_2, i, draw.b * draw.bits_2, slots.length)
            _write_slot(block, BROADCAST, i, draw.b * shared_bits, slots.length)


@inline
def _optimum(draw: Draw, weight: float) -> Slots:
    """Most roots lie in a narrow range, in which a search needs no bisections."""
    slots = _end_together(1.0 / _USUAL_RATIO, _USUAL_RATIO, (draw, weight))
    lag = _lag(draw, slots)
    if slots.ratio == _USUAL_RATIO and lag > _LAG_TOLERANCE:
        return _end_together(_USUAL_RATIO, GREATEST_RATIO, (draw, weight))
    if slots.ratio == 1.0 / _USUAL_RATIO and lag < -_LAG_TOLERANCE:
        return _end_together(LEAST_RATIO, 1.0 / _USUAL_RATIO, (draw, weight))
    return slots


@stage
def _write_slot(block: Record, slot: int, i: int, nats: float, length: float) -> None:
    block.tau[slot, i] = length
    block.snr[slot, i] = snr_at(nats / length)


@inline
def _busy_times(draw: Draw, slots: Slots) -> tuple[float, float]:
    """From the end of the uplinks until the users have finished, and until the relay has."""
    users_time = slots.length + slots.shared_bits * slots.users
    return users_time, relay_bits(draw, slots.shared_bits) * slots.relay


@inline
def _lag(draw: Draw, slots: Slots) -> float:
    """How long after the relay the users end, over the least time that computing takes. That is
    linear in t and m, so that a mix of two points can have none."""
    users_time, relay_time = _busy_times(draw, slots)
    least_busy_time = draw.total_bits / (1.0 / draw.relay.least_time + 2.0 / draw.users.least_time)
    return (users_time - relay_time) / least_busy_time


@stage
def _lag_of_users(ratio: float, draw: Draw, weight: float) -> Point:
    mu, nu = multipliers_at(ratio, weight)
    circuits = draw.uplink_1.circuit_cost + draw.uplink_2.circuit_cost + draw.broadcast.circuit_cost
    bit_saving = 2.0 * cpu_cost(draw.relay, nu) - cpu_cost(draw.users, mu)
    length, shared_bits = _best_length_and_bits(draw, 3.0 * mu + 2.0 * nu + circuits, bit_saving)
    s_u = best_cpu_time(draw.users, mu)
    s_r = best_cpu_time(draw.relay, nu)
    slots = Slots(ratio, length, shared_bits, s_u, s_r)
    lag = _lag(draw, slots)
    return Point(ratio, lag if abs(lag) > _LAG_TOLERANCE else 0.0, slots)


@inline
def _best_length_and_bits(draw: Draw, second_cost: float, bit_saving: float) -> tuple[float, float]:
    """The broadcast has the rate at which a bit breaks even, unless that would exceed M bits."""
    radio = draw.broadcast
    growth = clamp(bit_saving * radio.snr_per_cost / draw.b, 1.0, MAX_LEVEL)
    rate = lesser(log(growth), lesser(radio.cap, MAX_RATE))
    if not rate > 0.0:
        return _best_length(draw, 0.0, second_cost), 0.0
    broadcast_gain = bit_saving * rate / draw.b - expm1(rate) / radio.snr_per_cost  # in a second
    length_for_all = draw.b * draw.max_shared_bits / rate
    if second_cost > broadcast_gain:
        length = _best_length(draw, 0.0, second_cost - broadcast_gain)
        if length < length_for_all:
            return length, lesser(length * rate / draw.b, draw.max_shared_bits)
    length = _best_length(draw, draw.max_shared_bits, second_cost)
    return greater(length, length_for_all), draw.max_shared_bits


@inline
def _least_length(radio: Radio, nats: float, second_cost: float) -> float:
    """The t at which this slot alone saves `second_cost`, or is at its cap."""
    if nats == 0.0:
        return 0.0
    level = clamp(radio.snr_per_cost * second_cost, LEAST_LEVEL, MAX_LEVEL)
    return nats / lesser(inverse_u(level) * (1.0 + 1e-8), lesser(radio.cap, MAX_RATE))


@stage
def _saving_and_fall(radio: Radio, rate: float) -> tuple[float, float]:
    """What one more second saves a slot, u(x) / G, and how that falls with ln(t)."""
    if rate == 0.0:
        return 0.0, 0.0
    return u(rate) / radio.snr_per_cost, rate * rate * exp(rate) / radio.snr_per_cost


@stage
def _best_length(draw: Draw, shared_bits: float, second_cost: float) -> float:
    """The t at which one more second saves the slots `second_cost`, but with none above its cap.

    The logarithm of their saving is convex in ln(t), so Newton's method rises to the root.
    """
    nats_1 = draw.b * draw.bits_1
    nats_2 = draw.b * draw.bits_2
    nats_3 = draw.b * shared_bits
    length = _least_length(draw.uplink_1, nats_1, second_cost)
    length = greater(_least_length(draw.uplink_2, nats_2, second_cost), length)
    length = greater(_least_length(draw.broadcast, nats_3, second_cost), length)
    for _ in range(_MAX_ITERATIONS):
        saving_1, fall_1 = _saving_and_fall(draw.uplink_1, nats_1 / length)
        saving_2, fall_2 = _saving_and_fall(draw.uplink_2, nats_2 / length)
        saving_3, fall_3 = _saving_and_fall(draw.broadcast, nats_3 / length)
        saving = saving_1 + saving_2 + saving_3
        if not saving > second_cost:
            break
        step = log(saving / second_cost) * saving / (fall_1 + fall_2 + fall_3)
        length *= exp(step)
        if step < _TOLERANCE:
            break
    return length


@inline
def _mix_slots(one: Slots, other: Slots, weight: float) -> Slots:
    return Slots(
        one.ratio,
        one.length + weight * (other.length - one.length),
        one.shared_bits + weight * (other.shared_bits - one.shared_bits),
        one.users + weight * (other.users - one.users),
        one.relay + weight * (other.relay - one.relay),
    )


_end_together = root_finder(_lag_of_users, _mix_slots)
