"""Counts, sums, extremes and histograms of solved blocks.

Each lane keeps its own running totals, so that adding a block is a vector operation.
"""

import math

import numpy as np

from mcsim_kernels.array_types import Floats, Integers, Record
from mcsim_kernels.compiler.intrinsics import to_bits
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.relay.block import LANES
from mcsim_kernels.relay.outputs import COLUMNS, OPTIMAL, STATUSES
from mcsim_kernels.relay.system import System
from .histogram import QUANTITIES, widen_span
from .tally_format import (
    ALL_LOCAL,
    ALL_RELAY,
    AVERAGED,
    BIN_SHIFTS,
    CHUNK,
    COMPARED,
    COUNTS,
    ENERGY,
    ENERGY_SQUARED,
    ENERGY_SUM_SCALE,
    HISTOGRAMS,
    SAVING,
    SUMS,
)

_AVERAGED_ROWS = np.array([list(COLUMNS).index(name) for name in AVERAGED])
_BINNED_ROWS = np.array([list(COLUMNS).index(name) for name in HISTOGRAMS[1:]])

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
    for total, row in enumerate(_AVERAGED_ROWS):
        for i in range(LANES):
            block.sums[total, i] += block.outputs[row, i] if block.status[i] == OPTIMAL else 0.0
    for quantity in range(1, QUANTITIES):
        row, shift = _BINNED_ROWS[quantity - 1], BIN_SHIFTS[quantity]
        for i in range(LANES):
            value = block.outputs[row, i] if block.status[i] == OPTIMAL else 0.0
            _bin_value(block, quantity, i, value, shift)
    for i in range(LANES):
        for quantity in range(QUANTITIES):
            dense[quantity, block.bin[quantity, i]] += 1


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
def _add_exactly(total: Floats, lanes: Floats) -> None:
    """Add to total[0], and keep what the rounding loses in total[1]."""
    value = 0.0
    for i in range(LANES):
        value += lanes[i]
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
        _add_exactly(sums[row], block.sums[row])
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
    block: Record, energy: Floats, start: int, stop: int, counts: Integers, sums: Floats
) -> None:
    """Tally what the first scheme saves on the best of the others, where one serves the draw."""
    for chunk in range(start, stop, CHUNK):
        for i in range(LANES):
            block.sums[SAVING, i] = 0.0
        for first in range(chunk, min(chunk + CHUNK, stop), LANES):
            count, optimum = min(LANES, stop - first), energy[0, first:]
            for scheme in range(1, len(energy)):
                other = energy[scheme, first:]
                for i in range(count):
                    block.energy[i] = min(block.energy[i], other[i]) if scheme > 1 else other[i]
            compared = 0
            for i in range(count):
                is_compared = max(optimum[i], block.energy[i]) < math.inf
                block.sums[SAVING, i] += 1.0 - optimum[i] / block.energy[i] if is_compared else 0.0
                compared += is_compared
            counts[COMPARED] += compared
        _add_exactly(sums[SAVING], block.sums[SAVING])
