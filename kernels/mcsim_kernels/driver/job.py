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

_CACHE_LINE = 64
_FLOAT_BYTES = 8


class Job(NamedTuple):
    systems: Record  # (point, scheme), each with the addresses of its draws and decisions
    bounds: Integers  # (slice + 1): where the slices of trials start and end

    # Per-trial results. All but the first have no trials unless they are wanted.
    cost: Floats  # (point, scheme, trial)
    energy: Floats  # likewise, and only of systems that have a delay weight
    delay: Floats
    outputs: Floats  # (column, point, scheme, trial)
    status: NDArray[np.int8]  # (point, scheme, trial)

    # Scratch space for each worker.
    blocks: Record
    scratch: Record
    dense: NDArray[np.uint32] = np.empty((0, 0), np.uint32)  # every bin of every histogram
    keeps_cost: bool = True  # If not, `cost` is scratch space too, for workers and not points.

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
    wide_lines = math.ceil(WIDE_SYSTEM.itemsize / _CACHE_LINE)
    fields = [
        # Room for a wide system. Only the parts that are compiled for one read it.
        ("wide", [("lines", np.uint8, (wide_lines, _CACHE_LINE))]),
        ("trial", np.uint64, (LANES,)),  # each lane's place along the job's trials
        ("deferred", np.uint64, (CHUNK + LANES,)),  # the trials that a solver has left for later
        *TALLY_FIELDS,
    ]
    padding = _CACHE_LINE - np.dtype(fields).itemsize % _CACHE_LINE  # Workers share no line.
    return np.dtype([*fields, ("padding", np.uint8, (padding,))])


SCRATCH = _scratch_type()


def new_scratch(workers: int) -> dict[str, Any]:
    return {"blocks": aligned(dispatch.BLOCK, workers), "scratch": aligned(SCRATCH, workers)}


def bytes_per_solve(is_detailed: bool, with_delay: bool = False) -> int:
    """A cost. With the delay, that and the energy too. With details, the outputs and a status."""
    delay_bytes = 2 * _FLOAT_BYTES if with_delay else 0
    detail_bytes = _FLOAT_BYTES * COLUMN_COUNT + 1 if is_detailed else 0
    return _FLOAT_BYTES + delay_bytes + detail_bytes


def results_in(
    memory: Bytes, shape: tuple[int, int, int], is_detailed: bool, with_delay: bool = False
) -> dict[str, Any]:
    """A job's per-trial results for (points, schemes, trials), as views of the given memory."""
    no_trials = (*shape[:2], 0)
    delay_shape = shape if with_delay else no_trials
    detail_shape = shape if is_detailed else no_trials
    layout = {
        "cost": (shape, np.float64),
        "energy": (delay_shape, np.float64),
        "delay": (delay_shape, np.float64),
        "outputs": ((COLUMN_COUNT, *detail_shape), np.float64),
        "status": (detail_shape, np.int8),
    }
    results = {}
    for name, (array_shape, kind) in layout.items():
        size = math.prod(array_shape) * np.dtype(kind).itemsize
        results[name] = memory[:size].view(kind).reshape(array_shape)
        memory = memory[size:]
    return results
