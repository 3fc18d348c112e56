"""A run's tally while the kernels add to it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mcsim._stats.tally import NO_BYTES, Tally, combined
from mcsim_kernels.driver import histogram
from mcsim_kernels.driver.job import Job
from mcsim_kernels.system_calls import untouched_memory


class SlicedTally:
    """One tally for each slice of trials, so that no two tasks add to the same one."""

    def __init__(self, start: Tally, slices: int) -> None:
        """The trials of `start` are kept aside, since the kernels' bins could not hold them all."""
        self.slices = slices
        self._start = start.flattened() if start.counts.any() else start
        points, schemes = start.counts.shape[:2]
        empty = Tally.empty((points, schemes))
        self._arrays = {
            name: np.stack([getattr(empty, name)] * slices, axis=1)
            for name in ("counts", "sums", "extremes")
        }
        self._histograms = np.empty((points, slices, schemes), object)
        self._histograms.fill(NO_BYTES)
        self._packed, self._room = NO_BYTES, 0

    @property
    def nbytes(self) -> int:
        """Of the histograms that the kernels add to."""
        return sum(cell.size for cell in self._histograms.flat)

    def open(self, rows: slice, trials: int) -> dict[str, Any]:
        """A job's tallies, with room in each histogram for this many more trials."""
        cells = self._histograms[rows]
        sizes = np.array([cell.size for cell in cells.flat], np.int64)
        # The memory is used again, at the same places if possible, since fresh pages are slow.
        room = int(sizes.max(initial=0)) + histogram.MAX_BYTES_PER_TRIAL * (trials + 1)
        if room > self._room or self._room * sizes.size > self._packed.size:
            self._room = room + room // 8
            self._packed = np.frombuffer(untouched_memory(self._room * sizes.size), np.uint8)
        packed, starts = self._packed, np.arange(sizes.size) * self._room
        for start, cell in zip(starts, cells.flat, strict=True):
            packed[start : start + cell.size] = cell
        return {name: array[rows] for name, array in self._arrays.items()} | {
            "origins": self._start.origins[rows],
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
        start = self._start
        parts = (
            Tally(
                counts[:, n], sums[:, n], extremes[:, n], start.origins, list(histograms[:, n].flat)
            )
            for n in range(self.slices)
        )
        return partial(combined, [start, *parts])
