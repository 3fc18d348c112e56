"""A run as it lies in a file, a folder of parts, or memory."""

import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcsim._base.errors import InputError, suggestion
from mcsim._experiment.differences import header_differences
from mcsim._experiment.experiment import Header, array_of
from mcsim._stats.statistics import Statistics, summarise
from mcsim._stats.tally import Tally, combined
from mcsim_kernels.array_types import Floats
from .answers import have_changed
from .parts import (
    FilePart,
    OpenPart,
    Part,
    Row,
    StalePartError,
    added_up,
    count_below,
    identity,
    read_slices,
)
from .workspace import SUFFIX, folder_of, read_checkpoints


class StoredRun:
    """The header, the statistics and the trials of a run. It holds no file open."""

    def __init__(
        self,
        header: Header,
        parts: Sequence[Part],
        statistics: Statistics | None = None,
        path: Path | None = None,
    ) -> None:
        self.header = header
        self.parts = list(parts)
        self.path = path
        self.experiment = header.experiment
        self.finished = bool(header.ended_by)
        self.spans = [part.trials for part in parts]
        self.trials = sum(map(len, self.spans))
        if statistics is not None:
            self.statistics = statistics

    @classmethod
    def of_file(cls, part: FilePart) -> "StoredRun":
        return cls(part.header, [part], part.statistics, part.path)

    @cached_property
    def statistics(self) -> Statistics:
        return summarise(self.experiment, self.tally)

    @cached_property
    def tally(self) -> Tally:
        return combined(part.tally for part in self.parts)

    def require(self, name: str) -> None:
        """Raise unless this per-trial array was kept."""
        known = self.experiment.kept_with("all")
        if name in ("cost", "delay") and name not in known:
            raise InputError(f"each trial's {name} is stored only in a run with a delay weight")
        if name not in known:
            raise InputError(f"{name} is not a per-trial variable; {suggestion(name, known)}")
        if name not in self.experiment.kept:
            level = "energy" if name in self.experiment.kept_with("energy") else "all"
            raise InputError(
                f"each trial's {name} needs --keep {level}, "
                f"and this run has --keep {self.experiment.keep}"
            )

    def trial_ranges(self, places: range) -> list[range]:
        """The trials at these places. An unfinished MPI run has gaps between its parts."""
        ranges = []
        before = 0  # the trials that earlier parts hold
        for held in self.spans:
            inside = places[count_below(places, before) : count_below(places, before + len(held))]
            shift = held.start - before
            ranges.append(range(inside.start + shift, inside.stop + shift, places.step))
            before += len(held)
        return [trials for trials in ranges if trials]

    def read(self, name: str, rows: Sequence[Row], places: range) -> NDArray[Any]:
        """values[row, place] of one per-trial array."""
        try:
            return self._read_parts(name, rows, places)
        except StalePartError:
            # The run may have finished or been extended, which leaves these trials as they were.
            fresh = open_run(str(self.path))
            holds_all = fresh.finished and all(
                fresh.spans[0].start <= held.start and held.stop <= fresh.spans[0].stop
                for held in self.spans
            )
            if fresh.experiment != self.experiment or not holds_all:
                raise
            self.parts = fresh.parts
            return self._read_parts(name, rows, places)

    def drawn_values(self, point: int, places: range) -> dict[str, Floats]:
        """Each parameter that varies by trial at this point."""
        return {
            name: self.read(array_of(name), [self.experiment.shared_row(name, point)], places)[0]
            for name in self.experiment.varying(point)
        }

    def _read_parts(self, name: str, rows: Sequence[Row], places: range) -> NDArray[Any]:
        _, dtype = self.experiment.trial_arrays()[name]
        values = np.empty((len(rows), len(places)), dtype)
        before = 0
        for trials in self.trial_ranges(places):
            for row, start, some in read_slices(self.parts, name, rows, trials):
                values[row, before + start : before + start + some.size] = some
            before += len(trials)
        return values


def is_same_run(one: Header, other: Header) -> bool:
    """As far as two stored headers can tell."""
    return not (header_differences(one, other) or have_changed(one.answers, other.answers))


def _committed_at(part: OpenPart) -> int:
    found = identity(part.checkpoint)
    return found.modified if found else 0


def _load_unfinished(folder: Path) -> StoredRun | None:
    committed: list[OpenPart] = []

    def tallies() -> Iterator[Tally]:
        for part, tally in read_checkpoints(folder):
            committed.append(part)
            yield tally

    total = added_up(tallies())  # Now, since the run may commit again at any moment.
    if total is None:
        return None
    # An earlier attempt may have asked for another number of trials, or another precision.
    header = max(committed, key=_committed_at).header
    out = folder.absolute().with_name(folder.name.removesuffix(SUFFIX))
    parts: list[Part] = list(committed)
    if out.is_file():
        # An extension starts from the finished file beside it.
        try:
            found = FilePart.read(out)
            is_extended = found.trials.stop <= committed[0].trials.start
            if is_extended and is_same_run(header, found.header):
                total = found.tally + total
                parts.insert(0, found)
        except InputError:
            pass
    run = StoredRun(header, parts, path=out)
    run.tally = total
    return run


def open_run(path: str | os.PathLike[str]) -> StoredRun:
    file = Path(path).expanduser()
    folder = file if file.name.endswith(SUFFIX) else folder_of(file)
    if not file.is_file() and folder.is_dir():
        if unfinished := _load_unfinished(folder):
            return unfinished
        if not file.is_file():
            raise InputError(f"{path} is unfinished, with no trial committed yet")
    return StoredRun.of_file(FilePart.read(file))
