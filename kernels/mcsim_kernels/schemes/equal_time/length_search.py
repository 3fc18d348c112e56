"""The best allocation whose three slots have one length. See docs/solvers.md.

With the best m for each length, the cost is convex in the length, and has kinks only where m is at
a corner of its bounds. Newton's method finds where its slope changes sign, inside a bracket.
"""

import math

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, polynomial, select
from mcsim_kernels.compiler.jit import inline, part, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths.elementary import clamp, expm1, log, rough_geometric_mean
from mcsim_kernels.problem.block import LANES, MAX_LEVEL, MAX_RATE, rows, slot_bits
from mcsim_kernels.problem.outputs import INFEASIBLE, NOT_CONVERGED, OVERFLOW
from .equal_split import (
    COST_SCALE,
    EQUAL_SPLIT_FIELDS,
    choose_split,
    feasible_lengths,
    prepare,
    relay_computing,
    top_flow,
    users_computing,
)
from .given_times import take_times

FIELDS = [
    *EQUAL_SPLIT_FIELDS,
    # One more second in each slot costs `outlay` and saves `income`. The logarithm of their ratio
    # rises by `stiffness` in that of the length, and m by `drift` in the length itself.
    *rows("outlay", "income", "stiffness", "drift"),
    *rows("next_corner", "move", "last_newton", "last_move", "too_short", "too_long"),
]

_TOLERANCE = 1e-9  # of the slope
_LAST_DIGIT = 2.3e-16
_U_SERIES = (1 / 2, 1 / 3, 1 / 8, 1 / 30)
_MAX_ITERATIONS = 400
_HURRY_AFTER = 6
_TOO_FEW_TO_GO_ON = LANES // 10
_SLACK = 1e-12  # Rounding alone must not make the length that is found infeasible.


@part
def solve(block: Record, system: Record, may_defer: bool) -> None:
    has_dvfs = system.users_have_dvfs + system.relay_has_dvfs > 0.0
    _start(block, system)
    prepare(block, system)
    for iteration in range(_MAX_ITERATIONS):
        choose_split(block, system, has_dvfs)
        _price_slots(block, system)
        if _find_slopes(block, system, has_dvfs) <= (_TOO_FEW_TO_GO_ON if may_defer else 0):
            break
        _take_step(block, iteration >= _HURRY_AFTER)
    _finish(block, system)


@stage
def _start(block: Record, system: Record) -> None:
    overflows = 0
    for i in range(LANES):
        shortest, longest = feasible_lengths(block, lane(system, i), i, MAX_RATE)
        is_open = block.status[i] == NOT_CONVERGED
        block.is_sizing[i] = is_open & (shortest <= longest)
        overflows += is_open & ~(shortest <= longest)
        block.shortest[i], block.length[i], block.shared_bits[i] = shortest, longest, 0.0
        block.too_short[i], block.too_long[i] = 0.0, longest
    for i in range(LANES if overflows else 0):
        shortest, longest = feasible_lengths(block, lane(system, i), i, math.inf)
        is_feasible = (shortest <= longest) & (longest > 0.0) & (shortest < math.inf)
        is_lost = (block.status[i] == NOT_CONVERGED) & (block.is_sizing[i] == 0)
        block.status[i] = select(is_lost, OVERFLOW if is_feasible else INFEASIBLE, block.status[i])


@stage
def _price_slots(block: Record, system: Record) -> None:
    for i in range(LANES):
        block.rate_per_bit[i] = lane(system, i).b / block.length[i]
    for slot in range(3):
        for i in range(LANES):
            rate = slot_bits(block, lane(system, i), slot, i) * block.rate_per_bit[i]
            snr, cost = expm1(rate), block.snr_cost[slot, i]
            series = rate * rate * polynomial(rate, _U_SERIES)
            level = select(rate < 1e-3, series, fma(rate, snr, rate - snr))
            block.slot_rate[slot, i], block.slot_saving[slot, i] = rate, cost * level
            block.slot_growth[slot, i] = fma(cost, snr, cost)


