"""Counts, sums, extremes and histograms of solved blocks.

Sums are kept in a few lanes, so that adding a block is a vector operation.
"""

import math
from typing import Any

import numpy as np

from mcsim_kernels.array_types import Floats, Integers, Record
from mcsim_kernels.compiler.integers import larger, smaller
from mcsim_kernels.compiler.intrinsics import fma, from_bits, greater, lesser, prefetch, to_bits
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import floats_at
from mcsim_kernels.driver import tally_format as form
from mcsim_kernels.problem.block import LANES, rows
from mcsim_kernels.problem.outputs import COLUMNS, INFEASIBLE, OPTIMAL, STATUSES
from mcsim_kernels.problem.system import NEAR_MISS
from .histogram import PACKING, clear_spans, widen_span
from .tally_format import STARTS

_SUM_LANES = LANES // 4
_QUANTITY_COUNT = len(form.QUANTITIES)
_EXCESS = _QUANTITY_COUNT
_AVERAGED_ROWS = np.array([list(COLUMNS).index(name) for name in form.AVERAGED])
_BINNED_ROWS = np.array([0, *(list(COLUMNS).index(name) for name in form.QUANTITIES[1:])])
_SCALES, _SHIFTS, _STARTS = map(np.array, (form.SUM_SCALES, form.BIN_SHIFTS, STARTS))
_MOST_WAITING = 2 * form.CHUNK + LANES  # Every draw of a chunk may be deferred, and come again.
_NO_LEAST = np.uint64(2**64 - 1)

TALLY_FIELDS = [
    # Bins wait here and are counted together, since counting sweeps all else out of the cache.
    ("bins", np.uint32, (_QUANTITY_COUNT, _MOST_WAITING)),
    *rows("terms", count=2),
    ("saved", np.float64, (form.CHUNK,)),
    ("least_saved", np.float64, (form.CHUNK,)),
    ("sums", np.float64, (len(form.SUMS), _SUM_LANES)),
    ("packing", PACKING),
    # As bit patterns, which order as the values do. The least is less 1, so that 0 is the last.
    ("least", np.uint64, (len(form.HISTOGRAMS),)),
    ("greatest", np.uint64, (len(form.HISTOGRAMS),)),
    ("waiting", np.int64, (_QUANTITY_COUNT,)),
]


@inline
def _add_lanes(scratch: Record, total: int, i: int, table: Floats, row: int, scale: float) -> None:
    j = i + 2 * _SUM_LANES
    first = table[row, i] + table[row, i + _SUM_LANES]
    second = table[row, j] + table[row, j + _SUM_LANES]
    scratch.sums[total, i] = fma(first + second, scale, scratch.sums[total, i])


@stage
def _add_terms(scratch: Record, first: int, count: int) -> None:
    """Add rows of `terms` to the sums from `first` on."""
    for row in range(count):
        scale = _SCALES[first + row]
        for i in range(_SUM_LANES):
            _add_lanes(scratch, first + row, i, scratch.terms, row, scale)


@stage
def _add_outputs(scratch: Record, block: Record) -> None:
    for total in range(len(_AVERAGED_ROWS)):
        row, scale = _AVERAGED_ROWS[total], _SCALES[total]
        for i in range(_SUM_LANES):
            _add_lanes(scratch, total, i, block.outputs, row, scale)


