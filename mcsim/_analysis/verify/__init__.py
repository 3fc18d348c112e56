"""Check a run's answers. See docs/verification.md.

Where a file lacks draws or allocations, the kernels supply them again, but only as claims:
whether they hold is decided by `equations`, which shares nothing with the kernels.
"""

import dataclasses
import importlib.util
import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from mcsim._analysis.notes import title
from mcsim._analysis.verify import convex
from mcsim._base.cpus import default_threads
from mcsim._channels.sources import Channels
from mcsim._experiment.experiment import show_setting
from mcsim._experiment.request import reopen_channels
from mcsim._model.allocation import Allocation, allocation_of
from mcsim._model.links import LINKS
from mcsim._model.solve import solve_point
from mcsim._store.parts import pieces
from mcsim._store.stored_run import StoredRun
from mcsim_kernels.array_types import Floats
from mcsim_kernels.relay.outputs import COLUMNS
from .answers import check_answers
from .equations import Problem
from .report import Report
from .totals import Cell, Recount, check_columns, check_statistics

_BATCH = 1 << 16
_CONVEX_SOLVES = 30
_CONVEX_LIMIT = 1e-4


class _Verifier:
    def __init__(self, run: StoredRun, sample: int) -> None:
        self._run, self._experiment = run, run.experiment
        self._places = range(0, run.trials, max(run.trials // sample, 1))[:sample]
        self._batches = [self._places[n : n + _BATCH] for n in range(0, len(self._places), _BATCH)]
        self._has_cvxpy = importlib.util.find_spec("cvxpy") is not None
        self._last_draws: tuple[range, Floats] | None = None
        self.report = Report(f"{title(run)}; checking {len(self._places):,} at every point")
        if not self._has_cvxpy:
            self.report.notes.append("Install cvxpy (the verify extra) for a second opinion.")

    @cached_property
    def _channels(self) -> Channels:
        return reopen_channels(self._run.header)

    def _draw_again(self, trials: range) -> Floats:
        fading = np.empty((len(LINKS), len(trials)))
        self._channels.draw(trials.start, fading, 1)
        return fading

    def _draws(self, places: range) -> Floats:
        if self._last_draws is None or self._last_draws[0] != places:
            if self._experiment.keep == "summary":
                spans = self._run.trial_ranges(places)
                if places.step > 1:
                    spans = [range(trial, trial + 1) for span in spans for trial in span]
                fading = np.hstack([self._draw_again(span) for span in spans])
            else:
                fading = self._run.read("fading", [(n,) for n in range(len(LINKS))], places)
            self._last_draws = places, fading
        return self._last_draws[1]

    def _claims(self, cell: Cell, point: dict[str, float], places: range) -> Allocation:
        def stored(name: str) -> np.ndarray:
            return self._run.read(name, [cell], places)[0]

        experiment = self._experiment
        if experiment.keep == "all":
            columns = np.array([stored(name) for name in COLUMNS])
            return allocation_of(stored("energy"), columns, stored("status"))
        scheme, fading = experiment.scheme[cell[1]], self._draws(places)
        solved = solve_point(point, fading, scheme, experiment.solver, default_threads())
        if experiment.keep == "summary":
            return solved
        return dataclasses.replace(solved, energy=stored("energy"))

    def _name(self, cell: Cell, places: range | None = None, index: int = 0) -> str:
        labels = self._experiment.labels.items()
        words = [f"{name} = {show_setting(name, column[cell[0]])}" for name, column in labels]
        words.append(self._experiment.scheme[cell[1]])
        if places:
            words.append(f"trial {self._run.trial_ranges(places[index : index + 1])[0].start}")
        return ", ".join(words)

    def check_cell(self, cell: Cell, convex_solves: int) -> None:
        run, experiment = self._run, self._experiment
        point = {name: float(column[cell[0]]) for name, column in experiment.columns.items()}
        mean_gains = np.array([[point["mean_gain_1"]], [point["mean_gain_2"]]] * 2)
        recount, is_stored = Recount(run.tally, cell), experiment.keep != "summary"
        for places in self._batches:
            problem = Problem(point, mean_gains * self._draws(places), experiment.shares[cell[1]])
            claimed, name = self._claims(cell, point, places), partial(self._name, cell, places)
            check_answers(self.report, problem, claimed, experiment.solver, name)
            if self._has_cvxpy and places == self._batches[0]:
                self._ask_cvxpy(problem, claimed, convex_solves, name)
            if not is_stored:
                recount.add(claimed.energy)
        # Every stored energy is read, so that one altered outside the sample is noticed too.
        for trials in run.spans if is_stored else []:
            for _, _, energy in pieces(run.parts, "energy", [cell], trials):
                recount.add(energy)
        is_complete = is_stored or len(self._places) == run.trials
        recount.check(self.report, is_complete, self._name(cell))

    def _ask_cvxpy(
        self, problem: Problem, claimed: Allocation, solves: int, name: Callable[[int], str]
    ) -> None:
        with np.errstate(all="ignore"):
            rates = np.log1p(claimed.power.T * problem.snr)
        low, high = convex.TRUSTED_RATES
        is_trusted = (rates[:2] > low).all(axis=0) & (rates < high).all(axis=0)
        is_trusted &= (
            (problem.gains > 0).all(axis=0) & (claimed.energy > 0) & (claimed.energy < np.inf)
        )
        for draw in np.flatnonzero(is_trusted)[:solves]:
            single = dataclasses.replace(problem, gains=problem.gains[:, [draw]])
            error = abs(convex.optimum(single, claimed.energy[draw]) / claimed.energy[draw] - 1)
            if np.isfinite(error):
                self.report.add("energy against CVXPY", _CONVEX_LIMIT, error, name(draw))


def verify(run: StoredRun, sample: int) -> Report:
    """Check up to `sample` evenly spaced trials at every point and scheme."""
    verifier = _Verifier(run, sample)
    cells = [(int(point), int(scheme)) for point, scheme in np.ndindex(run.experiment.shape)]
    stride, solves = (
        math.ceil(len(cells) / _CONVEX_SOLVES) | 1,
        max(_CONVEX_SOLVES // len(cells), 1),
    )
    for index, cell in enumerate(cells):
        verifier.check_cell(cell, solves if index % stride == 0 else 0)
    check_statistics(verifier.report, run)
    check_columns(verifier.report, run)
    return verifier.report
