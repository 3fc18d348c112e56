"""OUT.partial: the folder that holds a run's progress until one rename makes it OUT."""

import contextlib
import dataclasses
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from mcsim._base.batch_means import MOST_BATCHES
from mcsim._base.errors import InputError, RunError, bad_value
from mcsim._base.shortages import shortage_behind
from mcsim._base.stopping import poll
from mcsim._base.units import show
from mcsim._experiment.experiment import Experiment, Header
from mcsim._stats.statistics import Statistics
from mcsim._stats.tally import Tally
from mcsim_kernels.driver.batch_format import BATCH_SUMS
from mcsim_kernels.system_calls import remove, replace_keeping_access, resource_limit
from . import to_hdf5
from .additions import carry_additions
from .claim import Claim
from .parts import FilePart, OpenPart, Part, identity, read_checkpoint, read_slices
from .schema import ArrayOffsets
from .writer import DataFile, new_data_file

SUFFIX = ".partial"
_TALLY_BYTES_PER_CELL = 64_000


def folder_of(out: Path) -> Path:
    return Path(os.path.realpath(out) + SUFFIX)


def read_checkpoints(folder: Path) -> Iterator[tuple[OpenPart, Tally]]:
    """Each committed part with its tally, one at a time. Equal headers are held once."""
    headers: list[Header] = []
    # A name starts with the number of the first trial.
    for path in sorted(folder.glob("*.checkpoint"), key=lambda path: (len(path.name), path.name)):
        # Without its data file, a checkpoint is what is left of a run that has just finished.
        data = path.with_suffix(".data")
        try:
            part, tally = read_checkpoint(path)
            if data.stat().st_size < part.layout.size:
                raise InputError(f"{data} is truncated")
        except (InputError, FileNotFoundError):
            if data.exists() and path.exists():
                raise
        else:
            yield dataclasses.replace(part, header=_held_once(part.header, headers)), tally


def _held_once(header: Header, held: list[Header]) -> Header:
    for other in held:
        if other == header and other.answers == header.answers:
            return other
    held.append(header)
    return header


def read_parts(folder: Path) -> list[OpenPart]:
    """The parts that have been committed, in order."""
    return [part for part, _ in read_checkpoints(folder)]


def check_target(out: Path) -> None:
    try:
        if not out.parent.is_dir():
            raise bad_value(
                "out", out, f"must be in a folder that exists, and {out.parent} is none"
            )
        if out.exists() and not out.is_file():
            raise bad_value("out", out, "must name a regular file, not a folder or a device")
        folder_of(out).exists()  # Raises if the suffix makes the name too long.
    except OSError as error:
        raise bad_value("out", out, f"must be writable ({error.strerror})") from None


def tally_bytes(experiment: Experiment, trials: int) -> int:
    """A generous estimate of a file's size without its per-trial arrays."""
    points, schemes = experiment.shape
    per_cell = min(_TALLY_BYTES_PER_CELL, 1000 + 10 * trials)
    if experiment.may_be_dependent:
        per_cell += 8 * len(BATCH_SUMS) * min(trials, MOST_BATCHES)
    tallies = 1 + len(experiment.cost_components)
    return 100_000 + tallies * points * schemes * per_cell


class Workspace:
    """Exclusive access to one output. Leaving it removes the folder if that is empty."""

    def __init__(self, out: Path) -> None:
        self.out = out
        self.folder = folder_of(out)
        try:
            self.claim = Claim(self.folder, out)
        except OSError as error:
            place = self.folder if self.folder.is_file() else self.folder.parent
            reason = f"must be writable, but {place} is not ({error.strerror})"
            raise bad_value("out", out, reason) from None
        self._found_as = identity(out)
        # The progress and the copies of a private file are private too.
        with contextlib.suppress(OSError):
            if not out.stat().st_mode & 0o077:
                self.folder.chmod(self.folder.stat().st_mode & ~0o077)

    def __enter__(self) -> "Workspace":
        return self

    def __exit__(self, *_error: object) -> None:
        self.claim.release()

    def keep_only(self, parts: Sequence[Part]) -> None:
        """Remove every other part, and whatever a kill has left half made."""
        kept = {part.path.stem for part in parts if isinstance(part, OpenPart)}
        for suffix in ("checkpoint", "draft", "data"):
            for path in self.folder.glob(f"*.{suffix}"):
                if path.stem not in kept:
                    remove(path)

    def check_space(self, needed: int, largest_file: int, hint: str) -> None:
        free = shutil.disk_usage(self.folder).free
        limit = resource_limit("RLIMIT_FSIZE")
        if needed > free:
            problem = f"{show(needed, 'B', 3)} of disk, and {show(free, 'B', 3)} is free"
        elif largest_file > limit:
            problem = (
                f"{show(largest_file, 'B', 3)}, and the file-size limit is {show(limit, 'B', 3)}"
            )
        else:
            return
        raise InputError(f"{self.out} needs {problem}; {hint}")

    def finish(
        self, header: Header, parts: Sequence[Part], tally: Tally, statistics: Statistics
    ) -> FilePart:
        """Make the finished file, and only then put it in place. Safe to repeat after a kill."""
        unsaved, layout = to_hdf5.result_file(header, tally, statistics)
        first = parts[0]
        with contextlib.ExitStack() as on_failure:
            if len(parts) == 1 and isinstance(first, OpenPart) and first.layout == layout:
                path = first.path  # Its trials already lie where the finished file has them.
            else:
                experiment, start = header.experiment, header.span.start
                path = new_data_file(self.folder, experiment, layout, start)
                on_failure.callback(remove, path)
                self._join(path, header, parts, layout)
            unsaved.write_to(path)
            if isinstance(first, FilePart) and first.found_as == self._found_as:
                # The output is being extended, and its user may have added to it.
                without_additions, _ = to_hdf5.result_file(first.header, tally, statistics)
                carry_additions(first, without_additions, path)
            self.claim.check()
            if identity(self.out) != self._found_as:
                raise RunError(
                    f"{self.out} was changed by something else during the run, so it is left "
                    "alone; move it away and run the same command again"
                )
            replace_keeping_access(path, Path(os.path.realpath(self.out)))
            on_failure.pop_all()
        self.keep_only([])
        return FilePart(header, header.span, self.out.absolute(), statistics, identity(self.out))

    def _join(
        self, path: Path, header: Header, parts: Sequence[Part], layout: ArrayOffsets
    ) -> None:
        with contextlib.closing(DataFile(path, header.experiment, layout)) as data:
            for name, (shape, _) in header.experiment.trial_arrays().items():
                rows = list(np.ndindex(shape))
                for place, start, values in read_slices(parts, name, rows, header.span):
                    poll()
                    data.write(name, rows[place], start, values)


@contextlib.contextmanager
def explained_write_errors(out: Path | None, advice: str) -> Iterator[None]:
    """Blame the output only for what the file system has refused."""
    try:
        yield
    except RunError:
        raise
    except (OSError, RuntimeError) as error:
        if shortage := shortage_behind(error):
            raise RunError(f"{shortage}; {advice}") from error
        if not isinstance(error, OSError):
            raise
        cause = f"cannot write {out}: {error.strerror}" if out and error.errno else error
        raise RunError(f"{cause}; {advice}") from error
