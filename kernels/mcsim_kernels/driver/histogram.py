"""Log-binned histograms: dense while they are counted, and packed into bytes in between.

A layer holds all of `HISTOGRAMS`: a head, a directory of the pages that are in use, those pages,
and a tail. Joining layers adds them.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcsim_kernels.array_types import Bytes, Integers, Record
from mcsim_kernels.compiler.jit import address_of, inline, part, stage
from mcsim_kernels.compiler.words import load_word, store_word
from mcsim_kernels.system_calls import untouched_memory
from .pages import PAGE_FIELDS, drain_page, layout, unpack_page
from .tally_format import HISTOGRAMS, LAYER_HEAD, LAYER_TAIL, PAGE, QUANTITIES, STARTS

HISTOGRAM_COUNT = len(HISTOGRAMS)
PACKING = np.dtype([*PAGE_FIELDS, ("spans", np.int64, (HISTOGRAM_COUNT, 2)), ("size", np.int64)])
_MAX_BYTES_PER_VALUE = 7  # A page of three bytes, and four in the directory.
DAMAGED = -1
_LONGEST_ENTRY = 12  # in the directory
_MOST_VALUES = 1 << 56
_STARTS = np.array(STARTS)


def room_for(size: int, trials: int) -> int:
    """Enough bytes to drain into, for a layer of this size and so many more trials."""
    spare = LAYER_HEAD + _LONGEST_ENTRY + LAYER_TAIL
    return size + _MAX_BYTES_PER_VALUE * len(QUANTITIES) * trials + spare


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


@inline
def _append(packed: Bytes, size: int, number: int) -> int:
    """In LEB128."""
    while number >= 0x80:
        packed[np.uint64(size)] = (number & 0x7F) | 0x80
        number, size = number >> 7, size + 1
    packed[np.uint64(size)] = number
    return size + 1


@inline
def _read(packed: Bytes, place: int) -> tuple[int, int]:
    """An integer of up to eight bytes in LEB128, and the place after it."""
    word, number, length = load_word(packed, place), 0, 0
    while True:
        number |= (word & 0x7F) << 7 * length
        length += 1
        if not word & 0x80 or length == 8:
            return number, place + length
        word >>= 8


@stage
def _unpack_layer(layer: Bytes, dense: Any, scratch: Record) -> int:
    """`layer` lacks its tail. Returns the number of its values, or DAMAGED."""
    entry, start = LAYER_HEAD, load_word(layer, 0) >> 32
    directory_end, page, histogram, values = start, -1, 0, 0
    if not LAYER_HEAD <= start <= layer.size:
        return DAMAGED
    while entry < directory_end:
        skipped, entry = _read(layer, entry)
        total, entry = _read(layer, min(entry, directory_end))
        page, values = page + skipped + 1, values + total
        if page >= STARTS[-1] // PAGE or not total or values > _MOST_VALUES:
            return DAMAGED
        size = unpack_page(layer[start:], total, scratch, dense[page * PAGE :])
        if not size:
            return DAMAGED
        while page * PAGE >= _STARTS[histogram + 1]:
            histogram += 1
        first = page * PAGE - _STARTS[histogram]
        widen_span(scratch.spans, histogram, first, first)
        start += size
    return values if start == layer.size else DAMAGED


@stage
def _unpack(layers: Bytes, dense: Any, scratch: Record) -> int:
    """Add every layer to the dense bins. Returns the number of their values, or DAMAGED."""
    values = 0
    while layers.size >= LAYER_HEAD + LAYER_TAIL and values <= _MOST_VALUES:
        size = load_word(layers, 0) & 0xFFFFFFFF
        if not LAYER_HEAD + LAYER_TAIL <= size <= layers.size:
            return DAMAGED
        added = _unpack_layer(layers[: size - LAYER_TAIL], dense, scratch)
        if added == DAMAGED:
            return DAMAGED
        layers, values = layers[size:], values + added
    return DAMAGED if layers.size else values


@inline
def _page_total(bins: Any) -> Any:
    """It fits the bins' own type, which is the faster to add."""
    kind, quarter = bins.dtype.type, PAGE // 4
    total = kind(0)
    for i in range(quarter):
        total = kind(
            total + bins[i] + bins[i + quarter] + bins[i + 2 * quarter] + bins[i + 3 * quarter]
        )
    return np.int64(total)


@stage
def _list_pages(dense: Any, spans: Integers, packed: Bytes) -> int:
    """Write the directory, and return its end, or DAMAGED if the layer would not fit."""
    end, following, page_bytes = LAYER_HEAD, 0, 0
    for histogram in range(HISTOGRAM_COUNT):
        start = _STARTS[histogram]
        dense[start] = 0
        for first in range(
            start + (spans[histogram, 0] & -PAGE), start + spans[histogram, 1] + 1, PAGE
        ):
            total = _page_total(dense[first:])
            if total:
                _, _, high_bytes, low_bytes = layout(total)
                page_bytes += high_bytes + low_bytes
                if end + _LONGEST_ENTRY + page_bytes + LAYER_TAIL > packed.size:
                    return DAMAGED
                end = _append(packed, _append(packed, end, first // PAGE - following), total)
                following = first // PAGE + 1
    return end


@stage
def _drain(dense: Any, scratch: Record, packed: Bytes) -> int:
    """Pack the dense bins as one layer and zero them. Returns the bytes written, or DAMAGED."""
    directory_end = size = _list_pages(dense, scratch.spans, packed)
    if size == DAMAGED:
        return DAMAGED
    entry, page = LAYER_HEAD, -1
    while entry < directory_end:
        skipped, entry = _read(packed, entry)
        total, entry = _read(packed, entry)
        page += skipped + 1
        size += drain_page(dense[page * PAGE :], total, scratch, packed[size:])
    store_word(packed, size, 0)
    store_word(packed, 0, size + LAYER_TAIL | directory_end << 32)
    return size + LAYER_TAIL


@part
def repack(layers: Bytes, most: int, dense: Any, scratch: Record, packed: Bytes) -> None:
    """Drain the bins together with layers of at most so many values.

    The bytes written, or DAMAGED, go to `scratch.size`.
    """
    is_whole = 0 <= _unpack(layers, dense, scratch) <= most
    scratch.size = _drain(dense, scratch, packed) if is_whole else DAMAGED


@cache
def repack_address(kind: type = np.uint32) -> int:
    """For dense bins of this type."""
    packed = np.empty(1, np.uint8)
    return address_of(repack, packed, 0, np.empty(1, kind), np.zeros(1, PACKING)[0], packed)
