"""What every file format is reduced to: two or four columns that can be read in blocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np


class Array(Protocol):
    """An array in memory or on disk. Indexing it gives a NumPy array."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, key: Any, /) -> np.ndarray: ...


@dataclass(frozen=True)
class Source:
    """The chosen columns of a file, with their values as stored."""

    rows: int
    labels: Sequence[str]
    read: Callable[[int, int], Sequence[np.ndarray]]
    """Rows start to stop, as one vector for each label."""
    locate: Callable[[int, int], str]
    """Where a user finds the cell at a row and a chosen column."""
    notes: Sequence[str] = ()
    """What the reader decided or passed over, for the user to check."""
