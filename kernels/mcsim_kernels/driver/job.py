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

    # Per-trial results. The last two have no trials unless they are wanted.
    energy: Floats  # (point, scheme, trial)
    outputs: Floats  # (column, point, scheme, trial)
    status: NDArray[np.int8]  # (point, scheme, trial)

    # Scratch space for each worker.
    blocks: Record
    scratch: Record
    dense: NDArray[np.uint32] = np.empty((0, 0), np.uint32)  # every bin of every histogram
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


def bytes_per_solve(is_detailed: bool) -> int:
    """An energy, and with details the outputs and a status too."""
    detail_bytes = _FLOAT_BYTES * COLUMN_COUNT + 1 if is_detailed else 0
    return _FLOAT_BYTES + detail_bytes


def results_in(memory: Bytes, shape: tuple[int, int, int], is_detailed: bool) -> dict[str, Any]:
    """A job's per-trial results for (points, schemes, trials), as views of the given memory."""
    points, schemes, _ = shape
    detail_shape = shape if is_detailed else (points, schemes, 0)
    detailed_solves = math.prod(detail_shape)
    energy_end = _FLOAT_BYTES * math.prod(shape)
    outputs_end = energy_end + _FLOAT_BYTES * COLUMN_COUNT * detailed_solves
    status_end = outputs_end + detailed_solves
    outputs = memory[energy_end:outputs_end].view(np.float64)
    return {
        "energy": memory[:energy_end].view(np.float64).reshape(shape),
        "outputs": outputs.reshape(COLUMN_COUNT, *detail_shape),
        "status": memory[outputs_end:status_end].view(np.int8).reshape(detail_shape),
    }
