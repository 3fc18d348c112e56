"""The search for the slots' length t.

With the best m for each t, the cost is convex in t, and has kinks only where m is at a corner of
its bounds. Newton's method finds where its slope changes sign, inside a bracket. It starts at the
longest t, and stops at each corner to test both of its sides.
"""

import math

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, select
from mcsim_kernels.compiler.jit import inline, part, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths.elementary import clamp, expm1, log, rough_geometric_mean
from mcsim_kernels.problem.block import LANES, MAX_RATE, rows
from mcsim_kernels.problem.constants import (
    BROADCAST,
    SENDING_SLOTS,
    UPLINK_1,
    UPLINK_2,
    USER_1,
    USER_2,
)
from mcsim_kernels.problem.outputs import INFEASIBLE, NOT_CONVERGED, OVERFLOW
from mcsim_kernels.schemes.given_times import take_times
from .best_bits import choose_bits, set_paying_bit_rates
from .bounds import feasible_lengths, set_corners
from .costs import differentiate_slots, set_snr_cost
from .slope import find_slopes

FIELDS = [
    *rows("relative_move"),  # Newton's, as a fraction of t
    *rows("last_newton_move", "last_move"),  # in seconds: the one proposed, and the one made
]

_LAST_DIGIT = 2.3e-16
_MAX_ITERATIONS = 400
_ENLARGE_AFTER = 6  # iterations
_FEW_ENOUGH_TO_DEFER = LANES // 10
_SLACK = 1e-12  # Rounding alone must not make the length that is found infeasible.


@part
def solve(block: Record, system: Record, may_defer: bool) -> None:
    has_dvfs = system.users_have_dvfs + system.relay_has_dvfs > 0.0
    weighs_delay = bool(system.has_delay_weight) and not has_dvfs
    _start(block, system)
    _prepare(block, system)
    set_paying_bit_rates(block, system, weighs_delay)
    for iteration in range(_MAX_ITERATIONS):
        choose_bits(block, system, has_dvfs, weighs_delay)
        differentiate_slots(block, system)
        unfinished = find_slopes(block, system, has_dvfs, weighs_delay)
        if unfinished <= (_FEW_ENOUGH_TO_DEFER if may_defer else 0):
            break
        _take_step(block, iteration >= _ENLARGE_AFTER)
    _finish(block, system)


@stage
def _start(block: Record, system: Record) -> None:
    """Write `slot_length`, its bracket and `seeks_length`. A lane that has no length at rates
    within float64 gets its `status`: an overflow if higher rates would do, and else an outage."""
    without_length = 0
    for i in range(LANES):
        shortest, longest = feasible_lengths(block, lane(system, i), i, MAX_RATE)
        is_unsolved = block.status[i] == NOT_CONVERGED
        block.seeks_length[i] = is_unsolved & (shortest <= longest)
        without_length += is_unsolved & ~(shortest <= longest)
        block.shortest_length[i] = shortest
        block.slot_length[i] = longest
        block.shared_bits[i] = 0.0
        block.too_short[i] = 0.0
        block.too_long[i] = longest
    for i in range(LANES if without_length else 0):
        shortest, longest = feasible_lengths(block, lane(system, i), i, math.inf)
        is_feasible = (shortest <= longest) & (longest > 0.0) & (shortest < math.inf)
        has_no_length = (block.status[i] == NOT_CONVERGED) & (block.seeks_length[i] == 0)
        outcome = OVERFLOW if is_feasible else INFEASIBLE
        block.status[i] = select(has_no_length, outcome, block.status[i])


@stage
def _prepare(block: Record, system: Record) -> None:
    """Write what does not depend on t: `snr_cost` and the corners."""
    for slot in range(SENDING_SLOTS):
        for i in range(LANES):
            set_snr_cost(block, lane(system, i), slot, i)
    for i in range(LANES):
        set_corners(block, lane(system, i), i)


@stage
def _take_step(block: Record, may_enlarge: bool) -> None:
    """Reads the rows of `slope`, and moves `slot_length` and `shared_bits`.

    The step is Newton's on ln(saving / cost), damped as if that were 2 ln x + x for a rate x, like
    ln u(x).
    """
    for i in range(LANES):
        ratio = block.marginal_saving[i] / block.marginal_cost[i]
        block.relative_move[i] = log(clamp(ratio, 1e-300, 1e300))
    for i in range(LANES):
        per_elasticity = 1.0 / block.ratio_elasticity[i]
        newton = block.relative_move[i] * per_elasticity
        damping = greater(fma(lesser(per_elasticity - 0.5, 0.0), newton, 1.0), 0.25)
        block.relative_move[i] = abs(expm1(clamp(newton / damping, -30.0, 30.0)))
    for i in range(LANES):
        _move_within_bracket(block, i, may_enlarge)


@inline
def _move_within_bracket(block: Record, i: int, may_enlarge: bool) -> None:
    """No move passes a corner, and one that would leave the bracket gives way to a bisection."""
    length = block.slot_length[i]
    low = block.too_short[i]
    high = block.too_long[i]
    newton = length * greater(block.relative_move[i], _LAST_DIGIT)
    # Moves that do not shrink are made to grow, until they cross the root or the bracket.
    is_stalled = may_enlarge & (newton > 0.5 * block.last_newton_move[i])
    move = select(is_stalled, 3.0 * greater(newton, block.last_move[i]), newton)
    block.last_newton_move[i] = newton

    grows = length == low
    corner = greater(block.next_corner[i], block.shortest_length[i])
    proposal = select(grows, lesser(length + move, corner), greater(length - move, corner))
    floor = greater(low, block.shortest_length[i])
    middle = select(high > 2.0 * floor, rough_geometric_mean(floor, high), 0.5 * (floor + high))
    middle = select(grows, lesser(middle, corner), greater(middle, corner))
    new_length = select((low < proposal) & (proposal < high), proposal, middle)

    goes_on = block.seeks_length[i] != 0
    shared = block.shared_bits[i]
    new_shared = fma(block.bits_drift[i], new_length - length, shared)
    block.shared_bits[i] = select(goes_on, new_shared, shared)
    block.slot_length[i] = select(goes_on, new_length, length)
    block.last_move[i] = abs(new_length - length)


@stage
def _finish(block: Record, system: Record) -> None:
    """Write `tau`, and score it like a user's. A lane that is still searching stays unsolved."""
    for i in range(LANES):
        s = lane(system, i)
        length = block.slot_length[i]
        block.tau[UPLINK_1, i] = block.tau[UPLINK_2, i] = block.tau[BROADCAST, i] = length
        # Slots that fill the deadline leave the users nothing but rounding.
        leaves_time = length < s.deadline / 3.0
        block.shared_bits[i] = select(leaves_time, block.shared_bits[i], block.fewest_bits[i])
        # A search that ends at the edge of float64 has its optimum beyond it.
        longer_task = greater(s.nodes[USER_1].bits, s.nodes[USER_2].bits)
        is_at_edge = s.b * longer_task > (MAX_RATE - 1.0) * length
        overflows = is_at_edge & (block.status[i] == NOT_CONVERGED)
        block.status[i] = select(overflows, OVERFLOW, block.status[i])
    take_times(block, system, _SLACK)
    for i in range(LANES):
        block.status[i] = select(block.seeks_length[i] != 0, NOT_CONVERGED, block.status[i])
