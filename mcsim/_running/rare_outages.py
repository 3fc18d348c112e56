"""Estimate outage probabilities by importance sampling. See docs/outages.md.

Trials go in batches of one size, whose sums are added in order, and each row is tested at fixed
trial counts. So neither the threads nor the other rows change a row's result.
"""

import dataclasses
import math
import threading
from collections.abc import Generator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from mcsim._base.errors import RunError
from mcsim._channels.importance import WeightedChannels
from mcsim._experiment.experiment import Header
from mcsim._model.links import LINKS, MAX_GAIN
from mcsim._model.schemes import OPTIMUM, SOLVERS
from mcsim._stats.intervals import weighted_interval
from mcsim._stats.statistics import Statistics
from mcsim._stats.tails import is_random
from mcsim_kernels.array_types import Flags, Floats, Integers
from mcsim_kernels.relay.outputs import INFEASIBLE, NOT_CONVERGED
from .kernel_calls import KernelCalls, Policies
from .progress import Progress

_BATCH = 1 << 15
_GROWTH = 1.05  # from one test of the precision to the next, which is a whole number of steps
_STEP = 4 * _BATCH
_BATCHES_IN_FLIGHT = 16  # for each thread
_CALL_SECONDS = 0.25
# No draw is weaker or stronger than these, whatever the law and the shadowing.
_EXTREMES = 1e-100, MAX_GAIN
# With fewer outages than this, counted in the heaviest so far, heavier ones may well be to come.
_TELLING_OUTAGES = 10


class _Sums(NamedTuple):
    """Of the outages' weights, at each point and scheme."""

    trials: Integers
    total: Floats
    squares: Floats
    heaviest: Floats

    @classmethod
    def empty(cls, shape: tuple[int, int]) -> "_Sums":
        return cls(np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape), np.zeros(shape))

    def joined(self, other: "_Sums") -> "_Sums":
        return _Sums(
            self.trials + other.trials,
            self.total + other.total,
            self.squares + other.squares,
            np.maximum(self.heaviest, other.heaviest),
        )


