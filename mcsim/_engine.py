"""Run the kernels over a span of trials, in memory that does not grow with it.

Trials go in rounds. A round draws its fading once, and solves it at every point, a tile of
points at a time. A tile is short, so that a stop is noticed soon. Tallies count whole rounds
only, so that every point has always seen the same trials.
"""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mcsim_kernels import histogram, simulate, system
from mcsim_kernels.block import LANES
from mcsim_kernels.job import Job, bytes_per_solve, new_scratch, results_in
from mcsim_kernels.layout import ALLOCATION, CHUNK, Floats

from ._channels import Channels
from ._experiment import Experiment
from ._store.writer import TILES_IN_FLIGHT
from ._tally import NO_BYTES, Tally, combined

_TILE_SECONDS = 0.25
_ROUND_SECONDS = 2.5
_BUFFER_BYTES_PER_THREAD = 36 << 20
_MAX_SLICE = 64 * CHUNK
_MAX_ROUND = 1 << 22
_TASKS_PER_THREAD = 8
# A cautious guess of one thread's seconds per solve, until the first round has measured it.
_FIRST_GUESS = {"exact": 2e-7, "grid": 5e-5}


class Sink(Protocol):
    def write(self, arrays: dict[str, NDArray[Any]], point: int, trial: int) -> None:
        """Store arrays that start at this point and trial.

        Returns once all but the last TILES_IN_FLIGHT - 1 calls' arrays may be reused.
        """


class Engine:
    def __init__(self, experiment: Experiment, channels: Channels, threads: int) -> None:
        self._experiment, self._channels, self._threads = experiment, channels, threads
        self._systems = system.pack(experiment.columns, experiment.scheme_codes)
        self._kernel = simulate.simulation(experiment.solver)
        self._seconds_per_solve = _FIRST_GUESS[experiment.solver]
        points, schemes = experiment.shape
        # With few points, each one's trials are sliced so that every thread has work.
        self._slices = min(threads, math.ceil(_TASKS_PER_THREAD * threads / points))
        self._least_tile = min(points, math.ceil(threads / self._slices))
        self._scratch = new_scratch(experiment.solver, threads, is_tallied=True)
        in_flight = 1 if experiment.keep == "summary" else TILES_IN_FLIGHT
        tile_bytes = threads * _BUFFER_BYTES_PER_THREAD // in_flight
        self._tile_solves = tile_bytes // bytes_per_solve(experiment.keep == "all")
        self._buffers = itertools.cycle([np.empty(tile_bytes, np.uint8) for _ in range(in_flight)])
        self._schemes = schemes

    def compile(self) -> None:
        """Load or compile what this run needs, and no more."""
        fading = self._channels.draw(range(0), self._threads)
        self._solve_tile(_SlicedTally(Tally.empty(self._experiment.shape), 1), range(0), fading)

    def rounds(
        self, trials: range, tally: Tally, sink: Sink, poll: Callable[[], None]
    ) -> Iterator[tuple[int, Callable[[], Tally]]]:
        """Add trials to a tally. Yields after each round where it ended, and the tally so far."""
        running = _SlicedTally(tally, self._slices)
        points = self._experiment.shape[0]
        start = trials.start
        while start < trials.stop:
            span = range(start, min(start + self._round_length(), trials.stop))
            fading = self._channels.draw(span, self._threads)
            tile, seconds = self._tile_length(len(span)), 0.0
            for first in range(0, points, tile):
                poll()
                began = time.perf_counter()
                job = self._solve_tile(running, range(first, min(first + tile, points)), fading)
                seconds += time.perf_counter() - began
                sink.write(self._kept_arrays(job, first), first, start)
            solves = len(span) * points * self._schemes
            self._seconds_per_solve = seconds * self._threads / solves
            start = span.stop
            yield start, running.snapshot()

    def _round_length(self) -> int:
        points, solves_per_second = self._experiment.shape[0], 1 / self._seconds_per_solve
        # A tile may be all one slow point, where the average hides infeasible ones.
        length = min(
            _TILE_SECONDS * solves_per_second * self._slices / self._schemes,
            _ROUND_SECONDS * solves_per_second * self._threads / (points * self._schemes),
            self._tile_solves / (self._least_tile * self._schemes),
            _MAX_SLICE * self._slices,
            _MAX_ROUND,
        )
        whole_chunks = int(length) // CHUNK * CHUNK
        return whole_chunks or max(int(length), 1)

    def _tile_length(self, trials: int) -> int:
        in_time = _TILE_SECONDS * self._threads / self._seconds_per_solve
        # A block costs the same however few of its lanes are used.
        solves_per_point = max(trials, LANES) * self._schemes
        groups = min(in_time, self._tile_solves) // solves_per_point // self._least_tile
        return max(int(groups), 1) * self._least_tile

    def _solve_tile(self, running: "_SlicedTally", points: range, fading: Floats) -> Job:
        trials, slices = fading.shape[1], running.slices
        is_slow = self._experiment.solver == "grid"
        unit = 1 if is_slow and trials < CHUNK * slices else CHUNK
        edges = np.arange(slices + 1) * math.ceil(trials / unit) // slices * unit
        bounds = np.minimum(edges, trials)
        rows = slice(points.start, points.stop)
        shape = (len(points), self._schemes, trials)
        job = Job(
            self._systems[rows],
            np.array(self._experiment.scheme_codes),
            fading,
            bounds,
            **results_in(next(self._buffers), shape, self._experiment.keep == "all"),
            **running.open(rows, int(np.diff(bounds).max())),
            **self._scratch,
        )
        self._kernel(job, len(points) * slices, self._threads)
        running.close(rows, job)
        return job

    def _kept_arrays(self, job: Job, first_point: int) -> dict[str, NDArray[Any]]:
        arrays: dict[str, NDArray[Any]] = {"energy": job.energy, "status": job.status}
        arrays |= zip(ALLOCATION, job.allocation, strict=True)
        if first_point == 0:
            arrays["fading"] = job.fading
        return {name: arrays[name] for name in self._experiment.trial_arrays() if name in arrays}


