"""Packed histograms, read and written with NumPy so that readers need no Numba.

The coding is that of `mcsim_kernels.driver.histogram`, and docs/file-format.md describes it. A cell
is the bytes of one point and scheme: layers, each of which has pages of bins. A sparse page, with
fewer values than bins, lists the bin of each value. A full one lists the running count at each bin.
"""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from mcsim._base.stopping import poll
from mcsim_kernels.array_types import Bytes, Floats, Integers
from mcsim_kernels.driver.tally_format import LAYER_HEAD, LAYER_TAIL, PAGE, PAGE_COUNT, STARTS
from .packed_pages import HEAD, Layout, Lists, Pages, as_leb128, damaged, joined_ranges, starts_of

Bins = tuple[Integers, Integers]  # the occupied bins in rising order, and their counts

_STARTS = np.array(STARTS)


def has_several_layers(packed: Bytes) -> bool:
    """Or is damaged, which reading it will show."""
    first_layer_size = int.from_bytes(packed.data[:4], "little")
    return packed.size > 0 and first_layer_size != packed.size


def split_layers(packed: Bytes) -> list[Bytes]:
    layers = []
    while packed.size >= LAYER_HEAD:
        size, directory_end = HEAD.unpack_from(packed.data)
        if size > packed.size or not LAYER_HEAD <= directory_end <= size - LAYER_TAIL:
            raise damaged()
        layers.append(packed[:size])
        packed = packed[size:]
    if packed.size:
        raise damaged()
    return layers


def add_bins(layers: Iterable[Bins]) -> Bins:
    """The sum. A layer's bins may come in any order, and more than once."""
    nothing = np.empty(0, np.int64)
    all_bins, all_counts = zip((nothing, nothing), *layers, strict=True)
    bins = np.concatenate(all_bins)
    order = np.argsort(bins, kind="stable")
    bins = bins[order]
    counts = np.concatenate(all_counts)[order]
    firsts = np.flatnonzero(np.diff(bins, prepend=-1))
    return bins[firsts], np.add.reduceat(counts, firsts)


def unpack(packed: Bytes, starts: Sequence[int] = STARTS) -> list[Bins]:
    """Each histogram's sum over all layers."""
    pages = Pages(split_layers(packed))
    every_page = np.arange(pages.totals.size)
    lists = Lists(pages, every_page)

    # For each number of each list:
    page = np.repeat(every_page, lists.lengths)
    index = joined_ranges(0, lists.lengths)
    numbers = lists.at(page, index)
    is_sparse = (pages.totals < PAGE)[page]
    rises = np.where(index > 0, np.diff(numbers, prepend=0), numbers)
    if np.any(rises < 0) or np.any(numbers[is_sparse] >= PAGE):
        raise damaged()
    bins = pages.first_bins(every_page)[page] + np.where(is_sparse, numbers, index)
    counts = np.where(is_sparse, 1, rises)

    is_occupied = counts > 0
    bins, counts = add_bins([(bins[is_occupied], counts[is_occupied])])
    edges = itertools.pairwise(np.searchsorted(bins, starts))
    return [
        (bins[first:stop] - start, counts[first:stop])
        for start, (first, stop) in zip(starts[:-1], edges, strict=True)
    ]


