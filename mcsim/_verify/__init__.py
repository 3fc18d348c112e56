"""Check a run's answers. See docs/verification.md.

Where a file lacks draws or allocations, the kernels supply them again, but only as claims:
whether they hold is decided by `equations` and `dual`, which share nothing with the kernels.
"""

import dataclasses
import importlib.util
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mcsim._base.cpus import default_threads
from mcsim._experiment.request import needs_code
from mcsim._model.allocation import Allocation, allocation_of
from mcsim._model.solve import solve_point
from mcsim._results.notes import title
from mcsim._stats.quantiles import QUANTILES
from mcsim._store.parts import pieces
from mcsim._store.stored_run import StoredRun
from mcsim._verify import convex
from mcsim_kernels.array_types import Floats
from mcsim_kernels.problem.outputs import COLUMNS
from .answers import ENERGY_LIMIT, Answers, claim_of, convex_parts, problem_of
from .report import Report
from .sample import Sample
from .totals import Cell, Recount, check_columns, check_statistics

_CONVEX_SOLVES = 30
_CONVEX_LIMIT = 1e-4
# What cannot be checked of a policy without its code, by what the run kept.
_UNCHECKED = {
    "all": "that these are its decisions, that times it left open are the best, and its outages",
    "energy": "its decisions, their constraints and their cost; --keep all stores them",
    "summary": "any single trial; --keep all stores them",
}


class _Batch(NamedTuple):
    places: range
    point: dict[str, Any]  # with an array for what is random
    fading: Floats
    gains: Floats
    name: Callable[[int], str]
    answers: Answers


