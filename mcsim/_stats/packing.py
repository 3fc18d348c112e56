"""Packed histograms, read and written with NumPy so that readers need no Numba.

The coding is that of `mcsim_kernels.driver.histogram`, and docs/file-format.md describes it.
"""

import struct
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mcsim._base.errors import InputError
from mcsim_kernels.array_types import Bytes, Floats, Integers
from mcsim_kernels.driver.tally_format import LAYER_HEAD, LAYER_TAIL, PAGE, STARTS

Bins = tuple[Integers, Integers]  # the occupied bins in rising order, and their counts

_HEAD = struct.Struct("<II")
_STARTS = np.array(STARTS)
_PAGES = STARTS[-1] // PAGE  # in a layer


def damaged() -> InputError:
    return InputError("the stored histograms are damaged; copy the file again, or run it anew")


def _ranges(starts: Integers, lengths: Integers) -> Integers:
    """One range after another."""
    ends = np.cumsum(lengths)
    return np.arange(lengths.sum()) + np.repeat(starts - ends + lengths, lengths)


def read_leb128(packed: Bytes) -> Integers:
    ends = np.flatnonzero(packed < 0x80)
    numbers = packed[ends].astype(np.int64)
    lengths = np.diff(ends, prepend=-1)
    longer, back = np.flatnonzero(lengths > 1), 1
    while longer.size:
        numbers[longer] = numbers[longer] << 7 | packed[ends[longer] - back] & 0x7F
        back += 1
        longer = longer[lengths[longer] > back]
    return numbers


def _as_leb128(numbers: Integers) -> Bytes:
    rest = numbers[:, None] >> np.arange(0, 63, 7)
    digits = rest & 0x7F | (rest >= 0x80) << 7
    is_used = rest > 0
    is_used[:, 0] = True
    return np.asarray(digits[is_used], np.uint8)


class _Layout(NamedTuple):
    """For each page: the numbers in its list, the low bits of each, and the bytes of both parts."""

    lengths: Integers
    bits: Integers
    high_bytes: Integers
    sizes: Integers

    @classmethod
    def of(cls, totals: Integers) -> "_Layout":
        lengths, tops = np.minimum(totals, PAGE), np.maximum(totals, PAGE)
        bits = np.frexp(tops / lengths)[1].astype(np.int64) - 1
        high_bytes = (lengths + (tops >> bits) + 7) >> 3
        return cls(lengths, bits, high_bytes, high_bytes + ((lengths * bits + 7) >> 3))


def has_several_layers(packed: Bytes) -> bool:
    """Or is damaged, which reading it will show."""
    return packed.size > 0 and int.from_bytes(packed.data[:4], "little") != packed.size


def split_layers(packed: Bytes) -> list[Bytes]:
    layers = []
    while packed.size >= LAYER_HEAD:
        size, directory_end = _HEAD.unpack_from(packed.data)
        if not LAYER_HEAD <= directory_end <= size - LAYER_TAIL <= packed.size - LAYER_TAIL:
            raise damaged()
        layers.append(packed[:size])
        packed = packed[size:]
    if packed.size:
        raise damaged()
    return layers


