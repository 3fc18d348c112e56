"""The slope of the cost in the slots' length t, with the best m at each t.

Between its bounds m breaks even, so that its change costs nothing. At a bound m follows that bound,
and at a corner the cost has one slope on each side.
"""

import math

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.problem.block import LANES, MAX_LEVEL, rows
from mcsim_kernels.problem.constants import BROADCAST, UPLINK_1, UPLINK_2
from .bounds import edge
from .costs import circuit_cost, relay_computing, users_computing
from .delay_cost import delay_cost

FIELDS = [
    # The slope is what one more second in each slot costs, less what it saves.
    *rows("marginal_cost", "marginal_saving"),
    *rows("ratio_elasticity"),  # d ln(marginal_cost / marginal_saving) / d ln(t)
    *rows("bits_drift"),  # dm / dt
    *rows("next_corner"),  # the t at which m's bound next bends, in the direction of lower cost
    *rows("shortest_length", "too_short", "too_long"),  # the least feasible t, and the bracket
]

_TOLERANCE = 1e-9  # of the slope, as a fraction of its terms


@stage
def find_slopes(block: Record, system: Record, has_dvfs: bool, weighs_delay: bool) -> int:
    """Reads the rows of `costs` and `bounds`. Writes those of FIELDS but `shortest_length`, and
    clears `seeks_length` at the optimum. Returns the number of lanes that search on."""
    unfinished = 0
    if has_dvfs:
        for i in range(LANES):
            unfinished += _find_slope(block, lane(system, i), i, True, False)
    elif weighs_delay:
        for i in range(LANES):
            unfinished += _find_slope(block, lane(system, i), i, False, True)
    else:
        for i in range(LANES):
            unfinished += _find_slope(block, lane(system, i), i, False, False)
    return unfinished


@inline
def _find_slope(block: Record, s: Record, i: int, has_dvfs: bool, weighs_delay: bool) -> bool:
    """Returns whether the lane searches on."""
    length = block.slot_length[i]
    shared = block.shared_bits[i]
    users = users_computing(s, shared, block.users_spare[i], has_dvfs)
    relay = relay_computing(s, shared, length, has_dvfs)

    # The cost's partial derivatives, in m and in t.
    sending = s.b * block.slot_growth[BROADCAST, i]
    computing = users.per_bit + relay.per_bit
    uplinks_save = block.slot_saving[UPLINK_1, i] + block.slot_saving[UPLINK_2, i]
    broadcast_saves = block.slot_saving[BROADCAST, i]
    waiting = circuit_cost(s) + users.per_second + relay.per_second
    delay = delay_cost(s, shared, length, sending + computing)
    is_held = weighs_delay & delay.is_held
    if weighs_delay:
        computing += delay.per_bit
        waiting += delay.per_second
    per_bit = sending + computing
    per_second = waiting - uplinks_save - broadcast_saves

    # The direction in which the cost falls, with m along its bound if it is at one.
    is_lower = (shared <= block.fewest_bits[i]) & (per_bit > 0.0)
    is_bound = is_lower | ((shared >= block.most_bits[i]) & (per_bit < 0.0))
    drift_up, corner_up = edge(block, s, i, is_lower, 1.0)
    drift_down, corner_down = edge(block, s, i, is_lower, -1.0)
    if is_held:  # The kink is then the edge that m follows.
        drift_up = drift_down = delay.drift
        corner_up, corner_down = math.inf, 0.0
        is_bound = True
    per_bit = select(is_bound, per_bit, 0.0)
    margin = _TOLERANCE * lesser(waiting + uplinks_save + broadcast_saves, MAX_LEVEL)
    must_grow = ~(fma(drift_up, per_bit, per_second) >= -margin)  # also if an uplink overflows
    must_shrink = fma(drift_down, per_bit, per_second) > margin
    edge_drift = select(must_grow, drift_up, drift_down)
    corner = select(must_grow, corner_up, corner_down)
    no_corner = select(must_grow, math.inf, 0.0)
    block.next_corner[i] = select(is_bound, corner, no_corner)
    forced_drift = select(is_bound, edge_drift, 0.0)

    # A free m drifts so as to change the broadcast's rate and the CPUs' speeds least.
    bit_rate = block.equal_slot_rate[BROADCAST, i] * s.per_b
    radio_curvature = sending * block.rate_per_bit[i]
    free_drift = bit_rate
    if has_dvfs:
        weighted = radio_curvature * bit_rate + users.curvature * users.drift
        weighted += relay.curvature * relay.drift
        free_drift = weighted / greater(radio_curvature + users.curvature + relay.curvature, 1e-300)
    drift = select(is_bound, edge_drift, free_drift)
    block.bits_drift[i] = drift

    # The broadcast's part of the slope and the rest but for the uplinks, and how each rises in t.
    radio_rise = radio_curvature * (drift - bit_rate) * (forced_drift - bit_rate)
    rest_rise = 0.0
    if has_dvfs:  # A sum of squares keeps its digits where a CPU's curvature is huge.
        rest_rise = radio_curvature * (drift - bit_rate) * (drift - forced_drift)
        rest_rise += users.curvature * (drift - users.drift) * (drift - users.drift)
        rest_rise += relay.curvature * (drift - relay.drift) * (drift - relay.drift)
    radio_slope = fma(forced_drift, sending, -broadcast_saves)
    rest_slope = fma(forced_drift, computing, waiting)
    _sort_by_sign(block, i, radio_slope, length * radio_rise, rest_slope, length * rest_rise)
    return _narrow_bracket(block, i, must_grow, must_shrink)


@inline
def _sort_by_sign(
    block: Record, i: int, radio: float, radio_rise: float, rest: float, rest_rise: float
) -> None:
    """Add each part of the slope to `marginal_cost` or to `marginal_saving`. The uplinks' is always
    a saving. A part's rise is its derivative in ln(t)."""
    rate_1 = block.equal_slot_rate[UPLINK_1, i]
    rate_2 = block.equal_slot_rate[UPLINK_2, i]
    saving_fall = rate_1 * rate_1 * block.slot_growth[UPLINK_1, i]
    saving_fall += rate_2 * rate_2 * block.slot_growth[UPLINK_2, i]
    saving_fall += select(radio < 0.0, radio_rise, 0.0) + select(rest > 0.0, 0.0, rest_rise)
    cost_rise = select(radio < 0.0, 0.0, radio_rise) + select(rest > 0.0, rest_rise, 0.0)
    uplinks_save = block.slot_saving[UPLINK_1, i] + block.slot_saving[UPLINK_2, i]
    cost = greater(radio, 1e-300) + greater(rest, 0.0)
    saving = uplinks_save - lesser(radio, -1e-300) - lesser(rest, 0.0)
    block.marginal_cost[i] = cost
    block.marginal_saving[i] = saving
    block.ratio_elasticity[i] = greater(cost_rise / cost + saving_fall / saving, 0.1)


@inline
def _narrow_bracket(block: Record, i: int, must_grow: bool, must_shrink: bool) -> bool:
    """The search ends where the cost falls in neither direction, or no other length is left."""
    length = block.slot_length[i]
    low = select(must_grow, length, block.too_short[i])
    high = select(must_grow, block.too_long[i], length)
    block.too_short[i] = low
    block.too_long[i] = high
    middle = 0.5 * (low + high)
    has_room = (low < middle) & (middle < high) & (high > block.shortest_length[i])
    block.seeks_length[i] &= (must_grow | must_shrink) & has_room
    return bool(block.seeks_length[i])
