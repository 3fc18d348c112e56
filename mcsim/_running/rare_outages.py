"""Estimate outage probabilities by importance sampling. See docs/outages.md.

Weights are summed in pieces of one size, whose sums are added in order, and each row is tested at
fixed trial counts. So neither the threads nor the other rows change a row's result.
"""

import dataclasses
import math
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from mcsim._base.errors import RunError
from mcsim._experiment.experiment import Header
from mcsim._experiment.sampler import Sampler
from mcsim._model.draws import Draws
from mcsim._model.links import LINKS, MAX_GAIN
from mcsim._model.schemes import OPTIMUM, SOLVERS
from mcsim._stats.intervals import weighted_interval
from mcsim._stats.statistics import Statistics, with_effective_trials
from mcsim_kernels.array_types import Floats, Integers
from mcsim_kernels.compiler.tasks import pool
from mcsim_kernels.driver.outage_sums import PIECE, PieceSums, sum_outages
from .kernel_calls import KernelCalls, Policies
from .outage_batches import OutageBatches
from .outage_draws import OutageDraws
from .progress import Progress

_ROUND = 16 * PIECE  # for each thread
_MAX_ROUND = 1 << 21
_GROWTH = 1.05  # from one test of the precision to the next, which is a whole number of steps
_STEP = 32 * PIECE
_SMALL_ROUND = 4 * PIECE  # Fewer trials gain nothing from threads.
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

    def copy(self) -> "_Sums":
        return _Sums(*(table.copy() for table in self))  # type: ignore[arg-type]

    def add(self, row: tuple[int, int], trials: int, pieces: PieceSums) -> None:
        self.trials[row] += trials
        # One by one, unlike `sum`, so that it does not matter how many pieces a round has.
        self.total[row] = np.cumsum(np.append(self.total[row], pieces.total))[-1]
        self.squares[row] = np.cumsum(np.append(self.squares[row], pieces.squares))[-1]
        self.heaviest[row] = pieces.heaviest.max(initial=self.heaviest[row])