@stage
def count_bins(scratch: Record, dense: Any, system: Record, energy: Floats, ahead: int) -> None:
    """Count the waiting bins. The draws from `ahead` on, and the places of their energies, are
    fetched meanwhile, at a pace that memory can keep up with."""
    for quantity in range(_QUANTITY_COUNT):
        bins = scratch.bins
        for quarter in range(scratch.waiting[quantity] // 4):
            i = 4 * quarter
            places = (
                bins[quantity, i],
                bins[quantity, i + 1],
                bins[quantity, i + 2],
                bins[quantity, i + 3],
            )
            if quantity < 2:
                link = 2 * quantity + (quarter & 1)
                prefetch(floats_at(system.links[link]), ahead + (i & -8))
            elif quantity == 2 and energy.size:
                prefetch(energy, ahead + i)
            dense[places[0]] += 1
            dense[places[1]] += 1
            dense[places[2]] += 1
            dense[places[3]] += 1
        scratch.waiting[quantity] = 0


@stage
def add_block(
    scratch: Record, block: Record, system: Record, origin: float, counts: Integers
) -> None:
    """Zeros, and so the unserved draws, go to bin 0, which is not kept."""
    served = at_relay = at_users = near_misses = 0
    for i in range(LANES):
        is_served = block.status[i] == OPTIMAL
        served += is_served
        at_relay += is_served & (block.shared_bits[i] == 0.0)
        at_users += is_served & (lesser(block.alpha[0, i], block.alpha[1, i]) == 0.0)
    counts[OPTIMAL] += served
    counts[form.ALL_RELAY] += at_relay
    counts[form.ALL_LOCAL] += at_users
    for status in range(OPTIMAL + 1, len(STATUSES) if served < LANES else 0):
        count = 0
        for i in range(LANES):
            count += block.status[i] == status
        counts[status] += count
    for i in range(LANES if served < LANES and system.decisions > 0 else 0):
        is_near = block.lateness[i] < 1.0 + NEAR_MISS
        near_misses += is_near & (block.status[i] == INFEASIBLE)
    counts[form.NEAR_MISSES] += near_misses
    _bin_energies(scratch, block, origin)
    _add_terms(scratch, form.ENERGY, 2)
    _add_outputs(scratch, block)
    for quantity in range(1, _QUANTITY_COUNT):
        _bin_output(scratch, block, quantity)


@stage
def _bin_energies(scratch: Record, block: Record, origin: float) -> None:
    first = scratch.waiting[0]
    scratch.waiting[0] += LANES
    least, greatest, least_excess = scratch.least[0], scratch.greatest[0], scratch.least[_EXCESS]
    for i in range(LANES):
        is_served = block.status[i] == OPTIMAL
        energy = block.energy[i] if is_served else 0.0
        excess = block.energy[i] - origin if is_served else 0.0
        scratch.terms[0, i], scratch.terms[1, i] = energy, excess * excess
        bits, excess_bits = np.uint64(to_bits(energy)), np.uint64(to_bits(excess))
        fine = (excess_bits >> np.uint64(form.BIN_SHIFTS[_EXCESS])) + np.uint64(STARTS[_EXCESS])
        scratch.bins[0, first + i] = fine if excess > 0.0 else bits >> np.uint64(form.BIN_SHIFTS[0])
        least, greatest = smaller(least, bits - np.uint64(1)), larger(greatest, bits)
        least_excess = smaller(least_excess, excess_bits - np.uint64(1))
    scratch.least[0], scratch.greatest[0], scratch.least[_EXCESS] = least, greatest, least_excess


@stage
def _bin_output(scratch: Record, block: Record, quantity: int) -> None:
    first = scratch.waiting[quantity]
    row, shift, start = (
        _BINNED_ROWS[quantity],
        np.uint64(_SHIFTS[quantity]),
        np.uint64(_STARTS[quantity]),
    )
    least, greatest = _NO_LEAST, np.uint64(0)
    for i in range(LANES):
        bits = np.uint64(to_bits(abs(block.outputs[row, i])))
        scratch.bins[quantity, first + i] = (bits >> shift) + start
        least, greatest = smaller(least, bits - np.uint64(1)), larger(greatest, bits)
    scratch.least[quantity] = smaller(scratch.least[quantity], least)
    scratch.greatest[quantity] = larger(scratch.greatest[quantity], greatest)
    scratch.waiting[quantity] += LANES if greatest else 0


@stage
def start_cell(scratch: Record) -> None:
    clear_spans(scratch.packing.spans)
    for histogram in range(len(form.HISTOGRAMS)):
        scratch.least[histogram], scratch.greatest[histogram] = _NO_LEAST, 0


@stage
def collect_sums(scratch: Record, sums: Floats) -> None:
    """Move the lanes' sums to sums[:, 0], and keep what the rounding loses in sums[:, 1]."""
    for row in range(len(form.SUMS)):
        value = 0.0
        for i in range(_SUM_LANES):
            value += scratch.sums[row, i]
            scratch.sums[row, i] = 0.0
        rounded = sums[row, 0] + value
        taken = rounded - sums[row, 0]
        lost = (sums[row, 0] - (rounded - taken)) + (value - taken)
        sums[row, 0], sums[row, 1] = (
            rounded,
            sums[row, 1] + (lost if abs(rounded) < math.inf else 0.0),
        )


@stage
def collect_extremes(scratch: Record, origin: float, extremes: Floats) -> None:
    """Widen a cell's extremes, and the spans of the dense bins, by what has been added."""
    highest = from_bits(np.int64(scratch.greatest[0]))
    scratch.greatest[_EXCESS] = to_bits(greater(highest - origin, 0.0))
    for histogram in range(len(form.HISTOGRAMS)):
        least, greatest = scratch.least[histogram] + np.uint64(1), scratch.greatest[histogram]
        if not np.uint64(0) < least <= greatest:
            continue
        if histogram < _QUANTITY_COUNT:
            extremes[histogram, 0] = lesser(extremes[histogram, 0], from_bits(np.int64(least)))
            extremes[histogram, 1] = greater(extremes[histogram, 1], from_bits(np.int64(greatest)))
        last = to_bits(lesser(highest, origin)) if histogram == 0 else np.int64(greatest)
        widen_span(
            scratch.packing.spans,
            histogram,
            np.int64(least) >> _SHIFTS[histogram],
            last >> _SHIFTS[histogram],
        )


@stage
def add_savings(
    scratch: Record, energy: Floats, start: int, stop: int, counts: Integers, sums: Floats
) -> None:
    """Tally what the first scheme saves on each other one and on their best, where both serve."""
    for chunk in range(start, stop, form.CHUNK):
        size = smaller(form.CHUNK, stop - chunk)
        optimum = energy[0, chunk:]
        for i in range(form.CHUNK):
            scratch.least_saved[i] = math.inf
        for scheme in range(1, len(energy)):
            other = energy[scheme, chunk:]
            for i in range(size):
                is_paired = greater(optimum[i], other[i]) < math.inf
                saved = 1.0 - optimum[i] / other[i] if other[i] > 0.0 else 0.0
                scratch.saved[i] = saved = saved if is_paired else math.inf
                scratch.least_saved[i] = lesser(saved, scratch.least_saved[i])
            for i in range(size, form.CHUNK):
                scratch.saved[i] = math.inf
            counts[scheme, form.PAIRED] += _add_fractions(scratch, form.SAVED, True)
            collect_sums(scratch, sums[scheme])
        for i in range(form.CHUNK):
            scratch.saved[i] = scratch.least_saved[i]
        counts[0, form.COMPARED] += _add_fractions(scratch, form.SAVING, False)
        collect_sums(scratch, sums[0])


@stage
def _add_fractions(scratch: Record, total: int, with_squares: bool) -> int:
    """Add up the finite values of `saved`, and count them."""
    count = 0
    for first in range(0, form.CHUNK, LANES):
        for i in range(LANES):
            saved = scratch.saved[np.uint64(first + i)]
            count += saved < math.inf
            scratch.terms[0, i] = saved = saved if saved < math.inf else 0.0
            scratch.terms[1, i] = saved * saved
        _add_terms(scratch, total, 1 + with_squares)
    return count
