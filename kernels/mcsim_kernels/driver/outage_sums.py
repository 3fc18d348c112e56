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
    total: Floats
    squares: Floats
    heaviest: Floats
    unsolved: Floats  # how many draws did not converge


class _Job(NamedTuple):
    weights: Floats
    energy: Floats
    status: NDArray[np.int8]
    budget: float
    sums: PieceSums


@stage
def _task(job: _Job, piece: int, _worker: int) -> None:
    start, stop = piece * PIECE, (piece + 1) * PIECE
    weights, energy = job.weights[start:stop], job.energy[start:stop]
    status = job.status[start:stop]
    total = squares = heaviest = 0.0
    unsolved = 0
    for i in range(weights.size):
        weight = select((status[i] == INFEASIBLE) | (energy[i] > job.budget), weights[i], 0.0)
        total += weight
        squares += weight * weight
        heaviest = greater(weight, heaviest)
    for i in range(status.size):
        unsolved += status[i] == NOT_CONVERGED
    job.sums.total[piece], job.sums.squares[piece] = total, squares
    job.sums.heaviest[piece], job.sums.unsolved[piece] = heaviest, unsolved


_summing = Tasks("outage_sums", _task)


def sum_outages(
    weights: Floats, energy: Floats, status: NDArray[np.int8], budget: float, threads: int
) -> PieceSums:
    """For each piece of the trials. An outage is infeasible, or costs more than the budget."""
    pieces = math.ceil(weights.size / PIECE)
    sums = PieceSums(*np.empty((len(PieceSums._fields), pieces)))
    _summing(_Job(weights, energy, status, budget, sums), pieces, threads)
    return sums
