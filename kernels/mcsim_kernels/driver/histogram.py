"""Log-binned histograms: dense while they are counted, and packed into bytes in between.

A packed histogram is a stream of LEB128 integers, read from bin 0 upwards. An even one, 2n,
counts n values in the next bin; an odd one, 2n + 1, skips n bins; 0 ends the histogram. A layer
is one histogram for each of `HISTOGRAMS`, and joining layers adds them.
"""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcsim_kernels.array_types import Bytes, Integers
from mcsim_kernels.compiler.intrinsics import trailing_zeros
from mcsim_kernels.compiler.jit import entry, inline, stage
from mcsim_kernels.system_calls import untouched_memory
from .tally_format import BIN_SHIFTS, HISTOGRAMS, QUANTITIES

HISTOGRAM_COUNT = len(HISTOGRAMS)
# Where each histogram starts among the dense bins, which span all of float64.
STARTS = tuple(itertools.accumulate((1 << (63 - shift) for shift in BIN_SHIFTS), initial=0))
# A value adds at most a skip of four bytes and a count of one.
MAX_BYTES_PER_TRIAL = 5 * len(QUANTITIES)
_GROUP = 64  # Empty bins are passed over this many at a time.


def dense_bins(workers: int, kind: type) -> NDArray[Any]:
    """Zeroed bins for each worker, which take memory only where they are used."""
    memory = untouched_memory(workers * STARTS[-1] * np.dtype(kind).itemsize)
    return np.frombuffer(memory, kind).reshape(workers, -1)


@stage
def clear_spans(spans: Integers) -> None:
    """spans[histogram] holds the first and the last bin that may be in use."""
    for histogram in range(HISTOGRAM_COUNT):
        spans[histogram, 0], spans[histogram, 1] = STARTS[-1], 0


@inline
def widen_span(spans: Integers, histogram: int, first: int, last: int) -> None:
    if first <= last:
        spans[histogram, 0] = min(spans[histogram, 0], first)
        spans[histogram, 1] = max(spans[histogram, 1], last)


@stage
def unpack(packed: Bytes, dense: Integers, spans: Integers) -> None:
    """Add every layer of a packed stream to the dense bins."""
    histogram = index = number = shift = start = 0
    first, size = STARTS[-1], STARTS[1]
    for byte in packed:
        number |= (int(byte) & 0x7F) << shift
        if byte & 0x80:
            shift += 7
            continue
        if number == 0:
            widen_span(spans, histogram, first, min(index, size) - 1)
            histogram, index, first = (histogram + 1) % HISTOGRAM_COUNT, 0, STARTS[-1]
            start, size = STARTS[histogram], STARTS[histogram + 1] - STARTS[histogram]
        elif number & 1:
            index += number >> 1
        elif 0 <= index < size:
            dense[np.uint64(start + index)] += number >> 1
            first, index = min(first, index), index + 1
        number = shift = 0


@inline
def _append(packed: Bytes, size: int, number: int) -> int:
    while number >= 0x80:
        packed[np.uint64(size)] = (number & 0x7F) | 0x80
        number, size = number >> 7, size + 1
    packed[np.uint64(size)] = number
    return size + 1


@inline
def _append_bin(packed: Bytes, size: int, skipped: int, count: int) -> int:
    if skipped:
        size = _append(packed, size, 2 * skipped + 1)
    return _append(packed, size, 2 * count)


@stage
def drain(dense: Integers, spans: Integers, packed: Bytes) -> int:
    """Pack the dense bins as one layer and zero them. Returns the bytes written."""
    size = 0
    for histogram in range(HISTOGRAM_COUNT):
        bins, following = dense[STARTS[histogram] :], 0
        bins[0] = 0
        for group in range(spans[histogram, 0] & -_GROUP, spans[histogram, 1] + 1, _GROUP):
            occupied = 0
            for offset in range(_GROUP):
                occupied |= int(bins[np.uint64(group + offset)] != 0) << offset
            while occupied:
                index = group + trailing_zeros(occupied)
                size = _append_bin(packed, size, index - following, int(bins[np.uint64(index)]))
                bins[np.uint64(index)], following, occupied = (
                    0,
                    index + 1,
                    occupied & (occupied - 1),
                )
        size = _append(packed, size, 0)
    return size


@entry
def flatten(layers: Bytes, dense: Integers, spans: Integers, packed: Bytes) -> int:
    """Add layers into one, which is never longer than they are. Returns its size."""
    clear_spans(spans)
    unpack(layers, dense, spans)
    return drain(dense, spans, packed)
