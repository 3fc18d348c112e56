"""The arrays that a simulation kernel reads and fills, and how to lay them out."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcsim_kernels.driver import histogram, tally
from mcsim_kernels.layout import ALLOCATION, CHUNK, Bytes, Floats, Integers, Record
from mcsim_kernels.relay import exact, grid
from mcsim_kernels.relay.block import LANES

SOLVERS = {"exact": exact, "grid": grid}
_CACHE_LINE = 64


class Job(NamedTuple):
    systems: Floats  # (point, scheme, field)
    schemes: Integers  # (scheme): codes, in rising order
    fading: Floats  # (link, trial)
    bounds: Integers  # (slice + 1): where the slices of trials start and end
    # Per-trial results. The last two have no trials unless they are wanted.
    energy: Floats  # (point, scheme, trial)
    allocation: Floats  # (row, point, scheme, trial)
    status: NDArray[np.int8]  # (point, scheme, trial)
    # Tallies, which the job adds to. They have no points unless they are wanted.
    counts: Integers  # (point, slice, scheme, count)
    sums: Floats  # (point, slice, scheme, sum, 2)
    extremes: Floats  # (point, slice, scheme, quantity, 2)
    # Packed histograms, each at `starts` with room to grow, and `sizes` bytes long.
    packed: Bytes
    starts: Integers  # (point, slice, scheme)
    sizes: Integers  # (point, slice, scheme)
    # Scratch space for each worker.
    blocks: Record
    dense: Integers


@cache  # Numba recognises a record type quickly only if it is the same object.
def _block_type(solver: str) -> np.dtype:
    deferred = ("deferred", np.uint64, (CHUNK + LANES,))
    return np.dtype([*SOLVERS[solver].FIELDS, *tally.TALLY_FIELDS, deferred], align=True)


def new_scratch(solver: str, workers: int, is_tallied: bool) -> dict[str, Any]:
    """A job's scratch space. No vector of a block straddles two cache lines."""
    dtype = _block_type(solver)
    memory = np.zeros(workers * dtype.itemsize + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return {
        "blocks": memory[start : start + workers * dtype.itemsize].view(dtype),
        "dense": histogram.dense_histograms(workers) if is_tallied else _nothing(3, np.int64),
    }


def bytes_per_solve(is_detailed: bool) -> int:
    return 8 + (8 * len(ALLOCATION) + 1) * is_detailed


def results_in(memory: Bytes, shape: tuple[int, int, int], is_detailed: bool) -> dict[str, Any]:
    """A job's per-trial results, as views of the given memory."""
    detail_shape = shape if is_detailed else (*shape[:2], 0)
    solves, details = math.prod(shape), math.prod(detail_shape)
    ends = np.cumsum([8 * solves, 8 * len(ALLOCATION) * details, details])
    energy, allocation, status, _ = np.split(memory, ends)
    return {
        "energy": energy.view(np.float64).reshape(shape),
        "allocation": allocation.view(np.float64).reshape(len(ALLOCATION), *detail_shape),
        "status": status.view(np.int8).reshape(detail_shape),
    }


def _nothing(dimensions: int, dtype: type) -> NDArray[Any]:
    return np.empty((0,) * dimensions, dtype)


def detailed_job(
    solver: str, systems: Floats, schemes: list[int], fading: Floats, bounds: Integers, workers: int
) -> Job:
    """A job that keeps every draw's allocation and tallies nothing."""
    shape = (systems.shape[0], len(schemes), fading.shape[1])
    memory = np.empty(math.prod(shape) * bytes_per_solve(True), np.uint8)
    return Job(
        systems,
        np.array(schemes),
        fading,
        bounds,
        **results_in(memory, shape, True),
        counts=_nothing(4, np.int64),
        sums=_nothing(5, np.float64),
        extremes=_nothing(5, np.float64),
        packed=_nothing(1, np.uint8),
        starts=_nothing(3, np.int64),
        sizes=_nothing(3, np.int64),
        **new_scratch(solver, workers, False),
    )
