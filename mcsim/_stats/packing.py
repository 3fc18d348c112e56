"""Packed histograms, read and written with NumPy so that readers need no Numba.

The format is that of `mcsim_kernels.driver.histogram`.
"""

from collections.abc import Iterable

import numpy as np

from mcsim_kernels.array_types import Bytes, Floats, Integers

Bins = tuple[Integers, Integers]  # the occupied bins in rising order, and their counts


def _entries(packed: Bytes) -> tuple[Integers, Integers]:
    """For each byte: the bins that it moves on, and the values that it counts.

    An integer stands at its first byte. Nearly all have one or two, so most work is in 16 bits.
    """
    padded = np.append(packed, np.uint8(0))
    goes_on = padded >= 0x80
    is_first = ~np.roll(goes_on, 1)[:-1]
    digits = (padded & 0x7F).astype(np.uint16)
    halves = ((digits[:-1] >> 1) + digits[1:] * goes_on[:-1] * np.uint16(0x40)) * is_first
    is_skip = (packed & 1).view(bool)
    skips = halves * is_skip
    steps = (skips + (is_first & ~is_skip)).astype(np.int64)
    counts = (halves - skips).astype(np.int64)
    longer, place = np.flatnonzero(is_first & goes_on[:-1] & goes_on[1:]), 2
    while longer.size:
        more = digits[longer + place].astype(np.int64) << (7 * place - 1)
        steps[longer] += more * is_skip[longer]
        counts[longer] += more * ~is_skip[longer]
        longer, place = longer[goes_on[longer + place]], place + 1
    return steps, counts


def unpack(packed: Bytes, histograms: int) -> list[Bins]:
    """The sums over all layers, each of which holds so many histograms."""
    ends = np.flatnonzero(packed == 0) + 1
    streams = []
    for steps, counts in zip(*(np.split(x, ends)[:-1] for x in _entries(packed)), strict=True):
        occupied = np.flatnonzero(counts)
        streams.append((np.cumsum(steps)[occupied] - 1, counts[occupied]))
    layers = [streams[histogram::histograms] for histogram in range(histograms)]
    return [each[0] if len(each) == 1 else add_bins(each) for each in layers]


class Ranking:
    """Finds the bins of a few ranks in packed histograms, without listing all of their bins."""

    def __init__(self, packed: Bytes, histograms: int) -> None:
        ends = np.flatnonzero(packed == 0)
        if ends.size == histograms:
            steps, counts = _entries(packed)
        else:
            added = unpack(packed, histograms)
            steps = np.concatenate([np.append(np.diff(x, prepend=-1), 1) for x, _ in added])
            counts = np.concatenate([np.append(x, 0) for _, x in added])
            ends = np.cumsum([x.size + 1 for x, _ in added]) - 1
        # Both run on through all the histograms.
        self._reached, self._counted = np.cumsum(steps, out=steps), np.cumsum(counts, out=counts)
        self._bins_before = np.append(0, self._reached[ends])
        self._values_before = np.append(0, self._counted[ends])
        self.totals = np.diff(self._values_before)

    def find(self, histograms: Integers, ranks: Integers) -> tuple[Integers, Floats]:
        """Each rank's bin, and how far into it that is. Meaningless beyond a histogram's values."""
        places, within = locate(self._counted, ranks + self._values_before[histograms])
        return self._reached[places] - self._bins_before[histograms] - 1, within


def locate(counted: Integers, ranks: Integers) -> tuple[Integers, Floats]:
    """Where running counts pass each rank from 0, and how far into that step."""
    places = np.minimum(np.searchsorted(counted, ranks, side="right"), counted.size - 1)
    before = counted[places - 1] * (places > 0)
    return places, (ranks - before + 0.5) / np.maximum(counted[places] - before, 1)


def add_bins(layers: list[Bins]) -> Bins:
    nothing = np.empty(0, np.int64)
    bins, counts = (
        np.concatenate(arrays) for arrays in zip((nothing, nothing), *layers, strict=True)
    )
    occupied, places = np.unique(bins, return_inverse=True)
    return occupied, np.bincount(places, counts).astype(np.int64)


def pack(histograms: Iterable[Bins]) -> Bytes:
    """One layer. It is slow, and serves only to join tallies whose origins differ."""
    packed = bytearray()
    for bins, counts in histograms:
        skips = np.diff(bins, prepend=-1) - 1
        numbers = np.column_stack([np.where(skips, 2 * skips + 1, 0), 2 * counts]).ravel()
        for number in [*numbers[numbers > 0].tolist(), 0]:
            while number >= 0x80:
                packed.append(number & 0x7F | 0x80)
                number >>= 7
            packed.append(number)
    return np.frombuffer(packed, np.uint8)
