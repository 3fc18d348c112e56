"""Tally the fraction of the cost that the optimum saves on the other schemes, draw by draw."""

import math

import numpy as np

from mcsim_kernels.array_types import Floats, Integers, Record
from mcsim_kernels.compiler.intrinsics import greater, lesser, select, smaller
from mcsim_kernels.compiler.jit import stage
from mcsim_kernels.problem.block import LANES
from .tally import SQUARES, VALUES, add_terms, collect_sums
from .tally_format import CHUNK, COMPARED, PAIRED, SAVED, SAVING

_OPTIMUM = 0  # the first scheme


@stage
def add_savings(
    scratch: Record, cost: Floats, start: int, stop: int, counts: Integers, sums: Floats
) -> None:
    """Reads cost[scheme, start:stop], and adds 1 - optimum / other where both are finite.

    Each other scheme gets its own in the sum SAVED, and the optimum their least in SAVING.
    In the scratch rows `saved` and `least_saved`, inf stands for a draw that has none.
    """
    for first in range(start, stop, CHUNK):
        size = smaller(CHUNK, stop - first)
        optimum = cost[_OPTIMUM, first:]
        for i in range(CHUNK):
            scratch.least_saved[i] = math.inf
        for scheme in range(_OPTIMUM + 1, len(cost)):
            other = cost[scheme, first:]
            for i in range(size):
                is_paired = greater(optimum[i], other[i]) < math.inf
                fraction = select(other[i] > 0.0, 1.0 - optimum[i] / other[i], 0.0)
                saved = select(is_paired, fraction, math.inf)
                scratch.saved[i] = saved
                scratch.least_saved[i] = lesser(saved, scratch.least_saved[i])
            for i in range(size, CHUNK):
                scratch.saved[i] = math.inf
            counts[scheme, PAIRED] += _add_fractions(scratch, SAVED, True)
            collect_sums(scratch, sums[scheme])
        for i in range(CHUNK):
            scratch.saved[i] = scratch.least_saved[i]
        counts[_OPTIMUM, COMPARED] += _add_fractions(scratch, SAVING, False)
        collect_sums(scratch, sums[_OPTIMUM])


@stage
def _add_fractions(scratch: Record, total: int, with_squares: bool) -> int:
    """Add the finite values of `saved` to the sum `total`, and perhaps their squares to the next
    sum. Returns how many they are."""
    count = 0
    for first in range(0, CHUNK, LANES):
        for i in range(LANES):
            saved = scratch.saved[np.uint64(first + i)]
            count += saved < math.inf
            term = saved if saved < math.inf else 0.0
            scratch.terms[VALUES, i] = term
            scratch.terms[SQUARES, i] = term * term
        add_terms(scratch, total, 1 + with_squares)
    return count
