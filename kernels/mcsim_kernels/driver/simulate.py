"""Solve and tally draws at several points, with either solver, on any number of threads.

A task is one point and one slice of the draws. It runs every scheme over the slice, block by
block, and writes only to its own part of the job's arrays.
"""

import math
from functools import cache

import numpy as np

from mcsim_kernels.array_types import Floats, Record
from mcsim_kernels.compiler.intrinsics import to_fixed_tuple
from mcsim_kernels.compiler.jit import Tasks, stage
from mcsim_kernels.driver import histogram, tally
from mcsim_kernels.relay.block import LANES, UNUSED, allocate, is_consecutive, load_draws
from mcsim_kernels.relay.outputs import COLUMN_COUNT, INFEASIBLE, NOT_CONVERGED, OPTIMAL
from mcsim_kernels.relay.system import SYSTEM_SIZE, System
from .job import Job, solver_module
from .tally_format import CHUNK

Cell = tuple[int, int, int]  # point, slice and scheme


@stage
def _take_trials(block: Record, first: int, stop: int) -> int:
    for i in range(LANES):
        block.trial[i] = first + i
    return min(LANES, stop - first)


@stage
def _take_deferred(block: Record, waiting: int) -> int:
    count = min(LANES, waiting)
    for i in range(count):
        block.trial[i] = block.deferred[waiting - count + i]
    return count


@stage
def _defer_unconverged(block: Record, waiting: int) -> int:
    """Queue the lanes that the solver left, and return the length of the queue."""
    left = 0
    for i in range(LANES):
        left += block.status[i] == NOT_CONVERGED
    if left:
        for i in range(LANES):
            block.deferred[np.uint64(waiting)] = block.trial[i]
            waiting += block.status[i] == NOT_CONVERGED
        for i in range(LANES):
            block.status[i] = UNUSED if block.status[i] == NOT_CONVERGED else block.status[i]
    return waiting


@stage
def _store_energies(block: Record, count: int, energy: Floats) -> None:
    """A deferred draw is stored too, and again once it is solved."""
    if is_consecutive(block, count):
        first = block.trial[0]
        for i in range(LANES):
            energy[first + np.uint64(i)] = block.energy[i]
    else:
        for i in range(count):
            energy[block.trial[i]] = block.energy[i]


@stage
def _store_details(block: Record, count: int, job: Job, point: int, scheme: int) -> None:
    for i in range(count):
        job.status[point, scheme, block.trial[i]] = block.status[i]
    for row in range(COLUMN_COUNT):
        values = job.allocation[row, point, scheme]
        for i in range(count):
            is_served = block.status[i] == OPTIMAL
            values[block.trial[i]] = block.outputs[row, i] if is_served else math.nan


@stage
def _store_outage(job: Job, cell: Cell, start: int, stop: int) -> None:
    point, _, scheme = cell
    for trial in range(start, stop):
        job.energy[point, scheme, trial] = math.inf
    for trial in range(start, stop if job.status.size else start):
        job.status[point, scheme, trial] = INFEASIBLE
        for row in range(COLUMN_COUNT):
            job.allocation[row, point, scheme, trial] = math.nan
    if job.counts.size:
        job.counts[cell][INFEASIBLE] += stop - start


@stage
def _repack_histograms(block: Record, job: Job, cell: Cell, worker: int) -> None:
    packed = job.packed[job.starts[cell] :]
    histogram.unpack(packed[: job.sizes[cell]], job.dense[worker], block.spans)
    job.sizes[cell] = histogram.drain(job.dense[worker], block.spans, packed)


@cache
def simulation(solver: str) -> Tasks:
    """The kernel for one solver. It runs points * slices tasks of a `Job`."""
    solve = solver_module(solver).solve

    @stage
    def solve_chunk(
        job: Job, system: System, cell: Cell, worker: int, first: int, stop: int
    ) -> None:
        """Go through the trials block by block, then through those that the solver deferred."""
        point, _, scheme = cell
        block, waiting = job.blocks[worker], 0
        while first < stop or waiting:
            is_fresh = first < stop
            if is_fresh:
                count = _take_trials(block, first, stop)
                first += count
            else:
                count = _take_deferred(block, waiting)
                waiting -= count
            load_draws(block, system, job.fading, count)
            solve(block, system, is_fresh)
            if is_fresh:
                waiting = _defer_unconverged(block, waiting)
            allocate(block, system)
            _store_energies(block, count, job.energy[point, scheme])
            if job.status.size:
                _store_details(block, count, job, point, scheme)
            if job.counts.size:
                tally.add_block(block, system, job.dense[worker])

    @stage
    def task(job: Job, index: int, worker: int) -> None:
        point, part = divmod(index, job.bounds.size - 1)
        start, stop = job.bounds[part], job.bounds[part + 1]
        block, is_tallied = job.blocks[worker], job.counts.size > 0
        for scheme in range(job.systems.shape[1]):
            system = System(*to_fixed_tuple(job.systems[point, scheme], SYSTEM_SIZE))
            cell = (point, part, scheme)
            if not system.feasible:
                _store_outage(job, cell, start, stop)
                continue
            histogram.clear_spans(block.spans)
            for first in range(start, stop, CHUNK):
                tally.clear_lanes(block)
                solve_chunk(job, system, cell, worker, first, min(first + CHUNK, stop))
                if is_tallied:
                    tally.collect_lanes(block, job.counts[cell], job.sums[cell], job.extremes[cell])
            if is_tallied:
                _repack_histograms(block, job, cell, worker)
        if job.compares:
            cell = (point, part, 0)
            energy = job.energy[point]
            tally.add_savings(block, energy, start, stop, job.counts[cell], job.sums[cell])

    return Tasks(solver, task)
