"""Write a part's trials and commit its progress, on a thread of its own."""

import collections
import contextlib
import dataclasses
import math
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcsim._base.stopping import poll
from mcsim._experiment.experiment import Experiment, Header
from mcsim._stats.tally import Tally
from mcsim_kernels.system_calls import (
    flush_to_disk,
    open_for_update,
    remove,
    rename_durably,
    reserve,
    write_at,
)
from . import to_hdf5
from .parts import MemoryPart, OpenPart, RawArray, Row
from .schema import ArrayOffsets

# Writing one tile overlaps computing the next ones.
TILES_IN_FLIGHT = 3
_RESERVE_STEP = 256 << 20
# A stop has to flush what is not on disk yet, so that is kept small.
_MAX_UNFLUSHED = 64 << 20
_GRACE_SECONDS = 1.0  # for a large sweep's commit, once the run is to stop


class _GivenUp(Exception):
    """A commit that would have held up a stop. The one before it stands."""


class ArraySlice(NamedTuple):
    """Some trials of a per-trial array. Any rows start at `first` on its first axis."""

    name: str
    first: int
    values: NDArray[Any]


class DataFile:
    """The per-trial arrays of a result file, at their final places in it."""

    def __init__(self, path: Path, experiment: Experiment, layout: ArrayOffsets) -> None:
        self._file = open_for_update(path)
        self._size = layout.size
        self._arrays = {
            name: RawArray(self._file, experiment, layout, name) for name in layout.offsets
        }
        self._unflushed = 0

    def reserve(self) -> None:
        for start in range(0, self._size, _RESERVE_STEP):
            poll()
            reserve(self._file, start, min(start + _RESERVE_STEP, self._size))

    def write(self, name: str, row: Row, trial: int, values: NDArray[Any]) -> None:
        array = self._arrays[name]
        write_at(self._file, np.ascontiguousarray(values, array.dtype), array.position(row, trial))
        self._unflushed += values.nbytes
        if self._unflushed > _MAX_UNFLUSHED:
            self.flush()

    def flush(self) -> None:
        flush_to_disk(self._file.fileno())
        self._unflushed = 0

    def close(self) -> None:
        self._file.close()


def new_data_file(folder: Path, experiment: Experiment, layout: ArrayOffsets, first: int) -> Path:
    """Create a data file with its space reserved, or leave nothing behind."""
    path = folder / f"{first}-{uuid.uuid4().hex[:8]}.data"
    try:
        with contextlib.closing(DataFile(path, experiment, layout)) as data:
            data.reserve()
    except BaseException:
        remove(path)
        raise
    return path


def save_checkpoint(part: OpenPart, tally: Tally, check: Callable[[], None] = poll) -> None:
    progress = {"capacity": part.layout.capacity, "size": part.layout.size, **part.layout.offsets}
    draft = part.path.with_suffix(".draft")
    try:
        remove(draft)
        unsaved = to_hdf5.checkpoint_file(part.header, part.trials, tally, progress)
        unsaved.write_to(draft, check)
        rename_durably(draft, part.checkpoint)
    finally:
        remove(draft)


class PartWriter:
    """Work is queued in order, and none is done after a failure, so no commit covers a hole.

    `part` and `tally` stay as given: a large sweep's committed tally would only take up memory.
    """

    def __init__(self, part: OpenPart, tally: Tally) -> None:
        self.part = part
        self.tally = tally
        self._data = DataFile(part.path, part.header.experiment, part.layout)
        self._thread = ThreadPoolExecutor(1, "mcsim-writer")
        self._tiles: collections.deque[Future[None]] = collections.deque()
        self._commit: Future[None] | None = None
        self._failure: BaseException | None = None
        self._give_up_at = math.inf

    def _queue(self, work: Callable[[], None]) -> Future[None]:
        def guarded() -> None:
            try:
                if self._failure is None:
                    work()
            except BaseException as error:
                self._failure = error

        self._raise_failure()
        return self._thread.submit(guarded)

    def _raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure

    def write(self, slices: Sequence[ArraySlice], trial: int) -> None:
        """Store slices that start at this trial.

        Returns once all but the last TILES_IN_FLIGHT - 1 calls' arrays may be reused.
        """

        def work() -> None:
            for name, first, values in slices:
                for index in np.ndindex(values.shape[:-1]):
                    row = (first + index[0], *index[1:]) if index else ()
                    self._data.write(name, row, trial - self.part.trials.start, values[index])

        self._raise_failure()
        if slices:
            self._tiles.append(self._queue(work))
        if len(self._tiles) >= TILES_IN_FLIGHT:
            self._tiles.popleft().result()

    @property
    def is_committing(self) -> bool:
        return self._commit is not None and not self._commit.done()

    def commit(self, end: int, tally: Callable[[], Tally]) -> None:
        """The trials go to disk first. Their count and their tally then appear in one rename."""

        def work() -> None:
            trials = range(self.part.trials.start, end)
            part = dataclasses.replace(self.part, trials=trials)
            self._data.flush()
            with contextlib.suppress(_GivenUp):
                save_checkpoint(part, tally(), self._check_grace)

        self._commit = self._queue(work)

    def _check_grace(self) -> None:
        if time.monotonic() > self._give_up_at:
            raise _GivenUp

    def prepare_to_stop(self) -> None:
        """The run is to stop, so a large commit is given up unless it ends soon."""
        self._give_up_at = min(self._give_up_at, time.monotonic() + _GRACE_SECONDS)

    def wait(self) -> None:
        """Until the last commit is on disk."""
        while self._commit and not wait([self._commit], timeout=0.05).done:
            poll()

    def close(self) -> None:
        self._thread.shutdown()
        self._data.close()
        self._raise_failure()


class MemoryWriter:
    is_committing = False

    def __init__(self, header: Header, trials: range) -> None:
        experiment = header.experiment
        arrays = experiment.trial_arrays().items()
        values = {name: np.empty((*shape, len(trials)), dtype) for name, (shape, dtype) in arrays}
        self.tally = Tally.empty(experiment.shape, experiment.cost_components)
        self.part = MemoryPart(header, trials[:0], self.tally, values)

    def write(self, slices: Sequence[ArraySlice], trial: int) -> None:
        start = trial - self.part.trials.start
        for name, first, values in slices:
            stored = self.part.values[name][..., start : start + values.shape[-1]]
            stored[first : first + len(values)] = values

    def commit(self, end: int, tally: Callable[[], Tally]) -> None:
        """Nothing outlives the process."""

    def prepare_to_stop(self) -> None:
        """Nothing takes time."""

    def wait(self) -> None:
        """Nothing is pending."""

    def close(self) -> None:
        """Nothing is pending."""


TrialWriter = MemoryWriter | PartWriter