class _Pages:
    """The pages of some layers. Their `numbers` run on from one layer to the next."""

    def __init__(self, layers: Sequence[Bytes]) -> None:
        heads = np.array([_HEAD.unpack_from(x.data) for x in layers], np.int64).reshape(-1, 2)
        sizes, directory_ends = heads.T
        self.packed = np.concatenate([*layers, np.zeros(LAYER_TAIL, np.uint8)])
        layer_starts, lengths = np.cumsum(sizes) - sizes, directory_ends - LAYER_HEAD
        directories = self.packed[_ranges(layer_starts + LAYER_HEAD, lengths)]
        entries = read_leb128(directories)
        # An entry is two integers, each of which has one last byte.
        ends = np.searchsorted(np.flatnonzero(directories < 0x80), np.cumsum(lengths))
        if np.any(ends % 2) or np.any(entries < 0) or not entries[1::2].all():
            raise damaged()
        edges = np.append(0, ends // 2)
        layer = np.repeat(np.arange(len(layers)), np.diff(edges))

        def within_layers(steps: Integers) -> Integers:
            running = np.append(0, np.cumsum(steps))
            return np.asarray(running[1:] - running[edges[:-1]][layer])

        self.totals = entries[1::2].copy()
        self.layout = _Layout.of(self.totals)
        pages = within_layers(entries[::2] + 1) - 1
        stops = within_layers(self.layout.sizes) + (layer_starts + directory_ends)[layer]
        is_used = np.diff(edges) > 0
        tails = (layer_starts + sizes - LAYER_TAIL)[is_used]
        if np.any(pages >= _PAGES) or np.any(stops[edges[1:][is_used] - 1] != tails):
            raise damaged()
        self.numbers, self.starts = pages + layer * _PAGES, stops - self.layout.sizes


class _Lists:
    """The rising lists of chosen pages, of which any number can be read alone."""

    def __init__(self, pages: _Pages, chosen: Integers) -> None:
        self.lengths, self._bits, high_bytes, _ = (x[chosen] for x in pages.layout)
        starts = pages.starts[chosen]
        high = np.unpackbits(pages.packed[_ranges(starts, high_bytes)], bitorder="little")
        self._ones = np.flatnonzero(high.view(bool))
        self._first_bits = 8 * (np.cumsum(high_bytes) - high_bytes)
        self._first_ones = np.cumsum(self.lengths) - self.lengths
        if self._ones.size != self.lengths.sum():
            raise damaged()
        self._low_starts = 8 * (starts + high_bytes)
        self._words = sliding_window_view(pages.packed, 8).view("<i8")[:, 0]

    def at(self, lists: Integers, indices: Integers) -> Integers:
        bits = self._bits[lists]
        high = self._ones[self._first_ones[lists] + indices] - self._first_bits[lists] - indices
        place = self._low_starts[lists] + indices * bits
        return np.asarray(high << bits | self._words[place >> 3] >> (place & 7) & ((1 << bits) - 1))

    def count_up_to(self, lists: Integers, limits: Integers) -> Integers:
        """How many numbers of each list are at most its limit, short of a full page's last."""
        found, last = np.zeros_like(limits), self.lengths[lists] - 1
        for power in reversed(range(PAGE.bit_length() - 1)):
            tried = found + ((1 << power) - 1)
            is_within = (tried <= last) & (self.at(lists, np.minimum(tried, last)) <= limits)
            found += is_within.astype(np.int64) << power
        return found


def unpack(packed: Bytes) -> list[Bins]:
    """Each histogram's sum over all layers."""
    layers = split_layers(packed)
    pages = _Pages(layers)
    every = np.arange(pages.totals.size)
    lists = _Lists(pages, every)
    page, indices = np.repeat(every, lists.lengths), _ranges(every * 0, lists.lengths)
    rising, lists_values = lists.at(page, indices), (pages.totals < PAGE)[page]
    steps = np.where(indices > 0, np.diff(rising, prepend=0), rising)
    bins = (pages.numbers % _PAGES * PAGE)[page] + np.where(lists_values, rising, indices)
    counts = np.where(lists_values, 1, steps)
    if np.any(steps < 0) or np.any(rising[lists_values] >= PAGE):
        raise damaged()
    bins, counts = add_bins([(bins[counts > 0], counts[counts > 0])])
    edges = np.searchsorted(bins, _STARTS)
    return [
        (bins[first:stop] - start, counts[first:stop])
        for start, first, stop in zip(STARTS, edges, edges[1:], strict=False)
    ]


class Ranking:
    """Finds the bins of a few ranks in many cells at once, and reads only the pages of those."""

    def __init__(self, cells: Sequence[Bytes], poll: Callable[[], None] = lambda: None) -> None:
        layers = []
        for cell in cells:
            poll()
            layers.append(cell if len(split_layers(cell)) == 1 else pack(unpack(cell)))
        self._pages = _Pages(layers)
        self._counted = np.append(0, np.cumsum(self._pages.totals))
        first_pages = np.arange(len(cells))[:, None] * _PAGES + _STARTS // PAGE
        self._values_before = self._counted[np.searchsorted(self._pages.numbers, first_pages)]
        self.totals = np.diff(self._values_before)  # (cell, histogram)

    def find(self, histograms: Integers, ranks: Integers) -> tuple[Integers, Floats]:
        """For arrays of shape (cell, rank): each rank's bin, and how far into it that is.

        Both are meaningless beyond a histogram's values.
        """
        if not self._counted[-1]:
            return np.zeros_like(ranks), np.zeros(ranks.shape)
        ranks = ranks + np.take_along_axis(self._values_before, histograms, axis=1)
        ranks = ranks.clip(0, self._counted[-1] - 1).ravel()
        page = np.searchsorted(self._counted, ranks, side="right") - 1
        chosen, which = np.unique(page, return_inverse=True)
        lists, ranks = _Lists(self._pages, chosen), ranks - self._counted[page]
        # A page of few values lists their bins, and any other the running counts.
        few = self._pages.totals[page] < PAGE
        listed = lists.at(which, np.where(few, ranks, 0))
        counts = lists.count_up_to(
            np.append(which, which[few]), np.append(np.where(few, listed, ranks), listed[few] - 1)
        )
        found = counts[: ranks.size]
        bins = np.where(few, listed, found)
        through = np.where(few, found, lists.at(which, np.where(few, 0, found)))
        before = np.where(found > 0, lists.at(which, np.maximum(found - 1, 0)), 0)
        before[few] = counts[ranks.size :]
        bins += self._pages.numbers[page] % _PAGES * PAGE
        within = (ranks - before + 0.5) / np.maximum(through - before, 1)
        shape = histograms.shape
        return bins.reshape(shape) - _STARTS[histograms], within.reshape(shape)


def locate(counted: Integers, ranks: Integers) -> tuple[Integers, Floats]:
    """Where running counts pass each rank from 0, and how far into that step."""
    places = np.minimum(np.searchsorted(counted, ranks, side="right"), counted.size - 1)
    before = np.where(places > 0, counted[places - 1], 0)
    return places, (ranks - before + 0.5) / np.maximum(counted[places] - before, 1)


def add_bins(layers: Iterable[Bins]) -> Bins:
    nothing = np.empty(0, np.int64)
    bins, counts = (np.concatenate(x) for x in zip((nothing, nothing), *layers, strict=True))
    order = np.argsort(bins, kind="stable")
    bins, firsts = bins[order], np.flatnonzero(np.diff(bins[order], prepend=-1))
    return bins[firsts], np.add.reduceat(counts[order], firsts)


def _rising_lists(bins: Integers, counts: Integers, page: Integers, totals: Integers) -> Integers:
    """The lists of all pages, one after another. `page` is each bin's place among `totals`."""
    lengths, is_few = np.minimum(totals, PAGE), totals < PAGE
    rising, lists_values = np.empty(lengths.sum(), np.int64), np.repeat(is_few, lengths)
    few, rows = is_few[page], np.cumsum(~is_few) - 1
    rising[lists_values] = np.repeat(bins[few] % PAGE, counts[few])
    full = np.zeros((np.count_nonzero(~is_few), PAGE), np.int64)
    full[rows[page[~few]], bins[~few] % PAGE] = counts[~few]
    rising[~lists_values] = np.cumsum(full, axis=1).ravel()
    return rising


def pack(histograms: Sequence[Bins]) -> Bytes:
    """One layer, byte for byte as the kernels write it."""
    bins = np.concatenate([x + start for (x, _), start in zip(histograms, STARTS, strict=False)])
    counts = np.concatenate([x for _, x in histograms])
    is_first = np.diff(bins // PAGE, prepend=-1) > 0
    numbers, totals = bins[is_first] // PAGE, np.add.reduceat(counts, np.flatnonzero(is_first))
    rising = _rising_lists(bins, counts, np.cumsum(is_first) - 1, totals)
    lengths, bits, high_bytes, sizes = _Layout.of(totals)
    page, indices = np.repeat(np.arange(totals.size), lengths), _ranges(totals * 0, lengths)
    starts, bits = 8 * (np.cumsum(sizes) - sizes), bits[page]
    flags = np.zeros(8 * (sizes.sum() + LAYER_TAIL), np.uint8)
    flags[starts[page] + (rising >> bits) + indices] = 1
    places, bit = (starts + 8 * high_bytes)[page] + indices * bits, 0
    while (has_more := bits > bit).any():
        places, rising, bits = places[has_more], rising[has_more], bits[has_more]
        flags[places + bit] = rising >> bit & 1
        bit += 1
    directory = _as_leb128(np.column_stack([np.diff(numbers, prepend=-1) - 1, totals]).ravel())
    directory_end = LAYER_HEAD + directory.size
    head = np.frombuffer(_HEAD.pack(directory_end + flags.size // 8, directory_end), np.uint8)
    return np.concatenate([head, directory, np.packbits(flags, bitorder="little")])
