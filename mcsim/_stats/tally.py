"""Mergeable tallies of a run, from which all of its statistics follow."""

import dataclasses
import sys
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

import numpy as np

from mcsim_kernels.array_types import Bytes, Floats, Integers
from mcsim_kernels.driver.tally_format import (
    BIN_SHIFTS,
    COUNTS,
    HISTOGRAMS,
    QUANTITIES,
    SUM_SCALES,
    SUMS,
)
from .packing import Bins, add_bins, pack, unpack

NO_BYTES: Bytes = np.empty(0, np.uint8)


_EXCESS = HISTOGRAMS.index("excess")
_SQUARES = SUMS.index("excess_squared")
# What a sum of squares may be off by, as a fraction of the terms that cancel in it.
SQUARES_ROUNDING = 16 * sys.float_info.epsilon


@dataclasses.dataclass(frozen=True)
class Tally:
    counts: Integers  # (point, scheme, count)
    sums: Floats  # (point, scheme, sum, 2): the rounded sum, and what rounding lost
    extremes: Floats  # (point, scheme, quantity, 2): the least positive and the greatest value
    # (point, scheme): an energy above this is binned by its excess over it. NaN if there is none
    # yet, which counts as 0 for the squares.
    origins: Floats
    histograms: list[Bytes]  # packed layers for each point and scheme, in C order

    @classmethod
    def empty(cls, shape: tuple[int, int]) -> "Tally":
        extremes = np.zeros((*shape, len(QUANTITIES), 2))
        extremes[..., 0] = np.inf
        counts = np.zeros((*shape, len(COUNTS)), np.int64)
        sums, origins = np.zeros((*shape, len(SUMS), 2)), np.full(shape, np.nan)
        return cls(counts, sums, extremes, origins, [NO_BYTES] * (shape[0] * shape[1]))

    def __add__(self, other: "Tally") -> "Tally":
        origins = np.where(np.isnan(self.origins), other.origins, self.origins)
        self, other = self.with_origins(origins), other.with_origins(origins)
        mine, theirs = self.sums[..., 0], other.sums[..., 0]
        with np.errstate(all="ignore"):
            rounded = mine + theirs
            taken = rounded - mine
            lost = np.where(np.isinf(rounded), 0.0, (mine - (rounded - taken)) + (theirs - taken))
        sums = np.stack([rounded, lost + self.sums[..., 1] + other.sums[..., 1]], axis=-1)
        least = np.minimum(self.extremes[..., 0], other.extremes[..., 0])
        greatest = np.maximum(self.extremes[..., 1], other.extremes[..., 1])
        layers = zip(self.histograms, other.histograms, strict=True)
        return Tally(
            self.counts + other.counts,
            sums,
            np.stack([least, greatest], axis=-1),
            origins,
            [np.concatenate(pair) for pair in layers],
        )

    def with_origins(self, origins: Floats) -> "Tally":
        """The same draws about other origins. What that costs in precision widens the intervals."""
        has_moved = (origins != self.origins) & ~np.isnan(origins)
        if not has_moved.any():
            return self
        served, old = self.count("optimal"), np.nan_to_num(self.origins)
        sums, histograms = self.sums.copy(), list(self.histograms)
        with np.errstate(all="ignore"):
            shift, total = origins - old, self.total("energy")
            terms = self.total("excess_squared"), shift * (served * (old + origins) - 2 * total)
            squares = sum(terms) + SQUARES_ROUNDING * (terms[0] + 2 * abs(shift) * total)
        sums[has_moved, _SQUARES, 0], sums[has_moved, _SQUARES, 1] = squares[has_moved], 0.0
        for point, scheme in np.argwhere(has_moved & ~np.isnan(self.origins)):
            low, _, counts = self.energy_bins(point, scheme)
            _, *powers, _ = self.bins(point, scheme)
            energies = add_bins([(low.view(np.int64) >> BIN_SHIFTS[0], counts)])
            histograms[point * served.shape[1] + scheme] = pack([energies, *powers, add_bins([])])
        return Tally(self.counts, sums, self.extremes, origins, histograms)

    def count(self, name: str) -> Integers:
        return self.counts[..., COUNTS.index(name)]

    def total(self, name: str) -> Floats:
        return self.mean(name, np.ones(1))

    def mean(self, name: str, counts: Any) -> Floats:
        """A sum over so many draws, divided before it is scaled back, which could overflow."""
        index = SUMS.index(name)
        return np.asarray(self.sums[..., index, :].sum(axis=-1) / counts / SUM_SCALES[index])

    def flattened(self, poll: Callable[[], None] = lambda: None) -> "Tally":
        """The same tally with one layer in each histogram, which is as small as it gets."""
        from mcsim_kernels.driver import histogram

        dense, spans = histogram.dense_bins(1)[0], np.zeros((len(HISTOGRAMS), 2), np.int64)
        flat = []
        for layers in self.histograms:
            poll()
            if np.count_nonzero(layers == 0) > len(HISTOGRAMS):
                packed = np.empty_like(layers)
                layers = packed[: histogram.flatten(layers, dense, spans, packed)].copy()
            flat.append(layers)
        return dataclasses.replace(self, histograms=flat)

    def bins(self, point: int, scheme: int) -> list[Bins]:
        """For each histogram, the occupied bins in rising order, and their counts."""
        return unpack(self.histograms[point * self.counts.shape[1] + scheme], len(HISTOGRAMS))

    def energy_bins(
        self, point: int, scheme: int, bins: list[Bins] | None = None
    ) -> tuple[Floats, Floats, Integers]:
        """The lower edges of the occupied bins in rising order, their upper edges and counts.

        Bins overlap where trials that were binned by energy are joined with others.
        """
        bins = bins or self.bins(point, scheme)
        (coarse, coarse_counts), (fine, fine_counts) = bins[0], bins[_EXCESS]
        edges = zip(bin_edges(0, coarse), bin_edges(_EXCESS, fine), strict=True)
        with np.errstate(all="ignore"):
            low, high = (np.append(x, y + self.origins[point, scheme]) for x, y in edges)
        counts = np.append(coarse_counts, fine_counts)
        if coarse.size and fine.size and low[coarse.size - 1] > low[coarse.size]:
            order = np.argsort(low, kind="stable")
            return low[order], high[order], counts[order]
        return low, high, counts


def combined(tallies: Iterable[Tally]) -> Tally:
    return reduce(Tally.__add__, tallies)


def bin_edges(quantity: int, bins: Integers) -> tuple[Floats, Floats]:
    shift = BIN_SHIFTS[quantity]
    return (bins << shift).view(np.float64), ((bins + 1) << shift).view(np.float64)
