"""The best allocation whose three slots have one length. See docs/solvers.md.

The cost is convex in the length and in m. A golden-section search finds the length, and for each
length a root gives m.
"""

import math

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser
from mcsim_kernels.compiler.jit import inline, part, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths.elementary import GOLDEN, clamp, exp, expm1, log
from .block import LANES, MAX_RATE, left_bits, relay_time, rounded_up, rows, slot_bits
from .outputs import INFEASIBLE, NOT_CONVERGED, OVERFLOW
from .timed import paces, take_times

EQUAL_TIME_FIELDS = [
    *rows("shortest", "longest", "length", "best_length", "cost", "best_cost"),
    *rows("fewest_bits", "most_bits", "is_settled"),
]

_SECTIONS = 76  # They leave 1e-16 of the range, which an optimum on a kink needs.
_MAX_ITERATIONS = 80
_SLACK = 1e-12  # Rounding alone must not make the length that is found infeasible.


@part
def solve(block: Record, system: Record, _may_defer: bool) -> None:
    for i in range(LANES):
        s = lane(system, i)
        shortest, longest = _feasible_lengths(block, s, i, math.inf)
        is_feasible = (shortest <= longest) & (longest > 0.0) & (shortest < math.inf)
        shortest, longest = _feasible_lengths(block, s, i, MAX_RATE)
        status = NOT_CONVERGED if shortest <= longest else OVERFLOW if is_feasible else INFEASIBLE
        block.status[i] = status if block.status[i] == NOT_CONVERGED else block.status[i]
        block.shortest[i], block.longest[i] = shortest, longest
        block.length[i] = block.best_length[i] = longest * exp(GOLDEN * log(shortest / longest))
        block.best_cost[i] = math.inf
    for section in range(_SECTIONS + 1):
        _choose_split(block, system)
        if section < _SECTIONS:
            _add_costs(block, system)
            _narrow(block, section == 0, GOLDEN if section < _SECTIONS - 1 else 0.0)
    for i in range(LANES):
        s = lane(system, i)
        length = block.tau[0, i] = block.tau[1, i] = block.tau[2, i] = block.length[i]
        # A search that ends at the edge of float64 has its optimum beyond it.
        is_at_edge = s.b * max(s.nodes[0].bits, s.nodes[1].bits) > (MAX_RATE - 1.0) * length
        overflows = is_at_edge & (block.status[i] == NOT_CONVERGED)
        block.status[i] = OVERFLOW if overflows else block.status[i]
    take_times(block, system, _SLACK)


@inline
def _feasible_lengths(block: Record, s: Record, i: int, fastest: float) -> tuple[float, float]:
    """The relay's deadline needs m >= needed + length / r, and all else bounds m from above."""
    deadline, a, r = s.deadline, s.a, s.r
    first = s.nodes[0].bits / lesser(block.cap[0, i], fastest)
    shortest = s.b * greater(first, s.nodes[1].bits / lesser(block.cap[1, i], fastest))
    needed = 0.5 * (s.total_bits - deadline / r)
    longest = lesser(deadline / 3.0, 0.5 * (deadline - relay_time(s, s.max_shared)))
    longest = lesser(longest, (deadline - a * needed) / (3.0 + a / r))
    surplus = lesser(block.cap[2, i], fastest) / s.b - 1.0 / r  # in bits per second
    if surplus > 0.0:
        return greater(needed / surplus, shortest), longest
    return shortest, lesser(needed / surplus, longest) if needed < 0.0 else -1.0


@inline
def _marginal_cost(block: Record, s: Record, i: int, shared: float) -> tuple[float, float]:
    """The cost's first and second derivatives in m."""
    length = block.length[i]
    per_bit = s.b / length
    sending = s.b * s.loss * s.nodes[2].weight * exp(per_bit * shared) / block.gain[2, i]
    first, second = sending, sending * per_bit
    if s.user_stretch > 0.0:
        load = s.a / (s.deadline - 3.0 * length)
        curvature = 6.0 * s.user_energy * load * (load * shared) if shared > 0.0 else 0.0
        first, second = first + 0.5 * curvature * shared, second + curvature
    else:
        first += s.user_energy
    if s.relay_stretch > 0.0:
        load, left = s.r / (s.deadline - 2.0 * length), left_bits(s, shared)
        curvature = 24.0 * s.relay_energy * load * (load * left)
        return first - 0.25 * curvature * left, second + curvature
    return first - 2.0 * s.relay_energy, second


