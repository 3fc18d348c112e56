"""A run's tally while the kernels add to it."""

import itertools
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
        self._layers, self._packed, self._room = NO_BYTES, NO_BYTES, 0
        self.nbytes = 0  # of the histograms that the kernels add to

    def open(self, rows: slice, trials: int) -> dict[str, Any]:
        """A job's tallies, with room in each histogram for this many more trials."""
        shape, cells = self._histograms[rows].shape, self._histograms[rows].ravel().tolist()
        sizes = np.fromiter(map(len, cells), np.int64, len(cells))
        size = int(sizes.sum())
        self.nbytes -= size
        # The memory is used again, at the same places if possible, since fresh pages are slow.
        if size > self._layers.size:
            self._layers = np.frombuffer(untouched_memory(2 * size), np.uint8)
        np.concatenate([NO_BYTES, *cells], out=self._layers[:size])
        room = histogram.room_for(int(sizes.max(initial=0)), trials)
        if room > self._room or self._room * len(cells) > self._packed.size:
            self._room = room + room // 8
            self._packed = np.frombuffer(untouched_memory(self._room * len(cells)), np.uint8)
        return {name: array[rows] for name, array in self._arrays.items()} | {
            "origins": self._start.origins[rows],
            "layers": self._layers,
            "packed": self._packed[: self._room * len(cells)].reshape(*shape, self._room),
            "starts": (np.cumsum(sizes) - sizes).reshape(shape),
            "sizes": sizes.reshape(shape),
        }

    def close(self, rows: slice, job: Job) -> None:
        assert not np.any(job.sizes == histogram.DAMAGED), "a histogram outgrew its room"
        cells, sizes = self._histograms[rows].reshape(-1), job.sizes.ravel().tolist()
        packed = job.packed.reshape(cells.size, self._room)
        # One large array gets huge pages, and goes back to the system as a whole.
        kept = np.concatenate(
            [NO_BYTES, *(x[:size] for x, size in zip(packed, sizes, strict=True))]
        )
        for cell, end in enumerate(itertools.accumulate(sizes)):
            cells[cell] = kept[end - sizes[cell] : end]
        self.nbytes += kept.size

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
