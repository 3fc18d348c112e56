"""The table of solvers, which of them a system gets, and the block that they all work in.

A block of draws goes from its gains to its costs in `solve_block`:

    mark_outages   finds the draws that cannot meet the deadline
    the solver     finds the share, the times and the SNRs of the others
    allocate       works out their costs and outputs

Every solver has one interface, `solve(block, system, may_defer)`. It takes the lanes whose `status`
is NOT_CONVERGED, and leaves the others as they are. It reads `gain` and `cap`, and `shared_bits`
unless it is to choose the share. It writes `status`, `shared_bits`, `tau` and `snr` of the sending
slots and, with DVFS, the seconds per bit. With `may_defer`, a few lanes can stay unsolved, for the
caller to gather into a block of their own. A lane's bits are the same either way.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import call_compiled
from mcsim_kernels.compiler.jit import address_of, part
from mcsim_kernels.compiler.records import wide_example
from .problem.allocation import allocate
from .problem.block import BLOCK_FIELDS, LANES, OUTPUT_FIELDS, mark_outages
from .problem.outputs import COLUMN_COUNT, NOT_CONVERGED, OPTIMAL, OUTPUTS
from .problem.system import BY_SCHEME, BY_SOLVER, BY_USER, SYSTEM, WIDE_SYSTEM
from .schemes import binary, equal_time, given_share, given_times
from .schemes.equal_time import delay_weight as weighted_equal_time
from .solvers import fallback
from .solvers.fallback import delay_weight as weighted_fallback
from .solvers.fixed_cpus import refine as fixed_cpus
from .solvers.general import refine as general
from .solvers.paper import relay_power_search as paper

Solve = Callable[[Record, Record, bool], None]


class Solver(NamedTuple):
    solve: Solve
    fields: Sequence[tuple[Any, ...]] = ()  # the rows that it adds to the block, for its own use
    share_chosen_by: int = BY_SOLVER
    times_are_given: bool = False
    calls_inner_solver: bool = False  # for the best times, once it has settled the share
    calls_fallback: bool = False  # for the lanes that fail its checks
    with_delay_weight: str = ""  # if it ignores one: the solver that takes its place, and calls it


SOLVERS = {
    # These find the optimum, over the scheme's range of shares or at a share that is settled.
    "fallback": Solver(fallback.solve, fallback.FIELDS, with_delay_weight="weighted_fallback"),
    "fixed_cpus": Solver(fixed_cpus.solve, fixed_cpus.FIELDS, calls_fallback=True),
    "general": Solver(general.solve, general.FIELDS, calls_fallback=True),
    "paper": Solver(paper.solve, paper.FIELDS),
    # These are the schemes that are more than a range of shares.
    "binary": Solver(binary.solve, binary.FIELDS, BY_SCHEME, calls_inner_solver=True),
    "equal_time": Solver(
        equal_time.solve, equal_time.FIELDS, with_delay_weight="weighted_equal_time"
    ),
    "given_share": Solver(given_share.solve, share_chosen_by=BY_USER, calls_inner_solver=True),
    "given_times": Solver(given_times.solve, given_times.FIELDS, BY_USER, times_are_given=True),
    # These add a delay weight to a solver that knows only the deadline.
    "weighted_fallback": Solver(weighted_fallback.solve),
    "weighted_equal_time": Solver(weighted_equal_time.solve),
}


def _block_type() -> np.dtype:
    listed = (field for solver in SOLVERS.values() for field in solver.fields)
    solver_fields = dict.fromkeys(listed)  # Solvers that list the same row share it.
    # NumPy refuses an output whose name is taken.
    fields: Any = np.dtype([*BLOCK_FIELDS, *OUTPUT_FIELDS, *solver_fields]).fields
    # A second name for all the outputs' rows, which the driver handles alike.
    output_rows = (np.float64, (COLUMN_COUNT, LANES))
    _, outputs_offset = fields[OUTPUTS[0].name]
    return np.dtype(fields | {"outputs": (output_rows, outputs_offset)})


BLOCK = _block_type()


@part
def solve_block(block: Record, system: Record, may_defer: bool) -> None:
    """Reads `gain`, `status` and what is given of `shared_bits` and `tau`. Writes `status`,
    `cost` and the outputs."""
    mark_outages(block, system)
    if system.solver:
        call_compiled(system.solver, (block, system, may_defer))
        allocate(block, system)
        return
    for i in range(LANES):  # Only outages are wanted.
        block.status[i] = OPTIMAL if block.status[i] == NOT_CONVERGED else block.status[i]
        block.cost[i] = 0.0 if block.status[i] == OPTIMAL else math.inf


@cache
def address(name: str, is_wide: bool = False) -> int:
    """Load or compile "solve_block" or one of `SOLVERS`, for a uniform system or a wide one."""
    solve = solve_block if name == "solve_block" else SOLVERS[name].solve
    block = np.zeros(1, BLOCK)[0]
    system = wide_example(WIDE_SYSTEM) if is_wide else np.zeros(1, SYSTEM)[0]
    return address_of(solve, block, system, False)


@dataclass(frozen=True)
class PartToCompile:
    """A step for `compile_together`, which is equal to another for the same part."""

    name: str
    is_wide: bool

    def __call__(self) -> int:
        return address(self.name, self.is_wide)


def parts_for(name: str | None, inner_name: str, has_delay_weight: bool) -> dict[str, str]:
    """The parts that a system calls if its solver is `name`, by their fields in `SolverChoice`.

    That solver calls `inner_name` if it needs to. With no name, only the outages are found.
    """
    if name is None:
        return {"solve_block": "solve_block"}
    parts = {"solver": name}
    innermost = name
    if SOLVERS[name].calls_inner_solver:
        parts["inner_solver"] = innermost = inner_name
    if SOLVERS[innermost].calls_fallback:
        parts["fallback"] = "fallback"
    for field, part_name in list(parts.items()):
        replacement = SOLVERS[part_name].with_delay_weight
        if has_delay_weight and replacement:
            parts |= {field: replacement, "deadline_solver": part_name}
    return parts | {"solve_block": "solve_block"}
