"""The arrays that a simulation kernel reads and fills, and how to lay them out."""

import importlib
import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcsim_kernels.array_types import Bytes, Floats, Integers, Record
from mcsim_kernels.driver import histogram, tally
from mcsim_kernels.relay.block import LANES
from mcsim_kernels.relay.outputs import COLUMN_COUNT, OUTPUTS
from .tally_format import CHUNK

_CACHE_LINE = 64


class Job(NamedTuple):
    systems: Floats  # (point, scheme, field)
    compares: bool  # whether the first scheme is the optimum, with others to compare it to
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


def solver_module(name: str) -> Any:
    return importlib.import_module(f"mcsim_kernels.relay.{name}")


@cache  # Numba recognises a record type quickly only if it is the same object.
def _block_type(solver: str) -> np.dtype:
    deferred = ("deferred", np.uint64, (CHUNK + LANES,))
    packed = np.dtype([*solver_module(solver).FIELDS, *tally.TALLY_FIELDS, deferred])
    fields: Any = packed.fields
    # A second name for all the outputs' rows, which the driver handles alike.
    outputs = (np.float64, (COLUMN_COUNT, LANES)), fields[OUTPUTS[0].name][1]
    return np.dtype(fields | {"outputs": outputs})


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
    return 8 + (8 * COLUMN_COUNT + 1) * is_detailed


def results_in(memory: Bytes, shape: tuple[int, int, int], is_detailed: bool) -> dict[str, Any]:
    """A job's per-trial results, as views of the given memory."""
    detail_shape = shape if is_detailed else (*shape[:2], 0)
    solves, details = math.prod(shape), math.prod(detail_shape)
    ends = np.cumsum([8 * solves, 8 * COLUMN_COUNT * details, details])
    energy, allocation, status, _ = np.split(memory, ends)
    return {
        "energy": energy.view(np.float64).reshape(shape),
        "allocation": allocation.view(np.float64).reshape(COLUMN_COUNT, *detail_shape),
        "status": status.view(np.int8).reshape(detail_shape),
    }


def _nothing(dimensions: int, dtype: type) -> NDArray[Any]:
    return np.empty((0,) * dimensions, dtype)


def detailed_job(
    solver: str, systems: Floats, fading: Floats, bounds: Integers, workers: int
) -> Job:
    """A job that keeps every draw's allocation and tallies nothing."""
    shape = (*systems.shape[:2], fading.shape[1])
    memory = np.empty(math.prod(shape) * bytes_per_solve(True), np.uint8)
    return Job(
        systems,
        False,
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