class OutageSearch:
    """`statistics` holds each point and scheme's estimate so far."""

    def __init__(
        self, header: Header, policies: Policies, budget: float | None, threads: int
    ) -> None:
        self._experiment = run = header.experiment
        self._cap, self._precision = header.total_trials, header.precision or 0.0
        self._channels = WeightedChannels(run.fading, run.seed, run.reciprocal, run.shadowing)
        self._policies, self._budget = policies, budget
        self._threads = 1 if run.policies else threads  # A policy may not be thread-safe.
        # Each scheme is solved alone, so that a row that has ended costs nothing.
        self._alone = {x: dataclasses.replace(run, scheme=(x,)) for x in (OPTIMUM, *run.scheme)}
        self._own, self._is_abandoned = threading.local(), False
        self._sums, self._known = _Sums.empty(run.shape), np.full(run.shape, np.nan)
        self._is_open = np.ones(run.shape, bool)

    def _poll(self) -> None:
        if self._is_abandoned:
            raise CancelledError

    def _outages(self, point: int, scheme: str, gains: Floats, first: int) -> Flags:
        """Whether each draw is an outage."""
        calls = vars(self._own).setdefault("calls", {})
        if scheme not in calls:
            policies = {scheme: policy} if (policy := self._policies.get(scheme)) else {}
            calls[scheme] = KernelCalls(self._alone[scheme], policies, 1, self._budget is None)
        found, step = [], int(_CALL_SECONDS / SOLVERS[self._experiment.solver].seconds)
        for start in range(0, gains.shape[1], step):
            self._poll()
            some = np.ascontiguousarray(gains[:, start : start + step])
            shape, bounds = (1, 1, some.shape[1]), np.array([0, some.shape[1]])
            energy, status = np.empty(shape), np.empty(shape, np.int8)
            arrays = {"energy": energy, "outputs": np.empty((0, *shape)), "status": status}
            calls[scheme].solve([point], some, first + start, bounds, arrays, self._poll)
            if (status == NOT_CONVERGED).any():
                raise RunError(f"a draw of {scheme} did not converge, so its outage is unknown")
            found.append(status == INFEASIBLE if self._budget is None else energy > self._budget)
        return np.concatenate(found, axis=None)

    def settle_certain_rows(self) -> None:
        """A stronger link never harms a built-in scheme, so two draws show an outage of 0 or 1.

        It may harm a policy, of which we know only that it fails wherever the optimum does.
        """
        run = self._experiment
        gains = np.tile(_EXTREMES if is_random(run) else (1.0, 1.0), (len(LINKS), 1))
        for point, scheme in np.ndindex(run.shape):
            is_erratic = run.scheme[scheme] in run.policies and is_random(run)
            name = OPTIMUM if is_erratic else run.scheme[scheme]
            weakest, strongest = self._outages(point, name, gains, 0)
            if strongest or not (weakest or is_erratic):
                self._known[point, scheme] = strongest
        self._is_open = np.isnan(self._known)

    def _batch(self, rows: list[list[int]], trials: range) -> _Sums:
        gains, weights = self._channels.draw(trials)
        sums = _Sums.empty(self._experiment.shape)
        for point, scheme in rows:
            name = self._experiment.scheme[scheme]
            found = weights * self._outages(point, name, gains, trials.start)
            values = len(trials), found.sum(), np.square(found).sum(), found.max()
            for table, value in zip(sums, values, strict=True):
                table[point, scheme] = value
        return sums

    def rounds(self) -> Generator[int, None, None]:
        """Yields the trials so far after each batch, until every row is precise or at the cap."""
        done, pool = 0, ThreadPoolExecutor(self._threads)
        try:
            while self._is_open.any() and done < self._cap:
                goal = min(_STEP * max(math.ceil(done * _GROWTH / _STEP), 1), self._cap)
                batch = partial(self._batch, np.argwhere(self._is_open).tolist())
                while done < goal:
                    # The first batch may compile, which Ctrl-C can end only on this thread.
                    count = _BATCHES_IN_FLIGHT * self._threads if done else 1
                    starts = range(done, goal, _BATCH)[:count]
                    spans = [range(start, min(start + _BATCH, goal)) for start in starts]
                    is_shared = min(self._threads, len(spans)) > 1
                    results = pool.map(batch, spans) if is_shared else map(batch, spans)
                    for span, sums in zip(spans, results, strict=True):
                        self._sums, done = self._sums.joined(sums), span.stop
                        yield done
                self._is_open = self._is_open & ~(self._reached() <= self._precision)
        finally:
            self._is_abandoned = True
            pool.shutdown(cancel_futures=True)

    @property
    def statistics(self) -> Statistics:
        trials, total, squares, heaviest = self._sums
        is_telling = total > _TELLING_OUTAGES * heaviest
        heaviest = np.where(is_telling, heaviest, self._channels.heaviest)
        with np.errstate(all="ignore"):
            low, high = weighted_interval(total, squares, heaviest, trials)
            values = {
                "outage": total / trials,
                "outage_low": low,
                "outage_high": high + self._channels.unseen,
            }
        is_known = ~np.isnan(self._known)
        ends = [is_known, ~self._is_open, trials == self._cap]
        return {
            "trials": trials,
            **{name: np.where(is_known, self._known, x.clip(0, 1)) for name, x in values.items()},
            "ended_by": np.select(ends, ["exact", "precision", "trials"], "Ctrl-C"),
        }

    def _reached(self) -> Floats:
        """The relative distance from each estimate to the further end of its interval."""
        table = self.statistics
        outage, low, high = table["outage"], table["outage_low"], table["outage_high"]
        with np.errstate(all="ignore"):
            return np.asarray(np.maximum(high - outage, outage - low) / outage)

    def expected_trials(self) -> int:
        """The trials at which the last row is likely to end."""
        done = int(self._sums.trials.max())
        shortfall = float(self._reached()[self._is_open].max(initial=0.0)) / self._precision
        return int(min(done * max(min(shortfall, 1e6) ** 2, _GROWTH), self._cap))


class OutageProgress(Progress):
    """Progress towards an end that is only estimated."""

    def expect(self, total: int) -> None:
        self._total = total
        if self._bar is not None:
            self._bar.total = total
