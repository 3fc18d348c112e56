"""Bring what a user's solver has found into a block, as if one of mcsim's had left it there."""

import math
from functools import cache

import numpy as np

from mcsim_kernels.array_types import Floats, Record
from mcsim_kernels.compiler.intrinsics import lesser, select, smaller
from mcsim_kernels.compiler.jit import address_of, part, stage
from mcsim_kernels.compiler.records import floats_at
from mcsim_kernels.dispatch import BLOCK
from mcsim_kernels.problem.block import LANES, UNUSED
from mcsim_kernels.problem.constants import USER_1, USER_2
from mcsim_kernels.problem.outputs import (
    COLUMN_COUNT,
    GIVEN_COLUMNS,
    GIVEN_COST,
    GIVEN_DELAY,
    GIVEN_ENERGY,
    GIVEN_STATUS,
    OPTIMAL,
)
from mcsim_kernels.problem.system import SYSTEM
from .job import SCRATCH
from .loading import is_consecutive


@part
def load_outcomes(block: Record, scratch: Record, system: Record, count: int) -> None:
    """Writes all that is stored and tallied, for the first `count` trials of `scratch.trial`."""
    given = system.given_outcomes
    statuses = floats_at(given[GIVEN_STATUS])
    for i in range(LANES):
        status = np.int64(statuses[scratch.trial[smaller(i, count - 1)]])
        block.status[i] = status if i < count else UNUSED
    _load_row(block, scratch, count, given[GIVEN_COST], math.inf, block.cost)
    _load_row(block, scratch, count, given[GIVEN_ENERGY], math.inf, block.energy)
    _load_row(block, scratch, count, given[GIVEN_DELAY], math.inf, block.delay)
    for column in range(COLUMN_COUNT):
        _load_row(block, scratch, count, given[GIVEN_COLUMNS + column], 0.0, block.outputs[column])
    for i in range(LANES):  # The tally asks only whether any bits are shared.
        block.shared_bits[i] = 1.0 - lesser(block.alpha[USER_1, i], block.alpha[USER_2, i])


@cache
def load_outcomes_address() -> int:
    """Load or compile it, which only a run with such a solver waits for."""
    block, system = np.zeros(1, BLOCK)[0], np.zeros(1, SYSTEM)[0]
    return address_of(load_outcomes, block, np.zeros(1, SCRATCH)[0], system, 0)


@stage
def _load_row(
    block: Record, scratch: Record, count: int, address: int, if_not_optimal: float, row: Floats
) -> None:
    """A row that is not given is NaN."""
    values = floats_at(address)
    if not address:
        for i in range(LANES):
            row[i] = math.nan
    elif is_consecutive(scratch, count):
        first = scratch.trial[0]
        for i in range(LANES):
            row[i] = values[first + np.uint64(i)]
    else:
        for i in range(count):
            row[i] = values[scratch.trial[i]]
    for i in range(LANES):
        row[i] = select(block.status[i] == OPTIMAL, row[i], if_not_optimal)
