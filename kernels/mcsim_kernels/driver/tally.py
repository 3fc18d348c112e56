"""Counts, sums, extremes and histograms of solved blocks.

A worker gathers these in its scratch space, and hands them on as seldom as it can. It calls

    start_cell                 before the trials of one point, slice and scheme: a cell
    add_block                  after each block
    count_bins, collect_sums   after each chunk
    collect_extremes           after the cell, and then pack_histograms
"""

import math
from typing import Any

import numpy as np

from mcsim_kernels.array_types import Floats, Integers, Record
from mcsim_kernels.compiler.intrinsics import (
    call_compiled,
    fma,
    from_bits,
    greater,
    larger,
    lesser,
    prefetch,
    select,
    smaller,
    to_bits,
)
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import floats_at
from mcsim_kernels.problem.block import LANES, is_users_decision, rows
from mcsim_kernels.problem.constants import USER_1, USER_2
from mcsim_kernels.problem.outputs import COLUMNS, INFEASIBLE, OPTIMAL, STATUSES
from mcsim_kernels.problem.system import NEAR_MISS
from . import tally_format as form
from .histogram import PACKING, clear_spans, widen_span
from .tally_format import BIN_SHIFTS, CHUNK, HISTOGRAM_COUNT, QUANTITY_COUNT, STARTS

Cell = tuple[int, int, int]  # point, slice and scheme

_SUM_LANES = LANES // 4  # Each sum is kept in so many parts, so that adding is a vector operation.
_MOST_WAITING = 2 * CHUNK + LANES  # Every draw of a chunk may be deferred, and come again.
_COST = form.HISTOGRAMS.index("cost")
_EXCESS = form.HISTOGRAMS.index("excess")
LEAST, GREATEST = range(2)  # The last axis of the extremes.
ROUNDED, LOST = range(2)  # The last axis of the sums.
VALUES, SQUARES = range(2)  # The rows of `terms`.

# The row of the block's outputs for each sum, and for each quantity but the cost.
_AVERAGED_ROWS = np.array([list(COLUMNS).index(name) for name in form.AVERAGED])
_BINNED_ROWS = np.array([0, *(list(COLUMNS).index(name) for name in form.QUANTITIES[1:])])
# As arrays, for an index that is no constant.
_SCALES = np.array(form.SUM_SCALES)
_SHIFTS = np.array(BIN_SHIFTS)
_STARTS = np.array(STARTS)

# Extremes are kept as bit patterns, which order as the values do. The least is kept less 1, so
# that a value of 0 wraps around to this, and never counts.
_NO_LEAST = np.uint64(2**64 - 1)

TALLY_FIELDS = [
    # Bins wait here and are counted together, since counting sweeps all else out of the cache.
    ("bins", np.uint32, (QUANTITY_COUNT, _MOST_WAITING)),
    *rows("terms", count=2),  # what `add_terms` adds
    ("saved", np.float64, (CHUNK,)),  # These two are for `savings.py`.
    ("least_saved", np.float64, (CHUNK,)),
    ("sums", np.float64, (len(form.SUMS), _SUM_LANES)),
    ("packing", PACKING),
    ("least", np.uint64, (HISTOGRAM_COUNT,)),
    ("greatest", np.uint64, (HISTOGRAM_COUNT,)),
    ("waiting", np.int64, (QUANTITY_COUNT,)),  # how many of `bins`
]


@stage
def start_cell(scratch: Record) -> None:
    clear_spans(scratch.packing.spans)
    for histogram in range(HISTOGRAM_COUNT):
        scratch.least[histogram] = _NO_LEAST
        scratch.greatest[histogram] = 0


@stage
def add_block(
    scratch: Record, block: Record, system: Record, origin: float, counts: Integers
) -> None:
    """Add a solved block to the cell's `counts`, and to the scratch's sums, bins and extremes."""
    optimal = all_relay = all_local = 0
    for i in range(LANES):
        is_optimal = block.status[i] == OPTIMAL
        optimal += is_optimal
        all_relay += is_optimal & (block.shared_bits[i] == 0.0)
        all_local += is_optimal & (lesser(block.alpha[USER_1, i], block.alpha[USER_2, i]) == 0.0)
    counts[OPTIMAL] += optimal
    counts[form.ALL_RELAY] += all_relay
    counts[form.ALL_LOCAL] += all_local
    if optimal < LANES:
        for status in range(OPTIMAL + 1, len(STATUSES)):
            count = 0
            for i in range(LANES):
                count += block.status[i] == status
            counts[status] += count
    if optimal < LANES and is_users_decision(system):
        near_misses = 0
        for i in range(LANES):
            is_near = block.lateness[i] < 1.0 + NEAR_MISS
            near_misses += is_near & (block.status[i] == INFEASIBLE)
        counts[form.NEAR_MISSES] += near_misses

    add_costs(scratch, block, origin)
    _add_outputs(scratch, block)
    for quantity in range(_COST + 1, QUANTITY_COUNT):
        _bin_output(scratch, block, quantity)


