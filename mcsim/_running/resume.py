"""Find what an earlier run has left at an output, and whether this run may build on it."""

import contextlib
import dataclasses
from collections.abc import Sequence
from pathlib import Path

from mcsim._base.errors import InputError
from mcsim._experiment.differences import differences, header_differences
from mcsim._experiment.experiment import Header
from mcsim._experiment.options import Options
from mcsim._stats.statistics import median_precision
from mcsim._store.parts import FilePart, OpenPart, Part
from mcsim._store.workspace import folder_of, read_checkpoints, read_parts
from mcsim._user_code.recognition.recogniser import Recogniser

_WAY_OUT = "choose another --out, or add --overwrite"
_COMBINE = ". To add points or schemes, run those alone into another file, and combine the two"


def _conflict(header: Header, code: Recogniser, parts: Sequence[Part], source: Path) -> str:
    """Why this run cannot build on these parts, or nothing if it can."""
    for part in parts:
        if found := header_differences(header, part.header):
            return "; ".join(found)
        if part.trials.stop > header.span.stop:
            return f"--trials: {part.trials.stop:,} done there, only {header.span.stop:,} here"
    return code.change_since(parts, source)


def finished_file(out: Path, header: Header, code: Recogniser, overwrite: bool) -> FilePart | None:
    """The file at `out`, if this run is to keep it or to extend it."""
    if overwrite or not out.exists():
        return None
    try:
        found = FilePart.read(out)
    except InputError as error:
        raise InputError(f"--out exists already, and {error}; {_WAY_OUT}") from None
    if conflict := _conflict(header, code, [found], out):
        raise InputError(
            f"{out} holds a run with other settings ({conflict}); {_WAY_OUT}" + _COMBINE
        )
    return found


def is_enough(found: FilePart | None, header: Header) -> bool:
    """Whether the file leaves nothing to do."""
    if found is None:
        return False
    if found.trials == header.span:
        return True
    return bool(header.precision and median_precision(found.statistics) <= header.precision)


def usable_parts(
    folder: Path, header: Header, code: Recogniser, found: FilePart | None, overwrite: bool
) -> list[Part]:
    """Everything that this run need not compute again."""
    try:
        committed: list[OpenPart] = [part for part in read_parts(folder) if part.trials]
        if conflict := _conflict(header, code, committed, folder):
            raise InputError(f"{folder} holds an unfinished run with other settings ({conflict})")
    except InputError as error:
        if not overwrite:
            raise InputError(f"{error}; {_WAY_OUT}") from None
        committed = []
    if found is None:
        return list(committed)
    beyond = [part for part in committed if part.trials.stop > found.trials.stop]
    # Parts that began before the file's end are of a run that replaces it.
    overlaps = any(part.trials.start < found.trials.stop for part in beyond)
    return list(committed) if overlaps else [found, *beyond]


def _stored_header(out: Path, overwrite: bool) -> Header | None:
    if out.is_file() and not overwrite:
        return FilePart.read(out).header
    return next((part.header for part, _ in read_checkpoints(folder_of(out))), None)


def as_stored(header: Header, options: Options) -> Header:
    """A run carries on with the values that it began with, where only rounding differs."""
    if options.out:
        with contextlib.suppress(InputError, OSError):
            earlier = _stored_header(options.out, options.overwrite)
            if earlier and not differences(header.experiment, earlier.experiment):
                return dataclasses.replace(header, experiment=earlier.experiment)
    return header
