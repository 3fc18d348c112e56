"""The exact solver: find each draw's regime, then at most one root. See docs/solvers.md."""

import math

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.maths.elementary import clamp, expm1
from .block import (
    BLOCK_FIELDS,
    LANES,
    MAX_LEVEL,
    MAX_RATE,
    ROW,
    balanced_bits,
    relay_time,
    uplink_time,
)
from .outputs import NOT_CONVERGED, OPTIMAL
from .system import System
from .timeshare import TIMESHARE_FIELDS, invert_levels, share_time

FIELDS = [*BLOCK_FIELDS, *TIMESHARE_FIELDS, ("threshold", *ROW)]


@stage
def solve(block: Record, system: System, may_defer: bool) -> None:
    """Set the rates, shared bits and status of every lane that is not in outage."""
    offset = system.b / (system.a + 2.0 * system.r)
    is_free = system.least_shared < system.most_shared
    _pose_uplinks(block, system)
    if is_free:
        _find_threshold(block, system)
        _choose_regime(block, system, offset)
    else:
        for i in range(LANES):
            _pose_fixed_split(block, system, i, system.most_shared)
    slots = 3 if system.most_shared > 0.0 else 2
    share_time(block, slots, offset if is_free else 0.0, may_defer)
    if is_free:
        for i in range(LANES):
            balanced = balanced_bits(system, block.rate[2, i])
            block.shared[i] = balanced if block.offset[2, i] > 0.0 else block.shared[i]


@stage
def _pose_uplinks(block: Record, system: System) -> None:
    for slot in range(2):
        weight = system.b * (system.bits_1 if slot == 0 else system.bits_2)
        for i in range(LANES):
            block.weight[slot, i] = weight
            block.slope[slot, i] = block.gain[slot, i]
            block.offset[slot, i] = 0.0


@inline
def _pose_fixed_split(block: Record, system: System, i: int, shared: float) -> None:
    """Regime 0 (nothing shared), or regimes 3 and 4 (all shared; the cap tells them apart)."""
    computing = system.a * shared if shared > 0.0 else relay_time(system, 0.0)
    block.shared[i] = shared
    block.budget[i] = system.deadline - computing
    block.weight[2, i] = system.b * shared
    block.slope[2, i] = block.gain[2, i]
    block.base[0, i] = block.base[1, i] = block.base[2, i] = block.offset[2, i] = 0.0
    block.base_time[i] = math.inf


@stage
def _find_threshold(block: Record, system: System) -> None:
    """The price of time above which both deadlines bind, and the rates at that price.

    Where sharing saves energy it is the price at which one more shared bit breaks even, as in
    regime 1. Elsewhere it is the price at which the first shared bit pays for itself in time.
    """
    offset, per_a = system.b / system.a, 1.0 / system.a
    for i in range(LANES):
        margin = system.saving * block.gain[2, i] - system.b
        block.level[2, i] = clamp(margin * per_a, 0.0, MAX_LEVEL)
        block.offset[2, i] = offset
    invert_levels(block, 2, offset)
    for i in range(LANES):
        gain = block.gain[2, i]
        rate = clamp(block.free_rate[2, i], 0.0, min(block.cap[2, i], MAX_RATE))
        rate = rate if block.level[2, i] > 0.0 else 0.0
        break_even = system.saving * gain * rate - system.b * expm1(rate)
        first_bit = system.b - system.saving * gain
        time_per_bit = system.b + system.a * rate if rate > 0.0 else 2.0 * system.r
        threshold = (break_even if rate > 0.0 else first_bit) / (gain * time_per_bit)
        block.threshold[i] = clamp(threshold, 0.0, MAX_LEVEL)
        block.rate[2, i] = rate
    for slot in range(2):
        for i in range(LANES):
            block.level[slot, i] = min(block.threshold[i] * block.gain[slot, i], MAX_LEVEL)
        invert_levels(block, slot, 0.0)
        for i in range(LANES):
            block.rate[slot, i] = min(block.free_rate[slot, i], block.cap[slot, i])


@stage
def _choose_regime(block: Record, system: System, offset: float) -> None:
    """Compare the time taken at the threshold with the deadline, and pose what is left to do."""
    # With both deadlines binding, tau_3 + tau_4 = fixed_time + weight / (x + offset).
    per_time = 1.0 / (system.a + 2.0 * system.r)
    fixed_time = relay_time(system, 0.0) * system.a * per_time
    weight = relay_time(system, 0.0) * 2.0 * system.r * per_time * offset
    for i in range(LANES):
        rate, gain = block.rate[2, i], block.gain[2, i]
        uplinks = uplink_time(system, block.rate[0, i], block.rate[1, i])
        time = uplinks + weight / (rate + offset)
        both_bind = (time > system.deadline - fixed_time) & (gain > 0.0)
        filling_bits = (system.deadline - uplinks) * rate / (system.b + system.a * rate)
        is_regime_1 = ~both_bind & (rate > 0.0) & (filling_bits < system.max_shared)

        _pose_fixed_split(block, system, i, system.max_shared if rate > 0.0 else 0.0)
        if is_regime_1:
            block.shared[i] = filling_bits
            block.status[i] = OPTIMAL if block.status[i] == NOT_CONVERGED else block.status[i]
        if both_bind:  # Regime 2, or 4 if the broadcast reaches its useful rate.
            earnings = (2.0 * system.r * block.threshold[i] + system.saving) * gain - system.b
            block.base[0, i], block.base[1, i] = block.level[0, i], block.level[1, i]
            block.base[2, i] = max(earnings, 0.0) * per_time if rate > 0.0 else 0.0
            block.slope[2, i] = 2.0 * system.r * per_time * gain
            block.weight[2, i] = weight
            block.offset[2, i] = offset
            block.budget[i] = system.deadline - fixed_time
            block.base_time[i] = time
