"""Log-binned histograms: dense while they are counted, and packed into bytes in between.

A packed histogram is a stream of LEB128 integers, read from bin 0 upwards. An even one, 2n,
counts n values in the next bin; an odd one, 2n + 1, skips n bins; 0 ends the histogram. A layer
is one histogram for each of `HISTOGRAMS`, and joining layers adds them.
"""

import numpy as np

from mcsim_kernels.array_types import Bytes, Integers
from mcsim_kernels.compiler.jit import entry, inline, stage
from mcsim_kernels.system_calls import untouched_memory
from .tally_format import BIN_SHIFTS, HISTOGRAMS

BINS = 1 << (63 - min(BIN_SHIFTS))
QUANTITIES = len(HISTOGRAMS)
# A value adds at most a skip of four bytes and a count of one.
MAX_BYTES_PER_TRIAL = 5 * QUANTITIES


def dense_histograms(workers: int) -> Integers:
    """Zeroed bins (worker, quantity, bin) that span all of float64."""
    memory = untouched_memory(workers * QUANTITIES * BINS * 8)
    return np.frombuffer(memory, np.int64).reshape(workers, QUANTITIES, BINS)


@stage
def clear_spans(spans: Integers) -> None:
    """spans[quantity] holds the first and the last bin in use."""
    for quantity in range(QUANTITIES):
        spans[quantity, 0], spans[quantity, 1] = BINS, 0


@inline
def widen_span(spans: Integers, quantity: int, first: int, last: int) -> None:
    spans[quantity, 0] = min(spans[quantity, 0], first)
    spans[quantity, 1] = max(spans[quantity, 1], last)


@stage
def unpack(packed: Bytes, dense: Integers, spans: Integers) -> None:
    """Add every layer of a packed stream to the dense histograms."""
    quantity = index = number = shift = 0
    first = BINS
    for byte in packed:
        number |= (int(byte) & 0x7F) << shift
        if byte & 0x80:
            shift += 7
            continue
        if number == 0:
            widen_span(spans, quantity, first, min(index, BINS) - 1)
            quantity, index, first = (quantity + 1) % QUANTITIES, 0, BINS
        elif number & 1:
            index += number >> 1
        elif 0 <= index < BINS:
            dense[quantity, index] += number >> 1
            first = min(first, index)
            index += 1
        number = shift = 0


@inline
def _append(packed: Bytes, size: int, number: int) -> int:
    while number >= 0x80:
        packed[size] = (number & 0x7F) | 0x80
        number >>= 7
        size += 1
    packed[size] = number
    return size + 1


@stage
def drain(dense: Integers, spans: Integers, packed: Bytes) -> int:
    """Pack the dense histograms as one layer and zero them. Returns the bytes written."""
    size = 0
    for quantity in range(QUANTITIES):
        next_index = 0
        for index in range(spans[quantity, 0], spans[quantity, 1] + 1):
            count = dense[quantity, index]
            if count:
                if index > next_index:
                    size = _append(packed, size, 2 * (index - next_index) + 1)
                size = _append(packed, size, 2 * count)
                dense[quantity, index] = 0
                next_index = index + 1
        size = _append(packed, size, 0)
        dense[quantity, 0] = 0
    return size


@entry
def flatten(layers: Bytes, dense: Integers, spans: Integers, packed: Bytes) -> int:
    """Add layers into one, which is never longer than they are. Returns its size."""
    clear_spans(spans)
    unpack(layers, dense, spans)
    return drain(dense, spans, packed)
