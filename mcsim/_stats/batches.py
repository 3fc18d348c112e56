"""Mergeable sums over consecutive batches of trials, which show how dependent the draws are."""

import dataclasses
import math
import sys

import numpy as np

from mcsim._base.batch_means import batch_size_for, regrouped
from mcsim._channels.dependence import worse_of
from mcsim_kernels.array_types import Flags, Floats
from mcsim_kernels.driver.batch_format import BATCH_SUMS, THRESHOLD_LEVELS, TRIALS
from mcsim_kernels.driver.tally_format import LIMIT_ROUNDING

_SAME_THRESHOLD = 1e-3  # of their range. A policy in single precision may move one a little.


def thresholds_of(cost: Floats, limit: Floats | float = math.inf) -> Floats:
    """Quantiles of a pilot's costs, which have the shape (point, scheme, trial).

    Finite ones stay below the `limit`, since only rounding tells the draws at it apart.
    """
    ranks = (np.array(THRESHOLD_LEVELS) * cost.shape[-1]).astype(np.int64)
    thresholds = np.sort(cost, axis=-1).take(ranks, axis=-1)
    # A few dependent draws seldom reach far into the tail, so the last one is moved outward.
    with np.errstate(all="ignore"):
        thresholds[..., -1] += 2 * (thresholds[..., -1] - thresholds[..., 0])
    below_limit = np.minimum(thresholds, limit * LIMIT_ROUNDING)
    thresholds = np.where(np.isfinite(thresholds), below_limit, thresholds)
    return np.fmin(thresholds, sys.float_info.max)


@dataclasses.dataclass(frozen=True)
class Batches:
    """The batches depend on `span` alone, so threads, shards and stops change only rounding."""

    span: range  # from the first trial to the last; there may be gaps
    sums: Floats  # (point, scheme, sum, batch), of BATCH_SUMS
    thresholds: Floats  # (point, scheme, threshold)
    dependence: Floats  # (point, field): the `Dependence` of each point's channel

    @classmethod
    def empty(cls, thresholds: Floats, dependence: Floats) -> "Batches":
        sums = np.zeros((*thresholds.shape[:2], len(BATCH_SUMS), 0))
        return cls(range(0), sums, thresholds, dependence)

    @classmethod
    def compile(cls) -> None:
        """Load or compile the kernel, by adding no trials at no point."""
        nothing = np.empty((0, 0, 0))
        cls.empty(nothing, nothing).add(range(0), 0, nothing, False, 1)

    def with_room_for(self, trials: range) -> "Batches":
        """A copy, whose span also holds these trials."""
        span = trials or self.span
        if trials and self.span:
            span = range(min(self.span.start, trials.start), max(self.span.stop, trials.stop))
        return dataclasses.replace(self, span=span, sums=regrouped(self.sums, self.span, span))

    def add(self, points: range, first: int, cost: Floats, compares: bool, threads: int) -> None:
        """Add a tile's costs in place. `first` is the number of their first trial."""
        from mcsim_kernels.driver.batch_sums import add_to_batches

        size = batch_size_for(self.span)
        start = first - self.span.start // size * size
        rows = slice(points.start, points.stop)
        add_to_batches(cost, self.thresholds[rows], self.sums[rows], start, size, compares, threads)

    def __add__(self, other: "Batches") -> "Batches":
        """Counts at other thresholds cannot be added. The side with fewer trials is left out."""
        first = self.with_room_for(other.span)
        second = other.with_room_for(self.span)
        differ = ~self._has_thresholds_of(other)
        is_replaced = differ & (other.trials > self.trials)
        first.sums[is_replaced] = 0.0
        second.sums[differ & ~is_replaced] = 0.0
        first.sums[...] += second.sums
        thresholds = np.where(is_replaced[..., None], other.thresholds, self.thresholds)
        dependence = worse_of(self.dependence, other.dependence)
        return dataclasses.replace(first, thresholds=thresholds, dependence=dependence)

    @property
    def trials(self) -> Floats:
        """How many are in the sums of each point and scheme."""
        return np.asarray(self.sums[:, :, TRIALS].sum(axis=-1))

    def _has_thresholds_of(self, other: "Batches") -> Flags:
        """Parts of a run differ in them only if the user's code does not repeat its answers."""
        finite = np.where(self.thresholds < sys.float_info.max, self.thresholds, 0.0)
        tolerance = _SAME_THRESHOLD * (finite.max(axis=-1) - finite[..., 0])
        return np.asarray(abs(self.thresholds - other.thresholds).max(axis=-1) <= tolerance)
