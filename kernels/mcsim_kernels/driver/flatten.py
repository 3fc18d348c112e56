"""Add up the layers of each cell's packed histograms into one layer."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mcsim_kernels.array_types import Bytes, Integers, Record
from mcsim_kernels.compiler.intrinsics import call_compiled
from mcsim_kernels.compiler.jit import stage
from mcsim_kernels.compiler.tasks import Tasks
from .histogram import DAMAGED, PACKING, clear_spans, dense_bins, repack_address
from .tally_format import QUANTITY_COUNT

_ROOM = 2  # A cell's one layer gets so many times the bytes of its several.


class _Job(NamedTuple):
    repack: int  # its address
    most_values: int  # in a cell
    layers: Bytes  # of all cells
    starts: Integers  # (cell + 1): where each lies in `layers`, and times _ROOM in `packed`
    packed: Bytes
    sizes: Integers  # (cell): the bytes that it has got in `packed`, or DAMAGED
    dense: Any  # These two are for each worker.
    scratch: Record


@stage
def _task(job: _Job, cell: int, worker: int) -> None:
    start, stop = job.starts[cell], job.starts[cell + 1]
    scratch = job.scratch[worker]
    layers = job.layers[start:stop]
    packed = job.packed[_ROOM * start : _ROOM * stop]
    clear_spans(scratch.spans)
    call_compiled(job.repack, (layers, job.most_values, job.dense[worker], scratch, packed))
    job.sizes[cell] = scratch.size


_flatten = Tasks("flatten", _task)


def compile_flatten() -> None:
    """Load or compile the kernel for bins of 32 bits, by preparing a job of no cells."""
    no_bytes, no_places = np.empty(0, np.uint8), np.empty(0, np.int64)
    dense, scratch = np.empty((0, 0), np.uint32), np.empty(0, PACKING)
    _flatten.of(_Job(0, 0, no_bytes, no_places, no_bytes, no_places, dense, scratch), 0)


class Flattener:
    """For cells of which none has more than so many trials."""

    def __init__(self, trials: int, threads: int = 1) -> None:
        self._threads = threads
        self._most_values = QUANTITY_COUNT * trials
        bin_type = np.uint32 if self._most_values < 2**32 else np.int64
        self._repack = repack_address(bin_type)
        self._dense = dense_bins(threads, bin_type)
        self._scratch = np.zeros(threads, PACKING)

    def __call__(self, cells: Sequence[Bytes]) -> list[Bytes] | None:
        """A layer for each cell. None if one is damaged, after which this object is of no use."""
        starts = np.array([0, *itertools.accumulate(map(len, cells))], np.int64)
        job = _Job(
            repack=self._repack,
            most_values=self._most_values,
            layers=np.concatenate(cells),
            starts=starts,
            packed=np.empty(_ROOM * starts[-1], np.uint8),
            sizes=np.empty(len(cells), np.int64),
            dense=self._dense,
            scratch=self._scratch,
        )
        _flatten(job, len(cells), self._threads)
        if np.any(job.sizes == DAMAGED):
            return None
        places = zip(_ROOM * starts[:-1], job.sizes, strict=True)
        return [job.packed[start : start + size].copy() for start, size in places]
