"""Counts, sums, extremes and histograms of solved blocks.

Each lane keeps its own running totals, so that adding a block is a vector operation.
"""

import math

import numpy as np

from mcsim_kernels.compiler.intrinsics import to_bits
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.driver.histogram import QUANTITIES, widen_span
from mcsim_kernels.layout import (
    ALL_LOCAL,
    ALL_RELAY,
    BIN_SHIFTS,
    CHUNK,
    COMPARED,
    COUNTS,
    ENERGY,
    ENERGY_SQUARED,
    ENERGY_SUM_SCALE,
    OPTIMAL,
    POWER,
    SAVING,
    STATUSES,
    SUMS,
    Floats,
    Integers,
    Record,
)
from mcsim_kernels.relay.block import LANES
from mcsim_kernels.relay.system import System

TALLY_FIELDS = [
    ("counts", np.int64, (len(COUNTS), LANES)),
    ("sums", np.float64, (len(SUMS), LANES)),
    ("least", np.float64, (QUANTITIES, LANES)),
    ("greatest", np.float64, (QUANTITIES, LANES)),
    ("bin", np.uint64, (QUANTITIES, LANES)),
    ("spans", np.int64, (QUANTITIES, 2)),
]


@stage
def add_block(block: Record, system: System, dense: Integers) -> None:
    for i in range(LANES):
        is_served = block.status[i] == OPTIMAL
        energy = block.energy[i] if is_served else 0.0
        block.counts[ALL_RELAY, i] += is_served & (block.shared[i] == 0.0)
        block.counts[ALL_LOCAL, i] += is_served & (block.shared[i] == system.max_shared)
        block.sums[ENERGY, i] += energy * ENERGY_SUM_SCALE
        block.sums[ENERGY_SQUARED, i] += energy * energy
        _bin_value(block, 0, i, energy, BIN_SHIFTS[0])
    for status in range(len(STATUSES)):
        for i in range(LANES):
            block.counts[status, i] += block.status[i] == status
    for row in range(POWER):
        for i in range(LANES):
            block.sums[row, i] += block.allocation[row, i] if block.status[i] == OPTIMAL else 0.0
    for slot in range(3):
        shift = BIN_SHIFTS[1 + slot]
        for i in range(LANES):
            power = block.allocation[POWER + slot, i] if block.status[i] == OPTIMAL else 0.0
            _bin_value(block, 1 + slot, i, power, shift)
    for i in range(LANES):
        dense[0, block.bin[0, i]] += 1
        dense[1, block.bin[1, i]] += 1
        dense[2, block.bin[2, i]] += 1
        dense[3, block.bin[3, i]] += 1


@inline
def _bin_value(block: Record, quantity: int, i: int, value: float, shift: int) -> None:
    """Zeros, and so the unserved draws, go to bin 0, which is not kept."""
    index = to_bits(abs(value)) >> shift
    block.bin[quantity, i] = index
    block.least[quantity, i] = min(block.least[quantity, i], value if index > 0 else math.inf)
    block.greatest[quantity, i] = max(block.greatest[quantity, i], value)


@stage
def clear_lanes(block: Record) -> None:
    for row in range(len(COUNTS)):
        for i in range(LANES):
            block.counts[row, i] = 0
    for row in range(len(SUMS)):
        for i in range(LANES):
            block.sums[row, i] = 0.0
    for quantity in range(QUANTITIES):
        for i in range(LANES):
            block.least[quantity, i], block.greatest[quantity, i] = math.inf, 0.0


@inline
def _add_exactly(total: Floats, value: float) -> None:
    """Add to total[0], and keep what the rounding loses in total[1]."""
    rounded = total[0] + value
    taken = rounded - total[0]
    total[1] += (total[0] - (rounded - taken)) + (value - taken)
    total[0] = rounded


@stage
def collect_lanes(block: Record, counts: Integers, sums: Floats, extremes: Floats) -> None:
    """Add the lanes' totals to those of one point and scheme."""
    for row in range(len(COUNTS)):
        for i in range(LANES):
            counts[row] += block.counts[row, i]
    for row in range(len(SUMS)):
        total = 0.0
        for i in range(LANES):
            total += block.sums[row, i]
        _add_exactly(sums[row], total)
    for quantity in range(QUANTITIES):
        least, greatest = extremes[quantity, 0], extremes[quantity, 1]
        for i in range(LANES):
            least = min(least, block.least[quantity, i])
            greatest = max(greatest, block.greatest[quantity, i])
        extremes[quantity, 0], extremes[quantity, 1] = least, greatest
        shift = BIN_SHIFTS[quantity]
        widen_span(block.spans, quantity, to_bits(least) >> shift, to_bits(greatest) >> shift)


@stage
def add_savings(
    block: Record, proposed: Floats, first: Floats, second: Floats, counts: Integers, sums: Floats
) -> None:
    """Tally the fraction saved over the better of two baselines, where one serves the draw."""
    for chunk in range(0, proposed.size, CHUNK):
        for i in range(LANES):
            block.sums[SAVING, i] = 0.0
        compared = 0
        for start in range(chunk, min(chunk + CHUNK, proposed.size), LANES):
            energy, energy_1, energy_2 = proposed[start:], first[start:], second[start:]
            for i in range(min(LANES, energy.size)):
                baseline = min(energy_1[i], energy_2[i])
                is_compared = max(energy[i], baseline) < math.inf
                block.sums[SAVING, i] += 1.0 - energy[i] / baseline if is_compared else 0.0
                compared += is_compared
        total = 0.0
        for i in range(LANES):
            total += block.sums[SAVING, i]
        _add_exactly(sums[SAVING], total)
        counts[COMPARED] += compared
