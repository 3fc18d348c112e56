"""Mergeable tallies of a run, from which all of its statistics follow."""

import dataclasses
from collections.abc import Callable, Iterable
from functools import reduce

import numpy as np

from mcsim_kernels.array_types import Bytes, Floats, Integers
from mcsim_kernels.driver.tally_format import BIN_SHIFTS, COUNTS, HISTOGRAMS, SUMS

NO_BYTES: Bytes = np.empty(0, np.uint8)


@dataclasses.dataclass(frozen=True)
class Tally:
    counts: Integers  # (point, scheme, count)
    sums: Floats  # (point, scheme, sum, 2): the rounded sum, and what rounding lost
    extremes: Floats  # (point, scheme, quantity, 2): the least positive and the greatest value
    histograms: list[Bytes]  # packed layers for each point and scheme, in C order

    @classmethod
    def empty(cls, shape: tuple[int, int]) -> "Tally":
        extremes = np.zeros((*shape, len(HISTOGRAMS), 2))
        extremes[..., 0] = np.inf
        counts = np.zeros((*shape, len(COUNTS)), np.int64)
        sums = np.zeros((*shape, len(SUMS), 2))
        return cls(counts, sums, extremes, [NO_BYTES] * (shape[0] * shape[1]))

    def __add__(self, other: "Tally") -> "Tally":
        mine, theirs = self.sums[..., 0], other.sums[..., 0]
        with np.errstate(invalid="ignore", over="ignore"):
            rounded = mine + theirs
            taken = rounded - mine
            lost = (mine - (rounded - taken)) + (theirs - taken)
        sums = np.stack([rounded, lost + self.sums[..., 1] + other.sums[..., 1]], axis=-1)
        least = np.minimum(self.extremes[..., 0], other.extremes[..., 0])
        greatest = np.maximum(self.extremes[..., 1], other.extremes[..., 1])
        layers = zip(self.histograms, other.histograms, strict=True)
        return Tally(
            self.counts + other.counts,
            sums,
            np.stack([least, greatest], axis=-1),
            [np.concatenate(pair) for pair in layers],
        )

    def count(self, name: str) -> Integers:
        return self.counts[..., COUNTS.index(name)]

    def total(self, name: str) -> Floats:
        return np.asarray(self.sums[..., SUMS.index(name), :].sum(axis=-1))

    def flattened(self, poll: Callable[[], None] = lambda: None) -> "Tally":
        """The same tally with one layer in each histogram, which is as small as it gets."""
        from mcsim_kernels.driver import histogram

        dense, spans = histogram.dense_histograms(1)[0], np.zeros((len(HISTOGRAMS), 2), np.int64)
        flat = []
        for layers in self.histograms:
            poll()
            if np.count_nonzero(layers == 0) > len(HISTOGRAMS):
                packed = np.empty_like(layers)
                layers = packed[: histogram.flatten(layers, dense, spans, packed)].copy()
            flat.append(layers)
        return dataclasses.replace(self, histograms=flat)

    def energy_bins(self, point: int, scheme: int) -> tuple[Floats, Floats, Integers]:
        """The lower edges of the occupied bins in rising order, their upper edges and counts."""
        bins, counts = self.bins(point, scheme)[0]
        return *bin_edges(0, bins), counts

    def bins(self, point: int, scheme: int) -> list[tuple[Integers, Integers]]:
        """For each quantity, the occupied bins in rising order, and their counts."""
        return _unpack(self.histograms[point * self.counts.shape[1] + scheme])


def combined(tallies: Iterable[Tally]) -> Tally:
    return reduce(Tally.__add__, tallies)


def bin_edges(quantity: int, bins: Integers) -> tuple[Floats, Floats]:
    shift = BIN_SHIFTS[quantity]
    return (bins << shift).view(np.float64), ((bins + 1) << shift).view(np.float64)


def _decode_integers(packed: Bytes) -> Integers:
    last_bytes = np.flatnonzero(packed < 0x80)
    numbers = packed[last_bytes].astype(np.int64)
    longer = np.flatnonzero(packed[last_bytes - 1] >= 0x80)
    positions = last_bytes[longer] - 1
    while longer.size:
        numbers[longer] = (numbers[longer] << 7) | (packed[positions] & 0x7F)
        goes_on = (positions > 0) & (packed[positions - 1] >= 0x80)
        longer, positions = longer[goes_on], positions[goes_on] - 1
    return numbers


def _unpack(packed: Bytes) -> list[tuple[Integers, Integers]]:
    """Read the format of mcsim_kernels.histogram with NumPy, so that readers need no Numba."""
    numbers = _decode_integers(packed)
    streams = np.split(numbers, np.flatnonzero(numbers == 0) + 1)[:-1]
    histograms = []
    for quantity in range(len(HISTOGRAMS)):
        layers = [_read_layer(stream[:-1]) for stream in streams[quantity :: len(HISTOGRAMS)]]
        histograms.append(layers[0] if len(layers) == 1 else _add_layers(layers))
    return histograms


def _read_layer(numbers: Integers) -> tuple[Integers, Integers]:
    is_count = (numbers & 1) == 0
    bins = np.cumsum(np.where(is_count, 1, numbers >> 1)) - 1
    return bins[is_count], numbers[is_count] >> 1


def _add_layers(layers: list[tuple[Integers, Integers]]) -> tuple[Integers, Integers]:
    nothing = np.empty(0, np.int64)
    bins, counts = (
        np.concatenate(arrays) for arrays in zip((nothing, nothing), *layers, strict=True)
    )
    occupied, places = np.unique(bins, return_inverse=True)
    return occupied, np.bincount(places, counts).astype(np.int64)
