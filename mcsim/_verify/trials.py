"""Check a sample of a run's trials, at every point and scheme."""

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
from mcsim._stats.statistics import limits_of
from mcsim._store.parts import read_slices
from mcsim._store.stored_run import StoredRun
from mcsim_kernels.array_types import Floats
from mcsim_kernels.problem.outputs import COLUMNS
from . import convex
from .answers import COST_LIMIT, Answers, claim_of, convex_parts, problem_of
from .report import Report
from .sample import Sample
from .totals import Cell, Recount

_CVXPY_DRAWS = 30  # about so many in all
_CVXPY_LIMIT = 1e-4
_QUANTILE_ERROR = 2e-3  # twice what the histograms' bins allow
_USER_OF_LINK = (1, 2, 1, 2)  # h1f, h2f, h1b, h2b
# What cannot be checked of a policy without its code, by what the run kept.
_UNCHECKED = {
    "all": "that these are its decisions, that times it left open are the best, and its outages",
    "energy": "its decisions, their constraints and their cost; --keep all stores them",
    "summary": "any single trial; --keep all stores them",
}


class _Batch(NamedTuple):
    """Some of the sampled trials at one point."""

    places: range  # among the run's trials
    point: dict[str, Any]  # with an array for what is random
    fading: Floats
    gains: Floats  # the fading times the mean gains
    name_of_draw: Callable[[int], str]
    answers: Answers


