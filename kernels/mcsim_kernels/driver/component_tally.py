"""Tally a component of the cost, the energy or the delay, from a job's per-trial results.

This is a pass of its own, so that a run without a delay weight neither compiles it nor pays for it.
Each value takes the cost's place in a block, and so gets the sums and bins of `tally.py`. A task is
one point and one slice of the trials.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcsim_kernels.array_types import Bytes, Floats, Integers, Record
from mcsim_kernels.compiler.intrinsics import smaller
from mcsim_kernels.compiler.jit import stage
from mcsim_kernels.compiler.tasks import Tasks
from mcsim_kernels.problem.block import LANES, UNUSED
from mcsim_kernels.problem.outputs import OPTIMAL
from . import tally
from .job import new_scratch
from .tally_format import AT_LIMIT, CHUNK, LIMIT_ROUNDING


class ComponentJob(NamedTuple):
    """All but the first two are as in `Job`."""

    values: Floats  # (point, scheme, trial): inf unless the draw is feasible
    limits: Floats  # (point): a value at which draws pile up, as delays do at the deadline, or inf
    bounds: Integers
    blocks: Record
    scratch: Record
    dense: NDArray[np.uint32] = np.empty((0, 0), np.uint32)
    origins: Floats = np.empty((0,) * 2)
    counts: Integers = np.empty((0,) * 4, np.int64)
    sums: Floats = np.empty((0,) * 5)
    extremes: Floats = np.empty((0,) * 5)
    repack: int = 0
    layers: Bytes = np.empty(0, np.uint8)
    packed: Bytes = np.empty((0,) * 4, np.uint8)
    starts: Integers = np.empty((0,) * 3, np.int64)
    sizes: Integers = np.empty((0,) * 3, np.int64)


@stage
def _task(job: ComponentJob, index: int, worker: int) -> None:
    point, slice_index = divmod(index, job.bounds.size - 1)
    start, stop = job.bounds[slice_index], job.bounds[slice_index + 1]
    block = job.blocks[worker]
    scratch = job.scratch[worker]
    for scheme in range(job.values.shape[1]):
        cell = (point, slice_index, scheme)
        origin = job.origins[point, scheme]
        tally.start_cell(scratch)
        for first in range(start, stop, CHUNK):
            chunk = job.values[point, scheme, first : smaller(first + CHUNK, stop)]
            for offset in range(0, chunk.size, LANES):
                _load(block, chunk[offset:], job.limits[point], job.counts[cell])
                tally.add_costs(scratch, block, origin)
            tally.count_cost_bins(scratch, job.dense[worker])
            tally.collect_sums(scratch, job.sums[cell])
        tally.collect_extremes(scratch, origin, job.extremes[cell])
        tally.pack_histograms(job, cell, worker)


@stage
def _load(block: Record, values: Floats, limit: float, counts: Integers) -> None:
    """Writes `cost` and `status` from the first values, and adds those to the counts."""
    count = smaller(LANES, values.size)
    for i in range(count):
        block.cost[i] = values[i]
    for i in range(count, LANES):
        block.cost[i] = math.inf
    feasible = at_limit = 0
    for i in range(LANES):
        is_feasible = block.cost[i] < math.inf
        block.status[i] = OPTIMAL if is_feasible else UNUSED
        feasible += is_feasible
        at_limit += is_feasible & (block.cost[i] >= limit * LIMIT_ROUNDING)
    counts[OPTIMAL] += feasible
    counts[AT_LIMIT] += at_limit


tally_component = Tasks("component_tally", _task)  # It runs points * slices tasks.


def compile_component_tally() -> None:
    """Load or compile the kernel, by running a job of no points."""
    job = ComponentJob(np.empty((0, 0, 0)), np.empty(0), np.zeros(1, np.int64), **new_scratch(1))
    tally_component(job, 0, 1)
