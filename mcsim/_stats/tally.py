"""Mergeable tallies of a run, from which all of its statistics follow."""

import dataclasses
import sys
from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np

from mcsim_kernels.array_types import Bytes, Flags, Floats, Integers
from mcsim_kernels.driver import tally_format
from mcsim_kernels.driver.tally_format import BIN_SHIFTS, HISTOGRAMS, QUANTITIES, SUM_SCALES, SUMS
from .batches import Batches
from .packing import Bins, add_bins, damaged, has_several_layers, pack, unpack

NO_BYTES: Bytes = np.empty(0, np.uint8)
# `rebinned` counts the served draws that were binned without this tally's origin.
COUNTS = (*tally_format.COUNTS, "rebinned")
# What a sum of squares may be off by, as a fraction of the terms that cancel in it.
SQUARES_ROUNDING = 16 * sys.float_info.epsilon
# Taking an excess, and adding the origin back to a bin's edge, both round.
EDGE_ROUNDING = 4 * sys.float_info.epsilon
EXCESS = HISTOGRAMS.index("excess")
_CELLS_PER_THREAD = 8  # at least, in flattening

# A draw is rebinned by its old bin's lower edge, so it can lie this far beyond its new bin.
_OVERHANG = 1 + 2.0 ** (BIN_SHIFTS[EXCESS] - 52)