def check_trials(run: StoredRun, sample_size: int) -> Report:
    verifier = _Verifier(run, sample_size)
    points, schemes = run.experiment.shape
    cells = [(point, scheme) for point in range(points) for scheme in range(schemes)]
    # CVXPY is slow, so it gets a few draws of every so many cells. A stride that shares no factor
    # with the number of schemes reaches all of them.
    cvxpy_draws = max(_CVXPY_DRAWS // len(cells), 1)
    stride = math.ceil(len(cells) / _CVXPY_DRAWS)
    while math.gcd(stride, schemes) > 1:
        stride += 1
    for index, cell in enumerate(cells):
        verifier.check_cell(cell, cvxpy_draws if index % stride == 0 else 0)
    return verifier.report


class _Verifier:
    def __init__(self, run: StoredRun, sample_size: int) -> None:
        self._run = run
        self._experiment = run.experiment
        self._cost_name = run.experiment.cost_name
        tallied = (self._cost_name, *run.experiment.cost_components)
        self._limits = {name: limits_of(run.experiment, name) for name in tallied}
        self._sample = Sample(run, sample_size)
        self._has_cvxpy = importlib.util.find_spec("cvxpy") is not None
        self.report = Report(f"{title(run)}; checking {self._sample.size:,} at every point")
        self.report.notes += self._notes()
        if solvers := ", ".join(run.experiment.solvers):
            self.report.verdict = f"Verified, apart from the answers of {solvers}."
        if run.experiment.is_solver.all():
            self.report.verdict = "The file is consistent, but no answer could be verified."

    def _notes(self) -> Iterator[str]:
        """On what is not checked."""
        if not self._has_cvxpy:
            yield "Install cvxpy (the verify extra) for a second opinion."
        if needs_code(self._experiment):
            yield (
                "Draws came from code of your own, which is never loaded. They are taken as they "
                "are stored. Not checked: that the code gives them."
            )
        unchecked = _UNCHECKED[self._experiment.keep]
        if self._experiment.keep == "summary" and not self._sample.is_whole:
            unchecked += ". With --all, its quantiles are held against the optimum's"
        for name in self._experiment.policies:
            if name in self._experiment.solvers:
                yield f"{name} is a solver of another model. Not checked: any of its answers."
            else:
                yield f"{name} is a policy, whose code is never loaded. Not checked: {unchecked}."

    def check_cell(self, cell: Cell, cvxpy_draws: int) -> None:
        """Check one scheme at one point, and count its values against its tallies."""
        run = self._run
        has_trials = self._experiment.keep != "summary"
        is_policy = self._scheme(cell) in self._experiment.policies
        is_solver = self._scheme(cell) in self._experiment.solvers
        if is_policy and not has_trials:
            if not is_solver:
                self._check_policy_quantiles(cell)
            return

        recounts = self._recounts(cell, are_solved_again=not has_trials)
        for batch in () if is_solver else self._batches(cell):
            if has_trials and self._experiment.has_delay_weight:
                stored = (self._stored(name, cell, batch) for name in ("cost", "energy", "delay"))
                batch.answers.check_sum(*stored)
            if is_policy:
                self._check_policy(cell, batch)
                continue
            claimed = self._check_built_in(cell, batch)
            if cvxpy_draws and self._has_cvxpy:
                cvxpy_draws -= self._compare_with_cvxpy(cell, batch, claimed, cvxpy_draws)
            if not has_trials:
                for name, recount in recounts.items():
                    recount.add(getattr(claimed, name))
        for name, recount in recounts.items():
            # Every stored value is read, so that one altered outside the sample is noticed too.
            for trials in run.spans if has_trials else ():
                for _, _, values in read_slices(run.parts, name, [cell], trials):
                    recount.add(values)
            recount.check(self.report, has_trials or self._sample.is_whole, self._name(cell))

    def _recounts(self, cell: Cell, are_solved_again: bool) -> dict[str, Recount]:
        """One for each quantity that has a tally, by the name of its per-trial array."""
        point, _ = cell
        tallies = {self._cost_name: self._run.tally, **self._run.tally.components}
        return {
            name: Recount(tally, cell, are_solved_again, name, self._limits[name][point])
            for name, tally in tallies.items()
        }

    def _scheme(self, cell: Cell) -> str:
        _, scheme = cell
        return self._experiment.scheme[scheme]

    def _name(self, cell: Cell) -> str:
        point, _ = cell
        return ", ".join([*self._experiment.point_words(point), self._scheme(cell)])

    def _name_of_draw(self, cell: Cell, places: range, index: int) -> str:
        trial = self._run.trial_ranges(places[index : index + 1])[0].start
        return f"{self._name(cell)}, trial {trial}"

    def _batches(self, cell: Cell) -> Iterator[_Batch]:
        point_index, _ = cell
        for places in self._sample.batches:
            draws = self._sample.draws(point_index, places)
            numbers = self._experiment.points[point_index]
            point = {name: draws.values.get(name, number) for name, number in numbers.items()}
            links = zip(_USER_OF_LINK, draws.fading, strict=True)
            gains = np.array([point[f"mean_gain_{user}"] * fading for user, fading in links])
            name_of_draw = partial(self._name_of_draw, cell, places)
            answers = Answers(
                self.report, point, gains, name_of_draw, self._experiment.has_delay_weight
            )
            yield _Batch(places, point, draws.fading, gains, name_of_draw, answers)

    def _stored(self, name: str, cell: Cell, batch: _Batch) -> np.ndarray:
        return self._run.read(name, [cell], batch.places)[0]

    def _claimed(self, cell: Cell, batch: _Batch) -> Allocation:
        """What the file holds, and from the solver again what it does not."""
        experiment = self._experiment
        stored = partial(self._stored, cell=cell, batch=batch)
        if experiment.keep == "all":
            columns = np.array([stored(name) for name in COLUMNS])
            return allocation_of(
                stored("energy"), columns, stored("status"), stored(self._cost_name)
            )
        solved = solve_point(
            batch.point, batch.fading, self._scheme(cell), experiment.solver, default_threads()
        )
        if experiment.keep == "summary":
            return solved
        return dataclasses.replace(solved, cost=stored(self._cost_name), energy=stored("energy"))

    def _check_built_in(self, cell: Cell, batch: _Batch) -> Allocation:
        """Returns what was checked."""
        claimed = self._claimed(cell, batch)
        solver = self._experiment.solver
        is_solved_again = self._experiment.keep == "energy"
        batch.answers.check_optimum(self._scheme(cell), claimed, solver, is_solved_again)
        self._check_stored_delay(cell, batch, claimed)
        return claimed

    def _check_stored_delay(self, cell: Cell, batch: _Batch, claimed: Allocation) -> None:
        if "delay" in self._experiment.kept:
            is_solved_again = self._experiment.keep == "energy"
            batch.answers.check_delay(self._stored("delay", cell, batch), claimed, is_solved_again)

    def _check_policy(self, cell: Cell, batch: _Batch) -> None:
        batch.answers.check_floor(self._stored(self._cost_name, cell, batch))
        if self._experiment.keep == "all":
            claimed = self._claimed(cell, batch)
            batch.answers.check_decision(claimed)
            self._check_stored_delay(cell, batch, claimed)

    def _above_quantile(self, name: str, cell: Cell) -> float:
        """A cost that the sample's quantile does not exceed."""
        high = self._run.statistics[f"{name}_high"][cell]
        if np.isnan(high):  # It has no interval.
            return self._run.statistics[name][cell] * (1 + _QUANTILE_ERROR)
        return high

    def _check_policy_quantiles(self, cell: Cell) -> None:
        """If a fraction of a policy's trials cost at most some amount, as many optima must."""
        if not self._sample.is_whole:
            return
        costs = np.array([self._above_quantile(name, cell) for name in QUANTILES])
        needed = np.floor(np.array(list(QUANTILES.values())) * self._run.trials)
        found = sum(
            (batch.answers.floor()[:, None] <= costs * (1 + COST_LIMIT)).sum(axis=0)
            for batch in self._batches(cell)
        )
        self.report.add(
            "policy's quantiles below the optimum's", 0, found < needed, self._name(cell)
        )

    def _compare_with_cvxpy(self, cell: Cell, batch: _Batch, claimed: Allocation, most: int) -> int:
        """Returns the number of draws that were compared."""
        parts = convex_parts(self._scheme(cell))
        problems = [problem_of(batch.point, batch.gains, part) for part in parts]
        claim = claim_of(claimed)
        draws = np.flatnonzero(convex.is_trusted(problems[0], claim))[:most]
        for draw in draws:
            best = np.min([convex.optimum(problem, draw, claim) for problem in problems])
            if np.isfinite(best):
                error = abs(best / claim.cost[draw] - 1)
                self.report.add(
                    f"{self._cost_name} against CVXPY",
                    _CVXPY_LIMIT,
                    error,
                    batch.name_of_draw(draw),
                )
        return len(draws)
