"""Which solver serves a system and a scheme, and the block that they all work in."""

import math
from functools import cache
from typing import Any

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import call_compiled
from mcsim_kernels.compiler.jit import address_of, part
from mcsim_kernels.compiler.records import wide_example
from . import binary, decided, equal_time, exact, grid, polish, shortcut, timed
from .allocation import allocate
from .block import BLOCK_FIELDS, LANES, mark_outages
from .outputs import COLUMN_COUNT, NOT_CONVERGED, OPTIMAL, OUTPUTS
from .system import NO_DECISIONS, SOLVERS_DECIDE, SYSTEM, WIDE_SYSTEM

_PARTS = {
    "exact": (exact.solve, exact.EXACT_FIELDS),
    "shortcut": (shortcut.solve, shortcut.SHORTCUT_FIELDS),
    "polish": (polish.solve, polish.POLISH_FIELDS),
    "grid": (grid.solve, grid.GRID_FIELDS),
    "binary": (binary.solve, binary.BINARY_FIELDS),
    "equal-time": (equal_time.solve, equal_time.EQUAL_TIME_FIELDS),
    "policy": (decided.solve, []),
    "timed": (timed.solve, []),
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
    `is_fast` says that the system `has_shortcut`.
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
