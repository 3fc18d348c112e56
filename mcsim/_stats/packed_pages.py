"""Find the pages in packed layers, and read single numbers of their lists, all with NumPy.

`mcsim_kernels/driver/histogram.py` describes a layer, and `pages.py` beside it a page's list.
Every step here works on all pages at once, so "for each page" is an array.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mcsim._base.errors import InputError
from mcsim_kernels.array_types import Bytes, Integers
from mcsim_kernels.driver.tally_format import LAYER_HEAD, LAYER_TAIL, PAGE, PAGE_COUNT

HEAD = struct.Struct("<II")  # a layer's bytes, and where its directory ends
_MORE = 0x80  # In LEB128, this bit of a byte says that more follow. The other seven are a digit.
_DIGIT = 0x7F


def damaged() -> InputError:
    return InputError("the stored histograms are damaged; copy the file again, or run it anew")


def starts_of(lengths: Integers) -> Integers:
    """Where pieces of these lengths start, if each follows the one before."""
    return np.cumsum(lengths) - lengths


def joined_ranges(starts: Integers | int, lengths: Integers) -> Integers:
    """The concatenation of range(start, start + length) for each pair."""
    return np.arange(lengths.sum()) + np.repeat(starts - starts_of(lengths), lengths)


def read_leb128(packed: Bytes) -> Integers:
    """Each number is read from its last byte, which has its highest digit, backwards."""
    last_bytes = np.flatnonzero(packed < _MORE)
    lengths = np.diff(last_bytes, prepend=-1)
    numbers = packed[last_bytes].astype(np.int64)
    bytes_read = 1
    unfinished = np.flatnonzero(lengths > bytes_read)
    while unfinished.size:
        digits = packed[last_bytes[unfinished] - bytes_read] & _DIGIT
        numbers[unfinished] = (numbers[unfinished] << 7) | digits
        bytes_read += 1
        unfinished = unfinished[lengths[unfinished] > bytes_read]
    return numbers


def as_leb128(numbers: Integers) -> Bytes:
    rests = numbers[:, None] >> np.arange(0, 63, 7)  # (number, digit): from that digit upwards
    coded = (rests & _DIGIT) | (rests > _DIGIT) * _MORE
    is_used = rests > 0
    is_used[:, 0] = True  # Even 0 takes a byte.
    return np.asarray(coded[is_used], np.uint8)


class Layout(NamedTuple):
    """For each page."""

    lengths: Integers  # of its list
    low_bits: Integers  # of each number
    high_bytes: Integers  # of all the high parts
    sizes: Integers  # the bytes of the high parts and the low bits together

    @classmethod
    def of(cls, totals: Integers) -> "Layout":
        """For pages of so many values."""
        lengths = np.minimum(totals, PAGE)
        bounds = np.maximum(totals, PAGE)  # No number of a list is greater.
        _, exponents = np.frexp(bounds / lengths)
        low_bits = exponents.astype(np.int64) - 1  # log2, rounded down
        high_bytes = (lengths + (bounds >> low_bits) + 7) >> 3
        low_bytes = (lengths * low_bits + 7) >> 3
        return cls(lengths, low_bits, high_bytes, high_bytes + low_bytes)


def _read_directories(directories: Bytes, lengths: Integers) -> tuple[Integers, Integers, Integers]:
    """From the joined directories of several layers, each of so many bytes: for each page the empty
    ones before it and its total, and for each layer the number of pages up to its end."""
    numbers = read_leb128(directories)
    last_bytes = np.flatnonzero(directories < _MORE)
    numbers_so_far = np.searchsorted(last_bytes, np.cumsum(lengths))
    skipped = numbers[0::2]
    totals = numbers[1::2].copy()
    if np.any(numbers_so_far % 2) or np.any(numbers < 0) or np.any(totals == 0):
        raise damaged()
    return skipped, totals, numbers_so_far // 2


class Pages:
    """The pages that have values, of some layers. `packed` is the layers joined.

    For each page:

    totals    its values
    layout    of its list
    numbers   its place among all possible pages, counted on from one layer to the next
    starts    its first byte in `packed`
    """

    def __init__(self, layers: Sequence[Bytes]) -> None:
        self.packed = np.concatenate([*layers, np.zeros(LAYER_TAIL, np.uint8)])
        heads = np.array([HEAD.unpack_from(layer.data) for layer in layers], np.int64)
        layer_sizes, directory_ends = heads.reshape(-1, 2).T
        layer_starts = starts_of(layer_sizes)

        directory_sizes = directory_ends - LAYER_HEAD
        directories = self.packed[joined_ranges(layer_starts + LAYER_HEAD, directory_sizes)]
        skipped, self.totals, pages_so_far = _read_directories(directories, directory_sizes)
        self.layout = Layout.of(self.totals)

        page_counts = np.diff(pages_so_far, prepend=0)  # for each layer
        layer_of_page = np.repeat(np.arange(len(layers)), page_counts)
        first_of_its_layer = starts_of(page_counts)[layer_of_page]

        def cumsum_in_each_layer(steps: Integers) -> Integers:
            running = np.append(0, np.cumsum(steps))
            return np.asarray(running[1:] - running[first_of_its_layer])

        numbers_in_layer = cumsum_in_each_layer(skipped + 1) - 1
        pages_starts = layer_starts + directory_ends  # for each layer
        ends = pages_starts[layer_of_page] + cumsum_in_each_layer(self.layout.sizes)

        has_pages = page_counts > 0
        last_pages = pages_so_far[has_pages] - 1
        tail_starts = (layer_starts + layer_sizes - LAYER_TAIL)[has_pages]
        if np.any(numbers_in_layer >= PAGE_COUNT) or np.any(ends[last_pages] != tail_starts):
            raise damaged()
        self.numbers = numbers_in_layer + layer_of_page * PAGE_COUNT
        self.starts = ends - self.layout.sizes

    def first_bins(self, chosen: Integers) -> Integers:
        """Of these pages, among the bins of all histograms of a layer."""
        return self.numbers[chosen] % PAGE_COUNT * PAGE


class Lists:
    """The lists of chosen pages, of which any number can be read alone. The methods name a list by
    its place among those chosen."""

    def __init__(self, pages: Pages, chosen: Integers) -> None:
        self.lengths = pages.layout.lengths[chosen]
        self._low_bits = pages.layout.low_bits[chosen]
        high_bytes = pages.layout.high_bytes[chosen]
        starts = pages.starts[chosen]

        # The high parts of all lists, joined. Each number has set one bit there.
        high_parts = pages.packed[joined_ranges(starts, high_bytes)]
        self._set_bits = np.flatnonzero(np.unpackbits(high_parts, bitorder="little").view(bool))
        if self._set_bits.size != self.lengths.sum():
            raise damaged()
        self._first_numbers = starts_of(self.lengths)  # for each list, in `_set_bits`
        self._first_high_bits = 8 * starts_of(high_bytes)  # in the joined high parts

        self._first_low_bits = 8 * (starts + high_bytes)  # in `pages.packed`
        self._word_at_byte = sliding_window_view(pages.packed, 8).view("<i8")[:, 0]

    def at(self, lists: Integers, indices: Integers) -> Integers:
        """One number of each of these lists."""
        set_bits = self._set_bits[self._first_numbers[lists] + indices]
        high = set_bits - self._first_high_bits[lists] - indices
        low_bits = self._low_bits[lists]
        first_bits = self._first_low_bits[lists] + indices * low_bits
        low = (self._word_at_byte[first_bits >> 3] >> (first_bits & 7)) & ((1 << low_bits) - 1)
        return np.asarray((high << low_bits) | low)

    def count_up_to(self, lists: Integers, limits: Integers) -> Integers:
        """How many numbers of each list are at most its limit, by bisection. The last number of a
        full page is never counted."""
        counts = np.zeros_like(limits)
        last = self.lengths[lists] - 1
        step = PAGE // 2
        while step:
            tried = counts + (step - 1)
            is_within = (tried <= last) & (self.at(lists, np.minimum(tried, last)) <= limits)
            counts += is_within * step
            step //= 2
        return counts
