"""Log-binned histograms: dense while they are counted, and packed into bytes in between.

The dense bins are one array, with a counter for every bin of all `HISTOGRAMS`. Packed, they are a
layer, as docs/file-format.md describes it:

    head        the layer's size, and where its directory ends
    directory   for each page that has values: the empty pages before it, and its total
    pages       each as `pages.py` codes it
    tail        zeros

Layers that follow each other count as their sum. Indices are cast to uint64 where that spares
Numba's test for a negative one.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcsim_kernels.array_types import Bytes, Integers, Record
from mcsim_kernels.compiler.intrinsics import larger, smaller
from mcsim_kernels.compiler.jit import address_of, inline, part, stage
from mcsim_kernels.compiler.words import load_word, store_word
from mcsim_kernels.system_calls import untouched_memory
from .pages import PAGE_FIELDS, layout, pack_page, unpack_page
from .tally_format import (
    BIN_COUNT,
    HISTOGRAM_COUNT,
    LAYER_HEAD,
    LAYER_TAIL,
    PAGE,
    PAGE_COUNT,
    QUANTITY_COUNT,
    STARTS,
)

# The scratch space of `repack`.
PACKING = np.dtype(
    [
        *PAGE_FIELDS,
        ("spans", np.int64, (HISTOGRAM_COUNT, 2)),  # the first and last bin that may be in use
        ("size", np.int64),  # the result
    ]
)
_FIRST, _LAST = range(2)
DAMAGED = -1
_MOST_BYTES_PER_VALUE = 7  # A page of three bytes, and four in the directory.
_LONGEST_ENTRY = 12  # in the directory
_MOST_VALUES = 1 << 56  # Any more are damage, and could overflow.
_STARTS = np.array(STARTS)


def room_for(size: int, trials: int) -> int:
    """Enough bytes to pack into, for a layer of this size and so many more trials."""
    spare = LAYER_HEAD + _LONGEST_ENTRY + LAYER_TAIL
    return size + _MOST_BYTES_PER_VALUE * QUANTITY_COUNT * trials + spare


def dense_bins(workers: int, kind: type) -> NDArray[Any]:
    """Zeroed bins for each worker, which take memory only where they are used."""
    memory = untouched_memory(workers * BIN_COUNT * np.dtype(kind).itemsize)
    return np.frombuffer(memory, kind).reshape(workers, BIN_COUNT)


@part
def repack(layers: Bytes, most_values: int, dense: Any, scratch: Record, packed: Bytes) -> None:
    """Pack the sum of the layers and the dense bins as one layer, and zero the bins.

    `scratch.size` gets the bytes written, or DAMAGED, as when the layers have too many values.
    """
    values = _unpack_layers(layers, dense, scratch)
    is_intact = 0 <= values <= most_values
    scratch.size = _pack_layer(dense, scratch, packed) if is_intact else DAMAGED


@cache
def repack_address(kind: type = np.uint32) -> int:
    """Load or compile `repack`, for dense bins of this type."""
    some_bytes = np.empty(1, np.uint8)
    dense: Any = np.empty(1, kind)
    scratch = np.zeros(1, PACKING)[0]
    return address_of(repack, some_bytes, 0, dense, scratch, some_bytes)


@stage
def clear_spans(spans: Integers) -> None:
    for histogram in range(HISTOGRAM_COUNT):
        spans[histogram, _FIRST] = BIN_COUNT
        spans[histogram, _LAST] = 0


@inline
def widen_span(spans: Integers, histogram: int, first: int, last: int) -> None:
    """These bins count from the histogram's own start."""
    if first <= last:
        spans[histogram, _FIRST] = smaller(spans[histogram, _FIRST], first)
        spans[histogram, _LAST] = larger(spans[histogram, _LAST], last)


@inline
def _write_leb128(packed: Bytes, place: int, number: int) -> int:
    """Seven bits a byte, from the lowest, with the eighth set if more follow. Returns the end."""
    while number >= 0x80:
        packed[np.uint64(place)] = (number & 0x7F) | 0x80
        number >>= 7
        place += 1
    packed[np.uint64(place)] = number
    return place + 1


@inline
def _read_leb128(packed: Bytes, place: int) -> tuple[int, int]:
    """A number of up to eight bytes, and its end."""
    word = load_word(packed, place)
    number = length = 0
    while True:
        number |= (word & 0x7F) << (7 * length)
        length += 1
        if not word & 0x80 or length == 8:
            return number, place + length
        word >>= 8


