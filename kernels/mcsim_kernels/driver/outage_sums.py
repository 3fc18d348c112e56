"""Sum the weights of the trials that are outages."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcsim_kernels.array_types import Floats
from mcsim_kernels.compiler.intrinsics import greater, select
from mcsim_kernels.compiler.jit import stage
from mcsim_kernels.compiler.tasks import Tasks
from mcsim_kernels.problem.outputs import INFEASIBLE, NOT_CONVERGED

PIECE = 4096  # trials, which one thread sums in order


class PieceSums(NamedTuple):
    """Of the outages' weights, with one value for each piece of the trials."""

    total: Floats
    squares: Floats
    greatest_weight: Floats
    not_converged: Floats  # a count of draws


class _Job(NamedTuple):
    weights: Floats
    energy: Floats
    status: NDArray[np.int8]
    budget: float
    sums: PieceSums


@stage
def _task(job: _Job, piece: int, _worker: int) -> None:
    """Reads one piece of `weights`, `energy` and `status`, and writes its place in `sums`."""
    start, stop = piece * PIECE, (piece + 1) * PIECE
    weights = job.weights[start:stop]
    energy = job.energy[start:stop]
    status = job.status[start:stop]

    total = squares = greatest_weight = 0.0
    for i in range(weights.size):
        is_outage = (status[i] == INFEASIBLE) | (energy[i] > job.budget)
        weight = select(is_outage, weights[i], 0.0)
        total += weight
        squares += weight * weight
        greatest_weight = greater(weight, greatest_weight)
    not_converged = 0
    for i in range(status.size):
        not_converged += status[i] == NOT_CONVERGED

    job.sums.total[piece] = total
    job.sums.squares[piece] = squares
    job.sums.greatest_weight[piece] = greatest_weight
    job.sums.not_converged[piece] = not_converged


_summing = Tasks("outage_sums", _task)


def sum_outages(
    weights: Floats, energy: Floats, status: NDArray[np.int8], budget: float, threads: int
) -> PieceSums:
    """For each piece of the trials. An outage is infeasible, or costs more than the budget."""
    pieces = math.ceil(weights.size / PIECE)
    sums = PieceSums(*np.empty((len(PieceSums._fields), pieces)))
    _summing(_Job(weights, energy, status, budget, sums), pieces, threads)
    return sums