@inline
def _edge(block: Record, s: Record, i: int, is_lower: bool, way: float) -> tuple[float, float]:
    """The slope of m's lower or upper bound, towards longer slots (`way` is 1) or shorter ones
    (-1), and the length at which that slope ends."""
    length = block.length[i]
    first = select(is_lower, block.needed_from[i], block.greatest_from[i])
    last = select(is_lower, block.needed_from[i], block.greatest_until[i])
    before = select(is_lower, 0.0, top_flow(block, s, i))
    after = select(is_lower, 1.0 / s.r, -3.0 / s.a)
    if way > 0.0:
        slope = select(length < first, before, select(length < last, 0.0, after))
        return slope, select(length < first, first, select(length < last, last, math.inf))
    slope = select(length > last, after, select(length > first, 0.0, before))
    return slope, select(length > last, last, select(length > first, first, 0.0))


@inline
def _find_slope(block: Record, s: Record, i: int, has_dvfs: bool) -> bool:
    """Returns whether the lane searches on."""
    length, shared = block.length[i], block.shared_bits[i]
    users = users_computing(s, shared, block.users_spare[i], has_dvfs)
    relay = relay_computing(s, shared, length, has_dvfs)
    sending, computing = s.b * block.slot_growth[2, i], users.per_bit + relay.per_bit
    uplinks, broadcast = block.slot_saving[0, i] + block.slot_saving[1, i], block.slot_saving[2, i]
    waiting = _circuits(s) + users.per_second + relay.per_second
    per_bit, per_second = sending + computing, waiting - uplinks - broadcast

    # At a bound m follows it, and elsewhere a change in m costs nothing.
    is_lower = (shared <= block.fewest_bits[i]) & (per_bit > 0.0)
    is_bound = is_lower | ((shared >= block.most_bits[i]) & (per_bit < 0.0))
    drift_up, corner_up = _edge(block, s, i, is_lower, 1.0)
    drift_down, corner_down = _edge(block, s, i, is_lower, -1.0)
    per_bit = select(is_bound, per_bit, 0.0)
    margin = _TOLERANCE * lesser(waiting + uplinks + broadcast, MAX_LEVEL)
    grows = ~(fma(drift_up, per_bit, per_second) >= -margin)  # also if an uplink overflows
    shrinks = fma(drift_down, per_bit, per_second) > margin
    drift = select(grows, drift_up, drift_down)
    corner = select(grows, corner_up, corner_down)
    block.next_corner[i] = select(is_bound, corner, select(grows, math.inf, 0.0))
    forced = select(is_bound, drift, 0.0)

    # The curvature. A free m drifts so as to change the broadcast's rate and the speeds least.
    flow, radio = block.slot_rate[2, i] * s.per_b, sending * block.rate_per_bit[i]
    free_drift = flow
    if has_dvfs:
        pull = radio * flow + users.curvature * users.drift + relay.curvature * relay.drift
        free_drift = pull / greater(radio + users.curvature + relay.curvature, 1e-300)
    block.drift[i] = drift = select(is_bound, drift, free_drift)
    radio_rise, cpu_rise = radio * (drift - flow) * (forced - flow), 0.0
    if has_dvfs:  # A sum of squares keeps its digits where a CPU's curvature is huge.
        cpu_rise = radio * (drift - flow) * (drift - forced)
        cpu_rise += users.curvature * (drift - users.drift) * (drift - users.drift)
        cpu_rise += relay.curvature * (drift - relay.drift) * (drift - relay.drift)
    radio_slope, cpu_slope = fma(forced, sending, -broadcast), fma(forced, computing, waiting)
    _weigh(block, i, radio_slope, length * radio_rise, cpu_slope, length * cpu_rise)
    return _narrow(block, i, grows, shrinks)


@inline
def _narrow(block: Record, i: int, grows: bool, shrinks: bool) -> bool:
    """The search ends where neither way is downhill, or no other length is left."""
    length = block.length[i]
    block.too_short[i] = low = select(grows, length, block.too_short[i])
    block.too_long[i] = high = select(grows, block.too_long[i], length)
    middle = 0.5 * (low + high)
    has_room = (low < middle) & (middle < high) & (high > block.shortest[i])
    block.is_sizing[i] &= (grows | shrinks) & has_room
    return bool(block.is_sizing[i])


@inline
def _circuits(s: Record) -> float:
    first, second, relay = s.nodes[0], s.nodes[1], s.nodes[2]
    users = first.weight * first.circuit + second.weight * second.circuit
    return COST_SCALE * (users + relay.weight * relay.circuit)