@stage
def _unpack_layers(layers: Bytes, dense: Any, scratch: Record) -> int:
    """Add every layer to the dense bins. Returns the number of their values, or DAMAGED."""
    values = 0
    while layers.size >= LAYER_HEAD + LAYER_TAIL and values <= _MOST_VALUES:
        size = load_word(layers, 0) & 0xFFFF_FFFF
        if not LAYER_HEAD + LAYER_TAIL <= size <= layers.size:
            return DAMAGED
        added = _unpack_layer(layers[: size - LAYER_TAIL], dense, scratch)
        if added == DAMAGED:
            return DAMAGED
        values += added
        layers = layers[size:]
    return DAMAGED if layers.size else values


@stage
def _unpack_layer(layer: Bytes, dense: Any, scratch: Record) -> int:
    """The same for one layer, which comes without its tail."""
    directory_end = load_word(layer, 0) >> 32
    if not LAYER_HEAD <= directory_end <= layer.size:
        return DAMAGED
    entry = LAYER_HEAD  # the place in the directory
    page_start = directory_end  # and in the pages
    page = -1
    histogram = values = 0
    while entry < directory_end:
        skipped, entry = _read_leb128(layer, entry)
        total, entry = _read_leb128(layer, smaller(entry, directory_end))
        page += skipped + 1
        values += total
        if page >= PAGE_COUNT or total == 0 or values > _MOST_VALUES:
            return DAMAGED
        first_bin = page * PAGE
        page_bytes = unpack_page(layer[page_start:], total, scratch, dense[first_bin:])
        if page_bytes == 0:
            return DAMAGED
        while first_bin >= _STARTS[histogram + 1]:
            histogram += 1
        within = first_bin - _STARTS[histogram]
        widen_span(scratch.spans, histogram, within, within)  # Whole pages are packed.
        page_start += page_bytes
    return values if page_start == layer.size else DAMAGED


@stage
def _pack_layer(dense: Any, scratch: Record, packed: Bytes) -> int:
    """Pack the dense bins as one layer and zero them. Returns the bytes written, or DAMAGED."""
    directory_end = _write_directory(dense, scratch.spans, packed)
    if directory_end == DAMAGED:
        return DAMAGED
    entry = LAYER_HEAD
    end = directory_end
    page = -1
    while entry < directory_end:
        skipped, entry = _read_leb128(packed, entry)
        total, entry = _read_leb128(packed, entry)
        page += skipped + 1
        end += pack_page(dense[page * PAGE :], total, scratch, packed[end:])
    store_word(packed, end, 0)  # the tail
    size = end + LAYER_TAIL
    store_word(packed, 0, size | (directory_end << 32))  # the head
    return size


@stage
def _write_directory(dense: Any, spans: Integers, packed: Bytes) -> int:
    """Returns the directory's end, or DAMAGED if the layer would not fit into `packed`."""
    end = LAYER_HEAD
    next_page = pages_bytes = 0
    for histogram in range(HISTOGRAM_COUNT):
        start = _STARTS[histogram]
        dense[start] = 0  # Zeros are not kept.
        span_start = start + (spans[histogram, _FIRST] & -PAGE)  # rounded down to a page's start
        span_stop = start + spans[histogram, _LAST] + 1
        for first_bin in range(span_start, span_stop, PAGE):
            total = _page_total(dense[first_bin:])
            if total == 0:
                continue
            _, _, high_bytes, low_bytes = layout(total)
            pages_bytes += high_bytes + low_bytes
            if end + _LONGEST_ENTRY + pages_bytes + LAYER_TAIL > packed.size:
                return DAMAGED
            page = first_bin // PAGE
            end = _write_leb128(packed, end, page - next_page)
            end = _write_leb128(packed, end, total)
            next_page = page + 1
    return end


@inline
def _page_total(bins: Any) -> Any:
    """It fits the bins' own type, which is the faster to add."""
    kind = bins.dtype.type
    quarter = PAGE // 4
    total = kind(0)
    for i in range(quarter):
        total = kind(
            total + bins[i] + bins[i + quarter] + bins[i + 2 * quarter] + bins[i + 3 * quarter]
        )
    return np.int64(total)
