"""Solve and tally draws at several points, on any number of threads.

A task is one point and one slice of the trials. For each scheme it goes through the slice chunk by
chunk, and through a chunk block by block. It writes only to its own part of the job's arrays.
"""

import math

import numpy as np

from mcsim_kernels.array_types import Floats, Record
from mcsim_kernels.compiler.intrinsics import call_compiled, integer, smaller, trailing_zeros
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.tasks import Tasks
from mcsim_kernels.problem.block import LANES, UNUSED, count_unsolved
from mcsim_kernels.problem.outputs import INFEASIBLE, NOT_CONVERGED, OPTIMAL
from mcsim_kernels.problem.system import SYSTEM
from . import tally
from .job import Job, new_scratch, results_in
from .loading import is_consecutive, load
from .savings import add_savings
from .tally import Cell
from .tally_format import CHUNK


@stage
def _task(job: Job, index: int, worker: int) -> None:
    point, slice_index = divmod(index, job.bounds.size - 1)
    start, stop = job.bounds[slice_index], job.bounds[slice_index + 1]
    scratch = job.scratch[worker]
    costs = job.cost[point if job.keeps_cost else worker]
    is_tallied = job.counts.size > 0
    for scheme in range(job.systems.shape[1]):
        system = job.systems[point, scheme]
        cell = (point, slice_index, scheme)
        cost = costs[scheme]
        if system.is_infeasible:
            _store_outages(job, cell, cost, start, stop)
            continue
        if not (job.keeps_cost or job.compares):
            cost = cost[:0]  # Nothing would read them.
        tally.start_cell(scratch)
        for first in range(start, stop, CHUNK):
            _solve_chunk(job, cell, worker, cost, first, smaller(first + CHUNK, stop))
            if is_tallied:
                tally.count_bins(scratch, job.dense[worker], system, cost, first + CHUNK)
                tally.collect_sums(scratch, job.sums[cell])
        if is_tallied:
            tally.collect_extremes(scratch, job.origins[point, scheme], job.extremes[cell])
            tally.pack_histograms(job, cell, worker)
    if job.compares:
        counts = job.counts[point, slice_index]
        sums = job.sums[point, slice_index]
        add_savings(scratch, costs, start, stop, counts, sums)


simulate = Tasks("simulate", _task)  # It runs points * slices tasks of a `Job`.


def compile_simulate() -> None:
    """Load or compile the kernel, by running a job of no points."""
    results = results_in(np.empty(0, np.uint8), (0, 0, 0), is_detailed=False)
    job = Job(np.empty((0, 0), SYSTEM), np.zeros(1, np.int64), **results, **new_scratch(1))
    simulate(job, 0, 1)


@stage
def _solve_chunk(job: Job, cell: Cell, worker: int, cost: Floats, first: int, stop: int) -> None:
    """Go through the trials block by block, then through those that the solver deferred."""
    point, _, scheme = cell
    block = job.blocks[worker]
    scratch = job.scratch[worker]
    system = job.systems[point, scheme]
    deferred = 0
    is_first = True
    while first < stop or deferred:
        may_defer = first < stop  # A draw is deferred once at most.
        count = smaller(LANES, stop - first if may_defer else deferred)
        if may_defer:
            for i in range(LANES):
                scratch.trial[i] = first + i
            first += count
        else:
            deferred -= count
            for i in range(count):
                scratch.trial[i] = scratch.deferred[deferred + i]

        if system.load_outcomes:
            call_compiled(system.load_outcomes, (block, scratch, system, count))
        elif system.widen:
            call_compiled(system.widen, (block, scratch, system, scratch.wide, count, is_first))
            call_compiled(system.solve_block, (block, scratch.wide, may_defer))
        else:
            load(block, scratch, system, system, count)
            call_compiled(system.solve_block, (block, system, may_defer))
        is_first = False
        if may_defer:
            deferred = _defer_unsolved(block, scratch, deferred)

        if cost.size:
            _store_row(block.cost, scratch, count, cost)
        if job.delay.size:
            _store_row(block.energy, scratch, count, job.energy[point, scheme])
            _store_row(block.delay, scratch, count, job.delay[point, scheme])
        if job.status.size:
            _store_details(block, scratch, count, job, cell)
        if job.counts.size:
            tally.add_block(scratch, block, system, job.origins[point, scheme], job.counts[cell])


@stage
def _defer_unsolved(block: Record, scratch: Record, deferred: int) -> int:
    """Queue the trials that the solver left, and mark their lanes UNUSED, so that no tally counts
    them yet. Takes and returns the length of the queue."""
    if count_unsolved(block) == 0:
        return deferred
    for start in range(0, LANES, 64):
        unsolved = 0  # a bit for each of 64 lanes
        for offset in range(64):
            unsolved |= integer(block.status[start + offset] == NOT_CONVERGED) << offset
        while unsolved:
            i = start + trailing_zeros(unsolved)
            scratch.deferred[deferred] = scratch.trial[i]
            block.status[i] = UNUSED
            deferred += 1
            unsolved &= unsolved - 1  # Drops the lowest bit.
    return deferred


@stage
def _store_row(row: Floats, scratch: Record, count: int, by_trial: Floats) -> None:
    """A deferred draw is stored too, and again once it is solved."""
    if is_consecutive(scratch, count):
        first = scratch.trial[0]
        for i in range(LANES):
            by_trial[first + np.uint64(i)] = row[i]
    else:
        for i in range(count):
            by_trial[scratch.trial[i]] = row[i]


@inline
def _output_or_nan(block: Record, row: int, i: int) -> float:
    return block.outputs[row, i] if block.status[i] == OPTIMAL else math.nan


@stage
def _store_details(block: Record, scratch: Record, count: int, job: Job, cell: Cell) -> None:
    """The statuses and the outputs."""
    point, _, scheme = cell
    statuses = job.status[point, scheme]
    first = scratch.trial[0]
    if is_consecutive(scratch, count):
        for i in range(LANES):
            statuses[first + np.uint64(i)] = block.status[i]
        for row in range(len(job.outputs)):
            values = job.outputs[row, point, scheme]
            for i in range(LANES):
                values[first + np.uint64(i)] = _output_or_nan(block, row, i)
    else:
        for i in range(count):
            statuses[scratch.trial[i]] = block.status[i]
            for row in range(len(job.outputs)):
                job.outputs[row, point, scheme, scratch.trial[i]] = _output_or_nan(block, row, i)


@stage
def _store_outages(job: Job, cell: Cell, cost: Floats, start: int, stop: int) -> None:
    """For a system in which no draw can meet the deadline."""
    point, _, scheme = cell
    cost = cost[start:stop]
    for trial in range(cost.size):
        cost[trial] = math.inf
    if job.delay.size:
        for trial in range(start, stop):
            job.energy[point, scheme, trial] = math.inf
            job.delay[point, scheme, trial] = math.inf
    if job.status.size:
        for trial in range(start, stop):
            job.status[point, scheme, trial] = INFEASIBLE
            for row in range(len(job.outputs)):
                job.outputs[row, point, scheme, trial] = math.nan
    if job.counts.size:
        job.counts[cell][INFEASIBLE] += stop - start
