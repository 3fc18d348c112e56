"""The feasible pairs of the slots' length t and the shared bits m, which form a polygon.

m >= 0
m >= (t - (T - r S) / 2) / r    what the relay cannot compute in T - 2t
m <= t cap / b                  what the broadcast carries at its cap, for short slots
m <= M
m <= (T - 3t) / a               what the users can compute, for long slots
"""

import math

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, select
from mcsim_kernels.compiler.jit import inline
from mcsim_kernels.maths.elementary import clamp
from mcsim_kernels.problem.block import MAX_RATE, relay_computing_time, rounded_up, rows
from mcsim_kernels.problem.constants import BROADCAST, UPLINK_1, UPLINK_2, USER_1, USER_2
from mcsim_kernels.problem.system import ROUNDING

FIELDS = [
    *rows("slot_length"),  # the t that is being tried
    # The corners: the lengths from which the relay needs an m, and between which m may be greatest.
    *rows("needed_from", "greatest_from", "greatest_until", "greatest_bits"),
    *rows("fewest_bits", "most_bits"),  # the bounds on m at `slot_length`
    *rows("users_spare"),  # T - 3t, in which the users compute
]


@inline
def feasible_lengths(block: Record, s: Record, i: int, highest_rate: float) -> tuple[float, float]:
    """The shortest and the longest t, with no rate above the caps or `highest_rate`."""
    for_user_1 = s.nodes[USER_1].bits / lesser(block.cap[UPLINK_1, i], highest_rate)
    for_user_2 = s.nodes[USER_2].bits / lesser(block.cap[UPLINK_2, i], highest_rate)
    shortest = s.b * greater(for_user_1, for_user_2)
    # The relay's deadline needs m >= needed + t / r. That must be within each upper bound on m.
    needed = -_needed_from(s) / s.r
    with_all_shared = 0.5 * (s.deadline - relay_computing_time(s, s.max_shared_bits))
    longest = lesser(s.deadline / 3.0, with_all_shared)
    longest = lesser(longest, (s.deadline - s.a * needed) / (3.0 + s.a / s.r))
    # The bits that one more second lets the broadcast carry, less those that the relay then needs.
    surplus = lesser(block.cap[BROADCAST, i], highest_rate) * s.per_b - 1.0 / s.r
    if surplus > 0.0:
        return greater(needed / surplus, shortest), longest
    return shortest, lesser(needed / surplus, longest) if needed < 0.0 else -1.0


@inline
def _needed_from(s: Record) -> float:
    return 0.5 * fma(-s.r, s.total_bits, s.deadline)


@inline
def _top_bit_rate(block: Record, s: Record, i: int) -> float:
    """The broadcast's greatest bits per second."""
    return lesser(block.cap[BROADCAST, i], MAX_RATE) * s.per_b


@inline
def set_corners(block: Record, s: Record, i: int) -> None:
    """If the broadcast's bound crosses the users' below M, the two upper corners are one."""
    bit_rate = _top_bit_rate(block, s, i)
    most = s.max_shared_bits
    first = most / bit_rate
    last = fma(-s.a, most, s.deadline) / 3.0
    reaches_most = first <= last
    crossing = s.deadline / fma(s.a, bit_rate, 3.0)
    block.needed_from[i] = _needed_from(s)
    block.greatest_from[i] = select(reaches_most, first, crossing)
    block.greatest_until[i] = select(reaches_most, last, crossing)
    block.greatest_bits[i] = select(reaches_most, most, lesser(bit_rate * crossing, most))


@inline
def set_bounds_on_bits(block: Record, s: Record, i: int) -> None:
    """Each bound is exact at its corner, since one last digit of m can cost much on a weak link."""
    length = block.slot_length[i]
    greatest = block.greatest_bits[i]
    sendable = lesser(_top_bit_rate(block, s, i) * length, greatest)
    sendable = select(length < block.greatest_from[i], sendable, greatest)
    needed = rounded_up(s, (length - block.needed_from[i]) * (1.0 / s.r))
    # Where rounding makes two bounds clash, the cap gives way, or else the faster CPU.
    needed = clamp(needed, 0.0, rounded_up(s, sendable * ROUNDING))
    sendable = greater(sendable, needed)
    least_spare = greater(select(s.a < s.r, s.a * needed, 0.0), 1e-17 * s.deadline)
    spare = greater(fma(-3.0, length, s.deadline), least_spare)
    most = lesser(spare * (1.0 / s.a), sendable)
    most = select(length > block.greatest_until[i], most, sendable)
    block.fewest_bits[i] = lesser(needed, most)
    block.most_bits[i] = most
    block.users_spare[i] = spare


@inline
def edge(block: Record, s: Record, i: int, is_lower: bool, direction: float) -> tuple[float, float]:
    """dm / dt along m's lower or upper bound, towards longer slots (`direction` is 1) or shorter
    ones (-1), and the length at which that edge ends.

    Either bound is flat between a first and a last corner, which for the lower bound are one.
    """
    length = block.slot_length[i]
    first = select(is_lower, block.needed_from[i], block.greatest_from[i])
    last = select(is_lower, block.needed_from[i], block.greatest_until[i])
    slope_before = select(is_lower, 0.0, _top_bit_rate(block, s, i))
    slope_after = select(is_lower, 1.0 / s.r, -3.0 / s.a)
    if direction > 0.0:
        slope = select(length < last, 0.0, slope_after)
        slope = select(length < first, slope_before, slope)
        end = select(length < last, last, math.inf)
        return slope, select(length < first, first, end)
    slope = select(length > first, 0.0, slope_before)
    slope = select(length > last, slope_after, slope)
    end = select(length > first, first, 0.0)
    return slope, select(length > last, last, end)