@dataclasses.dataclass(frozen=True)
class Tally:
    counts: Integers  # (point, scheme, count)
    sums: Floats  # (point, scheme, sum, 2): the rounded sum, and what rounding lost
    extremes: Floats  # (point, scheme, quantity, 2): the least positive and the greatest value
    # (point, scheme): an energy above this is binned by its excess over it. NaN if there is none
    # yet, which counts as 0 for the squares.
    origins: Floats
    histograms: list[Bytes]  # packed layers for each point and scheme, in C order
    batches: Batches | None = None  # only where the draws may be dependent

    @classmethod
    def empty(cls, shape: tuple[int, int]) -> "Tally":
        extremes = np.zeros((*shape, len(QUANTITIES), 2))
        extremes[..., 0] = np.inf
        counts = np.zeros((*shape, len(COUNTS)), np.int64)
        sums, origins = np.zeros((*shape, len(SUMS), 2)), np.full(shape, np.nan)
        return cls(counts, sums, extremes, origins, [NO_BYTES] * (shape[0] * shape[1]))

    def __add__(self, other: "Tally") -> "Tally":
        # Where the origins differ, the side with more finely binned draws keeps its own.
        ours, others = (x.count("optimal") - x.count("rebinned") for x in (self, other))
        origins = np.where(np.isnan(self.origins) | (others > ours), other.origins, self.origins)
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
            [_joined(*pair) for pair in layers],
            _joined_batches(self.batches, other.batches),
        )

    def with_origins(self, origins: Floats) -> "Tally":
        """The same draws about other origins. What that costs in precision widens the intervals."""
        has_moved = (origins != self.origins) & ~np.isnan(origins)
        if not has_moved.any():
            return self
        served, old = self.count("optimal"), np.nan_to_num(self.origins)
        counts, sums, histograms = self.counts.copy(), self.sums.copy(), list(self.histograms)
        counts[has_moved, COUNTS.index("rebinned")] = served[has_moved]
        with np.errstate(all="ignore"):
            shift, total = origins - old, self.total("energy")
            terms = self.total("excess_squared"), shift * (served * (old + origins) - 2 * total)
            cancelling = terms[0] + abs(shift) * (served * (old + origins) + 2 * total)
            squares = sum(terms) + SQUARES_ROUNDING * cancelling
        # Squares that have overflowed stay infinite.
        squares = np.where(np.isnan(squares), np.inf, squares)
        sums[has_moved, tally_format.EXCESS_SQUARED, 0] = squares[has_moved]
        sums[has_moved, tally_format.EXCESS_SQUARED, 1] = 0.0
        for point, scheme in np.argwhere(has_moved & ~np.isnan(self.origins)):
            bins = self.bins(point, scheme)
            low, _, sizes = self.energy_bins(point, scheme, bins)
            energies = add_bins([(low.view(np.int64) >> BIN_SHIFTS[0], sizes)])
            layer = pack([energies, *bins[1:EXCESS], add_bins([])])
            histograms[point * served.shape[1] + scheme] = layer
        return Tally(counts, sums, self.extremes, origins, histograms, self.batches)

    def count(self, name: str) -> Integers:
        return self.counts[..., COUNTS.index(name)]

    def total(self, name: str) -> Floats:
        return self.mean(name, np.ones(1))

    def mean(self, name: str, counts: Any) -> Floats:
        """A sum over so many draws, divided before it is scaled back, which could overflow."""
        index = SUMS.index(name)
        return np.asarray(self.sums[..., index, :].sum(axis=-1) / counts / SUM_SCALES[index])

    @property
    def is_layered(self) -> bool:
        return any(map(has_several_layers, self.histograms))

    def flattened(self, threads: int = 1) -> "Tally":
        """The same tally with one layer in each histogram, which is as small as it gets."""
        from mcsim_kernels.driver.flatten import Flattener

        flat = list(self.histograms)
        layered = [cell for cell, layers in enumerate(flat) if has_several_layers(layers)]
        if not layered:
            return self
        workers = max(min(threads, len(layered) // _CELLS_PER_THREAD), 1)
        flatten = Flattener(int(self.counts.max()), workers)
        step = 8 * _CELLS_PER_THREAD * workers  # A few at a time need little memory.
        for cells in (layered[first : first + step] for first in range(0, len(layered), step)):
            if (layers := flatten([flat[cell] for cell in cells])) is None:
                raise damaged()
            for cell, layer in zip(cells, layers, strict=True):
                flat[cell] = layer
        return dataclasses.replace(self, histograms=flat)

    def bins(self, point: int, scheme: int) -> list[Bins]:
        """For each histogram, the occupied bins in rising order, and their counts."""
        return unpack(self.histograms[point * self.counts.shape[1] + scheme])

    @property
    def is_mixed(self) -> Flags:
        """Where bins of the energy may reach above the origin, and overlap those of the excess."""
        return np.asarray((self.count("rebinned") > 0) & ~np.isnan(self.origins))

    def energy_bins(
        self, point: int, scheme: int, bins: list[Bins] | None = None
    ) -> tuple[Floats, Floats, Integers]:
        """The lower edges of the occupied bins in rising order, their upper edges and counts."""
        bins, origin = bins or self.bins(point, scheme), self.origins[point, scheme]
        is_mixed = self.is_mixed[point, scheme]
        low, high = bin_edges(0, bins[0][0], np.nan if is_mixed else origin)
        fine_low, fine_high = bin_edges(EXCESS, bins[EXCESS][0], origin)
        with np.errstate(all="ignore"):
            high = np.append(high * _OVERHANG if is_mixed else high, fine_high)
        low, counts = np.append(low, fine_low), np.append(bins[0][1], bins[EXCESS][1])
        order = np.argsort(low, kind="stable") if is_mixed else slice(None)
        return low[order], high[order], counts[order]


def _joined(first: Bytes, second: Bytes) -> Bytes:
    """Layers are never changed in place, so a large sweep's tallies can share them."""
    if first.size and second.size:
        return np.concatenate([first, second])
    return first if first.size else second


def _joined_batches(first: Batches | None, second: Batches | None) -> Batches | None:
    """The trials of an older file have none."""
    return first + second if first and second else first or second


def combined(tallies: Iterable[Tally]) -> Tally:
    return reduce(Tally.__add__, tallies)


def bin_edges(histogram: Any, bins: Integers, origin: Any) -> tuple[Floats, Floats]:
    """The values between which bins lie. Those of the energy end at the origin, if there is one."""
    shift = np.array(BIN_SHIFTS)[histogram]
    low, high = (bins << shift).view(np.float64), ((bins + 1) << shift).view(np.float64)
    base = np.where(histogram == EXCESS, origin, 0.0)
    with np.errstate(all="ignore"):
        return low + base, np.fmin(high + base, np.where(histogram == 0, origin, np.inf))
