"""A run's tally while the kernels add to it."""

import dataclasses
import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mcsim._stats.packing import damaged
from mcsim._stats.tally import NO_BYTES, Tally, combined
from mcsim_kernels.driver import histogram
from mcsim_kernels.driver.job import Job
from mcsim_kernels.driver.tally_format import QUANTITIES
from mcsim_kernels.system_calls import untouched_memory

# Half of what a page of bins can count, even if a damaged one has the values of all quantities.
_MOST_CARRIED = 2**31 // len(QUANTITIES)


class SlicedTally:
    """One tally for each slice of trials, so that no two tasks add to the same one."""

    def __init__(self, start: Tally, slices: int) -> None:
        """The first slice goes on from `start`, unless the kernels' bins could not hold it all."""
        self.slices, shape = slices, start.origins.shape
        empty = dataclasses.replace(Tally.empty((shape[0], shape[1])), origins=start.origins)
        start = start.flattened() if start.is_layered else start
        is_carried = start.counts.max() <= _MOST_CARRIED
        self._aside = [] if is_carried else [start]
        parts = [start if is_carried else empty, *[empty] * (slices - 1)]
        self._origins = start.origins
        self._arrays = {
            name: np.stack([getattr(part, name) for part in parts], axis=1)
            for name in ("counts", "sums", "extremes")
        }
        cells = [np.fromiter(part.histograms, object).reshape(shape) for part in parts]
        self._histograms = np.stack(cells, axis=1)
        self._layers, self._packed, self._room = NO_BYTES, NO_BYTES, 0
        self.nbytes = sum(map(len, parts[0].histograms))  # of those that the kernels add to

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
            "origins": self._origins[rows],
            "repack": histogram.repack_address(),
            "layers": self._layers,
            "packed": self._packed[: self._room * len(cells)].reshape(*shape, self._room),
            "starts": (np.cumsum(sizes) - sizes).reshape(shape),
            "sizes": sizes.reshape(shape),
        }

    def close(self, rows: slice, job: Job) -> None:
        if np.any(job.sizes == histogram.DAMAGED):
            raise damaged()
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
        origins = self._origins
        parts = (
            Tally(counts[:, n], sums[:, n], extremes[:, n], origins, list(histograms[:, n].flat))
            for n in range(self.slices)
        )
        return partial(combined, [*self._aside, *parts])