@inline
def add_costs(scratch: Record, block: Record, origin: float) -> None:
    """Reads `cost` and `status`, and adds to the scratch's sums, bins and extremes."""
    _bin_costs(scratch, block, origin)
    add_terms(scratch, form.COST, 2)  # and EXCESS_SQUARED


@inline
def _add_lanes(scratch: Record, total: int, i: int, table: Floats, row: int, scale: float) -> None:
    """Add four lanes of table[row], one from each quarter, to part i of the sum `total`."""
    j = i + 2 * _SUM_LANES
    first_pair = table[row, i] + table[row, i + _SUM_LANES]
    second_pair = table[row, j] + table[row, j + _SUM_LANES]
    scratch.sums[total, i] = fma(first_pair + second_pair, scale, scratch.sums[total, i])


@stage
def add_terms(scratch: Record, first_sum: int, count: int) -> None:
    """Add the first `count` rows of `terms` to as many sums, from `first_sum` on."""
    for row in range(count):
        scale = _SCALES[first_sum + row]
        for i in range(_SUM_LANES):
            _add_lanes(scratch, first_sum + row, i, scratch.terms, row, scale)


@stage
def _add_outputs(scratch: Record, block: Record) -> None:
    """The outputs of a lane that is not OPTIMAL are 0, and add nothing."""
    for total in range(len(_AVERAGED_ROWS)):
        row = _AVERAGED_ROWS[total]
        scale = _SCALES[total]
        for i in range(_SUM_LANES):
            _add_lanes(scratch, total, i, block.outputs, row, scale)


@stage
def _bin_costs(scratch: Record, block: Record, origin: float) -> None:
    """Reads `cost` and `status`. Queues their bins, widens their extremes, and leaves the
    costs and their squared excesses in `terms`.

    A lane that is not OPTIMAL counts as 0. Zeros go to a histogram's bin 0, which is not kept.
    """
    first = scratch.waiting[_COST]
    scratch.waiting[_COST] += LANES
    least = scratch.least[_COST]
    greatest = scratch.greatest[_COST]
    least_excess = scratch.least[_EXCESS]
    for i in range(LANES):
        is_optimal = block.status[i] == OPTIMAL
        cost = select(is_optimal, block.cost[i], 0.0)
        excess = select(is_optimal, block.cost[i] - origin, 0.0)
        scratch.terms[VALUES, i] = cost
        scratch.terms[SQUARES, i] = excess * excess
        cost_bits = np.uint64(to_bits(cost))
        excess_bits = np.uint64(to_bits(excess))
        cost_bin = cost_bits >> np.uint64(BIN_SHIFTS[_COST])
        excess_bin = (excess_bits >> np.uint64(BIN_SHIFTS[_EXCESS])) + np.uint64(STARTS[_EXCESS])
        scratch.bins[_COST, first + i] = excess_bin if excess > 0.0 else cost_bin
        least = smaller(least, cost_bits - np.uint64(1))
        greatest = larger(greatest, cost_bits)
        least_excess = smaller(least_excess, excess_bits - np.uint64(1))
    scratch.least[_COST] = least
    scratch.greatest[_COST] = greatest
    scratch.least[_EXCESS] = least_excess


