"""Add solved trials to the sums of their batches. A task is one point and one batch."""

import math
from typing import NamedTuple

import numpy as np

from mcsim_kernels.array_types import Floats
from mcsim_kernels.compiler.integers import larger, smaller
from mcsim_kernels.compiler.intrinsics import greater, select
from mcsim_kernels.compiler.jit import stage
from mcsim_kernels.compiler.tasks import Tasks
from .batch_format import ENERGY, FEASIBLE, PAIRED, SAVED, TRIALS

_STEP = 1024  # trials, which stay in the cache through all the passes over them
_PARTIAL_SUMS = 32  # Adding into so many at once is a vector operation.


class _Job(NamedTuple):
    energy: Floats  # (point, scheme, trial)
    thresholds: Floats  # (point, scheme, threshold)
    sums: Floats  # (point, scheme, sum, batch)
    start: int  # the place of energy's first trial, from the start of the first batch
    batch_size: int
    compares: bool  # whether the first scheme is the optimum
    terms: Floats  # (worker, _STEP): scratch space


@stage
def _count_up_to(energy: Floats, threshold: float) -> int:
    count = 0
    for i in range(energy.size):
        count += energy[i] <= threshold
    return count


@stage
def _total(terms: Floats, count: int) -> float:
    """The sum of the first terms, which it overwrites by folding them in halves."""
    while count > _PARTIAL_SUMS:
        half = count // 2
        count -= half
        upper = terms[count:]
        for i in range(half):
            terms[i] += upper[i]
    total = 0.0
    for i in range(count):
        total += terms[i]
    return total


@stage
def _add_energies(energy: Floats, thresholds: Floats, terms: Floats, sums: Floats) -> None:
    for number in range(thresholds.size):
        sums[number] += _count_up_to(energy, thresholds[number])
    feasible = 0
    for i in range(energy.size):
        is_feasible = energy[i] < math.inf
        feasible += is_feasible
        terms[i] = select(is_feasible, energy[i], 0.0)
    sums[TRIALS] += energy.size
    sums[FEASIBLE] += feasible
    sums[ENERGY] += _total(terms, energy.size)


@stage
def _add_savings(optimum: Floats, energy: Floats, terms: Floats, sums: Floats) -> None:
    paired = 0
    for i in range(energy.size):
        is_paired = greater(optimum[i], energy[i]) < math.inf
        paired += is_paired
        terms[i] = select(is_paired & (energy[i] > 0.0), 1.0 - optimum[i] / energy[i], 0.0)
    sums[PAIRED] += paired
    sums[SAVED] += _total(terms, energy.size)


@stage
def _task(job: _Job, index: int, worker: int) -> None:
    point, batch = divmod(index, job.sums.shape[3])
    batch_start = batch * job.batch_size - job.start
    stop = smaller(batch_start + job.batch_size, job.energy.shape[2])
    for first in range(larger(batch_start, 0), stop, _STEP):
        last = smaller(first + _STEP, stop)
        optimum = job.energy[point, 0, first:last]
        for scheme in range(job.energy.shape[1]):
            energy = job.energy[point, scheme, first:last]
            sums = job.sums[point, scheme, :, batch]
            _add_energies(energy, job.thresholds[point, scheme], job.terms[worker], sums)
            if job.compares and scheme > 0:
                _add_savings(optimum, energy, job.terms[worker], sums)


_summing = Tasks("batch_sums", _task)


def add_to_batches(
    energy: Floats,
    thresholds: Floats,
    sums: Floats,
    start: int,
    batch_size: int,
    compares: bool,
    threads: int,
) -> None:
    """The arguments are those of `_Job`."""
    job = _Job(energy, thresholds, sums, start, batch_size, compares, np.empty((threads, _STEP)))
    _summing(job, len(sums) * sums.shape[3], threads)
