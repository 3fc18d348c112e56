"""Checked channel draws, from a file or an array, that are read in blocks."""

import hashlib
import math
import os
import stat
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mcsim._base.errors import InputError, suggestion
from mcsim._base.text import counted, why_unreadable
from mcsim._channels.dependence import Dependence, GainBatches, dependence_of_gains, pool_of
from mcsim._model.column_names import unread_parameters
from mcsim._model.links import LINKS
from .evidence import choose_meaning, placeholder_among
from .in_memory import memory_source
from .readers import open_source
from .source import Flags, LinkColumns, Wanted
from .values import MEANINGS, VALUE_KINDS, read_gains

_BLOCK_ROWS = 1 << 16
_IMPLAUSIBLE_GAIN = 100
_LEAST_REPEATED_VALUES = 32


class _Origin:
    """Names the file or the array in messages, and notices when a file changes."""

    def __init__(self, path: Path | None) -> None:
        self.name = "the channels array" if path is None else str(path)
        self._path = path and path.absolute()
        with self.naming():
            self._stamp = self._path and _stamp_of(self._path)

    def check_unchanged(self) -> None:
        if self._path and (not self._path.exists() or _stamp_of(self._path) != self._stamp):
            raise InputError("the file changed or was removed after it was opened")

    @contextmanager
    def naming(self) -> Iterator[None]:
        """Start each message with the name, and keep it to one line."""
        try:
            yield
        except OSError as error:
            cause = why_unreadable(self._path, error) if self._path else str(error)
            raise InputError(f"{self.name}: {cause}") from error
        except InputError as error:
            cause = " ".join(str(error).removeprefix(f"{self._path}: ").splitlines())
            raise InputError(f"{self.name}: {cause}") from error


class Recording:
    """Power gains in link order h1f, h2f, h1b, h2b. Made by `open_recording`."""

    def __init__(self, origin: _Origin, source: LinkColumns, meaning: str) -> None:
        self._origin, self._source, self._meaning = origin, source, meaning
        self.rows = source.rows
        self.reciprocal = len(source.labels) == 2
        digest, totals = hashlib.sha256(), np.zeros(len(LINKS))
        batches, period, placeholder = GainBatches(self.rows), None, ""
        for start in range(0, self.rows, _BLOCK_ROWS):
            gains = self.read(start, min(start + _BLOCK_ROWS, self.rows))
            digest.update(np.ascontiguousarray(gains.T, "<f8").data)
            totals += gains.sum(axis=1)
            batches.add(gains)
            period = period or self._first_return(start, gains)
            placeholder = placeholder or placeholder_among(source, start, gains)
        self.digest = digest.hexdigest()
        self.mean_gains: tuple[float, ...] = tuple((totals / self.rows).tolist())
        self.dependence = self._with_repeats(batches.dependence(), period)
        self._placeholder = placeholder

    def warnings(self, traced: Collection[str] = ()) -> list[str]:
        """The same file may hold the trace, whose columns are `traced`."""
        unread = unread_parameters(self._source.unread, traced)
        doubts = [self._placeholder, unread and f"{unread}; to use each row's, give --trace too"]
        return [f"{self._origin.name}: {doubt}" for doubt in doubts if doubt]

    def _with_repeats(self, dependence: Dependence, period: int | None) -> Dependence:
        distinct_rows = self._distinct_rows(period)
        if distinct_rows < math.inf:
            return dependence._replace(distinct_draws=distinct_rows)
        # The halves are compared as two calls of a user's channel are.
        middle = self.rows // 2
        length = min(middle, _BLOCK_ROWS)
        halves = self.read(0, length), self.read(middle, middle + length)
        return dependence._replace(pool=pool_of(*halves))

    def _first_return(self, start: int, gains: np.ndarray) -> int | None:
        """The first of these rows at which the recording's first row comes back, after others."""
        if not start:
            self._first_row, self._has_left_first_row = gains[:, :1].copy(), False
        is_first_row = (gains == self._first_row).all(axis=0)
        has_left = np.logical_or.accumulate(~is_first_row) | self._has_left_first_row
        self._has_left_first_row = bool(has_left[-1])
        returns = np.flatnonzero(is_first_row & has_left)
        return start + int(returns[0]) if returns.size else None

    def _distinct_rows(self, period: int | None) -> float:
        """Infinite, unless the recording repeats itself with this period."""
        if period is None:
            return math.inf
        compared = min(self.rows - period, _BLOCK_ROWS)
        beginning = self.read(0, compared)
        is_repeated = np.array_equal(beginning, self.read(period, period + compared))
        # A few values, as of a link that is on or off, can come again by chance.
        if not is_repeated or np.unique(beginning).size < _LEAST_REPEATED_VALUES:
            return math.inf
        return period / dependence_of_gains(self.read(0, min(period, _BLOCK_ROWS))).inflation

    def read(self, start: int, stop: int) -> np.ndarray:
        """The gains of rows start to stop, with shape (4, stop - start)."""
        if not 0 <= start <= stop <= self.rows:
            raise IndexError(f"rows {start} to {stop} are not within the {self.rows} recorded")
        gains = np.empty((len(LINKS), stop - start))
        with self._origin.naming():
            self._origin.check_unchanged()
            for first in range(start, stop, _BLOCK_ROWS):
                last = min(first + _BLOCK_ROWS, stop)
                block = read_gains(self._source, self._meaning, first, last)
                gains[: len(block), first - start : last - start] = block
            self._origin.check_unchanged()
        if self.reciprocal:
            gains[2:] = gains[:2]
        return gains

    def describe(self) -> str:
        """One line that lets a user check how the file was understood."""
        columns = "columns " + ", ".join(self._source.labels)
        if self.reciprocal:
            columns += " (reciprocal)"
        notes = [f"variable {self._source.variable}"] if self._source.variable else []
        notes += [*self._source.notes, f"{columns} as {MEANINGS[self._meaning]}"]
        means = ", ".join(
            f"{link} {10 * math.log10(gain) if gain else -math.inf:.1f} dB"
            for link, gain in zip(LINKS, self.mean_gains, strict=True)
        )
        if self._meaning in ("db", "loss-db") and min(self.mean_gains) > _IMPLAUSIBLE_GAIN:
            other = "db" if self._meaning == "loss-db" else "loss-db"
            means += f" (if the sign is wrong, give --channel-values {other})"
        origin = f"{counted(self.rows, 'row')} from {self._origin.name}"
        return f"{origin}: {'; '.join(notes)}; mean gains {means}"


def open_recording(
    source: str | os.PathLike[str] | ArrayLike,
    variable: str | None = None,
    columns: Wanted = None,
    values: str | None = None,
) -> Recording:
    """Open a channel file, or copy an array, and check every chosen value in it."""
    if values is not None and (values := values.lower()) not in VALUE_KINDS:
        raise InputError(f"--channel-values {values} is unknown; {suggestion(values, VALUE_KINDS)}")
    flags = Flags(variable, columns.split(",") if isinstance(columns, str) else columns, values)
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    origin = _Origin(path)
    with origin.naming():
        chosen = memory_source(source, flags) if path is None else open_source(path, flags)
        if not chosen.rows:
            raise InputError("found no rows")
        meaning = choose_meaning(chosen, flags)
    return Recording(origin, chosen, meaning)


def _stamp_of(path: Path) -> tuple[int, ...]:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        kind = "a directory" if path.is_dir() else "a pipe or device"
        raise InputError(f"this is {kind}, and --channels needs a file")
    return status.st_size, status.st_mtime_ns, status.st_ino
