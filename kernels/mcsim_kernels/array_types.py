"""The arrays that kernels take."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Record = Any  # One element of a structured array, whose fields Numba reads as attributes.

_CACHE_LINE = 64


def aligned(dtype: np.dtype, count: int) -> Record:
    """A zeroed array in which no vector straddles two cache lines."""
    memory = np.zeros(count * dtype.itemsize + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + count * dtype.itemsize].view(dtype)