@stage
def _choose_split(block: Record, system: Record) -> None:
    """Newton's method inside a bracket, from the last length's m."""
    for i in range(LANES):
        s = lane(system, i)
        length = block.length[i]
        most = lesser(lesser(block.cap[2, i], MAX_RATE) * length / s.b, s.max_shared)
        most = greater(lesser(most, (s.deadline - 3.0 * length) / s.a), 0.0)
        fewest = 0.5 * (s.total_bits - (s.deadline - 2.0 * length) / s.r)
        fewest = clamp(rounded_up(s, fewest), 0.0, most)
        is_fewest = not _marginal_cost(block, s, i, fewest)[0] < 0.0
        is_most = _marginal_cost(block, s, i, most)[0] <= 0.0
        block.shared[i] = (
            fewest if is_fewest else most if is_most else clamp(block.shared[i], fewest, most)
        )
        block.fewest_bits[i], block.most_bits[i] = fewest, most
        block.is_settled[i] = is_fewest | is_most | (block.status[i] != NOT_CONVERGED)
    for iteration in range(_MAX_ITERATIONS):
        unsettled = 0
        for i in range(LANES):
            unsettled += block.is_settled[i] == 0.0
        if not unsettled:
            break
        for i in range(LANES):
            s = lane(system, i)
            shared = block.shared[i]
            slope, curvature = _marginal_cost(block, s, i, shared)
            low = shared if slope < 0.0 else block.fewest_bits[i]
            high = block.most_bits[i] if slope < 0.0 else shared
            better = shared - slope / curvature
            is_close = abs(better - shared) <= 1e-9 * shared
            is_safe = (low <= better) & (better <= high) & (is_close | (iteration % 4 < 3))
            if block.is_settled[i] == 0.0:
                block.shared[i] = better if is_safe else 0.5 * (low + high)
                block.fewest_bits[i], block.most_bits[i], block.is_settled[i] = low, high, is_close


@stage
def _add_costs(block: Record, system: Record) -> None:
    for i in range(LANES):
        s = lane(system, i)
        shared, length = block.shared[i], block.length[i]
        user_time, relay_time = paces(s, shared, 2.0 * length, length)
        users = s.a / user_time if s.user_stretch > 0.0 else 1.0
        relay = s.r / relay_time if s.relay_stretch > 0.0 else 1.0
        block.cost[i] = s.user_energy * users * users * shared
        block.cost[i] += s.relay_energy * relay * relay * left_bits(s, shared)
    for slot in range(3):
        for i in range(LANES):
            s = lane(system, i)
            bits = slot_bits(block, s, slot, i)
            power = expm1(s.b * bits / block.length[i]) / block.gain[slot, i] if bits > 0.0 else 0.0
            drawn = s.nodes[slot].weight * fma(power, s.loss, s.nodes[slot].circuit)
            block.cost[i] += block.length[i] * drawn


@stage
def _narrow(block: Record, is_first: bool, fraction: float) -> None:
    """Drop the worse side, and probe the wider one that is left. Longer slots win a tie."""
    for i in range(LANES):
        length, best, cost = block.length[i], block.best_length[i], block.cost[i]
        is_shorter = length < best
        is_better = (
            is_first | (cost < block.best_cost[i]) | ((cost == block.best_cost[i]) & ~is_shorter)
        )
        loser, best = (best, length) if is_better else (length, best)
        low = loser if loser < best else block.shortest[i]
        high = loser if loser > best else block.longest[i]
        block.shortest[i], block.longest[i], block.best_length[i] = low, high, best
        block.best_cost[i] = cost if is_better else block.best_cost[i]
        wider = low if best / low > high / best else high
        block.length[i] = clamp(best * exp(fraction * log(wider / best)), low, high)
