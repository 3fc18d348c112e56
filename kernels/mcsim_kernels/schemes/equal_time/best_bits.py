"""The best m for slots of a given length: that at which a bit breaks even, within m's bounds."""

import math

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths.elementary import clamp, exp, log
from mcsim_kernels.problem.block import LANES, MAX_LEVEL, relay_bits, rows
from mcsim_kernels.problem.constants import BROADCAST
from .bounds import set_bounds_on_bits
from .costs import COST_SCALE, relay_computing, users_computing
from .delay_cost import balanced_bits

FIELDS = [
    *rows("seeks_length", "seeks_bits", kind=np.int64),  # whether t is still sought, and m
    *rows("paying_bit_rate"),  # No broadcast of more bits per second pays for itself.
    *rows("least_bit_rate"),  # With a delay weight: the same, where the users end last.
]

_MAX_ITERATIONS = 200
_TOLERANCE = 1e-5  # of the broadcast's rate, in a step that leaves the square of it


@inline
def _bit_rate_for(block: Record, s: Record, i: int, saving: float) -> float:
    """That of the rate x at which b c e^x is what a bit saves."""
    growth = COST_SCALE * saving / (s.b * block.snr_cost[BROADCAST, i])
    return log(clamp(growth, 1.0, MAX_LEVEL)) * s.per_b


@stage
def set_paying_bit_rates(block: Record, system: Record, weighs_delay: bool) -> None:
    for i in range(LANES):
        s = lane(system, i)
        # With DVFS, a bit saves most if the relay runs at its limit and the users stand still.
        saving = select(s.relay_dvfs_scale > 0.0, 6.0, 2.0) * s.relay_energy
        saving -= select(s.user_dvfs_scale > 0.0, 0.0, s.user_energy)
        saving += select(weighs_delay, 2.0 * s.r * s.delay_weight, 0.0)
        block.paying_bit_rate[i] = _bit_rate_for(block, s, i, saving)
    for i in range(LANES if weighs_delay else 0):
        s = lane(system, i)
        saving = 2.0 * s.relay_energy - s.user_energy - s.a * s.delay_weight
        block.least_bit_rate[i] = _bit_rate_for(block, s, i, saving)


@stage
def choose_bits(block: Record, system: Record, has_dvfs: bool, weighs_delay: bool) -> None:
    """Reads `slot_length`. Writes m's bounds and `shared_bits`, from which DVFS starts its search.
    Without DVFS the broadcast has one best rate, or one on each side of the balanced m."""
    for i in range(LANES):
        set_bounds_on_bits(block, lane(system, i), i)
    if has_dvfs:
        _break_even(block, system)
    elif weighs_delay:
        for i in range(LANES):
            length = block.slot_length[i]
            best = greater(balanced_bits(lane(system, i), length), block.least_bit_rate[i] * length)
            block.shared_bits[i] = _within_bounds(block, i, best)
    else:
        for i in range(LANES):
            block.shared_bits[i] = _most_that_pays(block, i)


@inline
def _most_that_pays(block: Record, i: int) -> float:
    paying = block.paying_bit_rate[i] * block.slot_length[i]
    return clamp(paying, block.fewest_bits[i], block.most_bits[i])


@inline
def _within_bounds(block: Record, i: int, shared: float) -> float:
    return clamp(shared, block.fewest_bits[i], _most_that_pays(block, i))


@stage
def _break_even(block: Record, system: Record) -> None:
    """Move `shared_bits` to where one more bit costs nothing.

    A bit's cost is an exponential in m plus a quadratic. A step takes the exponential's tangent
    and solves the rest exactly. It never ends below the root, and so needs no bracket.
    """
    for i in range(LANES):
        block.seeks_bits[i] = block.seeks_length[i]
        block.shared_bits[i] = _within_bounds(block, i, block.shared_bits[i])
    for _ in range(_MAX_ITERATIONS):
        for i in range(LANES):
            rate_per_bit = lane(system, i).b / block.slot_length[i]
            block.rate_per_bit[i] = rate_per_bit
            growth = exp(rate_per_bit * block.shared_bits[i])
            block.slot_growth[BROADCAST, i] = block.snr_cost[BROADCAST, i] * growth
        unfinished = 0
        for i in range(LANES):
            _step_bits(block, lane(system, i), i)
            unfinished += block.seeks_bits[i]
        if not unfinished:
            break


@inline
def _step_bits(block: Record, s: Record, i: int) -> None:
    shared = block.shared_bits[i]
    rate_per_bit = block.rate_per_bit[i]
    users = users_computing(s, shared, block.users_spare[i], True)
    relay = relay_computing(s, shared, block.slot_length[i], True)
    sending = s.b * block.slot_growth[BROADCAST, i]
    per_curvature = 1.0 / (sending * rate_per_bit + users.curvature + relay.curvature)
    newton = (sending + users.per_bit + relay.per_bit) * per_curvature
    quadratic_term = 2.0 * newton * ((users.third + relay.third) * per_curvature)
    step = 2.0 * newton / (1.0 + math.sqrt(greater(1.0 - quadratic_term, 0.0)))
    better = _within_bounds(block, i, shared - step)
    # A step that takes away most of a CPU's bits leaves few digits of the rest.
    moved = abs(better - shared)
    fewer_bits = lesser(better, relay_bits(s, better))
    is_large = (moved * rate_per_bit > _TOLERANCE) | (moved > fma(1e-15, shared, fewer_bits))
    block.shared_bits[i] = select(block.seeks_bits[i] != 0, better, shared)
    block.seeks_bits[i] &= is_large
