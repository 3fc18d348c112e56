"""Which solver serves a system and a scheme, and the block that they all work in."""

import math
from functools import cache
from typing import Any

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import call_compiled
from mcsim_kernels.compiler.jit import address_of, part
from mcsim_kernels.compiler.records import wide_example
from mcsim_kernels.problem.allocation import allocate
from mcsim_kernels.problem.block import BLOCK_FIELDS, LANES, mark_outages
from mcsim_kernels.problem.outputs import COLUMN_COUNT, NOT_CONVERGED, OPTIMAL, OUTPUTS
from mcsim_kernels.problem.system import NO_DECISIONS, SOLVERS_DECIDE, SYSTEM, WIDE_SYSTEM
from .schemes import binary, equal_time, given_share, given_times
from .solvers import fallback
from .solvers.fixed_cpus import refine as fixed_cpus
from .solvers.general import refine as general
from .solvers.paper import relay_power_search

_PARTS = {
    "exact": (fallback.solve, fallback.FIELDS),
    "shortcut": (fixed_cpus.solve, fixed_cpus.FIELDS),
    "polish": (general.solve, general.FIELDS),
    "grid": (relay_power_search.solve, relay_power_search.FIELDS),
    "binary": (binary.solve, binary.FIELDS),
    "equal-time": (equal_time.solve, equal_time.FIELDS),
    "policy": (given_share.solve, []),
    "timed": (given_times.solve, []),
}


def _block_type() -> np.dtype:
    scratch = [field for _, fields in _PARTS.values() for field in fields]
    fields: Any = np.dtype(list(dict.fromkeys([*BLOCK_FIELDS, *scratch]))).fields
    # A second name for all the outputs' rows, which the driver handles alike.
    outputs = (np.float64, (COLUMN_COUNT, LANES)), fields[OUTPUTS[0].name][1]
    return np.dtype(fields | {"outputs": outputs})


BLOCK = _block_type()


@part
def solve_block(block: Record, system: Record, may_defer: bool) -> None:
    """From gains and decisions to outputs. With `may_defer`, a few lanes can stay unsolved, for
    the caller to gather into a block of their own. A lane's bits are the same either way."""
    mark_outages(block, system)
    if system.solver:
        call_compiled(system.solver, (block, system, may_defer))
        allocate(block, system)
        return
    for i in range(LANES):  # Only outages are wanted.
        block.status[i] = OPTIMAL if block.status[i] == NOT_CONVERGED else block.status[i]
        block.energy[i] = 0.0 if block.status[i] == OPTIMAL else math.inf


@cache
def address(name: str, is_wide: bool = False) -> int:
    function = _PARTS[name][0] if name in _PARTS else solve_block
    system = wide_example(WIDE_SYSTEM) if is_wide else np.zeros(1, SYSTEM)[0]
    return address_of(function, np.zeros(1, BLOCK)[0], system, False)


def wiring(method: str, solver: str, is_fast: bool, is_wide: bool) -> dict[str, int]:
    """A system's `WIRES` that are not 0, but for `widen`. Compiles what they need.

    `method` is that of a scheme, or "timed" for decisions with times, or "outage" to solve nothing.
    `is_fast` says that the system `has_fixed_cpus_solver`.
    """
    parts = {"solve_block": "block"}
    if method in ("optimal", "binary", "policy"):
        search = "solver" if method == "optimal" else "inner_solver"
        parts[search] = solver
        if solver == "exact":
            parts |= {search: "shortcut" if is_fast else "polish", "fallback": "exact"}
    if method in _PARTS:
        parts["solver"] = method
    decisions = {"binary": SOLVERS_DECIDE, "policy": 1, "timed": 4}.get(method, NO_DECISIONS)
    return {wire: address(name, is_wide) for wire, name in parts.items()} | {"decisions": decisions}
