"""Mergeable tallies of a run, from which all of its statistics follow."""

import dataclasses
import sys
from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np

from mcsim_kernels.array_types import Bytes, Flags, Floats, Integers
from mcsim_kernels.driver import tally_format
from mcsim_kernels.driver.tally_format import (
    BIN_SHIFTS,
    EXCESS_SQUARED,
    HISTOGRAMS,
    QUANTITIES,
    SUM_SCALES,
    SUMS,
)
from .batches import Batches
from .packed_pages import damaged
from .packing import Bins, add_bins, has_several_layers, pack, unpack

NO_BYTES: Bytes = np.empty(0, np.uint8)
# `rebinned` counts the feasible draws that were binned without this tally's origin.
COUNTS = (*tally_format.COUNTS, "rebinned")
# What a sum of squares may be off by, as a fraction of the terms that cancel in it.
SQUARES_ROUNDING = 16 * sys.float_info.epsilon
# Taking an excess, and adding the origin back to a bin's edge, both round.
EDGE_ROUNDING = 4 * sys.float_info.epsilon
COST = QUANTITIES.index("cost")  # Its histogram has this number too.
EXCESS = HISTOGRAMS.index("excess")
ROUNDED, LOST = range(2)  # the last axis of the sums
LEAST, GREATEST = range(2)  # the last axis of the extremes
_CELLS_PER_THREAD = 8  # at least, in flattening

# A draw is rebinned by its old bin's lower edge, so it can lie this far beyond its new bin.
_OVERHANG = 1 + 2.0 ** (BIN_SHIFTS[EXCESS] - 52)


