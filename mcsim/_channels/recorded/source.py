"""What every reader is asked for, and what it gives: two or four columns, read in blocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Wanted = Sequence[str | int] | None  # what --channel-columns asks for
Read = Callable[[int, int], Sequence[np.ndarray]]  # takes the start and the stop of some rows
Locate = Callable[[int, int], str]  # takes a row, and the index of a chosen column

NUMERIC_KINDS = "iufc"


@dataclass(frozen=True)
class LazyArray:
    """On disk, or a part of another array. Indexing it reads a NumPy array."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Any], np.ndarray]
    unit: str = ""

    def __getitem__(self, key: Any) -> np.ndarray:
        return self.read(key)


Array = np.ndarray | LazyArray


def unit_of(array: Array) -> str:
    """The unit that it is labelled with, if any."""
    return getattr(array, "unit", "")


# A string stands for a variable that holds no numbers, and says what it is.
Variables = dict[str, Array | str]


@dataclass(frozen=True)
class Flags:
    """--channel-variable, --channel-columns and --channel-values."""

    variable: str | None
    columns: Wanted
    values: str | None


@dataclass(frozen=True)
class LinkColumns:
    """The chosen columns of a file, with their values as stored."""

    rows: int
    labels: Sequence[str]
    read: Read
    """Rows start to stop, as one vector for each label."""
    locate: Locate
    """Where a user finds the cell at a row and a chosen column."""
    notes: Sequence[str] = ()
    """What the reader decided or passed over, for the user to check."""
    variable: str = ""
    by_position: bool = False
    """Neither a flag nor a name says that these columns are the links."""
    units: Sequence[str] = ()
    """Those that the chosen arrays are labelled with."""
    unread: Sequence[str] = ()
    """The names of the columns and variables beside these, if no flag has left them out."""


def join_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    joined = real.astype(complex)
    joined.imag = imaginary
    return joined
