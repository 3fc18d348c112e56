"""A system for each draw: work out a block's constants by lane, as a wide system."""

from functools import cache
from types import FunctionType
from typing import Any

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import greater, lesser, select
from mcsim_kernels.compiler.jit import address_of, inline, part, stage
from mcsim_kernels.compiler.records import floats_at, lane, wide_example
from mcsim_kernels.maths.elementary import inverse_cube_root
from mcsim_kernels.relay import constants, methods
from mcsim_kernels.relay.system import LANES, SYSTEM, WIDE_SYSTEM
from .job import SCRATCH
from .loading import is_consecutive, load

_INPUT_COUNT = len(constants.INPUTS)


def _compiled_constants() -> dict[str, Any]:
    """The functions of `constants` for one lane, on primitives that vectorise."""
    names = dict(vars(constants))
    for name, value in vars(constants).items():
        if isinstance(value, FunctionType):
            names[name] = inline(FunctionType(value.__code__, names))
    names.update(select=select, lesser=lesser, greater=greater, inverse_cube_root=inverse_cube_root)
    return names


_COMPILED = _compiled_constants()
_work_out, _work_out_stretches = _COMPILED["work_out"], _COMPILED["work_out_stretches"]


@stage
def _begin(system: Record, wide: Record) -> None:
    """Copy what is the same for every block."""
    wide.solver, wide.inner_solver = system.solver, system.inner_solver
    wide.fallback, wide.decisions = system.fallback, system.decisions
    wide.least_share, wide.most_share = system.least_share, system.most_share
    wide.is_binary = system.is_binary
    wide.users_adjust, wide.relay_adjusts = system.users_adjust, system.relay_adjusts
    for row in range(_INPUT_COUNT):
        for i in range(LANES):
            wide.input_rows[row, i] = system.inputs[row]


@stage
def _gather(scratch: Record, system: Record, wide: Record, count: int) -> None:
    for row in range(_INPUT_COUNT):
        if not system.varying[row]:
            continue
        values, first = floats_at(system.varying[row]), scratch.trial[0]
        if is_consecutive(scratch, count):
            for i in range(LANES):
                wide.input_rows[row, i] = values[first + np.uint64(i)]
        else:
            for i in range(LANES):
                wide.input_rows[row, i] = values[scratch.trial[min(i, count - 1)]]


@stage
def _set_constants(wide: Record, is_first: bool) -> None:
    for i in range(LANES):
        s = lane(wide, i)
        _work_out(s, s.inputs, wide)
    if is_first or wide.users_adjust or wide.relay_adjusts:
        for i in range(LANES):
            _work_out_stretches(lane(wide, i), wide)


@part
def widen(
    block: Record, scratch: Record, system: Record, wide: Record, count: int, is_first: bool
) -> None:
    """`load`, for a system with varying inputs. `wide` is as the last call left it, unless this is
    the first for that system."""
    if is_first:
        _begin(system, wide)
    _gather(scratch, system, wide, count)
    _set_constants(wide, is_first)
    load(block, scratch, system, wide, count)


@cache
def address() -> int:
    records = (np.zeros(1, kind)[0] for kind in (methods.BLOCK, SCRATCH, SYSTEM))
    return address_of(widen, *records, wide_example(WIDE_SYSTEM), 0, False)