class _Verifier:
    def __init__(self, run: StoredRun, size: int) -> None:
        self._run, self._experiment, self._sample = run, run.experiment, Sample(run, size)
        self._has_cvxpy = importlib.util.find_spec("cvxpy") is not None
        self.report = Report(f"{title(run)}; checking {self._sample.size:,} at every point")
        if not self._has_cvxpy:
            self.report.notes.append("Install cvxpy (the verify extra) for a second opinion.")
        if needs_code(self._experiment):
            self.report.notes.append(
                "Draws came from code of your own, which is never loaded. They are taken as they "
                "are stored. Not checked: that the code gives them."
            )
        for name in self._experiment.policies:
            unchecked = _UNCHECKED[self._experiment.keep]
            if self._experiment.keep == "summary" and not self._sample.is_whole:
                unchecked += ". With --all, its quantiles are held against the optimum's"
            self.report.notes.append(
                f"{name} is a policy, whose code is never loaded. Not checked: {unchecked}."
            )

    def _name(self, cell: Cell, places: range | None = None, index: int = 0) -> str:
        words = [*self._experiment.point_words(cell[0]), self._experiment.scheme[cell[1]]]
        if places:
            words.append(f"trial {self._run.trial_ranges(places[index : index + 1])[0].start}")
        return ", ".join(words)

    def _batches(self, cell: Cell) -> Iterator[_Batch]:
        for places in self._sample.batches:
            draws = self._sample.draws(cell[0], places)
            point = {**self._experiment.points[cell[0]], **draws.values}
            users = zip((1, 2, 1, 2), draws.fading, strict=True)
            gains = np.array([point[f"mean_gain_{user}"] * fading for user, fading in users])
            name = partial(self._name, cell, places)
            answers = Answers(self.report, point, gains, name)
            yield _Batch(places, point, draws.fading, gains, name, answers)

    def _stored(self, name: str, cell: Cell, batch: _Batch) -> np.ndarray:
        return self._run.read(name, [cell], batch.places)[0]

    def _claims(self, cell: Cell, batch: _Batch) -> Allocation:
        experiment, stored = self._experiment, partial(self._stored, cell=cell, batch=batch)
        if experiment.keep == "all":
            columns = np.array([stored(name) for name in COLUMNS])
            return allocation_of(stored("energy"), columns, stored("status"))
        scheme = experiment.scheme[cell[1]]
        solved = solve_point(
            batch.point, batch.fading, scheme, experiment.solver, default_threads()
        )
        if experiment.keep == "summary":
            return solved
        return dataclasses.replace(solved, energy=stored("energy"))

    def check_cell(self, cell: Cell, convex_solves: int) -> None:
        run, experiment = self._run, self._experiment
        is_stored = experiment.keep != "summary"
        recount = Recount(run.tally, cell, not is_stored)
        if experiment.scheme[cell[1]] not in experiment.policies:
            for energy in self._certified(cell, convex_solves * self._has_cvxpy):
                if not is_stored:
                    recount.add(energy)
        elif is_stored:
            self._check_policy(cell)
        else:
            self._check_policy_quantiles(cell)
            return
        # Every stored energy is read, so that one altered outside the sample is noticed too.
        for trials in run.spans if is_stored else []:
            for _, _, energy in pieces(run.parts, "energy", [cell], trials):
                recount.add(energy)
        recount.check(self.report, is_stored or self._sample.is_whole, self._name(cell))

    def _certified(self, cell: Cell, convex_solves: int) -> Iterator[Floats]:
        """Check a built-in scheme, and yield each batch's energies."""
        experiment, scheme = self._experiment, self._experiment.scheme[cell[1]]
        for batch in self._batches(cell):
            claimed = self._claims(cell, batch)
            batch.answers.check_optimum(
                scheme, claimed, experiment.solver, experiment.keep == "energy"
            )
            if convex_solves:
                convex_solves -= self._ask_cvxpy(batch, scheme, claimed, convex_solves)
            yield claimed.energy

    def _check_policy(self, cell: Cell) -> None:
        for batch in self._batches(cell):
            batch.answers.check_floor(self._stored("energy", cell, batch))
            if self._experiment.keep == "all":
                batch.answers.check_decision(self._claims(cell, batch))

    def _check_policy_quantiles(self, cell: Cell) -> None:
        """If a share of a policy's trials cost at most some energy, as many optima must."""
        if not self._sample.is_whole:
            return
        ends = np.array([self._run.statistics[f"{name}_high"][cell] for name in QUANTILES])
        wanted = np.floor(np.array(list(QUANTILES.values())) * self._run.trials)
        found = sum(
            (batch.answers.floor()[:, None] <= ends * (1 + ENERGY_LIMIT)).sum(axis=0)
            for batch in self._batches(cell)
        )
        self.report.add(
            "policy's quantiles below the optimum's", 0, found < wanted, self._name(cell)
        )

    def _ask_cvxpy(self, batch: _Batch, scheme: str, claimed: Allocation, most: int) -> int:
        """Returns the number of draws that it asked about."""
        problems = [problem_of(batch.point, batch.gains, part) for part in convex_parts(scheme)]
        draws = np.flatnonzero(convex.is_trusted(problems[0], claim_of(claimed)))[:most]
        for draw in draws:
            energy = claimed.energy[draw]
            best = np.min([convex.optimum(each, draw, energy) for each in problems])
            if np.isfinite(best):
                error = abs(best / energy - 1)
                self.report.add("energy against CVXPY", _CONVEX_LIMIT, error, batch.name(draw))
        return len(draws)


def _without_trials(run: StoredRun) -> Report:
    report = Report(f"{title(run)}; checking none of them")
    report.notes.append(
        "Draws came from code of your own, which is never loaded, and --keep summary stores none. "
        "Not checked: any single trial; --keep energy stores them."
    )
    report.verdict = "The file is consistent, but no answer could be verified."
    return report


def _check_trials(run: StoredRun, sample: int) -> Report:
    verifier = _Verifier(run, sample)
    cells = [(int(point), int(scheme)) for point, scheme in np.ndindex(run.experiment.shape)]
    # A stride that shares no factor with the number of schemes reaches all of them.
    stride, solves = math.ceil(len(cells) / _CONVEX_SOLVES), max(_CONVEX_SOLVES // len(cells), 1)
    while math.gcd(stride, run.experiment.shape[1]) > 1:
        stride += 1
    for index, cell in enumerate(cells):
        verifier.check_cell(cell, solves if index % stride == 0 else 0)
    return verifier.report


def verify(run: StoredRun, sample: int) -> Report:
    """Check up to `sample` trials, spread over the run, at every point and scheme."""
    if run.experiment.keep == "summary" and needs_code(run.experiment):
        report = _without_trials(run)
    else:
        report = _check_trials(run, sample)
    check_statistics(report, run)
    check_columns(report, run)
    return report
