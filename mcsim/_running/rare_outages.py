"""Estimate outage probabilities by importance sampling. See docs/outages.md.

Weights are summed in pieces of one size, whose sums are added in order, and each row is tested at
fixed trial counts. So neither the threads nor the other rows change a row's result.
"""

import math
import time
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from mcsim._base.errors import RunError
from mcsim._experiment.experiment import Header
from mcsim._experiment.sampler import Sampler
from mcsim._model.draws import Draws
from mcsim._model.links import LINKS
from mcsim._model.schemes import SOLVER_OPTIONS
from mcsim._stats.intervals import weighted_interval
from mcsim._stats.statistics import Statistics, with_effective_trials
from mcsim_kernels.array_types import Floats, Integers
from mcsim_kernels.compiler.tasks import pool
from mcsim_kernels.driver.outage_sums import PIECE, PieceSums, sum_outages
from mcsim_kernels.problem.outputs import INFEASIBLE, NOT_CONVERGED
from .kernel_calls import KernelCalls, Policies
from .outage_batches import OutageBatches
from .outage_certainty import OutageCertainty, Verdict
from .outage_draws import OutageDraws

_ROUND_PER_THREAD = 16 * PIECE
_MAX_ROUND = 1 << 21
_SMALL_ROUND = 4 * PIECE  # Fewer trials gain nothing from threads.
# From one test of the precision to the next, the trials grow by this factor, up to a whole step.
_GROWTH = 1.05
_STEP = 32 * PIECE
_CALL_SECONDS = 0.25
# Until a row's outages weigh so many times the greatest of them, a greater one may well be to come.
_ENOUGH_OUTAGES = 10