def pack(histograms: Sequence[Bins]) -> Bytes:
    """One layer, byte for byte as the kernels write it."""
    numbered = [bins + start for (bins, _), start in zip(histograms, STARTS, strict=False)]
    bins = np.concatenate(numbered)
    counts = np.concatenate([counts for _, counts in histograms])

    begins_page = np.diff(bins // PAGE, prepend=-1) > 0
    page_of_bin = np.cumsum(begins_page) - 1
    totals = np.add.reduceat(counts, np.flatnonzero(begins_page))
    skipped = np.diff(bins[begins_page] // PAGE, prepend=-1) - 1

    directory = as_leb128(np.column_stack([skipped, totals]).ravel())
    pages = _coded(_lists_of(bins, counts, page_of_bin, totals), Layout.of(totals))
    directory_end = LAYER_HEAD + directory.size
    head = HEAD.pack(directory_end + pages.size + LAYER_TAIL, directory_end)
    tail = np.zeros(LAYER_TAIL, np.uint8)
    return np.concatenate([np.frombuffer(head, np.uint8), directory, pages, tail])


def _lists_of(bins: Integers, counts: Integers, page: Integers, totals: Integers) -> Integers:
    """The lists of all pages, joined. `page` is each bin's place among `totals`."""
    is_sparse_page = totals < PAGE
    is_sparse_bin = is_sparse_page[page]
    is_full_bin = ~is_sparse_bin

    full_pages = np.zeros((np.count_nonzero(~is_sparse_page), PAGE), np.int64)
    row_of_page = np.cumsum(~is_sparse_page) - 1
    full_pages[row_of_page[page[is_full_bin]], bins[is_full_bin] % PAGE] = counts[is_full_bin]

    is_sparse_number = np.repeat(is_sparse_page, np.minimum(totals, PAGE))
    numbers = np.empty(is_sparse_number.size, np.int64)
    numbers[is_sparse_number] = np.repeat(bins[is_sparse_bin] % PAGE, counts[is_sparse_bin])
    numbers[~is_sparse_number] = np.cumsum(full_pages, axis=1).ravel()
    return numbers


def _coded(numbers: Integers, layout: Layout) -> Bytes:
    """The joined lists of all pages, in Elias and Fano's code."""
    first_high_bits = 8 * starts_of(layout.sizes)
    first_low_bits = first_high_bits + 8 * layout.high_bytes
    bits = np.zeros(8 * layout.sizes.sum(), np.uint8)

    # For each number:
    page = np.repeat(np.arange(layout.lengths.size), layout.lengths)
    index = joined_ranges(0, layout.lengths)
    low_bits = layout.low_bits[page]
    bits[first_high_bits[page] + (numbers >> low_bits) + index] = 1
    places = first_low_bits[page] + index * low_bits
    for bit in range(low_bits.max(initial=0)):
        has_bit = low_bits > bit
        places, numbers, low_bits = places[has_bit], numbers[has_bit], low_bits[has_bit]
        bits[places + bit] = (numbers >> bit) & 1
    return np.packbits(bits, bitorder="little")


class Ranking:
    """Finds the bins of a few ranks in many cells at once, and reads only the pages of those.

    The value of rank 0 is a histogram's least. `totals` has the values of each cell and histogram.
    """

    def __init__(self, cells: Sequence[Bytes]) -> None:
        layers = []
        for cell in cells:
            poll()
            layers.append(cell if len(split_layers(cell)) == 1 else pack(unpack(cell)))
        self._pages = Pages(layers)
        # The values of all cells and histograms are ranked as one run.
        self._before_page = np.append(0, np.cumsum(self._pages.totals))
        first_numbers = np.arange(len(cells))[:, None] * PAGE_COUNT + _STARTS // PAGE
        first_pages = np.searchsorted(self._pages.numbers, first_numbers)
        self._before_histogram = self._before_page[first_pages]
        self.totals = np.diff(self._before_histogram)

    def find(self, histograms: Integers, ranks: Integers) -> tuple[Integers, Floats]:
        """For arrays of shape (cell, rank): each rank's bin, and how far into it that is.

        Both are meaningless beyond a histogram's values.
        """
        all_values = self._before_page[-1]
        if not all_values:
            return np.zeros_like(ranks), np.zeros(ranks.shape)
        overall_ranks = ranks + np.take_along_axis(self._before_histogram, histograms, axis=1)
        overall_ranks = overall_ranks.clip(0, all_values - 1).ravel()
        page = np.searchsorted(self._before_page, overall_ranks, side="right") - 1
        ranks_in_page = overall_ranks - self._before_page[page]

        bins_in_page, before, through = self._find_in_pages(page, ranks_in_page)
        bins = self._pages.first_bins(page) + bins_in_page
        fractions = _fraction_into_bin(ranks_in_page, before, through)
        shape = histograms.shape
        return bins.reshape(shape) - _STARTS[histograms], fractions.reshape(shape)

    def _find_in_pages(
        self, page: Integers, ranks: Integers
    ) -> tuple[Integers, Integers, Integers]:
        """For a rank within each page: its bin, and the page's values before and through it."""
        chosen, list_of_rank = np.unique(page, return_inverse=True)
        lists = Lists(self._pages, chosen)
        is_sparse = self._pages.totals[page] < PAGE
        is_full = ~is_sparse
        sparse_lists = list_of_rank[is_sparse]
        full_lists = list_of_rank[is_full]

        # A sparse page's list gives the bin, and is searched for the two counts. A full page's is
        # searched for the bin, and gives the counts. One search for all three is the quickest.
        sparse_bins = lists.at(sparse_lists, ranks[is_sparse])
        found = lists.count_up_to(
            np.concatenate([sparse_lists, sparse_lists, full_lists]),
            np.concatenate([sparse_bins - 1, sparse_bins, ranks[is_full]]),
        )
        count = sparse_bins.size
        bins, before, through = np.empty((3, ranks.size), np.int64)
        bins[is_sparse] = sparse_bins
        before[is_sparse] = found[:count]
        through[is_sparse] = found[count : 2 * count]

        full_bins = found[2 * count :]
        previous_bins = np.maximum(full_bins - 1, 0)
        bins[is_full] = full_bins
        before[is_full] = np.where(full_bins > 0, lists.at(full_lists, previous_bins), 0)
        through[is_full] = lists.at(full_lists, full_bins)
        return bins, before, through


def locate(running_counts: Integers, ranks: Integers) -> tuple[Integers, Floats]:
    """The same for unpacked bins: the place of each rank's bin, and how far into it that is."""
    places = np.searchsorted(running_counts, ranks, side="right")
    places = np.minimum(places, running_counts.size - 1)
    before = np.where(places > 0, running_counts[places - 1], 0)
    return places, _fraction_into_bin(ranks, before, running_counts[places])


def _fraction_into_bin(ranks: Integers, before: Integers, through: Integers) -> Floats:
    """As if the bin's values were spread evenly over it."""
    return np.asarray((ranks - before + 0.5) / np.maximum(through - before, 1))
