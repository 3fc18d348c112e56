"""A run's tally while the kernels add to it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from mcsim._stats.packed_pages import damaged
from mcsim._stats.tally import NO_BYTES, Tally, combined
from mcsim_kernels.array_types import Bytes
from mcsim_kernels.driver import histogram
from mcsim_kernels.driver.component_tally import ComponentJob
from mcsim_kernels.driver.job import Job
from mcsim_kernels.driver.tally_format import QUANTITY_COUNT
from mcsim_kernels.system_calls import untouched_memory

# Half of what a page of bins can count, even if a damaged one has the values of all quantities.
_MOST_CARRIED = 2**31 // QUANTITY_COUNT


def _new_bytes(size: int) -> Bytes:
    return np.frombuffer(untouched_memory(size), np.uint8)


class SlicedTally:
    """One tally for each slice of trials, so that no two tasks add to the same one.

    Its arrays have the axes point, slice and scheme first. A job adds to some of the points between
    `open` and `close`. `batches` are not sliced, and `components` are sliced tallies themselves.
    """

    def __init__(self, start: Tally, slices: int) -> None:
        """The first slice goes on from `start`, unless the kernels' bins could not hold it all."""
        self.slices = slices
        self._origins = start.origins
        points, schemes = start.origins.shape
        self.batches = start.batches
        self.components = {name: SlicedTally(x, slices) for name, x in start.components.items()}
        start = dataclasses.replace(start, batches=None, components={}).flattened()
        empty = dataclasses.replace(Tally.empty((points, schemes)), origins=start.origins)
        tallies = [empty] * slices
        self._set_aside = []
        if start.counts.max() <= _MOST_CARRIED:
            tallies[0] = start
        else:
            self._set_aside.append(start)

        self._counts = np.stack([tally.counts for tally in tallies], axis=1)
        self._sums = np.stack([tally.sums for tally in tallies], axis=1)
        self._extremes = np.stack([tally.extremes for tally in tallies], axis=1)
        cells = [np.fromiter(tally.histograms, object) for tally in tallies]
        self._histograms = np.stack([each.reshape(points, schemes) for each in cells], axis=1)
        self._nbytes = sum(map(len, tallies[0].histograms))  # of those that the kernels add to

        # A job reads its histograms from `_layers`, and writes each to `_room` bytes of `_packed`.
        # This memory is used again, at the same places if possible, since fresh pages are slow.
        self._layers = self._packed = NO_BYTES
        self._room = 0

    @property
    def nbytes(self) -> int:
        return self._nbytes + sum(each.nbytes for each in self.components.values())

    def start_round(self, trials: range) -> None:
        """The batches are copied, so that those of a snapshot stay as they are."""
        for tally in (self, *self.components.values()):
            tally.batches = tally.batches and tally.batches.with_room_for(trials)

    def open(self, rows: slice, trials: int) -> dict[str, Any]:
        """A job's tallies for these points, with room in each histogram for so many more trials."""
        shape = self._histograms[rows].shape
        cells = self._histograms[rows].ravel().tolist()
        sizes = np.fromiter(map(len, cells), np.int64, len(cells))
        total_size = int(sizes.sum())
        self._nbytes -= total_size

        if total_size > self._layers.size:
            self._layers = _new_bytes(2 * total_size)
        np.concatenate([NO_BYTES, *cells], out=self._layers[:total_size])

        room = histogram.room_for(int(sizes.max(initial=0)), trials)
        if room > self._room or self._room * len(cells) > self._packed.size:
            self._room = room + room // 8
            self._packed = _new_bytes(self._room * len(cells))
        return {
            "origins": self._origins[rows],
            "counts": self._counts[rows],
            "sums": self._sums[rows],
            "extremes": self._extremes[rows],
            "repack": histogram.repack_address(),
            "layers": self._layers,
            "packed": self._packed[: self._room * len(cells)].reshape(*shape, self._room),
            "starts": (np.cumsum(sizes) - sizes).reshape(shape),
            "sizes": sizes.reshape(shape),
        }

    def close(self, rows: slice, job: Job | ComponentJob) -> None:
        """Take the histograms that the job has packed. It has added to the rest in place."""
        if np.any(job.sizes == histogram.DAMAGED):
            raise damaged()
        cells = self._histograms[rows].reshape(-1)
        sizes = job.sizes.ravel().tolist()
        rooms = job.packed.reshape(cells.size, self._room)
        layers = [room[:size] for room, size in zip(rooms, sizes, strict=True)]
        # One large array gets huge pages, and goes back to the system as a whole.
        joined = np.concatenate([NO_BYTES, *layers])
        start = 0
        for cell, size in enumerate(sizes):
            cells[cell] = joined[start : start + size]
            start += size
        self._nbytes += joined.size

    def snapshot(self) -> Callable[[], Tally]:
        """The tally as it stands, to be added up only if it is wanted."""
        counts = self._counts.copy()
        sums = self._sums.copy()
        extremes = self._extremes.copy()
        tallies = list(self._set_aside)
        for n in range(self.slices):
            histograms = list(self._histograms[:, n].flat)  # A layer never changes in place.
            tallies.append(
                Tally(counts[:, n], sums[:, n], extremes[:, n], self._origins, histograms)
            )
        batches = self.batches
        snapshots = {name: each.snapshot() for name, each in self.components.items()}

        def add_up() -> Tally:
            components = {name: snapshot() for name, snapshot in snapshots.items()}
            return dataclasses.replace(combined(tallies), batches=batches, components=components)

        return add_up
