"""Solve without the deadline, and hand the draws that then miss it to the deadline's solver.

The least energy is convex in the deadline. So a draw whose best delay exceeds the deadline uses all
of that, and has the allocation that it would have without a weight.
"""

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import call_compiled, select
from mcsim_kernels.compiler.jit import part, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.problem.block import LANES, count_unsolved
from mcsim_kernels.problem.outputs import NOT_CONVERGED
from .fallback import solve_one_by_one
from .guess import find_guess
from .refine import refine
from .rows import LATE, SET_ASIDE

_QUICK_STEPS, _THOROUGH_STEPS = 2, 10  # of the guess


@part
def solve(block: Record, system: Record, may_defer: bool) -> None:
    for i in range(LANES):
        has_no_weight = (block.status[i] == NOT_CONVERGED) & (lane(system, i).delay_weight == 0.0)
        block.status[i] = select(has_no_weight, LATE, block.status[i])
    _attempt(block, system, _QUICK_STEPS)
    if not may_defer:
        _attempt(block, system, _THOROUGH_STEPS)
        solve_one_by_one(block, system)

    _change_status(block, NOT_CONVERGED, SET_ASIDE)
    _change_status(block, LATE, NOT_CONVERGED)
    if count_unsolved(block):
        call_compiled(system.deadline_solver, (block, system, may_defer))
    _change_status(block, SET_ASIDE, NOT_CONVERGED)


@stage
def _attempt(block: Record, system: Record, steps: int) -> None:
    if count_unsolved(block):
        find_guess(block, system, steps)
        refine(block, system)


@stage
def _change_status(block: Record, old: int, new: int) -> None:
    for i in range(LANES):
        block.status[i] = select(block.status[i] == old, new, block.status[i])
