"""Search all rows at once. In each round, each scheme has a run of a table of points."""

import contextlib
import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcsim._base.cpus import default_threads
from mcsim._base.stopping import EXIT_STOPPED, INTERRUPT, Stop, Stopped
from mcsim._experiment.checks import check_experiment
from mcsim._experiment.experiment import Experiment, Header
from mcsim._experiment.options import Options
from mcsim._experiment.sampler import Sampler
from mcsim._experiment.values import LABEL, labels_of
from mcsim._stats.crossing import Found, Range, Sample, Search
from mcsim._stats.statistics import Statistics
from .orchestrator import Invocation
from .progress import Progress

# A first search on fewer draws scans the range, and leaves the full one little to do.
_PILOT_PART, _LEAST_PILOT = 32, 4096
_USUAL_RUNS = 14  # of a whole search, for the progress bar


class Question(NamedTuple):
    parameter: str
    span: Range
    statistic: str
    target: float
    samples_rare_outages: bool
    energy_budget: float | None


class _PartOfProgress(Progress):
    """Reports one run's trials to the progress of the whole search."""

    def __init__(self, whole: Progress, expected: int, done: float, weight: float) -> None:
        super().__init__(is_quiet=True)
        self._whole, self._expected, self._done, self._weight = whole, expected, done, weight

    def update(self, computed: int) -> None:
        done = int(self._done + self._weight * computed)
        self._whole.expect(max(self._expected, int(1.05 * done)))
        self._whole.update(done)


class Finder:
    """`header` is of a run that sweeps the parameter over the two ends of its range."""

    def __init__(
        self, question: Question, header: Header, sampler: Sampler, options: Options
    ) -> None:
        self._question, self._header, self._sampler = question, header, sampler
        self._options = options
        values = header.experiment.values | {question.parameter: question.span.high}
        self.points: Experiment = dataclasses.replace(header.experiment, values=values)
        self._searches = self._new_searches()
        self._pilots = self._searches
        self._expected_trials = _USUAL_RUNS * header.total_trials
        self._trials_done = 0.0  # as a mean over the rows

    def _new_searches(self) -> dict[tuple[int, int], Search]:
        span, target = self._question.span, self._question.target
        return {(x, y): Search(span, target) for x, y in np.ndindex(self.points.shape)}

    @property
    def found(self) -> dict[tuple[int, int], Found]:
        """For each point and scheme, so far."""
        return {
            row: search.found() if search.samples else self._pilots[row].bracket()
            for row, search in self._searches.items()
        }

    def search(self, progress: Progress) -> None:
        trials = self._header.total_trials
        pilot_trials = max(trials // _PILOT_PART, _LEAST_PILOT)
        progress.start(0, self._expected_trials)
        first = dict.fromkeys(self._searches, self._question.span.scan())
        if 2 * pilot_trials <= trials:
            self._pilots = self._new_searches()
            self._narrow(self._pilots, first, pilot_trials, progress)
            first = {row: pilot.telling_values() for row, pilot in self._pilots.items()}
        self._narrow(self._searches, first, trials, progress)

    def _narrow(
        self,
        searches: dict[tuple[int, int], Search],
        wanted: dict[tuple[int, int], list[float]],
        trials: int,
        progress: Progress,
    ) -> None:
        while any(wanted.values()):
            for scheme, name in enumerate(self.points.scheme):
                rows = [row for row in searches if row[1] == scheme and wanted[row]]
                tried = [(row[0], x) for row in rows for x in wanted[row]]
                samples = iter(self._samples(name, tried, trials, progress) if tried else ())
                for row in rows:
                    searches[row].add([next(samples) for _ in wanted[row]])
            wanted = {row: search.next_values() for row, search in searches.items()}

    def _experiment(self, scheme: str, tried: Sequence[tuple[int, float]]) -> Experiment:
        """A table of points: each is one of the user's, with a value of the parameter."""
        base, name = self.points, self._question.parameter
        columns = {
            axis: tuple(base.table[axis][point] for point, _ in tried) for axis in base.sweep
        }
        columns[LABEL] = labels_of(range(len(tried)))
        columns[name] = tuple(x for _, x in tried)
        values = {LABEL: ()} | base.values | columns
        listed = tuple(setting for setting in values if setting in columns)
        return dataclasses.replace(base.with_scheme(scheme), values=values, listed=listed)

    def _samples(
        self, scheme: str, tried: Sequence[tuple[int, float]], trials: int, whole: Progress
    ) -> list[Sample]:
        experiment = self._experiment(scheme, tried)
        check_experiment(experiment)
        header = dataclasses.replace(self._header, experiment=experiment, total_trials=trials)
        sampler = Sampler(experiment, self._sampler.recording, self._sampler.function)
        schemes = self._options.scheme
        options = dataclasses.replace(self._options, scheme=schemes and {scheme: schemes[scheme]})
        weight = len(tried) / len(self._searches)
        progress = _PartOfProgress(whole, self._expected_trials, self._trials_done, weight)
        if self._question.samples_rare_outages:
            statistics = self._rare_outages(header, sampler, options, progress)
        else:
            statistics = _statistics_of_run(header, sampler, options, progress)
        self._trials_done += weight * trials

        name = self._question.statistic
        value, low, high = (statistics[name + end][:, 0] for end in ("", "_low", "_high"))
        value = np.where(np.isnan(value), math.inf, value)
        xs = [x for _, x in tried]
        return list(map(Sample, xs, value.tolist(), low.tolist(), high.tolist()))

    def _rare_outages(
        self, header: Header, sampler: Sampler, options: Options, progress: Progress
    ) -> Statistics:
        """With no precision to stop at, every value has the same draws."""
        from .rare_outages import OutageSearch

        threads = options.threads or default_threads()
        budget = self._question.energy_budget
        search = OutageSearch(header, sampler, options.scheme or {}, budget, threads)
        search.settle_certain_rows()
        with contextlib.closing(search.rounds()) as rounds:
            for trials in rounds:
                progress.update(trials)
        return search.statistics


def _statistics_of_run(
    header: Header, sampler: Sampler, options: Options, progress: Progress
) -> Statistics:
    with Stop() as stop:
        invocation = Invocation(header.experiment, options, stop, progress, (header, sampler))
        stop.interrupts_user_code = True
        try:
            invocation.execute()
        except Stopped as reason:
            raise (
                KeyboardInterrupt if str(reason) == INTERRUPT else SystemExit(EXIT_STOPPED)
            ) from None
    assert invocation.results
    return invocation.results.statistics