class _SlicedTally:
    """One tally for each slice of trials, so that no two tasks add to the same one."""

    def __init__(self, start: Tally, slices: int) -> None:
        self.slices = slices
        points, schemes = start.counts.shape[:2]
        tallies = [start, *[Tally.empty((points, schemes))] * (slices - 1)]
        self._arrays = {
            name: np.stack([getattr(tally, name) for tally in tallies], axis=1)
            for name in ("counts", "sums", "extremes")
        }
        self._histograms = np.empty((points, slices, schemes), object)
        self._histograms.fill(NO_BYTES)
        for cell, packed in zip(np.ndindex(points, schemes), start.histograms, strict=True):
            self._histograms[cell[0], 0, cell[1]] = packed

    def open(self, rows: slice, trials: int) -> dict[str, Any]:
        """A job's tallies, with room in each histogram for this many more trials."""
        cells = self._histograms[rows]
        sizes = np.array([cell.size for cell in cells.flat], np.int64)
        room = sizes + histogram.MAX_BYTES_PER_TRIAL * (trials + 1)
        starts = np.cumsum(room) - room
        packed = histogram.untouched_memory(int(room.sum()))
        for start, cell in zip(starts, cells.flat, strict=True):
            packed[start : start + cell.size] = cell
        return {name: array[rows] for name, array in self._arrays.items()} | {
            "packed": packed,
            "starts": starts.reshape(cells.shape),
            "sizes": sizes.reshape(cells.shape),
        }

    def close(self, rows: slice, job: Job) -> None:
        cells = self._histograms[rows]
        for cell, start in np.ndenumerate(job.starts):
            cells[cell] = job.packed[start : start + job.sizes[cell]].copy()

    def snapshot(self) -> Callable[[], Tally]:
        """The tally as it stands now, to be added up only if it is wanted."""
        counts, sums, extremes = (array.copy() for array in self._arrays.values())
        histograms = self._histograms.copy()
        return lambda: combined(
            Tally(counts[:, n], sums[:, n], extremes[:, n], list(histograms[:, n].flat))
            for n in range(self.slices)
        )
