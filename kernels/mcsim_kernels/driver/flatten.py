"""Add the layers of packed histograms into one each."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mcsim_kernels.array_types import Bytes, Integers, Record
from mcsim_kernels.compiler.intrinsics import call_compiled
from mcsim_kernels.compiler.jit import stage
from mcsim_kernels.compiler.tasks import Tasks
from .histogram import DAMAGED, PACKING, clear_spans, dense_bins, repack_address
from .tally_format import QUANTITIES


class _Job(NamedTuple):
    repack: int  # its address
    most: int  # values in a cell
    layers: Bytes
    starts: Integers  # (cell + 1): of each cell in `layers`, and half of where it goes in `packed`
    packed: Bytes
    sizes: Integers
    dense: Any  # These two are for each worker.
    scratch: Record


@stage
def _task(job: _Job, cell: int, worker: int) -> None:
    start, stop, scratch = job.starts[cell], job.starts[cell + 1], job.scratch[worker]
    layers, packed = job.layers[start:stop], job.packed[2 * start : 2 * stop]
    clear_spans(scratch.spans)
    call_compiled(job.repack, (layers, job.most, job.dense[worker], scratch, packed))
    job.sizes[cell] = scratch.size


_flatten = Tasks("flatten", _task)


class Flattener:
    """For cells of which none has more than so many trials."""

    def __init__(self, trials: int, threads: int = 1) -> None:
        self._most, self._threads = len(QUANTITIES) * trials, threads
        kind = np.uint32 if self._most < 2**32 else np.int64
        self._repack, self._dense = repack_address(kind), dense_bins(threads, kind)
        self._scratch = np.zeros(threads, PACKING)

    def __call__(self, cells: Sequence[Bytes]) -> list[Bytes] | None:
        """None if one is damaged, after which this object is of no use."""
        starts = np.array([0, *itertools.accumulate(map(len, cells))], np.int64)
        packed, sizes = np.empty(2 * starts[-1], np.uint8), np.empty(len(cells), np.int64)
        layers = np.concatenate(cells)
        job = _Job(
            self._repack, self._most, layers, starts, packed, sizes, self._dense, self._scratch
        )
        _flatten(job, len(cells), self._threads)
        if np.any(sizes == DAMAGED):
            return None
        return [packed[2 * x : 2 * x + size].copy() for x, size in zip(starts, sizes, strict=False)]
