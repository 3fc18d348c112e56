"""The best m for three slots of a given length. See docs/solvers.md.

The lengths and m that are feasible form a polygon. The relay's deadline bounds m from below. From
above, as the slots grow, the broadcast's cap does, then M, and then the users' deadline.
"""

import math
from typing import NamedTuple

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths.elementary import clamp, exp, log
from mcsim_kernels.problem.block import (
    LANES,
    MAX_LEVEL,
    MAX_RATE,
    relay_bits,
    relay_computing_time,
    rounded_up,
    rows,
)
from mcsim_kernels.problem.system import ROUNDING

EQUAL_SPLIT_FIELDS = [
    *rows("is_sizing", "is_splitting", kind=np.int64),  # the length is still sought, or m
    *rows("length", "shortest"),
    *rows("snr_cost", count=3),  # c: of a second at an SNR of 1
    *rows("slot_rate", "slot_saving", "slot_growth", count=3),  # x, c u(x) and c e^x
    # The corners: the lengths from which the relay needs an m, and between which m may be greatest.
    *rows("needed_from", "greatest_from", "greatest_until", "greatest_bits"),
    *rows("paying_flow"),  # No broadcast of more bits per second pays for itself.
    *rows("fewest_bits", "most_bits", "users_spare", "rate_per_bit"),  # at the present length
]

COST_SCALE = 2.0**-300  # The derivatives of a cost near 1e300 would overflow.
_MAX_ITERATIONS = 200
_TOLERANCE = 1e-5  # of the broadcast's rate, in a step that leaves the square of it


class Computing(NamedTuple):
    """The derivatives of a computing cost. With DVFS it is linear along each line of one speed."""

    per_bit: float  # in m
    per_second: float  # in the length
    curvature: float  # the second in m
    third: float
    drift: float  # the dm / d length that keeps the speed


@inline
def users_computing(s: Record, shared: float, spare: float, has_dvfs: bool) -> Computing:
    energy = COST_SCALE * s.user_energy
    if not (has_dvfs and s.user_dvfs_scale > 0.0):
        return Computing(energy, 0.0, 0.0, 0.0, 0.0)
    per_spare = 1.0 / spare
    third, flow = 6.0 * energy * (s.a * per_spare) * (s.a * per_spare), shared * per_spare
    per_bit = 0.5 * third * shared * shared
    return Computing(per_bit, 2.0 * per_bit * flow, third * shared, third, -3.0 * flow)


@inline
def relay_computing(s: Record, shared: float, length: float, has_dvfs: bool) -> Computing:
    energy = COST_SCALE * s.relay_energy
    if not (has_dvfs and s.relay_dvfs_scale > 0.0):
        return Computing(-2.0 * energy, 0.0, 0.0, 0.0, 0.0)
    per_spare, left = 1.0 / (s.deadline - 2.0 * length), relay_bits(s, shared)
    scale, flow = energy * (s.r * per_spare) * (s.r * per_spare), left * per_spare
    square = scale * left * left
    return Computing(-6.0 * square, 4.0 * square * flow, 24.0 * scale * left, -48.0 * scale, flow)


@inline
def top_flow(block: Record, s: Record, i: int) -> float:
    """The broadcast's greatest bits per second."""
    return lesser(block.cap[2, i], MAX_RATE) * s.per_b


@inline
def _needed_from(s: Record) -> float:
    return 0.5 * fma(-s.r, s.total_bits, s.deadline)


@inline
def feasible_lengths(block: Record, s: Record, i: int, fastest: float) -> tuple[float, float]:
    """With no rate above `fastest`. The relay's deadline needs m >= needed + length / r."""
    deadline, a, r = s.deadline, s.a, s.r
    first = s.nodes[0].bits / lesser(block.cap[0, i], fastest)
    shortest = s.b * greater(first, s.nodes[1].bits / lesser(block.cap[1, i], fastest))
    needed = -_needed_from(s) / r
    longest = lesser(deadline / 3.0, 0.5 * (deadline - relay_computing_time(s, s.max_shared_bits)))
    longest = lesser(longest, (deadline - a * needed) / (3.0 + a / r))
    surplus = lesser(block.cap[2, i], fastest) * s.per_b - 1.0 / r  # in bits per second
    if surplus > 0.0:
        return greater(needed / surplus, shortest), longest
    return shortest, lesser(needed / surplus, longest) if needed < 0.0 else -1.0


