"""Solve a handful of draws, with as little overhead as a call can have."""

import math
from typing import Any

import numpy as np

from mcsim_kernels import dispatch
from mcsim_kernels.array_types import Floats, Record
from mcsim_kernels.compiler.intrinsics import call_compiled, smaller
from mcsim_kernels.compiler.jit import address_of, entry
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.problem.block import LANES, UNUSED
from mcsim_kernels.problem.outputs import (
    COLUMN_COUNT,
    COST_ROW,
    ENERGY_ROW,
    INFEASIBLE,
    NOT_CONVERGED,
    OPTIMAL,
)
from mcsim_kernels.problem.system import H1B, H1F, H2B, H2F, SYSTEM
from .loading import set_gains


@entry
def solve_one_block(
    blocks: Record,
    systems: Record,
    gains: Floats,
    out: Floats,
    status: Any,
    decisions: Floats,
) -> None:
    """Solve up to one block of gains[draw, link] of a uniform system, without a `Job`.

    `decisions` has no rows, or one of shares and perhaps one for each sending slot's times.
    `out` gets a row for each column of the outputs, and then the rows ENERGY_ROW and COST_ROW.
    """
    block = blocks[0]
    system = systems[0]
    s = lane(system, 0)
    count = len(gains)
    is_feasible = not system.is_infeasible
    for i in range(LANES):
        draw = gains[smaller(i, count - 1)]  # The spare lanes repeat the last draw.
        set_gains(block, s, i, draw[H1F], draw[H2F], draw[H1B], draw[H2B])
        block.status[i] = UNUSED if i >= count else NOT_CONVERGED
        block.shared_bits[i] = s.max_shared_bits * system.most_share
    if len(decisions):
        for i in range(count):
            block.shared_bits[i] = decisions[0, i] * s.max_shared_bits
            for slot in range(len(decisions) - 1):
                block.tau[slot, i] = decisions[1 + slot, i]
    if is_feasible:
        call_compiled(system.solve_block, (block, system, False))
    for i in range(count):
        status[i] = block.status[i] if is_feasible else INFEASIBLE
        energy = block.energy[i] if system.has_delay_weight else block.cost[i]
        out[ENERGY_ROW, i] = energy if is_feasible else math.inf
        out[COST_ROW, i] = block.cost[i] if is_feasible else math.inf
        for row in range(COLUMN_COUNT):
            out[row, i] = block.outputs[row, i] if status[i] == OPTIMAL else math.nan


def compile_solve_one_block() -> None:
    """Load or compile it."""
    blocks = np.empty(0, dispatch.BLOCK)
    systems = np.empty(0, SYSTEM)
    rows = np.empty((0, 0))
    address_of(solve_one_block, blocks, systems, rows, rows, np.empty(0, np.int8), rows)
