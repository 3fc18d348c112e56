"""Run the kernels over a span of trials, in memory that does not grow with it.

Trials go in rounds. A round draws its channels and parameters once, and solves them at every
point, a tile of points at a time. Tallies count whole rounds only, so that every point has always
seen the same trials. `sizing` decides how large rounds and tiles are.
"""

import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcsim._base.stopping import poll, wait_or_stop
from mcsim._experiment.experiment import Experiment, array_of
from mcsim._experiment.sampler import Round, Sampler
from mcsim._model.draws import Draws
from mcsim._model.schemes import OPTIMUM
from mcsim._stats.batches import Batches
from mcsim._stats.statistics import limits_of
from mcsim._stats.tally import Tally
from mcsim._store.writer import ArraySlice, TrialWriter
from mcsim_kernels.array_types import Floats, Integers, aligned
from mcsim_kernels.compiler.children import Step
from mcsim_kernels.compiler.tasks import Work, pool
from mcsim_kernels.driver.component_tally import (
    ComponentJob,
    compile_component_tally,
    tally_component,
)
from mcsim_kernels.driver.flatten import compile_flatten
from mcsim_kernels.driver.histogram import dense_bins, repack_address
from mcsim_kernels.driver.job import Job, results_in
from mcsim_kernels.driver.tally_format import CHUNK
from mcsim_kernels.problem.outputs import COLUMNS
from .kernel_calls import KernelCalls, Policies
from .pilot import PILOT_TRIALS, Pilot
from .sizing import Sizing
from .sliced_tally import SlicedTally

_MOST_IN_A_BIN = 2**31 - 1  # of new trials. The other half is for those that are carried on.


class Reached(NamedTuple):
    """Where a round ended, and the tally so far."""

    end: int
    add_up: Callable[[], Tally]


