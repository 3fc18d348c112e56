"""Parts: ranges of consecutive trials with their tally, wherever they are stored."""

import contextlib
import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcsim._base.errors import InputError
from mcsim._base.stopping import poll, wait_or_stop
from mcsim._experiment.experiment import Experiment, Header
from mcsim._stats.statistics import Statistics
from mcsim._stats.tally import Tally
from mcsim_kernels.system_calls import read_at
from . import from_hdf5
from .old_formats import AbsentArray
from .schema import ArrayOffsets

Row = tuple[int, ...]  # the indices before the trial's, of which there are up to two


class StalePartError(InputError):
    """A part whose file has gone or changed since it was found."""


class Identity(NamedTuple):
    """It changes when the file does."""

    inode: int
    size: int
    modified: int  # in ns


def identity(path: Path) -> Identity | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return Identity(status.st_ino, status.st_size, status.st_mtime_ns)


@dataclasses.dataclass(frozen=True)
class FilePart:
    """A finished result file. It is open only while it is being read."""

    header: Header
    trials: range
    path: Path
    statistics: Statistics
    found_as: Identity | None
    absent: frozenset[str] = frozenset()  # the outputs that are younger than the file

    @classmethod
    def read(cls, path: Path) -> "FilePart":
        found_as = identity(path)
        with from_hdf5.open_file(path) as file:
            if "progress" in file.attrs:
                raise InputError(f"{path} is a checkpoint; name the folder that holds it")
            header, trials = from_hdf5.read_header(file)
            absent = from_hdf5.absent_outputs(file)
            for name, (shape, _) in header.experiment.trial_arrays().items():
                if name not in absent and file[name].shape != (*shape, len(trials)):
                    raise ValueError(f"{name} has shape {file[name].shape}")
            statistics = from_hdf5.read_statistics(file, header.experiment, absent)
            return cls(header, trials, path.absolute(), statistics, found_as, absent)

    @contextlib.contextmanager
    def arrays(self) -> Iterator[Any]:
        if identity(self.path) != self.found_as:
            raise StalePartError(f"{self.path} has changed since it was loaded; load it again")
        with from_hdf5.open_file(self.path) as file:
            yield file

    @property
    def tally(self) -> Tally:
        with self.arrays() as file:
            return from_hdf5.read_tally(file, self.header.experiment)


class RawArray:
    """One per-trial array of a data file, indexed by a row and a slice of trials."""

    def __init__(self, file: Any, experiment: Experiment, layout: ArrayOffsets, name: str) -> None:
        self._file = file
        self._capacity = layout.capacity
        self._offset = layout.offsets[name]
        self._shape, self.dtype = experiment.trial_arrays()[name]

    def position(self, row: Row, trial: int) -> int:
        """In bytes, from the start of the file."""
        index = row[0] * self._shape[1] + row[1] if len(row) == 2 else sum(row)
        return self._offset + (int(index) * self._capacity + trial) * self.dtype.itemsize

    def __getitem__(self, key: tuple[Any, ...]) -> NDArray[Any]:
        *row, trials = key
        size = (trials.stop - trials.start) * self.dtype.itemsize
        content = read_at(self._file, size, self.position(tuple(row), trials.start))
        return np.frombuffer(content, self.dtype)


class Location(NamedTuple):
    """An `OpenPart` without its header, and so small enough for ranks to send to each other."""

    trials: range
    path: Path
    layout: ArrayOffsets


