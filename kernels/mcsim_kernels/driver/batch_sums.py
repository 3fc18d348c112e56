"""Add solved trials to the sums of their batches. A task is one point and one batch.

For the tally of the energy or of the delay, that takes the place of the cost.
"""

import math
from typing import NamedTuple

import numpy as np

from mcsim_kernels.array_types import Floats
from mcsim_kernels.compiler.intrinsics import greater, larger, select, smaller
from mcsim_kernels.compiler.jit import stage
from mcsim_kernels.compiler.tasks import Tasks
from .batch_format import COST, FEASIBLE, PAIRED, SAVED, TRIALS

_STEP = 1024  # trials, which stay in the cache through all the passes over them
_PARTIAL_SUMS = 32  # Adding into so many at once is a vector operation.


class _Job(NamedTuple):
    cost: Floats  # (point, scheme, trial)
    thresholds: Floats  # (point, scheme, threshold)
    sums: Floats  # (point, scheme, sum, batch)
    start: int  # the place of cost's first trial, from the start of the first batch
    batch_size: int
    compares: bool  # whether the first scheme is the optimum
    terms: Floats  # (worker, _STEP): scratch space


@stage
def _count_up_to(cost: Floats, threshold: float) -> int:
    count = 0
    for i in range(cost.size):
        count += cost[i] <= threshold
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
def _add_costs(cost: Floats, thresholds: Floats, terms: Floats, sums: Floats) -> None:
    for number in range(thresholds.size):
        sums[number] += _count_up_to(cost, thresholds[number])
    feasible = 0
    for i in range(cost.size):
        is_feasible = cost[i] < math.inf
        feasible += is_feasible
        terms[i] = select(is_feasible, cost[i], 0.0)
    sums[TRIALS] += cost.size
    sums[FEASIBLE] += feasible
    sums[COST] += _total(terms, cost.size)


@stage
def _add_savings(optimum: Floats, cost: Floats, terms: Floats, sums: Floats) -> None:
    paired = 0
    for i in range(cost.size):
        is_paired = greater(optimum[i], cost[i]) < math.inf
        paired += is_paired
        terms[i] = select(is_paired & (cost[i] > 0.0), 1.0 - optimum[i] / cost[i], 0.0)
    sums[PAIRED] += paired
    sums[SAVED] += _total(terms, cost.size)


@stage
def _task(job: _Job, index: int, worker: int) -> None:
    point, batch = divmod(index, job.sums.shape[3])
    batch_start = batch * job.batch_size - job.start
    stop = smaller(batch_start + job.batch_size, job.cost.shape[2])
    for first in range(larger(batch_start, 0), stop, _STEP):
        last = smaller(first + _STEP, stop)
        optimum = job.cost[point, 0, first:last]
        for scheme in range(job.cost.shape[1]):
            cost = job.cost[point, scheme, first:last]
            sums = job.sums[point, scheme, :, batch]
            _add_costs(cost, job.thresholds[point, scheme], job.terms[worker], sums)
            if job.compares and scheme > 0:
                _add_savings(optimum, cost, job.terms[worker], sums)


_summing = Tasks("batch_sums", _task)


def add_to_batches(
    cost: Floats,
    thresholds: Floats,
    sums: Floats,
    start: int,
    batch_size: int,
    compares: bool,
    threads: int,
) -> None:
    """The arguments are those of `_Job`."""
    job = _Job(cost, thresholds, sums, start, batch_size, compares, np.empty((threads, _STEP)))
    _summing(job, len(sums) * sums.shape[3], threads)
