"""Estimate outage probabilities by importance sampling. See docs/outages.md.

Trials go in batches of one size, whose sums are added in order, and each row is tested at fixed
trial counts. So neither the threads nor the other rows change a row's result.
"""

import math
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from mcsim._channels.importance import WeightedDraws
from mcsim._experiment.experiment import Header
from mcsim._model.links import LINKS
from mcsim._stats.intervals import weighted_interval
from mcsim._stats.statistics import Statistics
from mcsim._stats.tails import is_random
from mcsim_kernels.array_types import Flags, Floats, Integers
from mcsim_kernels.relay.outputs import INFEASIBLE
from .kernel_calls import KernelCalls, Policies

_BATCH = 1 << 15
_GROWTH = 1.1  # from one test of the precision to the next
_POINTS_AT_ONCE = 16
# No draw is weaker or stronger than these, whatever the law and the shadowing.
_EXTREMES = 1e-100, 1e100


class OutageSearch:
    """`statistics` holds each point and scheme's estimate so far."""

    def __init__(
        self, header: Header, policies: Policies, budget: float | None, threads: int
    ) -> None:
        self._header, self._experiment = header, header.experiment
        self._policies, self._budget = policies, budget
        self._threads = (
            1 if header.experiment.policies else threads
        )  # A policy may not be thread-safe.
        self._own = threading.local()
        shape = self._experiment.shape
        self._trials, self._sums = np.zeros(shape, np.int64), np.zeros((3, *shape))
        self._known, self._heaviest = np.full(shape, np.nan), 1.0
        self.is_open = np.ones(shape, bool)

    def _outages(self, points: Sequence[int], gains: Floats, first: int | None) -> Flags:
        """Whether each draw is an outage, with shape (point, scheme, trial)."""
        if not hasattr(self._own, "calls"):
            self._own.calls = KernelCalls(self._experiment, self._policies, 1, self._budget is None)
        shape = (len(points), self._experiment.shape[1], gains.shape[1])
        arrays = {
            "energy": np.empty(shape),
            "outputs": np.empty((0, *shape)),
            "status": np.empty(shape, np.int8),
        }
        job = self._own.calls.solve(
            points, gains, first, np.array([0, shape[2]]), arrays, lambda: None
        )
        return job.status == INFEASIBLE if self._budget is None else job.energy > self._budget

    def settle_certain_rows(self) -> None:
        """A stronger link never harms a built-in scheme, so two draws show an outage of 0 or 1."""
        experiment = self._experiment
        gains = np.tile(_EXTREMES if is_random(experiment) else (1.0, 1.0), (len(LINKS), 1))
        first = None if is_random(experiment) else 0
        weakest, strongest = np.moveaxis(
            self._outages(range(experiment.shape[0]), gains, first), -1, 0
        )
        is_decided = [name not in experiment.policies or first == 0 for name in experiment.scheme]
        self._known[is_decided & (weakest == strongest)] = weakest[
            is_decided & (weakest == strongest)
        ]
        self._known[~experiment.is_feasible] = 1.0
        self.is_open = np.isnan(self._known)

    def _batch(self, points: Integers, trials: range) -> Floats:
        """The sum, the sum of squares and the greatest of the outages' weights."""
        run = self._experiment
        draws = WeightedDraws(run.fading, run.seed, run.reciprocal, run.shadowing, trials)
        self._heaviest = draws.heaviest
        sums, weights = np.zeros(self._sums.shape), np.full(len(trials), np.nan)
        for some in np.split(points, range(_POINTS_AT_ONCE, len(points), _POINTS_AT_ONCE)):
            outages = self._outages(some.tolist(), draws.gains, trials.start)
            for row, scheme in np.argwhere(self.is_open[some]):
                places = np.flatnonzero(outages[row, scheme])
                new = places[np.isnan(weights[places])]
                weights[new] = draws.weights(new)
                found = weights[places]
                with np.errstate(under="ignore"):
                    sums[:, some[row], scheme] = (
                        found.sum(),
                        np.square(found).sum(),
                        found.max(initial=0.0),
                    )
        return sums

    def rounds(self) -> Iterator[int]:
        """Yields the trials so far after each batch, until every row is precise or at the cap."""
        cap, done = self._header.total_trials, 0
        pool = ThreadPoolExecutor(self._threads)
        try:
            while self.is_open.any() and done < cap:
                goal = min(_BATCH * max(2 * math.ceil(done * _GROWTH / _BATCH / 2), 2), cap)
                batch = partial(self._batch, np.flatnonzero(self.is_open.any(axis=1)))
                while done < goal:
                    end = min(done + 16 * self._threads * _BATCH, goal)
                    spans = [range(n, min(n + _BATCH, end)) for n in range(done, end, _BATCH)]
                    mapped = pool.map(batch, spans) if self._threads > 1 else map(batch, spans)
                    for span, sums in zip(spans, mapped, strict=True):
                        self._sums[:2] += sums[:2]
                        self._sums[2] = np.maximum(self._sums[2], sums[2])
                        self._trials[self.is_open] = done = span.stop
                        yield done
                self.is_open &= ~(self.reached <= (self._header.precision or 0))
        finally:
            pool.shutdown(cancel_futures=True)

    @property
    def statistics(self) -> Statistics:
        total, squares, heaviest = self._sums
        heaviest = np.where(total > 0, heaviest, self._heaviest)
        with np.errstate(all="ignore"):
            values = (
                np.minimum(total / self._trials, 1.0),
                *weighted_interval(total, squares, heaviest, self._trials),
            )
        names = "outage", "outage_low", "outage_high"
        estimates = {
            name: np.where(np.isnan(self._known), x, self._known)
            for name, x in zip(names, values, strict=True)
        }
        return {"trials": self._trials.copy(), **estimates}

    @property
    def reached(self) -> Floats:
        """The relative distance from each estimate to the further end of its interval."""
        _, outage, low, high = self.statistics.values()
        with np.errstate(all="ignore"):
            return np.where(low == high, 0.0, np.maximum(high - outage, outage - low) / outage)