@inline
def _weigh(
    block: Record, i: int, radio: float, radio_rise: float, cpus: float, cpu_rise: float
) -> None:
    """Sort the slopes of the uplinks, the broadcast and all else by sign. Each has its rise in the
    logarithm of the length."""
    first, second = block.slot_rate[0, i], block.slot_rate[1, i]
    fall = first * first * block.slot_growth[0, i] + second * second * block.slot_growth[1, i]
    fall += select(radio < 0.0, radio_rise, 0.0) + select(cpus > 0.0, 0.0, cpu_rise)
    rise = select(radio < 0.0, 0.0, radio_rise) + select(cpus > 0.0, cpu_rise, 0.0)
    uplinks = block.slot_saving[0, i] + block.slot_saving[1, i]
    block.outlay[i] = outlay = greater(radio, 1e-300) + greater(cpus, 0.0)
    block.income[i] = income = uplinks - lesser(radio, -1e-300) - lesser(cpus, 0.0)
    block.stiffness[i] = greater(rise / outlay + fall / income, 0.1)


@stage
def _find_slopes(block: Record, system: Record, has_dvfs: bool) -> int:
    """Returns the number of lanes that search on."""
    left = 0
    if has_dvfs:
        for i in range(LANES):
            left += _find_slope(block, lane(system, i), i, True)
    else:
        for i in range(LANES):
            left += _find_slope(block, lane(system, i), i, False)
    return left


@stage
def _take_step(block: Record, may_hurry: bool) -> None:
    """Step as if ln(income / outlay) were 2 ln x + x for a rate x, like ln u(x)."""
    for i in range(LANES):
        block.move[i] = log(clamp(block.income[i] / block.outlay[i], 1e-300, 1e300))
    for i in range(LANES):
        per_stiffness = 1.0 / block.stiffness[i]
        newton = block.move[i] * per_stiffness
        damping = greater(fma(lesser(per_stiffness - 0.5, 0.0), newton, 1.0), 0.25)
        block.move[i] = abs(expm1(clamp(newton / damping, -30.0, 30.0)))
    for i in range(LANES):
        length, low, high = block.length[i], block.too_short[i], block.too_long[i]
        newton = length * greater(block.move[i], _LAST_DIGIT)
        # Steps that do not shrink are made to grow, until they cross the root or the bracket.
        is_stalled = may_hurry & (newton > 0.5 * block.last_newton[i])
        move = select(is_stalled, 3.0 * greater(newton, block.last_move[i]), newton)
        block.last_newton[i] = newton
        grows, corner = length == low, greater(block.next_corner[i], block.shortest[i])
        proposal = select(grows, lesser(length + move, corner), greater(length - move, corner))
        floor = greater(low, block.shortest[i])
        middle = select(high > 2.0 * floor, rough_geometric_mean(floor, high), 0.5 * (floor + high))
        middle = select(grows, lesser(middle, corner), greater(middle, corner))
        moved = select((low < proposal) & (proposal < high), proposal, middle)
        is_sizing, shared = block.is_sizing[i] != 0, block.shared_bits[i]
        block.shared_bits[i] = select(
            is_sizing, fma(block.drift[i], moved - length, shared), shared
        )
        block.length[i], block.last_move[i] = select(is_sizing, moved, length), abs(moved - length)


@stage
def _finish(block: Record, system: Record) -> None:
    for i in range(LANES):
        s = lane(system, i)
        length = block.tau[0, i] = block.tau[1, i] = block.tau[2, i] = block.length[i]
        # Slots that fill the deadline leave the users nothing but rounding.
        block.shared_bits[i] = select(
            length < s.deadline / 3.0, block.shared_bits[i], block.fewest_bits[i]
        )
        # A search that ends at the edge of float64 has its optimum beyond it.
        is_at_edge = s.b * greater(s.nodes[0].bits, s.nodes[1].bits) > (MAX_RATE - 1.0) * length
        overflows = is_at_edge & (block.status[i] == NOT_CONVERGED)
        block.status[i] = select(overflows, OVERFLOW, block.status[i])
    take_times(block, system, _SLACK)
    for i in range(LANES):
        block.status[i] = select(block.is_sizing[i] != 0, NOT_CONVERGED, block.status[i])