@dataclasses.dataclass(frozen=True)
class OpenPart:
    """The committed trials of an unfinished run, in a data file that may have room for more.

    Its tally stays on disk, since a run may have thousands of parts.
    """

    header: Header
    trials: range
    path: Path
    layout: ArrayOffsets

    @property
    def location(self) -> Location:
        return Location(self.trials, self.path, self.layout)

    @property
    def tally(self) -> Tally:
        part, tally = read_checkpoint(self.checkpoint)
        if part.trials != self.trials:
            raise StalePartError(
                f"{self.checkpoint} has changed since it was committed; repeat the command"
            )
        return tally

    @property
    def absent(self) -> frozenset[str]:
        """The arrays that one of an older format lacks. It is then not added to."""
        return frozenset(self.header.experiment.trial_arrays()).difference(self.layout.offsets)

    @property
    def checkpoint(self) -> Path:
        return self.path.with_suffix(".checkpoint")

    @contextlib.contextmanager
    def arrays(self) -> Iterator[Any]:
        try:
            stream = self.path.open("rb", buffering=0)
        except OSError as error:
            raise StalePartError(f"{self.path}: {error.strerror}; load the run again") from error
        with stream:
            experiment, layout = self.header.experiment, self.layout
            yield {name: RawArray(stream, experiment, layout, name) for name in layout.offsets}


def read_checkpoint(path: Path) -> tuple[OpenPart, Tally]:
    with from_hdf5.open_file(path) as file:
        offsets = from_hdf5.read_progress(file)
        capacity, size = offsets.pop("capacity"), offsets.pop("size")
        layout = ArrayOffsets(capacity, offsets, size)
        header, trials = from_hdf5.read_header(file)
        tally = from_hdf5.read_tally(file, header.experiment)
        return OpenPart(header, trials, path.with_suffix(".data"), layout), tally


@dataclasses.dataclass(frozen=True)
class MemoryPart:
    header: Header
    trials: range
    tally: Tally
    values: Mapping[str, NDArray[Any]]
    absent: frozenset[str] = frozenset()

    def arrays(self) -> contextlib.AbstractContextManager[Any]:
        return contextlib.nullcontext(self.values)


Part = FilePart | OpenPart | MemoryPart

_TRIALS_PER_READ = 1 << 21
_MOST_LAYERED_BYTES = 8 << 20  # Flattening needs Numba, and smaller histograms can do without.


def added_up(tallies: Iterable[Tally], threads: int = 1) -> Tally | None:
    """Their sum, in memory that does not grow with their number. It may still have layers."""
    total = None
    for tally in tallies:
        poll()
        if total is None:
            total = tally
            continue
        total += tally
        del tally  # Flattening needs its memory.
        if _histogram_bytes(total) > _MOST_LAYERED_BYTES:
            total = flattened(total, threads)
    return total


def flattened(tally: Tally, threads: int) -> Tally:
    return wait_or_stop(partial(tally.flattened, threads)) if tally.is_layered else tally


def _histogram_bytes(tally: Tally) -> int:
    tallies = (tally, *tally.components.values())
    return sum(len(cell) for each in tallies for cell in each.histograms)


def read_slices(
    parts: Sequence[Part], name: str, rows: Sequence[Row], trials: range
) -> Iterator[tuple[int, int, NDArray[Any]]]:
    """Read rows over a rising range of trials, in slices of bounded size.

    Yields a slice's place in `rows`, its start in `trials`, and its values.
    """
    for part in parts:
        before = count_below(trials, part.trials.start)
        inside = trials[before : count_below(trials, part.trials.stop)]
        if not inside:
            continue
        per_read = max(_TRIALS_PER_READ // trials.step, 1)
        with part.arrays() as arrays:
            is_absent = name in part.absent
            array = AbsentArray(arrays, part.header.experiment, name) if is_absent else arrays[name]
            for place, row in enumerate(rows):
                for start in range(0, len(inside), per_read):
                    wanted = inside[start : start + per_read]
                    local = slice(wanted[0] - part.trials.start, wanted[-1] + 1 - part.trials.start)
                    yield place, before + start, array[(*row, local)][:: trials.step]


def count_below(numbers: range, limit: int) -> int:
    """How many of a rising range, continued without end, lie below the limit."""
    return len(range(numbers.start, limit, numbers.step))


def in_order(parts: Sequence[Part]) -> list[Part]:
    return sorted(parts, key=lambda part: (part.trials.start, part.trials.stop))