class OutageSearch:
    """`statistics` holds each point and scheme's estimate so far."""

    def __init__(
        self,
        header: Header,
        sampler: Sampler,
        policies: Policies,
        budget: float | None,
        threads: int,
    ) -> None:
        self._experiment = run = header.experiment
        self._cap, self._precision = header.total_trials, header.precision or 0.0
        self._policies, self._budget, self._threads = policies, budget, threads
        self._round_length = min(_ROUND * threads, _MAX_ROUND)
        self._sampler, self._draws = sampler, OutageDraws(sampler, self._round_length, threads)
        self._energy, self._status = (
            np.empty(self._round_length),
            np.empty(self._round_length, np.int8),
        )
        # Each scheme is solved alone, so that a row that has ended costs nothing.
        self._alone = {x: dataclasses.replace(run, scheme=(x,)) for x in (OPTIMUM, *run.scheme)}
        self._calls: dict[str, KernelCalls] = {}
        self._sums, self._known = _Sums.empty(run.shape), np.full(run.shape, np.nan)
        self._is_open = np.ones(run.shape, bool)
        self._batches = OutageBatches(sampler) if run.may_be_dependent else None

    def _calls_of(self, scheme: str) -> KernelCalls:
        if scheme not in self._calls:
            policies = {scheme: policy} if (policy := self._policies.get(scheme)) else {}
            only_outages = self._budget is None
            self._calls[scheme] = KernelCalls(
                self._alone[scheme], policies, self._threads, only_outages, self._sampler.varying
            )
        return self._calls[scheme]

    def _solve(self, point: int, scheme: str, draws: Draws, first: int) -> None:
        """Fill the energies and statuses, in calls between which Ctrl-C is noticed."""
        solver, trials = SOLVERS[self._experiment.solver], draws.count
        step = int(_CALL_SECONDS * self._threads / solver.seconds)
        for start in range(0, trials, step):
            stop = min(start + step, trials)
            shape = (1, 1, stop - start)
            arrays = {
                "energy": self._energy[start:stop].reshape(shape),
                "outputs": np.empty((0, *shape)),
                "status": self._status[start:stop].reshape(shape),
            }
            some = [draws.part(slice(start, stop))]
            bounds = np.append(np.arange(0, stop - start, solver.least_draws), stop - start)
            self._calls_of(scheme).solve([point], some, first + start, bounds, arrays, lambda: None)

    def _outages(
        self, point: int, scheme: str, draws: Draws, weights: Floats, first: int
    ) -> PieceSums:
        self._solve(point, scheme, draws, first)
        energy, status = self._energy[: weights.size], self._status[: weights.size]
        sums = sum_outages(weights, energy, status, self._budget or math.inf, self._threads)
        if sums.unsolved.any():
            raise RunError(f"a draw of {scheme} did not converge, so its outage is unknown")
        return sums

    def settle_certain_rows(self) -> None:
        """A stronger link never harms a built-in scheme, so two draws show an outage of 0 or 1.

        It may harm a policy, of which we know only that it fails wherever the optimum does.
        """
        run = self._experiment
        self._known[~run.is_feasible] = 1.0
        for point, scheme in np.argwhere(run.is_feasible).tolist():
            if run.varying(point):
                continue
            channel = run.channels[point]
            is_random = channel.fading != "none" or channel.shadowing > 0
            is_erratic = run.scheme[scheme] in run.policies and is_random
            name = OPTIMUM if is_erratic else run.scheme[scheme]
            ends = (0.0, MAX_GAIN) if self._sampler.function else _EXTREMES
            extremes = [Draws(np.full((len(LINKS), 1), x if is_random else 1.0)) for x in ends]
            weakest, strongest = (
                self._outages(point, name, draws, np.ones(1), 0).total[0] for draws in extremes
            )
            if strongest or not (weakest or is_erratic):
                self._known[point, scheme] = strongest
        self._is_open = np.isnan(self._known)

    def _add_round(self, trials: range) -> None:
        """To every open row, or to none if it is interrupted."""
        sums = self._sums.copy()
        by_piece = np.zeros((*self._is_open.shape, len(trials[::PIECE]) if self._batches else 0))
        with pool.spared(len(trials) < _SMALL_ROUND and self._experiment.solver == "exact"):
            points = np.flatnonzero(self._is_open.any(axis=1)).tolist()
            for point, draws, weights in self._draws.at(points, trials):
                for scheme in np.flatnonzero(self._is_open[point]).tolist():
                    name = self._experiment.scheme[scheme]
                    pieces = self._outages(point, name, draws, weights, trials.start)
                    sums.add((point, scheme), len(trials), pieces)
                    if self._batches:
                        by_piece[point, scheme] = pieces.total
        if self._batches:
            self._batches.add(trials, by_piece)
        self._sums = sums

    def rounds(self) -> Generator[int, None, None]:
        """Yields the trials so far after each round, until every row is precise or at the cap."""
        done = 0
        while self._is_open.any() and done < self._cap:
            goal = min(_STEP * max(math.ceil(done * _GROWTH / _STEP), 1), self._cap)
            while done < goal:
                trials = range(done, min(done + self._round_length, goal))
                self._add_round(trials)
                done = trials.stop
                yield done
            self._is_open = self._is_open & ~(self._reached() <= self._precision)

    @property
    def statistics(self) -> Statistics:
        trials, total, squares, heaviest = self._sums
        is_telling = total > _TELLING_OUTAGES * heaviest
        heaviest = np.where(is_telling, heaviest, self._draws.heaviest)
        counting: Any = 1.0  # the fraction of the trials that counts
        if self._batches and trials.any():
            self._batches.update(self._is_open)
            counting = self._batches.for_interval
        with np.errstate(all="ignore"):
            low, high = weighted_interval(
                total * counting, squares * counting, heaviest, trials * counting
            )
            values = {
                "outage": total / trials,
                "outage_low": low,
                "outage_high": high + self._draws.unseen,
            }
        is_known = ~np.isnan(self._known)
        ends = [is_known, ~self._is_open, trials == self._cap]
        found = {
            "trials": trials,
            **{name: np.where(is_known, self._known, x.clip(0, 1)) for name, x in values.items()},
            "ended_by": np.select(ends, ["exact", "precision", "trials"], "Ctrl-C"),
        }
        if self._batches:
            return with_effective_trials(found, self._batches.fraction, self._batches.has_intervals)
        return found

    def _reached(self) -> Floats:
        """The relative distance from each estimate to the further end of its interval."""
        table = self.statistics
        outage, low, high = table["outage"], table["outage_low"], table["outage_high"]
        with np.errstate(all="ignore"):
            reached = np.maximum(high - outage, outage - low) / outage
        return np.where(np.isnan(high), np.inf, reached)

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
