"""Log-binned histograms: dense while they are counted, and packed into bytes in between.

A layer holds all of `HISTOGRAMS`: a head, a directory of the pages that are in use, those pages,
and a tail. Joining layers adds them.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcsim_kernels.array_types import Bytes, Integers
from mcsim_kernels.compiler.jit import entry, inline, stage
from mcsim_kernels.compiler.words import load_word, store_word
from mcsim_kernels.system_calls import untouched_memory
from .pages import RISING_ROOM, drain_page, layout, unpack_page
from .tally_format import HISTOGRAMS, LAYER_HEAD, LAYER_TAIL, PAGE, QUANTITIES, STARTS

HISTOGRAM_COUNT = len(HISTOGRAMS)
_MAX_BYTES_PER_VALUE = 7  # A page of three bytes, and four in the directory.
DAMAGED = -1
_LONGEST_ENTRY = 12  # in the directory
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
def _unpack_layer(layer: Bytes, dense: Any, spans: Integers, rising: Integers) -> bool:
    """`layer` lacks its tail. Says whether it is whole."""
    entry, start = LAYER_HEAD, load_word(layer, 0) >> 32
    directory_end, page, histogram = start, -1, 0
    if not LAYER_HEAD <= start <= layer.size:
        return False
    while entry < directory_end:
        skipped, entry = _read(layer, entry)
        total, entry = _read(layer, min(entry, directory_end))
        page += skipped + 1
        if page >= STARTS[-1] // PAGE or not total:
            return False
        size = unpack_page(layer[start:], total, rising, dense[page * PAGE :])
        while page * PAGE >= _STARTS[histogram + 1]:
            histogram += 1
        first = page * PAGE - _STARTS[histogram]
        widen_span(spans, histogram, first, first)
        if not size:
            return False
        start += size
    return start == layer.size


@stage
def unpack(layers: Bytes, dense: Any, spans: Integers, rising: Integers) -> bool:
    """Add every layer to the dense bins. Says whether they are whole."""
    while layers.size >= LAYER_HEAD + LAYER_TAIL:
        size = load_word(layers, 0) & 0xFFFFFFFF
        if not LAYER_HEAD + LAYER_TAIL <= size <= layers.size:
            return False
        if not _unpack_layer(layers[: size - LAYER_TAIL], dense, spans, rising):
            return False
        layers = layers[size:]
    return layers.size == 0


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
            total = 0
            for offset in range(PAGE):
                total += int(dense[np.uint64(first + offset)])
            if total:
                _, _, high_bytes, low_bytes = layout(total)
                page_bytes += high_bytes + low_bytes
                if end + _LONGEST_ENTRY + page_bytes + LAYER_TAIL > packed.size:
                    return DAMAGED
                end = _append(packed, _append(packed, end, first // PAGE - following), total)
                following = first // PAGE + 1
    return end


@stage
def drain(dense: Any, spans: Integers, rising: Integers, packed: Bytes) -> int:
    """Pack the dense bins as one layer and zero them. Returns the bytes written, or DAMAGED."""
    directory_end = size = _list_pages(dense, spans, packed)
    if size == DAMAGED:
        return DAMAGED
    entry, page = LAYER_HEAD, -1
    while entry < directory_end:
        skipped, entry = _read(packed, entry)
        total, entry = _read(packed, entry)
        page += skipped + 1
        size += drain_page(dense[page * PAGE :], total, rising, packed[size:])
    store_word(packed, size, 0)
    store_word(packed, 0, size + LAYER_TAIL | directory_end << 32)
    return size + LAYER_TAIL


@entry
def flatten(layers: Bytes, dense: Any, spans: Integers, rising: Integers, packed: Bytes) -> int:
    """Add layers into one. Returns its size, or DAMAGED."""
    clear_spans(spans)
    return drain(dense, spans, rising, packed) if unpack(layers, dense, spans, rising) else DAMAGED


class Flattener:
    """Adds the layers of one cell after another, none of which counts more than `most` values."""

    def __init__(self, most: int) -> None:
        self._dense = dense_bins(1, np.uint32 if most < 2**32 else np.int64)[0]
        self._spans = np.empty((HISTOGRAM_COUNT, 2), np.int64)
        self._rising = np.empty(RISING_ROOM, np.int64)

    def __call__(self, layers: Bytes) -> Bytes | None:
        """None if they are damaged, after which this object is of no use."""
        packed = np.empty(2 * layers.size, np.uint8)
        size = flatten(layers, self._dense, self._spans, self._rising, packed)
        return None if size == DAMAGED else packed[:size].copy()
