"""Which solver serves a system and a scheme, and the block that they all work in."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import call_compiled
from mcsim_kernels.compiler.jit import address_of, part
from . import binary, equal_time, exact, grid, shortcut, timed
from .allocation import allocate
from .block import BLOCK_FIELDS, LANES, mark_outages
from .outputs import COLUMN_COUNT, NOT_CONVERGED, OPTIMAL, OUTPUTS
from .system import NO_DECISIONS, SOLVERS_DECIDE, SYSTEM, has_shortcut

_PARTS = {
    "exact": (exact.solve, exact.EXACT_FIELDS),
    "shortcut": (shortcut.solve, shortcut.SHORTCUT_FIELDS),
    "grid": (grid.solve, grid.GRID_FIELDS),
    "binary": (binary.solve, binary.BINARY_FIELDS),
    "equal-time": (equal_time.solve, equal_time.EQUAL_TIME_FIELDS),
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
def address(name: str) -> int:
    function = _PARTS[name][0] if name in _PARTS else solve_block
    return address_of(function, np.zeros(1, BLOCK)[0], np.zeros(1, SYSTEM)[0], False)


def wiring(
    parameters: Mapping[str, float], method: str, solver: str, place: int = 0
) -> tuple[int, ...]:
    """The last fields of `SYSTEM`. Compiles what they need.

    `method` is that of a scheme, or "timed" for decisions with times, or "outage" to solve nothing.
    """
    decisions = NO_DECISIONS if method in ("optimal", "equal-time") else place
    if method == "outage":
        return 0, 0, 0, NO_DECISIONS
    if method in ("timed", "equal-time"):
        return address(method), 0, 0, decisions
    is_fast = solver == "exact" and has_shortcut(parameters)
    inner = address("shortcut" if is_fast else solver)
    fallback = address("exact") if is_fast else 0
    if method == "binary":
        return address("binary"), inner, fallback, SOLVERS_DECIDE
    return inner, 0, fallback, decisions
