"""Run the kernels over a span of trials, in memory that does not grow with it.

Trials go in rounds. A round draws its channels and parameters once, and solves them at every
point, a tile of points at a time. A tile is short, so that a stop is noticed soon. Tallies count
whole rounds only, so that every point has always seen the same trials.
"""

import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcsim._experiment.experiment import Experiment, array_of
from mcsim._experiment.options import KEPT
from mcsim._experiment.sampler import Round, Sampler
from mcsim._model.draws import Draws
from mcsim._model.links import LINKS
from mcsim._model.schemes import OPTIMUM, SOLVERS
from mcsim._stats.origins import PILOT_TRIALS, origins_of
from mcsim._stats.tally import Tally
from mcsim._store.writer import TILES_IN_FLIGHT, Piece, TrialWriter
from mcsim_kernels.array_types import Floats, aligned
from mcsim_kernels.compiler.tasks import Work, pool
from mcsim_kernels.driver.histogram import dense_bins
from mcsim_kernels.driver.job import Job, bytes_per_solve, results_in
from mcsim_kernels.driver.tally_format import CHUNK
from mcsim_kernels.problem.outputs import COLUMNS
from .kernel_calls import KernelCalls, Policies
from .sliced_tally import SlicedTally
from .stopping import wait_or_stop

_TILE_SECONDS = 0.4
_ROUND_SECONDS = 2.5
# Every round unpacks, packs and commits all histograms, at some 12 ns a byte. A large sweep's
# rounds grow with them, or it would do little else.
_ROUND_SECONDS_PER_PACKED_BYTE = 80e-9
_STRETCH = 1.5  # by which a round may outlast its time, if that spares a last short one
_FIRST_GROWTH = 4  # of tiles, while some points have yet to show their pace
_BUFFER_BYTES_PER_THREAD = 30 << 20
_MAX_SLICE = 64 * CHUNK
_MAX_ROUND = 1 << 22
_DRAWN_NUMBERS = 1 << 22  # in a round of many channels or laws
_TASKS_PER_THREAD = 8
_SMALL_RUN = 32  # times the least draws of a solver. Starting the pool would take longer.
_MOST_IN_A_BIN = 2**31 - 1  # of new trials. The other half is for those that are carried on.


class Reached(NamedTuple):
    """Where a round ended, and the tally so far."""

    end: int
    add_up: Callable[[], Tally]