class Engine:
    """Making one loads or compiles what the run needs."""

    def __init__(
        self, experiment: Experiment, sampler: Sampler, policies: Policies, threads: int
    ) -> None:
        self._experiment, self._threads = experiment, threads
        self._sampler = sampler.of(experiment)
        self._calls = KernelCalls(
            experiment,
            policies,
            threads,
            varying=self._sampler.varying,
            callers_steps=self._compile_steps(),
        )
        self._sizing = sizing = Sizing(experiment, self._sampler, threads)
        self._dense = dense_bins(threads, np.uint32)
        self._pilot: Pilot | None = None
        self._is_small = True  # Until the trials are known, nothing needs the pool.
        self._result_buffers = _buffers(sizing.tiles_in_flight, np.uint8, sizing.tile_bytes)
        self._draw_buffers = _buffers(sizing.tiles_in_flight + 1, float, sizing.drawn_numbers)

    def _compile_steps(self) -> list[Step]:
        """For all that this run needs beside the solving."""
        points = range(self._experiment.shape[0])
        steps: list[Step] = [lambda: self._sampler.round(range(0), 1).at(points), repack_address]
        if self._experiment.may_be_dependent:
            steps.append(Batches.compile)
        if self._experiment.has_delay_weight:
            steps.append(compile_component_tally)
        if self._threads > 1:  # Each may tally a slice of the trials.
            steps.append(compile_flatten)
        return steps

    def rounds(self, trials: range, tally: Tally, writer: TrialWriter) -> Iterator[Reached]:
        """Add trials to a tally, and yield after each round."""
        self._is_small = self._sizing.is_small(PILOT_TRIALS + len(trials))
        if self._threads > 1 and not self._is_small and pool.start():
            wait_or_stop(pool.prepare)  # It may have to compile.
        self._pilot = self._pilot or Pilot(self._experiment, self._pilot_tiles())
        dependence = self._dependence()
        slices = 1 if self._is_small else self._sizing.slices
        running = SlicedTally(self._pilot.prepared(tally, dependence), slices)
        counting_since = trials.start
        current = self._next_round(trials, running.nbytes)
        while span := current.trials:
            if span.stop - counting_since > _MOST_IN_A_BIN:
                running = SlicedTally(running.snapshot()(), slices)
                counting_since = span.start
            running.start_round(span)
            current = self._solve_round(running, current, trials.stop, writer)
            yield Reached(span.stop, running.snapshot())

    def _dependence(self) -> Floats | None:
        """Of each point's channel. None where the draws are known to be independent."""
        if not self._experiment.may_be_dependent:
            return None
        points = range(self._experiment.shape[0])
        return np.array([self._sampler.dependence(point) for point in points], float)

    def _pilot_tiles(self) -> Iterator[tuple[range, Job]]:
        points, schemes = self._experiment.shape
        length = self._sizing.pilot_tile_length(PILOT_TRIALS)
        for first in range(0, points, length):
            poll()
            tile = range(first, min(first + length, points))
            draws = self._sampler.pilot(tile, PILOT_TRIALS)
            trials = draws[0].count
            arrays = self._new_results((len(tile), schemes, trials), is_detailed=False)
            with pool.spared(self._is_small):
                job = self._calls.solve(tile, draws, None, np.array([0, trials]), arrays)
            yield tile, job

    def _new_results(self, shape: tuple[int, int, int], is_detailed: bool) -> dict[str, Any]:
        with_delay = self._experiment.has_delay_weight
        return results_in(next(self._result_buffers), shape, is_detailed, with_delay)

    def _next_round(self, trials_left: range, packed_bytes: int) -> Round:
        span = trials_left[: self._sizing.round_length(len(trials_left), packed_bytes)]
        threads = 1 if self._is_small else self._threads
        return self._sampler.round(span, threads, next(self._draw_buffers))

    def _solve_round(
        self, running: SlicedTally, current: Round, goal: int, writer: TrialWriter
    ) -> Round:
        """Returns the next round."""
        span = current.trials
        points_left = range(self._experiment.shape[0])
        self._sizing.start_round()
        while points_left:
            poll()
            tile = self._sizing.next_tile(points_left, len(span))
            points_left = points_left[len(tile) :]
            afterwards = []
            if not points_left:
                # Threads that run out of tasks draw the next round's fading, instead of waiting.
                following = self._next_round(range(span.stop, goal), running.nbytes)
                afterwards = following.begin()
            began = time.perf_counter()
            draws = current.at(tile)
            job = self._solve_tile(running, tile, draws, span, afterwards)
            with pool.spared(self._is_small):
                self._tally_components(running, tile, job)
                self._add_to_batches(running, tile, job, span.start)
            solved_cells = int(np.count_nonzero(job.systems["is_infeasible"] == 0))
            self._sizing.note_tile(tile, solved_cells, (time.perf_counter() - began) / len(span))
            writer.write(self._kept_slices(job, tile, draws), span.start)
        self._sizing.end_round()
        return following

    def _solve_tile(
        self,
        running: SlicedTally,
        points: range,
        draws: Sequence[Draws],
        span: range,
        afterwards: Sequence[Work] = (),
    ) -> Job:
        experiment, schemes = self._experiment, self._experiment.shape[1]
        bounds = self._slice_bounds(len(span), running.slices)
        keeps_costs = self._sizing.keeps_costs(len(points))
        shape = len(points) if keeps_costs else self._threads, schemes, len(span)
        arrays = self._new_results(shape, is_detailed=experiment.keep == "all")
        arrays["keeps_cost"] = keeps_costs
        arrays["dense"] = self._dense
        arrays["compares"] = experiment.scheme[0] == OPTIMUM and schemes > 1
        rows = slice(points.start, points.stop)
        arrays |= running.open(rows, int(np.diff(bounds).max()))
        with pool.spared(self._is_small):
            job = self._calls.solve(points, draws, span.start, bounds, arrays, afterwards)
        running.close(rows, job)
        return job

    def _tally_components(self, running: SlicedTally, points: range, solved: Job) -> None:
        rows = slice(points.start, points.stop)
        for name, component in running.components.items():
            job = ComponentJob(
                values=getattr(solved, name),
                limits=limits_of(self._experiment, name)[rows],
                bounds=solved.bounds,
                blocks=solved.blocks,
                scratch=solved.scratch,
                dense=self._dense,
                **component.open(rows, int(np.diff(solved.bounds).max())),
            )
            tally_component(job, len(points) * component.slices, self._threads)
            component.close(rows, job)

    def _add_to_batches(self, running: SlicedTally, points: range, job: Job, first: int) -> None:
        if running.batches:
            running.batches.add(points, first, job.cost, job.compares, self._threads)
        for name, component in running.components.items():
            if component.batches:
                component.batches.add(points, first, getattr(job, name), False, self._threads)

    def _slice_bounds(self, trials: int, slices: int) -> Integers:
        """Whole chunks keep the sums' bits. A slow solver's few trials are shared out anyway."""
        is_slow = self._sizing.least_draws < CHUNK
        unit = 1 if is_slow and trials < CHUNK * slices else CHUNK
        edges = np.arange(slices + 1) * math.ceil(trials / unit) // slices * unit
        return np.minimum(edges, trials)

    def _kept_slices(self, job: Job, points: range, draws: Sequence[Draws]) -> list[ArraySlice]:
        experiment = self._experiment
        if experiment.keep == "summary":
            return []
        results: dict[str, NDArray[Any]] = {
            "cost": job.cost,
            "energy": job.energy if experiment.has_delay_weight else job.cost,
            "delay": job.delay,
            "status": job.status,
        }
        results |= zip(COLUMNS, job.outputs, strict=True)
        kept = [name for name in experiment.kept if name in results]
        slices = [ArraySlice(name, points.start, results[name]) for name in kept]
        # What points share is stored with the first of them.
        for name, groups in experiment.groups.items():
            for group in range(*np.searchsorted(groups.first_points, [points.start, points.stop])):
                point = groups.first_points[group]
                shared = self._shared_values(name, point, draws[point - points.start])
                rows = shared[None] if len(groups.first_points) > 1 else shared
                slices.append(ArraySlice(array_of(name), group, rows))
        return slices

    def _shared_values(self, name: str, point: int, draws: Draws) -> Floats:
        if name == "fading":
            return draws.fading
        if name in draws.values:
            return draws.values[name]
        numbers = self._experiment.points[point] | self._experiment.own_values(point, draws.values)
        return np.full(draws.count, numbers[name])


def _buffers(count: int, kind: type, size: int) -> Iterator[NDArray[Any]]:
    """They are used in turn, since the writer may still be reading the ones before."""
    return itertools.cycle([aligned(np.dtype(kind), size) for _ in range(count)])
