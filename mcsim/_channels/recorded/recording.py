"""A checked file of channel draws that is read in blocks."""

import hashlib
import math
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from mcsim._base.errors import InputError, suggestion
from mcsim._base.text import counted, why_unreadable
from mcsim._model.links import LINKS
from .columns import Wanted
from .readers import open_source
from .source import Source
from .values import MEANINGS, VALUE_KINDS, choose_meaning, read_gains

_BLOCK_ROWS = 1 << 16


class Recording:
    """Power gains from a file, in link order h1f, h2f, h1b, h2b. Made by `open_recording`."""

    def __init__(self, path: Path, stamp: tuple[int, ...], source: Source, meaning: str) -> None:
        self._shown_path, self._path, self._stamp = path, path.absolute(), stamp
        self._source, self._meaning = source, meaning
        self.rows = source.rows
        self.reciprocal = len(source.labels) == 2
        digest, totals = hashlib.sha256(), np.zeros(len(LINKS))
        for start in range(0, self.rows, _BLOCK_ROWS):
            gains = self.read(start, min(start + _BLOCK_ROWS, self.rows))
            digest.update(np.ascontiguousarray(gains.T, "<f8").data)
            totals += gains.sum(axis=1)
        self.digest = digest.hexdigest()
        self.mean_gains: tuple[float, ...] = tuple((totals / self.rows).tolist())

    def read(self, start: int, stop: int) -> np.ndarray:
        """The gains of rows start to stop, with shape (4, stop - start)."""
        if not 0 <= start <= stop <= self.rows:
            raise IndexError(f"rows {start} to {stop} are not within the {self.rows} recorded")
        gains = np.empty((len(LINKS), stop - start))
        with _naming(self._shown_path):
            self._check_unchanged()
            for first in range(start, stop, _BLOCK_ROWS):
                last = min(first + _BLOCK_ROWS, stop)
                block = read_gains(self._source, self._meaning, first, last)
                gains[: len(block), first - start : last - start] = block
            self._check_unchanged()
        if self.reciprocal:
            gains[2:] = gains[:2]
        return gains

    def describe(self) -> str:
        """One line that lets a user check how the file was understood."""
        columns = "columns " + ", ".join(self._source.labels) + " (reciprocal)" * self.reciprocal
        choices = "; ".join([*self._source.notes, f"{columns} as {MEANINGS[self._meaning]}"])
        means = ", ".join(
            f"{link} {10 * math.log10(gain) if gain else -math.inf:.1f} dB"
            for link, gain in zip(LINKS, self.mean_gains, strict=True)
        )
        return f"{counted(self.rows, 'row')} from {self._shown_path}: {choices}; mean gains {means}"

    def _check_unchanged(self) -> None:
        if not self._path.exists() or _stamp_of(self._path) != self._stamp:
            raise InputError("the file changed or was removed after it was opened")


def open_recording(
    path: str | os.PathLike[str],
    variable: str | None = None,
    columns: Wanted = None,
    values: str | None = None,
) -> Recording:
    """Open a channel file and check every chosen value in it."""
    if values is not None and (values := values.lower()) not in VALUE_KINDS:
        raise InputError(f"--channel-values {values} is unknown; {suggestion(values, VALUE_KINDS)}")
    if isinstance(columns, str):
        columns = columns.split(",")
    path = Path(path)
    with _naming(path):
        stamp = _stamp_of(path)
        source = open_source(path, variable, columns, values)
        if not source.rows:
            raise InputError("the file holds no rows")
        return Recording(path, stamp, source, choose_meaning(source, values))


def _stamp_of(path: Path) -> tuple[int, ...]:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        kind = "a directory" if path.is_dir() else "a pipe or device"
        raise InputError(f"this is {kind}, and --channels needs a file")
    return status.st_size, status.st_mtime_ns, status.st_ino


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Start each message with the file's name, and keep it to one line."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: {why_unreadable(path, error)}") from error
    except InputError as error:
        cause = " ".join(str(error).removeprefix(f"{path}: ").splitlines())
        raise InputError(f"{path}: {cause}") from error