class Engine:
    def __init__(
        self, experiment: Experiment, sampler: Sampler, policies: Policies, threads: int
    ) -> None:
        self._experiment, self._sampler, self._threads = experiment, sampler.of(experiment), threads
        self._calls = KernelCalls(experiment, policies, threads, varying=self._sampler.varying)
        self._seconds_per_solve = SOLVERS[experiment.solver].seconds
        self._least_draws = SOLVERS[experiment.solver].least_draws
        if experiment.policies:  # They can be far slower.
            self._seconds_per_solve = max(solver.seconds for solver in SOLVERS.values())
            self._least_draws = min(solver.least_draws for solver in SOLVERS.values())
        self._mean_seconds_per_solve, self._is_timed = self._seconds_per_solve, False
        points, self._schemes = experiment.shape
        # With few points, each one's trials are sliced so that every thread has work.
        self._slices = min(threads, math.ceil(_TASKS_PER_THREAD * threads / points))
        self._least_tile = min(points, math.ceil(threads / self._slices))
        self._dense, self._origins = dense_bins(threads, np.uint32), np.empty(0)
        self._is_small = True  # Until the trials are known, nothing needs the pool.
        self._keeps_no_energy = experiment.keep == "summary"
        in_flight = 1 if self._keeps_no_energy else TILES_IN_FLIGHT
        tile_bytes = threads * _BUFFER_BYTES_PER_THREAD // in_flight
        self._tile_solves = tile_bytes // bytes_per_solve(experiment.keep == "all")
        self._buffers = itertools.cycle(
            [aligned(np.dtype(np.uint8), tile_bytes) for _ in range(in_flight)]
        )
        # However many rounds of draws wait for the writer, they take the same memory.
        longest = min(2 * _MAX_SLICE // (in_flight + 1) * self._slices, _MAX_ROUND)
        rows = self._sampler.rows()
        self._numbers = min(rows * longest, max(_DRAWN_NUMBERS, len(LINKS) * longest))
        if rows * CHUNK > self._numbers:  # Then each tile has the draws of its own points alone.
            rows = self._sampler.rows(self._least_tile)
        self._max_round = min(longest, self._numbers // rows)
        draws = [aligned(np.dtype(float), self._numbers) for _ in range(in_flight + 1)]
        self._draw_buffers = itertools.cycle(draws)

    def compile(self) -> None:
        """Load or compile the rest of what this run needs."""
        running = SlicedTally(Tally.empty(self._experiment.shape), 1)
        self._sampler.round(range(0), 1).at(range(self._experiment.shape[0]))
        self._solve_tile(running, range(0), [], range(0), lambda: None)

    def _find_origins(self, poll: Callable[[], None]) -> Floats:
        if not self._origins.size:
            points, found = range(self._experiment.shape[0]), []
            tile = min(
                self._tile_length(PILOT_TRIALS), self._tile_solves // (PILOT_TRIALS * self._schemes)
            )
            for first in points[::tile]:
                poll()
                some = points[first : first + tile]
                draws = self._sampler.pilot(some, PILOT_TRIALS, poll)
                bounds = np.array([0, draws[0].count])
                arrays = results_in(
                    next(self._buffers), (len(some), self._schemes, bounds[1]), False
                )
                with pool.spared(self._is_small):
                    job = self._calls.solve(some, draws, None, bounds, arrays, poll)
                found.append(origins_of(job.energy))
            self._origins = np.concatenate(found)
        return self._origins

    def rounds(
        self, trials: range, tally: Tally, writer: TrialWriter, poll: Callable[[], None]
    ) -> Iterator[Reached]:
        """Add trials to a tally, and yield after each round."""
        solves = math.prod(self._experiment.shape) * (PILOT_TRIALS + len(trials))
        self._is_small = solves < _SMALL_RUN * self._least_draws
        if self._threads > 1 and not self._is_small and pool.start():
            wait_or_stop(pool.prepare, poll)  # It may have to compile.
        origins = np.where(np.isnan(tally.origins), self._find_origins(poll), tally.origins)
        running = SlicedTally(tally.with_origins(origins), 1 if self._is_small else self._slices)
        began_at, current = trials.start, self._next_round(trials, poll, running.nbytes)
        while span := current.trials:
            if span.stop - began_at > _MOST_IN_A_BIN:
                running, began_at = SlicedTally(running.snapshot()(), self._slices), span.start
            current = self._solve_round(running, current, trials.stop, writer, poll)
            yield Reached(span.stop, running.snapshot())

    def _next_round(self, trials: range, poll: Callable[[], None], packed_bytes: int) -> Round:
        span, threads = trials[: self._round_length(len(trials), packed_bytes)], self._threads
        return self._sampler.round(
            span, 1 if self._is_small else threads, poll, next(self._draw_buffers)
        )

    def _solve_round(
        self,
        running: SlicedTally,
        current: Round,
        goal: int,
        writer: TrialWriter,
        poll: Callable[[], None],
    ) -> Round:
        """Returns the next round."""
        span, left = current.trials, range(self._experiment.shape[0])
        least_pace = self._seconds_per_solve / (1 if self._is_timed else _FIRST_GROWTH)
        slowest = spent = 0.0
        while left:
            poll()
            some, afterwards = self._next_tile(left, len(span)), []
            left = left[len(some) :]
            if not left:
                # Threads that run out of tasks draw the next round's fading, instead of waiting.
                following = self._next_round(range(span.stop, goal), poll, running.nbytes)
                afterwards = following.begin()
            began, draws = time.perf_counter(), current.at(some)
            job = self._solve_tile(running, some, draws, span, poll, afterwards)
            seconds = (time.perf_counter() - began) * self._threads / len(span)
            spent += seconds
            self._mean_seconds_per_solve = spent / (some.stop * self._schemes)
            # The slowest tile sets the size of all, since the mean hides the slower points.
            if solved := np.count_nonzero(job.systems["is_infeasible"] == 0):
                slowest = max(slowest, seconds / solved)
            self._seconds_per_solve = max(slowest, least_pace)
            writer.write(self._kept_pieces(job, some, draws), span.start)
        self._seconds_per_solve, self._is_timed = slowest or self._mean_seconds_per_solve, True
        return following

    def _next_tile(self, points: range, trials: int) -> range:
        """The first of some tiles of about one size, as a short last one would seem slow."""
        tile, least = self._tile_length(trials), self._least_tile
        while tile > least and self._sampler.rows(tile) * trials > self._numbers:
            tile = max(tile // 2 // least, 1) * least
        tiles = math.ceil(len(points) / tile)
        return points[: math.ceil(len(points) / tiles / least) * least]

    def _round_length(self, left: int, packed_bytes: int) -> int:
        points, solves_per_second = self._experiment.shape[0], 1 / self._seconds_per_solve
        seconds = max(_ROUND_SECONDS * self._threads, _ROUND_SECONDS_PER_PACKED_BYTE * packed_bytes)
        in_time = seconds / (self._mean_seconds_per_solve * points * self._schemes)
        longest = min(
            _TILE_SECONDS * solves_per_second * self._slices / self._schemes,
            self._tile_solves / (self._least_tile * self._schemes),
            self._max_round,
        )
        if left <= min(_STRETCH * in_time, longest):
            return left
        length = min(in_time, longest)
        unit = CHUNK if length >= CHUNK else self._least_draws
        return max(int(length) // unit, 1) * unit

    def _tile_length(self, trials: int) -> int:
        in_time = _TILE_SECONDS * self._threads / self._seconds_per_solve
        solves_per_point = max(trials, self._least_draws) * self._schemes
        has_scratch = (
            self._keeps_no_energy and self._threads * solves_per_point <= self._tile_solves
        )
        groups = (
            min(in_time, math.inf if has_scratch else self._tile_solves)
            // solves_per_point
            // self._least_tile
        )
        return max(int(groups), 1) * self._least_tile

    def _solve_tile(
        self,
        running: SlicedTally,
        points: range,
        draws: Sequence[Draws],
        span: range,
        poll: Callable[[], None],
        afterwards: Sequence[Work] = (),
    ) -> Job:
        trials, slices = len(span), running.slices
        is_slow = self._least_draws < CHUNK
        unit = 1 if is_slow and trials < CHUNK * slices else CHUNK
        edges = np.arange(slices + 1) * math.ceil(trials / unit) // slices * unit
        bounds = np.minimum(edges, trials)
        rows = slice(points.start, points.stop)
        # Energies that are not kept need a row for each thread, and not for each point.
        is_scratch = self._keeps_no_energy and self._threads <= len(points)
        shape = (self._threads if is_scratch else len(points), self._schemes, trials)
        arrays = results_in(next(self._buffers), shape, self._experiment.keep == "all")
        arrays["keeps_energy"] = not is_scratch
        arrays |= running.open(rows, int(np.diff(bounds).max()))
        arrays |= {
            "dense": self._dense,
            "compares": self._experiment.scheme[0] == OPTIMUM and shape[1] > 1,
        }
        with pool.spared(self._is_small):
            job = self._calls.solve(points, draws, span.start, bounds, arrays, poll, afterwards)
        running.close(rows, job)
        return job

    def _kept_pieces(self, job: Job, points: range, draws: Sequence[Draws]) -> list[Piece]:
        experiment = self._experiment
        if experiment.keep == "summary":
            return []
        results: dict[str, NDArray[Any]] = {"energy": job.energy, "status": job.status}
        results |= zip(COLUMNS, job.outputs, strict=True)
        kept = [name for name in KEPT[experiment.keep] if name in results]
        pieces = [Piece(name, points.start, results[name]) for name in kept]
        # What points share is stored with the first of them.
        for name, groups in experiment.groups.items():
            for group in range(*np.searchsorted(groups.first_points, [points.start, points.stop])):
                point = groups.first_points[group]
                shared = self._shared_values(name, point, draws[point - points.start])
                rows = shared[None] if len(groups.first_points) > 1 else shared
                pieces.append(Piece(array_of(name), group, rows))
        return pieces

    def _shared_values(self, name: str, point: int, draws: Draws) -> Floats:
        if name == "fading":
            return draws.fading
        if name in draws.values:
            return draws.values[name]
        return np.full(draws.count, self._experiment.points[point][name])
