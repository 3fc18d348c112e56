"""Lambert's W, as the solvers compute it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcsim._base.arrays import as_array
from mcsim._base.cpus import default_threads
from mcsim._base.errors import InputError, public
from mcsim._base.parsers import parsed, thread_count
from mcsim_kernels.array_types import Floats
from mcsim_kernels.background import shielded_import

_FEW = 1 << 16  # So many values take a fraction of a millisecond, and gain nothing from threads.
_VALUES_PER_CALL = 1 << 23  # for each thread. Between calls, Ctrl-C is noticed.
_MOST_THREADS_COUNTED = 8  # in that, since a busy pool leaves the whole call to one thread.


@public
def lambertw(x: ArrayLike, *, shifted: bool = False, threads: int | None = None) -> Any:
    """The principal branch of Lambert's W for real x, within a few ulp. NaN below -1/e.

    With `shifted`, it is 1 + W((x - 1) / e) for x >= 0, computed from x itself so that a small
    x keeps its digits. A large array is shared among `threads`, by default all that may be used.

    >>> print(f"{mcsim.lambertw(1.0):.12f} {mcsim.lambertw(2e-40, shifted=True):.3g}")
    0.567143290410 2e-20
    """
    lambert = shielded_import("mcsim_kernels.maths.lambert")
    if threads is not None:
        threads = parsed("threads", threads, thread_count)
    array = _real_array(x)
    values = array.reshape(-1)
    out = np.empty(array.size)
    kernel = lambert.shifted_lambertw if shifted else lambert.lambertw
    if array.size <= _FEW:
        kernel.directly(_for_kernels(values), out)
    else:
        threads = threads or default_threads()
        step = _VALUES_PER_CALL * min(threads, _MOST_THREADS_COUNTED)
        for start in range(0, array.size, step):
            some = slice(start, start + step)
            kernel.in_tasks(_for_kernels(values[some]), out[some], threads)
    return out.reshape(array.shape)[()]  # A scalar gives a scalar.


def _real_array(x: ArrayLike) -> Floats:
    try:
        array = as_array(x, "")
    except InputError as error:
        raise InputError(f"x: {error}") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"x must be real numbers, not {array.dtype}")
    return array.astype(np.float64, copy=False)


def _for_kernels(values: Floats) -> Floats:
    """Contiguous, writable and aligned: Numba would compile anew for any other array."""
    return np.require(values, requirements=["C", "W", "A"])
