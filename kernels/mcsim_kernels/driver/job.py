"""The arrays that a simulation kernel reads and fills, and how to lay them out."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcsim_kernels import dispatch
from mcsim_kernels.array_types import Bytes, Floats, Integers, Record, aligned
from mcsim_kernels.problem.block import LANES
from mcsim_kernels.problem.outputs import COLUMN_COUNT
from mcsim_kernels.problem.system import WIDE_SYSTEM
from .tally import TALLY_FIELDS
from .tally_format import CHUNK


class Job(NamedTuple):
    systems: Record  # (point, scheme), each with the addresses of its draws and decisions
    bounds: Integers  # (slice + 1): where the slices of trials start and end
    # Per-trial results. The last two have no trials unless they are wanted.
    energy: Floats  # (point, scheme, trial)
    outputs: Floats  # (column, point, scheme, trial)
    status: NDArray[np.int8]  # (point, scheme, trial)
    # Scratch space for each worker.
    blocks: Record
    scratch: Record
    dense: NDArray[np.uint32] = np.empty((0, 0), np.uint32)  # Small bins stay in the cache.
    keeps_energy: bool = True  # If not, `energy` is scratch space too, for workers and not points.
    # Tallies, which the job adds to. They have no points unless they are wanted.
    compares: bool = False  # whether the first scheme is the optimum, to compare the others with
    origins: Floats = np.empty((0,) * 2)  # (point, scheme)
    counts: Integers = np.empty((0,) * 4, np.int64)  # (point, slice, scheme, count)
    sums: Floats = np.empty((0,) * 5)  # (point, slice, scheme, sum, 2)
    extremes: Floats = np.empty((0,) * 5)  # (point, slice, scheme, quantity, 2)
    # The histograms so far lie at `starts` in `layers`, and are `sizes` bytes long. With the job's
    # trials added they go to `packed`, and `sizes` changes to match.
    repack: int = 0  # the address of the part that does it
    layers: Bytes = np.empty(0, np.uint8)
    packed: Bytes = np.empty((0,) * 4, np.uint8)  # (point, slice, scheme, byte)
    starts: Integers = np.empty((0,) * 3, np.int64)  # (point, slice, scheme)
    sizes: Integers = np.empty((0,) * 3, np.int64)


def _scratch_type() -> np.dtype:
    # `trial` is each lane's column in the job's arrays, and `deferred` a queue of such columns.
    queue = [("trial", np.uint64, (LANES,)), ("deferred", np.uint64, (CHUNK + LANES,))]
    # Room for a wide system, in whole cache lines. Only parts that are compiled for one read it.
    wide = ("wide", [("lines", np.uint8, (math.ceil(WIDE_SYSTEM.itemsize / 64), 64))])
    fields = [wide, *queue, *TALLY_FIELDS]
    return np.dtype([*fields, ("padding", np.uint8, (64 - np.dtype(fields).itemsize % 64,))])


SCRATCH = _scratch_type()


def new_scratch(workers: int) -> dict[str, Any]:
    return {"blocks": aligned(dispatch.BLOCK, workers), "scratch": aligned(SCRATCH, workers)}


def bytes_per_solve(is_detailed: bool) -> int:
    return 8 + (8 * COLUMN_COUNT + 1) * is_detailed


def results_in(memory: Bytes, shape: tuple[int, int, int], is_detailed: bool) -> dict[str, Any]:
    """A job's per-trial results, as views of the given memory."""
    detail_shape = shape if is_detailed else (*shape[:2], 0)
    energies, details = 8 * math.prod(shape), math.prod(detail_shape)
    end = energies + 8 * COLUMN_COUNT * details
    return {
        "energy": memory[:energies].view(np.float64).reshape(shape),
        "outputs": memory[energies:end].view(np.float64).reshape(COLUMN_COUNT, *detail_shape),
        "status": memory[end : end + details].view(np.int8).reshape(detail_shape),
    }