@stage
def prepare(block: Record, system: Record) -> None:
    """Work out all that does not depend on the length."""
    for slot in range(3):
        for i in range(LANES):
            s, gain = lane(system, i), block.gain[slot, i]
            cost = lesser(COST_SCALE * s.loss * s.nodes[slot].weight / gain, MAX_LEVEL)
            block.snr_cost[slot, i] = select(gain > 0.0, cost, 0.0)
    for i in range(LANES):
        s = lane(system, i)
        flow, most = top_flow(block, s, i), s.max_shared_bits
        first, last = most / flow, fma(-s.a, most, s.deadline) / 3.0
        fits_all, crossing = first <= last, s.deadline / fma(s.a, flow, 3.0)
        block.needed_from[i] = _needed_from(s)
        block.greatest_from[i] = select(fits_all, first, crossing)
        block.greatest_until[i] = select(fits_all, last, crossing)
        block.greatest_bits[i] = select(fits_all, most, lesser(flow * crossing, most))
    for i in range(LANES):
        s = lane(system, i)
        # With DVFS, a bit saves most if the relay runs at its limit and the users stand still.
        saving = select(s.relay_dvfs_scale > 0.0, 6.0, 2.0) * s.relay_energy
        saving -= select(s.user_dvfs_scale > 0.0, 0.0, s.user_energy)
        growth = COST_SCALE * saving / (s.b * block.snr_cost[2, i])
        block.paying_flow[i] = log(clamp(growth, 1.0, MAX_LEVEL)) * s.per_b


@stage
def choose_split(block: Record, system: Record, has_dvfs: bool) -> None:
    """Without DVFS the broadcast has one best rate. With it, `shared` holds a guess."""
    for i in range(LANES):
        s, length = lane(system, i), block.length[i]
        # Each bound is exact at its corner, beyond which one last digit can be very dear.
        greatest = block.greatest_bits[i]
        sendable = lesser(top_flow(block, s, i) * length, greatest)
        sendable = select(length < block.greatest_from[i], sendable, greatest)
        needed = rounded_up(s, (length - block.needed_from[i]) * (1.0 / s.r))
        # Where rounding makes two bounds clash, the cap gives way, or else the faster CPU.
        needed = clamp(needed, 0.0, rounded_up(s, sendable * ROUNDING))
        sendable = greater(sendable, needed)
        least_spare = greater(select(s.a < s.r, s.a * needed, 0.0), 1e-17 * s.deadline)
        spare = greater(fma(-3.0, length, s.deadline), least_spare)
        most = lesser(spare * (1.0 / s.a), sendable)
        most = select(length > block.greatest_until[i], most, sendable)
        fewest = lesser(needed, most)
        block.fewest_bits[i], block.most_bits[i], block.users_spare[i] = fewest, most, spare
    if has_dvfs:
        _break_even(block, system)
    else:
        for i in range(LANES):
            block.shared_bits[i] = _most_that_pays(block, i)


@inline
def _most_that_pays(block: Record, i: int) -> float:
    return clamp(block.paying_flow[i] * block.length[i], block.fewest_bits[i], block.most_bits[i])


@stage
def _break_even(block: Record, system: Record) -> None:
    """A bit's cost is an exponential in m plus a quadratic. A step takes the exponential's tangent
    and solves the rest exactly. It never ends below the root, and so needs no bracket."""
    for i in range(LANES):
        block.is_splitting[i] = block.is_sizing[i]
        block.shared_bits[i] = clamp(
            block.shared_bits[i], block.fewest_bits[i], _most_that_pays(block, i)
        )
    for _ in range(_MAX_ITERATIONS):
        for i in range(LANES):
            block.rate_per_bit[i] = per_bit = lane(system, i).b / block.length[i]
            block.slot_growth[2, i] = block.snr_cost[2, i] * exp(per_bit * block.shared_bits[i])
        splitting = 0
        for i in range(LANES):
            s, shared, per_bit = lane(system, i), block.shared_bits[i], block.rate_per_bit[i]
            users = users_computing(s, shared, block.users_spare[i], True)
            relay = relay_computing(s, shared, block.length[i], True)
            sending = s.b * block.slot_growth[2, i]
            per_curvature = 1.0 / (sending * per_bit + users.curvature + relay.curvature)
            newton = (sending + users.per_bit + relay.per_bit) * per_curvature
            bend = 2.0 * newton * ((users.third + relay.third) * per_curvature)
            step = 2.0 * newton / (1.0 + math.sqrt(greater(1.0 - bend, 0.0)))
            better = clamp(shared - step, block.fewest_bits[i], _most_that_pays(block, i))
            # A step that takes away most of a CPU's bits leaves few digits of the rest.
            moved, bits = abs(better - shared), lesser(better, relay_bits(s, better))
            is_rough = (moved * per_bit > _TOLERANCE) | (moved > fma(1e-15, shared, bits))
            block.shared_bits[i] = select(block.is_splitting[i] != 0, better, shared)
            block.is_splitting[i] &= is_rough
            splitting += block.is_splitting[i]
        if not splitting:
            break