@dataclasses.dataclass(frozen=True)
class Tally:
    """Of the cost, which is the energy unless there is a delay weight, and of the outputs.

    A tally of a component has that in the place of the cost, and no outputs.
    """

    counts: Integers  # (point, scheme, count)
    sums: Floats  # (point, scheme, sum, 2): the rounded sum, and what rounding lost
    extremes: Floats  # (point, scheme, quantity, 2): the least positive and the greatest value
    # (point, scheme): a cost above this is binned by its excess over it. NaN if there is none
    # yet, which counts as 0 for the squares.
    origins: Floats
    histograms: list[Bytes]  # packed layers for each point and scheme, in C order
    batches: Batches | None = None  # only where the draws may be dependent
    # With a delay weight, the tallies of the cost's components: "energy" and "delay".
    components: dict[str, "Tally"] = dataclasses.field(default_factory=dict)

    @classmethod
    def empty(cls, shape: tuple[int, int], components: Iterable[str] = ()) -> "Tally":
        extremes = np.zeros((*shape, len(QUANTITIES), 2))
        extremes[..., LEAST] = np.inf
        counts = np.zeros((*shape, len(COUNTS)), np.int64)
        sums = np.zeros((*shape, len(SUMS), 2))
        origins = np.full(shape, np.nan)
        histograms = [NO_BYTES] * (shape[0] * shape[1])
        empty_components = {name: cls.empty(shape) for name in components}
        return cls(counts, sums, extremes, origins, histograms, components=empty_components)

    def __add__(self, other: "Tally") -> "Tally":
        # Where the origins differ, the side with more finely binned draws keeps its own.
        ours, theirs = (x.count("optimal") - x.count("rebinned") for x in (self, other))
        origins = np.where(np.isnan(self.origins) | (theirs > ours), other.origins, self.origins)
        first, second = self.with_origins(origins), other.with_origins(origins)
        least = np.minimum(first.extremes[..., LEAST], second.extremes[..., LEAST])
        greatest = np.maximum(first.extremes[..., GREATEST], second.extremes[..., GREATEST])
        layers = zip(first.histograms, second.histograms, strict=True)
        return Tally(
            counts=first.counts + second.counts,
            sums=_added_sums(first.sums, second.sums),
            extremes=np.stack([least, greatest], axis=-1),
            origins=origins,
            histograms=[_joined_layers(*pair) for pair in layers],
            batches=_joined_batches(first.batches, second.batches),
            components={name: x + other.components[name] for name, x in self.components.items()},
        )

    def with_origins(self, origins: Floats) -> "Tally":
        """The same draws about other origins. What that costs in precision widens the intervals."""
        has_moved = (origins != self.origins) & ~np.isnan(origins)
        if not has_moved.any():
            return self
        counts = self.counts.copy()
        counts[has_moved, COUNTS.index("rebinned")] = self.count("optimal")[has_moved]
        sums = self.sums.copy()
        sums[has_moved, EXCESS_SQUARED, ROUNDED] = self._squares_about(origins)[has_moved]
        sums[has_moved, EXCESS_SQUARED, LOST] = 0.0
        histograms = list(self.histograms)
        for point, scheme in np.argwhere(has_moved & ~np.isnan(self.origins)):
            histograms[self._cell(point, scheme)] = self._binned_without_origin(point, scheme)
        return dataclasses.replace(
            self, counts=counts, sums=sums, origins=origins, histograms=histograms
        )

    def _squares_about(self, new: Floats) -> Floats:
        """The sum of (cost - new)^2 from that about the old origin, rounded upward."""
        feasible = self.count("optimal")
        old = np.nan_to_num(self.origins)
        with np.errstate(all="ignore"):
            shift = new - old
            total = self.total("cost")
            old_squares = self.total("excess_squared")
            change = shift * (feasible * (old + new) - 2 * total)
            cancelling = old_squares + abs(shift) * (feasible * (old + new) + 2 * total)
            squares = old_squares + change + SQUARES_ROUNDING * cancelling
        # Squares that have overflowed stay infinite.
        return np.where(np.isnan(squares), np.inf, squares)

    def _binned_without_origin(self, point: int, scheme: int) -> Bytes:
        """A cell's histograms, with the draws in that of the excess moved to that of the cost."""
        bins = self.bins(point, scheme)
        low, _, counts = self.cost_bins(point, scheme, bins)
        bins[COST] = add_bins([(low.view(np.int64) >> BIN_SHIFTS[COST], counts)])
        bins[EXCESS] = add_bins([])
        return pack(bins)

    def _cell(self, point: int, scheme: int) -> int:
        """The place in `histograms`."""
        return point * self.counts.shape[1] + scheme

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
        tallies = (self, *self.components.values())
        return any(has_several_layers(cell) for tally in tallies for cell in tally.histograms)

    def flattened(self, threads: int = 1) -> "Tally":
        """The same tally with one layer in each histogram, which is as small as it gets."""
        components = {name: x.flattened(threads) for name, x in self.components.items()}
        histograms = self._flat_histograms(threads)
        return dataclasses.replace(self, histograms=histograms, components=components)

    def _flat_histograms(self, threads: int) -> list[Bytes]:
        from mcsim_kernels.driver.flatten import Flattener

        flat = list(self.histograms)
        layered = [cell for cell, layers in enumerate(flat) if has_several_layers(layers)]
        if not layered:
            return flat
        workers = max(min(threads, len(layered) // _CELLS_PER_THREAD), 1)
        flatten = Flattener(int(self.counts.max()), workers)
        step = 8 * _CELLS_PER_THREAD * workers  # A few at a time need little memory.
        for first in range(0, len(layered), step):
            cells = layered[first : first + step]
            if (layers := flatten([flat[cell] for cell in cells])) is None:
                raise damaged()
            for cell, layer in zip(cells, layers, strict=True):
                flat[cell] = layer
        return flat

    def bins(self, point: int, scheme: int) -> list[Bins]:
        """For each histogram, the occupied bins in rising order, and their counts."""
        return unpack(self.histograms[self._cell(point, scheme)])

    @property
    def is_mixed(self) -> Flags:
        """Where bins of the cost may reach above the origin, and overlap those of the excess."""
        return np.asarray((self.count("rebinned") > 0) & ~np.isnan(self.origins))

    def cost_bins(
        self, point: int, scheme: int, bins: list[Bins] | None = None
    ) -> tuple[Floats, Floats, Integers]:
        """The lower edges of the occupied bins in rising order, their upper edges and counts."""
        bins = bins or self.bins(point, scheme)
        cost_bins, cost_counts = bins[COST]
        excess_bins, excess_counts = bins[EXCESS]
        origin = self.origins[point, scheme]
        is_mixed = self.is_mixed[point, scheme]
        cost_low, cost_high = bin_edges(COST, cost_bins, np.nan if is_mixed else origin)
        excess_low, excess_high = bin_edges(EXCESS, excess_bins, origin)
        if is_mixed:
            with np.errstate(all="ignore"):
                cost_high = cost_high * _OVERHANG
        low = np.append(cost_low, excess_low)
        high = np.append(cost_high, excess_high)
        counts = np.append(cost_counts, excess_counts)
        order = np.argsort(low, kind="stable") if is_mixed else slice(None)
        return low[order], high[order], counts[order]


@np.errstate(all="ignore")
def _added_sums(first: Floats, second: Floats) -> Floats:
    """Knuth's two-sum, which finds exactly what the addition loses to rounding."""
    a, b = first[..., ROUNDED], second[..., ROUNDED]
    rounded = a + b
    taken_of_b = rounded - a
    lost = (a - (rounded - taken_of_b)) + (b - taken_of_b)
    lost = np.where(np.isinf(rounded), 0.0, lost)
    return np.stack([rounded, lost + first[..., LOST] + second[..., LOST]], axis=-1)


def _joined_layers(first: Bytes, second: Bytes) -> Bytes:
    """Layers are never changed in place, so a large sweep's tallies can share them."""
    if first.size and second.size:
        return np.concatenate([first, second])
    return first if first.size else second


def _joined_batches(first: Batches | None, second: Batches | None) -> Batches | None:
    """The trials of an older file have none."""
    if first and second:
        return first + second
    return first or second


def combined(tallies: Iterable[Tally]) -> Tally:
    return reduce(Tally.__add__, tallies)


def bin_edges(histogram: Any, bins: Integers, origin: Any) -> tuple[Floats, Floats]:
    """The values between which bins lie. Those of the cost end at the origin, if there is one."""
    shift = np.array(BIN_SHIFTS)[histogram]
    low, high = (bins << shift).view(np.float64), ((bins + 1) << shift).view(np.float64)
    base = np.where(histogram == EXCESS, origin, 0.0)
    limit = np.where(histogram == COST, origin, np.inf)
    with np.errstate(all="ignore"):
        return low + base, np.fmin(high + base, limit)
