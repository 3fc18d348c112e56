"""Solve a handful of draws, with as little overhead as a call can have."""

import math
from typing import Any

from mcsim_kernels.array_types import Floats, Record
from mcsim_kernels.compiler.integers import smaller
from mcsim_kernels.compiler.intrinsics import call_compiled
from mcsim_kernels.compiler.jit import entry
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.problem.block import LANES, UNUSED
from mcsim_kernels.problem.outputs import COLUMN_COUNT, INFEASIBLE, NOT_CONVERGED, OPTIMAL
from .loading import set_gains


@entry
def solve_few(
    blocks: Record,
    systems: Record,
    gains: Floats,
    out: Floats,
    status: Any,
    decisions: Floats,
) -> None:
    """Solve up to one block of gains[draw, link] of a uniform system, without a `Job`.

    `out` gets a row for each column of the outputs, and one for the energy.
    """
    block, system, count = blocks[0], systems[0], len(gains)
    s, is_feasible = lane(system, 0), not system.is_infeasible
    for i in range(LANES):
        draw = gains[smaller(i, count - 1)]
        set_gains(block, s, i, draw[0], draw[1], draw[2], draw[3])
        block.status[i] = UNUSED if i >= count else NOT_CONVERGED
        block.shared_bits[i] = s.max_shared_bits * system.most_share
    for i in range(count if len(decisions) else 0):
        block.shared_bits[i] = decisions[0, i] * s.max_shared_bits
        for slot in range(len(decisions) - 1):
            block.tau[slot, i] = decisions[1 + slot, i]
    if is_feasible:
        call_compiled(system.solve_block, (block, system, False))
    for i in range(count):
        status[i] = block.status[i] if is_feasible else INFEASIBLE
        out[COLUMN_COUNT, i] = block.energy[i] if is_feasible else math.inf
        for row in range(COLUMN_COUNT):
            out[row, i] = block.outputs[row, i] if status[i] == OPTIMAL else math.nan