class _Sums(NamedTuple):
    """Of the outages' weights, at each point and scheme."""

    trials: Integers
    total: Floats
    squares: Floats
    greatest_weight: Floats
    not_converged: Integers  # draws on which a user's solver failed, which count as outages
    not_converged_weight: Floats

    @classmethod
    def empty(cls, shape: tuple[int, int]) -> "_Sums":
        is_count = (name in ("trials", "not_converged") for name in cls._fields)
        return cls._make(np.zeros(shape, np.int64 if x else float) for x in is_count)

    def copy(self) -> "_Sums":
        return _Sums(*(table.copy() for table in self))  # type: ignore[arg-type]

    def add(self, row: tuple[int, int], trials: int, pieces: PieceSums) -> None:
        self.trials[row] += trials
        # One by one, unlike `sum`, so that it does not matter how many pieces a round has.
        self.total[row] = np.cumsum(np.append(self.total[row], pieces.total))[-1]
        self.squares[row] = np.cumsum(np.append(self.squares[row], pieces.squares))[-1]
        self.greatest_weight[row] = pieces.greatest_weight.max(initial=self.greatest_weight[row])

    def add_failures(self, row: tuple[int, int], weights: Floats) -> None:
        self.not_converged[row] += weights.size
        total = np.cumsum(np.append(self.not_converged_weight[row], weights))[-1]
        self.not_converged_weight[row] = total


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
        self._experiment = experiment = header.experiment
        self._cap = header.total_trials
        self._precision = header.precision or 0.0
        self._sampler = sampler
        self._policies = policies
        self._budget = budget
        self._threads = threads

        self._round_length = min(_ROUND_PER_THREAD * threads, _MAX_ROUND)
        self._draws = OutageDraws(sampler, self._round_length, threads)
        self._cost = np.empty(self._round_length)
        # A budget limits the energy, which is the cost unless there is a delay weight.
        self._splits_cost = budget is not None and experiment.has_delay_weight
        self._energy = np.empty(self._round_length) if self._splits_cost else self._cost
        self._delay = np.empty(self._round_length if self._splits_cost else 0)
        self._status = np.empty(self._round_length, np.int8)
        self._calls: dict[str, KernelCalls] = {}

        self._sums = _Sums.empty(experiment.shape)
        self._certain = np.full(experiment.shape, np.nan)  # 0 or 1, where no draw can change it
        self._is_open = np.ones(experiment.shape, bool)  # the rows that need more trials
        self._batches = OutageBatches(sampler) if experiment.may_be_dependent else None

    def _calls_of(self, scheme: str) -> KernelCalls:
        """Each scheme is solved alone, so that a row that has ended costs nothing."""
        if scheme not in self._calls:
            alone = self._experiment.with_scheme(scheme)
            policies = {scheme: policy} if (policy := self._policies.get(scheme)) else {}
            only_outages = self._budget is None
            self._calls[scheme] = KernelCalls(
                alone, policies, self._threads, only_outages, self._sampler.varying
            )
        return self._calls[scheme]

    def _solve(self, point: int, scheme: str, draws: Draws, first: int) -> None:
        """Fill the energies and statuses, in calls between which Ctrl-C is noticed."""
        solver = SOLVER_OPTIONS[self._experiment.solver]
        step = int(_CALL_SECONDS * self._threads / solver.seconds)
        for start in range(0, draws.count, step):
            stop = min(start + step, draws.count)
            trials = slice(start, stop)
            split_trials = trials if self._splits_cost else slice(0)
            arrays = {
                "cost": self._cost[None, None, trials],
                "energy": self._energy[None, None, split_trials],
                "delay": self._delay[None, None, split_trials],
                "outputs": np.empty((0, 1, 1, stop - start)),
                "status": self._status[None, None, trials],
            }
            some = [draws.part(trials)]
            bounds = np.append(np.arange(0, stop - start, solver.least_draws), stop - start)
            self._calls_of(scheme).solve([point], some, first + start, bounds, arrays)

    def _outages(
        self, point: int, scheme: str, draws: Draws, weights: Floats, first: int
    ) -> PieceSums:
        self._solve(point, scheme, draws, first)
        energy, status = self._energy[: weights.size], self._status[: weights.size]
        if scheme in self._experiment.solvers:
            status = np.where(status == NOT_CONVERGED, np.int8(INFEASIBLE), status)
        sums = sum_outages(weights, energy, status, self._budget or math.inf, self._threads)
        if sums.not_converged.any():
            raise RunError(f"a draw of {scheme} did not converge, so its outage is unknown")
        return sums

    def settle_certain_rows(self) -> None:
        """End the rows whose outage is 0 or 1 whatever the draw."""
        has_budget = self._budget is not None
        certainty = OutageCertainty(self._sampler, self._policies, has_budget, self._judge)
        self._certain = certainty.table()
        self._is_open = np.isnan(self._certain)

    def _judge(self, point: int, scheme: str, gain: float) -> Verdict:
        """With this gain on every link."""
        draws = Draws(np.full((len(LINKS), 1), gain))
        sums = self._outages(point, scheme, draws, np.ones(1), 0)
        return Verdict(
            is_infeasible=self._status[0] == INFEASIBLE,
            is_outage=bool(sums.total[0]),
            has_failed=self._status[0] == NOT_CONVERGED,
        )

    def _add_round(self, trials: range) -> None:
        """To every open row, or to none if it is interrupted."""
        sums = self._sums.copy()
        piece_count = math.ceil(len(trials) / PIECE) if self._batches else 0
        by_piece = np.zeros((*self._experiment.shape, piece_count))
        with pool.spared(len(trials) < _SMALL_ROUND and self._experiment.solver == "exact"):
            points = np.flatnonzero(self._is_open.any(axis=1)).tolist()
            for point, draws, weights in self._draws.at(points, trials):
                for scheme in np.flatnonzero(self._is_open[point]).tolist():
                    name = self._experiment.scheme[scheme]
                    pieces = self._outages(point, name, draws, weights, trials.start)
                    sums.add((point, scheme), len(trials), pieces)
                    if name in self._experiment.solvers:
                        has_failed = self._status[: weights.size] == NOT_CONVERGED
                        sums.add_failures((point, scheme), weights[has_failed])
                    if self._batches:
                        by_piece[point, scheme] = pieces.total
        if self._batches:
            self._batches.add(trials, by_piece)
        self._sums = sums

    def rounds(self) -> Generator[int, None, None]:
        """Yields the trials so far after each round, until every row is precise or at the cap."""
        done = 0
        # A user's solver may be slow, so its rounds grow only while they are quick.
        length = PIECE if self._experiment.solvers else self._round_length
        while self._is_open.any() and done < self._cap:
            goal = min(_STEP * max(math.ceil(done * _GROWTH / _STEP), 1), self._cap)
            while done < goal:
                trials = range(done, min(done + length, goal))
                began = time.monotonic()
                self._add_round(trials)
                if time.monotonic() - began < _CALL_SECONDS:
                    length = min(2 * length, self._round_length)
                done = trials.stop
                yield done
            self._is_open = self._is_open & ~(self._precision_reached() <= self._precision)

    @property
    def statistics(self) -> Statistics:
        found = self._estimates()
        if self._experiment.solvers:
            # The draws on which a solver failed may all be feasible.
            failed = self._sums.not_converged_weight / np.maximum(self._sums.trials, 1)
            found["outage_low"] = np.maximum(found["outage_low"] - failed, 0.0)
            found["not_converged"] = self._sums.not_converged
        return found

    def _estimates(self) -> Statistics:
        trials, total, squares, greatest_seen, *_ = self._sums
        has_enough = total > _ENOUGH_OUTAGES * greatest_seen
        greatest_weight = np.where(has_enough, greatest_seen, self._draws.greatest_weight)
        fraction: Any = 1.0  # of the trials, which count as independent
        if self._batches and trials.any():
            self._batches.update(self._is_open)
            fraction = self._batches.for_interval
        with np.errstate(all="ignore"):
            low, high = weighted_interval(
                total * fraction, squares * fraction, greatest_weight, trials * fraction
            )
            estimates = {
                "outage": total / trials,
                "outage_low": low,
                "outage_high": high + self._draws.unseen,
            }
        is_certain = ~np.isnan(self._certain)
        found: Statistics = {"trials": trials}
        for name, values in estimates.items():
            found[name] = np.where(is_certain, self._certain, values.clip(0, 1))
        endings = {"exact": is_certain, "precision": ~self._is_open, "trials": trials == self._cap}
        found["ended_by"] = np.select(list(endings.values()), list(endings), "Ctrl-C")
        if self._batches:
            return with_effective_trials(found, self._batches.fraction, self._batches.has_intervals)
        return found

    def _precision_reached(self) -> Floats:
        """The relative distance from each estimate to the further end of its interval."""
        table = self._estimates()
        outage, low, high = table["outage"], table["outage_low"], table["outage_high"]
        with np.errstate(all="ignore"):
            reached = np.maximum(high - outage, outage - low) / outage
        return np.where(np.isnan(high), np.inf, reached)

    def expected_trials(self) -> int:
        """The trials at which the last row is likely to end."""
        done = int(self._sums.trials.max())
        worst = float(self._precision_reached()[self._is_open].max(initial=0.0))
        shortfall = min(worst / self._precision, 1e6)
        growth = max(shortfall**2, _GROWTH)  # An interval narrows with the root of the trials.
        return int(min(done * growth, self._cap))
