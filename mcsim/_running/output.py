"""Where a run's trials go: to a file by way of its workspace, or to memory."""

import contextlib
import dataclasses
import errno
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from mcsim._base.errors import InputError
from mcsim._base.units import show
from mcsim._experiment.experiment import Header
from mcsim._experiment.options import Options
from mcsim._stats.statistics import Statistics
from mcsim._stats.tally import Tally
from mcsim._store import schema
from mcsim._store.parts import (
    FilePart,
    Location,
    MemoryPart,
    OpenPart,
    Part,
    added_up,
    flattened,
    in_order,
)
from mcsim._store.stored_run import StoredRun, is_same_run
from mcsim._store.workspace import Workspace, check_target, folder_of, read_parts, tally_bytes
from mcsim._store.writer import (
    MemoryWriter,
    PartWriter,
    TrialWriter,
    new_data_file,
    save_checkpoint,
)
from mcsim._user_code.recognition.recogniser import Recogniser
from mcsim_kernels.system_calls import physical_memory
from .plan import Assignment
from .resume import finished_file, is_enough, usable_parts


class _KnownTally(NamedTuple):
    """Of some consecutive parts, whose own tallies therefore need not be read."""

    trials: range
    tally: Tally


def _hint(header: Header) -> str:
    if header.experiment.keep == "summary":
        return "free some space, or choose another --out"
    return "--keep summary stores the statistics alone"


class MemoryOutput:
    """`writer` and `written` are for every process, and the rest is for the leader."""

    def __init__(self, header: Header) -> None:
        self.header = header
        self.parts: list[Part] = []
        self.complete: FilePart | None = None  # A file that leaves nothing to do.
        self._newest: _KnownTally | None = None  # Its commit may still be under way.
        self._so_far: _KnownTally | None = None  # at the last test of the precision

    def open(self, exits: contextlib.ExitStack) -> None:
        """Find the parts that exist, and hold the output until `exits` closes."""

    def check_space(self, span: range, assignments: Sequence[Assignment]) -> None:
        needed = len(span) * self.header.experiment.bytes_per_trial
        memory = physical_memory()
        if needed > memory:
            raise InputError(
                f"the results need {show(needed, 'B', 3)} of memory, and there is "
                f'{show(memory, "B", 3)}; give out="FILE.h5", or keep="summary"'
            )

    def writer(self, assignment: Assignment) -> TrialWriter:
        return MemoryWriter(self.header, assignment.trials)

    def written(self, writer: TrialWriter, end: int, tally: Tally) -> MemoryPart | Location:
        """What the leader needs to know of a part that has reached this trial."""
        part = writer.part
        trials = range(part.trials.start, end)
        if isinstance(part, MemoryPart):
            return dataclasses.replace(part, trials=trials, tally=tally)
        self._newest = _KnownTally(trials, tally)
        return Location(trials, part.path, part.layout)

    def add(self, written: Iterable[MemoryPart | Location]) -> None:
        """A part that was continued takes the place of its shorter self."""
        by_start = {part.trials.start: part for part in self.parts}
        for each in written:
            part = OpenPart(self.header, *each) if isinstance(each, Location) else each
            by_start[part.trials.start] = part
        self.parts = in_order(list(by_start.values()))

    def total_tally(self, threads: int) -> Tally:
        """Of all parts, which by now have no gaps between them."""
        total = added_up(self._tallies(), threads)
        assert total is not None
        total = flattened(total, threads)
        trials = range(self.parts[0].trials.start, self.parts[-1].trials.stop)
        self._so_far = _KnownTally(trials, total)
        return total

    def _tallies(self) -> Iterator[Tally]:
        parts = self.parts
        if self._so_far and any(part.trials.stop == self._so_far.trials.stop for part in parts):
            parts = [part for part in parts if part.trials.start >= self._so_far.trials.stop]
            yield self._so_far.tally
        self._so_far = None
        for part in parts:
            if self._newest and self._newest.trials == part.trials:
                yield self._newest.tally
                self._newest = None
            else:
                yield part.tally

    def check(self) -> None:
        """Raise if the output is no longer this run's."""

    def finish(self, header: Header, tally: Tally, statistics: Statistics) -> StoredRun:
        return StoredRun(header, self.parts, statistics)


class FileOutput(MemoryOutput):
    def __init__(
        self,
        header: Header,
        options: Options,
        out: Path,
        code: Recogniser,
    ) -> None:
        super().__init__(header)
        self._out = out
        self._options = options
        self._code = code
        self._workspace: Workspace | None = None

    def open(self, exits: contextlib.ExitStack) -> None:
        out = self._out
        header = self.header
        overwrite = self._options.overwrite
        check_target(out)
        channels = self._options.channels
        if isinstance(channels, Path) and out.exists() and out.samefile(channels):
            raise InputError(f"--out {out} is the --channels file; choose another")
        found = finished_file(out, header, self._code, overwrite)
        # A finished file needs no claim, so it may lie in a read-only folder.
        if not is_enough(found, header) or folder_of(out).exists():
            self._workspace = workspace = exits.enter_context(Workspace(out))
            # Whoever held the claim until now may have finished the file.
            found = finished_file(out, header, self._code, overwrite)
            if found and is_enough(found, header):
                workspace.keep_only(self._parts_beyond(found))
            else:
                self.parts = usable_parts(workspace.folder, header, self._code, found, overwrite)
                workspace.keep_only(self.parts)
        self.complete = found if is_enough(found, header) else None

    def _parts_beyond(self, found: FilePart) -> list[OpenPart]:
        """Progress that the finished file does not hold, and that must therefore be kept."""
        return [
            part
            for part in read_parts(folder_of(self._out))
            if not is_same_run(part.header, found.header) or part.trials.stop > found.trials.stop
        ]

    def check_space(self, span: range, assignments: Sequence[Assignment]) -> None:
        assert self._workspace
        experiment = self.header.experiment
        new_parts = [len(task.trials) for task in assignments if not task.continues]
        summary = tally_bytes(experiment, len(span))
        file_size = len(span) * experiment.bytes_per_trial + summary
        new_trials = sum(new_parts) * experiment.bytes_per_trial
        checkpoints = 2 * summary * max(len(assignments), 1)  # each, and the one that replaces it
        # Several parts are copied into the file, and a single one becomes it.
        is_joined = len(self.parts) + len(new_parts) > 1
        needed = new_trials + checkpoints + (file_size if is_joined else summary)
        self._workspace.check_space(needed, file_size, _hint(self.header))

    def writer(self, assignment: Assignment) -> PartWriter:
        self._newest = None
        if assignment.continues:
            part = OpenPart(self.header, *assignment.continues)
            return PartWriter(part, part.tally)
        experiment = self.header.experiment
        trials = assignment.trials
        layout = schema.plan_layout(experiment, len(trials))
        try:
            path = new_data_file(folder_of(self._out), experiment, layout, trials.start)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            raise InputError(
                f"{self._out} needs {show(layout.size, 'B', 3)} of disk, which cannot be reserved "
                f"({error.strerror}); {_hint(self.header)}"
            ) from None
        tally = Tally.empty(experiment.shape, experiment.cost_components)
        part = OpenPart(self.header, trials[:0], path, layout)
        save_checkpoint(part, tally)
        return PartWriter(part, tally)

    def check(self) -> None:
        if self._workspace:
            self._workspace.claim.check()

    def finish(self, header: Header, tally: Tally, statistics: Statistics) -> StoredRun:
        assert self._workspace
        return StoredRun.of_file(self._workspace.finish(header, self.parts, tally, statistics))
