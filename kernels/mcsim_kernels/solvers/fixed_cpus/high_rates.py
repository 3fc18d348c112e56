"""Guess again, in logarithms, where the levels leave float32. That is near the shortest deadline.

At such rates u(x) + offset expm1(x) is e^x (z - 1), with the shifted rate z = x + offset, and a
base is negligible. So each slot has x = ln(slope theta) - ln(z - 1).
"""

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import greater, lesser, select
from mcsim_kernels.compiler.jit import stage
from mcsim_kernels.maths import single
from mcsim_kernels.maths.single import HALF, ONE, TWO, ZERO
from mcsim_kernels.problem.block import LANES, chooses_share, lane_of_constants
from mcsim_kernels.problem.constants import BROADCAST, SENDING_SLOTS, UPLINK_1, UPLINK_2
from mcsim_kernels.problem.outputs import NOT_CONVERGED
from .regime import uplink_loads
from .rows import BALANCED

_HIGH_RATE = np.float32(70)
_GREATEST_RATE = np.float32(600)  # A draw above it may overflow, which the fallback decides.
_STEPS = 5


@stage
def guess_high_rates(block: Record, system: Record) -> None:
    """Reads the search as `find_guess` has left it, and rewrites `rate` where that is high."""
    guess = block.fixed_cpus_guess
    high = block.fixed_cpus_high_rates
    high_lanes = 0
    for i in range(LANES):
        is_low = (guess.rate[UPLINK_1, i] < _HIGH_RATE) & (guess.rate[UPLINK_2, i] < _HIGH_RATE)
        is_low &= guess.last_step[i] < HALF  # Or the search was still climbing when it ended.
        is_high = ~is_low & (block.status[i] == NOT_CONVERGED)
        high.applies[i] = select(is_high, ONE, ZERO)
        high_lanes += is_high
    if not high_lanes:
        return

    is_share_free = chooses_share(system)
    for i in range(LANES):
        is_balanced = is_share_free & (guess.regime[i] == BALANCED)
        load_1, load_2 = uplink_loads(block.fixed_cpus_constants, system, i)
        offset = block.fixed_cpus_constants.balanced_offset[lane_of_constants(system, i)]
        level_scale = select(is_balanced, guess.level_scale[i], ONE)
        high.load[UPLINK_1, i] = load_1
        high.load[UPLINK_2, i] = load_2
        high.load[BROADCAST, i] = guess.broadcast_load[i]
        high.slope[UPLINK_1, i] = ONE
        high.slope[UPLINK_2, i] = guess.uplink_2_slope[i]
        high.slope[BROADCAST, i] = guess.broadcast_slope[i] / level_scale
        high.offset[BROADCAST, i] = select(is_balanced, offset, ZERO)
        high.offset[UPLINK_1, i] = high.offset[UPLINK_2, i] = ZERO
        high.log_theta[i] = high.rise[i] = _HIGH_RATE
        high.rate[UPLINK_1, i] = high.rate[UPLINK_2, i] = high.rate[BROADCAST, i] = ZERO
    for _ in range(_STEPS):
        _take_step(guess, high)


@stage
def _take_step(guess: Record, high: Record) -> None:
    """Newton's on 1 / time, which is nearly linear in the rates. They all rise alike."""
    for i in range(LANES):
        high.time[i] = high.adjustable_time[i] = high.sensitivity[i] = ZERO
    for slot in range(SENDING_SLOTS):
        for i in range(LANES):
            last_rate = greater(high.rate[slot, i] + high.rise[i], TWO)
            rate = high.log_theta[i] + single.log(high.slope[slot, i] / (last_rate - ONE))
            rate = greater(rate + high.offset[slot, i], TWO)
            load = high.load[slot, i]
            time = select(load > ZERO, load / lesser(rate, guess.cap[slot, i]), ZERO)
            adjustable = select(rate < guess.cap[slot, i], time, ZERO)
            high.rate[slot, i] = rate
            high.time[i] += time
            high.adjustable_time[i] += adjustable
            high.sensitivity[i] += adjustable / rate
    for i in range(LANES):
        adjustable = high.adjustable_time[i]
        lateness = high.time[i] - guess.allowance[i]
        high.rise[i] = lateness / (adjustable - lateness) * adjustable / high.sensitivity[i]
        high.log_theta[i] += high.rise[i]
    for slot in range(SENDING_SLOTS):
        for i in range(LANES):
            rate = lesser(high.rate[slot, i] + high.rise[i], _GREATEST_RATE + high.offset[slot, i])
            guess.rate[slot, i] = select(high.applies[i] > ZERO, rate, guess.rate[slot, i])