@stage
def _bin_output(scratch: Record, block: Record, quantity: int) -> None:
    """Reads one row of the outputs. Queues its bins, unless all are 0, and widens its extremes."""
    first = scratch.waiting[quantity]
    row = _BINNED_ROWS[quantity]
    shift = np.uint64(_SHIFTS[quantity])
    start = np.uint64(_STARTS[quantity])
    least = _NO_LEAST
    greatest = np.uint64(0)
    for i in range(LANES):
        bits = np.uint64(to_bits(abs(block.outputs[row, i])))
        scratch.bins[quantity, first + i] = (bits >> shift) + start
        least = smaller(least, bits - np.uint64(1))
        greatest = larger(greatest, bits)
    scratch.least[quantity] = smaller(scratch.least[quantity], least)
    scratch.greatest[quantity] = larger(scratch.greatest[quantity], greatest)
    scratch.waiting[quantity] += LANES if greatest else 0


@stage
def count_bins(scratch: Record, dense: Any, system: Record, cost: Floats, ahead: int) -> None:
    """Count the waiting bins into `dense`, four a step.

    That leaves the memory idle, so the next chunk, which starts at the trial `ahead`, is fetched
    meanwhile: two links during each of the first two quantities, and then its costs' places.
    """
    for quantity in range(QUANTITY_COUNT):
        bins = scratch.bins
        for step in range(scratch.waiting[quantity] // 4):
            i = 4 * step
            places = (
                bins[quantity, i],
                bins[quantity, i + 1],
                bins[quantity, i + 2],
                bins[quantity, i + 3],
            )
            if quantity < 2:
                link = 2 * quantity + (step & 1)
                line_start = i & -8  # A cache line holds eight trials.
                prefetch(floats_at(system.links[link]), ahead + line_start)
            elif quantity == 2 and cost.size:
                prefetch(cost, ahead + i)
            dense[places[0]] += 1
            dense[places[1]] += 1
            dense[places[2]] += 1
            dense[places[3]] += 1
        scratch.waiting[quantity] = 0


@stage
def count_cost_bins(scratch: Record, dense: Any) -> None:
    """The same where only `add_costs` has queued any, and there are no draws to fetch."""
    for i in range(scratch.waiting[_COST]):
        dense[scratch.bins[_COST, i]] += 1
    scratch.waiting[_COST] = 0


@stage
def collect_sums(scratch: Record, sums: Floats) -> None:
    """Move the scratch's sums to a cell's. Knuth's two-sum keeps what the rounding loses."""
    for row in range(len(form.SUMS)):
        added = 0.0
        for i in range(_SUM_LANES):
            added += scratch.sums[row, i]
            scratch.sums[row, i] = 0.0
        before = sums[row, ROUNDED]
        rounded = before + added
        taken = rounded - before
        lost = (before - (rounded - taken)) + (added - taken)
        sums[row, LOST] += lost if abs(rounded) < math.inf else 0.0
        sums[row, ROUNDED] = rounded


@stage
def collect_extremes(scratch: Record, origin: float, extremes: Floats) -> None:
    """Widen a cell's extremes, and the spans of the dense bins, by what has been added."""
    greatest_cost = from_bits(np.int64(scratch.greatest[_COST]))
    scratch.greatest[_EXCESS] = to_bits(greater(greatest_cost - origin, 0.0))
    for histogram in range(HISTOGRAM_COUNT):
        least = scratch.least[histogram] + np.uint64(1)
        greatest = scratch.greatest[histogram]
        has_values = np.uint64(0) < least <= greatest
        if not has_values:
            continue
        first, last = np.int64(least), np.int64(greatest)
        if histogram != _EXCESS:
            extremes[histogram, LEAST] = lesser(extremes[histogram, LEAST], from_bits(first))
            # By its bits, the NaN of an output that a user's solver has not given stays greatest.
            greatest_so_far = to_bits(extremes[histogram, GREATEST])
            extremes[histogram, GREATEST] = from_bits(larger(greatest_so_far, last))
        if histogram == _COST:  # Above the origin, it is binned by its excess.
            last = to_bits(lesser(greatest_cost, origin))
        shift = _SHIFTS[histogram]
        widen_span(scratch.packing.spans, histogram, first >> shift, last >> shift)


@inline
def pack_histograms(job: Any, cell: Cell, worker: int) -> None:
    """Pack the worker's dense bins together with the cell's histograms so far."""
    so_far = job.layers[job.starts[cell] :][: job.sizes[cell]]
    most_values = QUANTITY_COUNT * job.counts[cell][OPTIMAL]
    packing = job.scratch[worker].packing
    call_compiled(job.repack, (so_far, most_values, job.dense[worker], packing, job.packed[cell]))
    job.sizes[cell] = packing.size
