"""Solve without the deadline, and hand the draws that then miss it to the deadline's solver."""

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import call_compiled, select
from mcsim_kernels.compiler.jit import part, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.problem.block import LANES, count_unsolved
from mcsim_kernels.problem.outputs import NOT_CONVERGED
from .fallback import solve_one_by_one
from .rows import LATE


@part
def solve(block: Record, system: Record, may_defer: bool) -> None:
    for i in range(LANES):
        has_no_weight = (block.status[i] == NOT_CONVERGED) & (lane(system, i).delay_weight == 0.0)
        block.status[i] = select(has_no_weight, LATE, block.status[i])
    solve_one_by_one(block, system)
    _rename(block, LATE, NOT_CONVERGED)
    if count_unsolved(block):
        call_compiled(system.deadline_solver, (block, system, may_defer))


@stage
def _rename(block: Record, old_status: int, new_status: int) -> None:
    for i in range(LANES):
        block.status[i] = select(block.status[i] == old_status, new_status, block.status[i])
