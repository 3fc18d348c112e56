"""Solve and tally draws at several points, on any number of threads.

A task is one point and one slice of the draws. It runs every scheme over the slice, block by
block, and writes only to its own part of the job's arrays.
"""

import math

import numpy as np

from mcsim_kernels.array_types import Floats, Record
from mcsim_kernels.compiler.integers import integer, smaller
from mcsim_kernels.compiler.intrinsics import call_compiled, trailing_zeros
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.tasks import Tasks
from mcsim_kernels.problem.block import LANES, UNUSED, count_unsolved
from mcsim_kernels.problem.outputs import INFEASIBLE, NOT_CONVERGED, OPTIMAL
from . import tally
from .job import Job
from .loading import is_consecutive, load
from .tally_format import CHUNK, QUANTITIES

Cell = tuple[int, int, int]  # point, slice and scheme
_QUANTITY_COUNT = len(QUANTITIES)


@stage
def _defer_unsolved(block: Record, scratch: Record, waiting: int) -> int:
    """Queue the lanes that the solver left, and return the length of the queue."""
    for start in range(0, LANES if count_unsolved(block) else 0, 64):
        unsolved = 0
        for offset in range(64):
            unsolved |= integer(block.status[start + offset] == NOT_CONVERGED) << offset
        while unsolved:
            i = start + trailing_zeros(unsolved)
            scratch.deferred[waiting], block.status[i] = scratch.trial[i], UNUSED
            waiting, unsolved = waiting + 1, unsolved & (unsolved - 1)
    return waiting


@stage
def _store_energies(block: Record, scratch: Record, count: int, energy: Floats) -> None:
    """A deferred draw is stored too, and again once it is solved."""
    if is_consecutive(scratch, count):
        first = scratch.trial[0]
        for i in range(LANES):
            energy[first + np.uint64(i)] = block.energy[i]
    else:
        for i in range(count):
            energy[scratch.trial[i]] = block.energy[i]


@stage
def _store_details(block: Record, scratch: Record, count: int, job: Job, cell: Cell) -> None:
    point, _, scheme = cell
    statuses, first = job.status[point, scheme], scratch.trial[0]
    if not is_consecutive(scratch, count):
        for i in range(count):
            statuses[scratch.trial[i]] = block.status[i]
            for row in range(len(job.outputs)):
                job.outputs[row, point, scheme, scratch.trial[i]] = _output(block, row, i)
        return
    for i in range(LANES):
        statuses[first + np.uint64(i)] = block.status[i]
    for row in range(len(job.outputs)):
        values = job.outputs[row, point, scheme]
        for i in range(LANES):
            values[first + np.uint64(i)] = _output(block, row, i)


@inline
def _output(block: Record, row: int, i: int) -> float:
    return block.outputs[row, i] if block.status[i] == OPTIMAL else math.nan


@inline
def _energy_row(job: Job, point: int, worker: int) -> int:
    return point if job.keeps_energy else worker


@stage
def _solve_chunk(job: Job, cell: Cell, worker: int, energy: Floats, first: int, stop: int) -> None:
    """Go through the trials block by block, then through those that the solver deferred."""
    point, _, scheme = cell
    block, scratch, system = job.blocks[worker], job.scratch[worker], job.systems[point, scheme]
    waiting, is_first = 0, True
    while first < stop or waiting:
        is_fresh = first < stop
        count = smaller(LANES, stop - first if is_fresh else waiting)
        if is_fresh:
            for i in range(LANES):
                scratch.trial[i] = first + i
            first += count
        else:
            waiting -= count
            for i in range(count):
                scratch.trial[i] = scratch.deferred[waiting + i]
        if system.widen:
            call_compiled(system.widen, (block, scratch, system, scratch.wide, count, is_first))
            call_compiled(system.solve_block, (block, scratch.wide, is_fresh))
        else:
            load(block, scratch, system, system, count)
            call_compiled(system.solve_block, (block, system, is_fresh))
        is_first = False
        if is_fresh:
            waiting = _defer_unsolved(block, scratch, waiting)
        if energy.size:
            _store_energies(block, scratch, count, energy)
        if job.status.size:
            _store_details(block, scratch, count, job, cell)
        if job.counts.size:
            origin = job.origins[point, scheme]
            tally.add_block(scratch, block, system, origin, job.counts[cell])


@stage
def _store_outage(job: Job, cell: Cell, worker: int, start: int, stop: int) -> None:
    point, _, scheme = cell
    energy = job.energy[_energy_row(job, point, worker), scheme, start:stop]
    for trial in range(energy.size):
        energy[trial] = math.inf
    for trial in range(start, stop if job.status.size else start):
        job.status[point, scheme, trial] = INFEASIBLE
        for row in range(len(job.outputs)):
            job.outputs[row, point, scheme, trial] = math.nan
    if job.counts.size:
        job.counts[cell][INFEASIBLE] += stop - start


@stage
def _task(job: Job, index: int, worker: int) -> None:
    point, part = divmod(index, job.bounds.size - 1)
    start, stop = job.bounds[part], job.bounds[part + 1]
    scratch, is_tallied = job.scratch[worker], job.counts.size > 0
    for scheme in range(job.systems.shape[1]):
        system, cell = job.systems[point, scheme], (point, part, scheme)
        if system.is_infeasible:
            _store_outage(job, cell, worker, start, stop)
            continue
        energy = job.energy[_energy_row(job, point, worker), scheme]
        energy = energy if job.keeps_energy or job.compares else energy[:0]
        tally.start_cell(scratch)
        for first in range(start, stop, CHUNK):
            _solve_chunk(job, cell, worker, energy, first, smaller(first + CHUNK, stop))
            if is_tallied:
                tally.count_bins(scratch, job.dense[worker], system, energy, first + CHUNK)
                tally.collect_sums(scratch, job.sums[cell])
        if is_tallied:
            tally.collect_extremes(scratch, job.origins[point, scheme], job.extremes[cell])
            before = job.layers[job.starts[cell] :][: job.sizes[cell]]
            most = _QUANTITY_COUNT * job.counts[cell][OPTIMAL]
            dense, packing = job.dense[worker], scratch.packing
            call_compiled(job.repack, (before, most, dense, packing, job.packed[cell]))
            job.sizes[cell] = packing.size
    if job.compares:
        tally.add_savings(
            scratch,
            job.energy[_energy_row(job, point, worker)],
            start,
            stop,
            job.counts[point, part],
            job.sums[point, part],
        )


simulate = Tasks("simulate", _task)  # It runs points * slices tasks of a `Job`.
