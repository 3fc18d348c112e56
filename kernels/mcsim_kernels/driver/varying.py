"""A system for each draw: work out a block's constants by lane, as a wide system."""

from functools import cache
from types import FunctionType
from typing import Any

import numpy as np

from mcsim_kernels import dispatch
from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.integers import smaller
from mcsim_kernels.compiler.intrinsics import greater, lesser, prefetch, select
from mcsim_kernels.compiler.jit import address_of, inline, part, stage
from mcsim_kernels.compiler.records import floats_at, lane, wide_example
from mcsim_kernels.maths.elementary import inverse_cube_root
from mcsim_kernels.problem import constants
from mcsim_kernels.problem.system import LANES, SYSTEM, WIDE_SYSTEM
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


def _step(name: str) -> tuple[Any, int]:
    """A compiled step, and a bit for each of the inputs that it names."""
    named = getattr(constants, name).__code__.co_names
    return _COMPILED[name], sum(1 << n for n, x in enumerate(constants.INPUTS) if x in named)


_COMPILED = _compiled_constants()
_links, _FOR_LINKS = _step("work_out_links")
_radios, _FOR_RADIOS = _step("work_out_radios")
_costs, _FOR_COSTS = _step("work_out_costs")
_band, _FOR_BAND = _step("work_out_band")
_times, _FOR_TIMES = _step("work_out_times")
_stretches = _COMPILED["work_out_stretches"]
_ALL_INPUTS = 2**_INPUT_COUNT - 1


@stage
def _begin(system: Record, wide: Record) -> None:
    """Copy what is the same for every block."""
    wide.solver, wide.inner_solver = system.solver, system.inner_solver
    wide.fallback, wide.decisions = system.fallback, system.decisions
    wide.least_share, wide.most_share = system.least_share, system.most_share
    wide.is_binary = system.is_binary
    wide.users_have_dvfs, wide.relay_has_dvfs = system.users_have_dvfs, system.relay_has_dvfs
    for row in range(_INPUT_COUNT):
        for i in range(LANES):
            wide.input_rows[row, i] = system.inputs[row]
    for i in range(LANES):
        lane(wide, i).user_dvfs_scale = lane(wide, i).relay_dvfs_scale = 0.0


@stage
def _gather(scratch: Record, system: Record, wide: Record, count: int) -> int:
    """Returns a bit for each input that varies."""
    changed = 0
    for row in range(_INPUT_COUNT):
        if not system.varying[row]:
            continue
        changed |= 1 << row
        values, first = floats_at(system.varying[row]), scratch.trial[0]
        if is_consecutive(scratch, count):
            for i in range(LANES):
                wide.input_rows[row, i] = values[first + np.uint64(i)]
            for i in range(2 * LANES, 3 * LANES, 8):  # The block after next, a cache line a step.
                prefetch(values, np.int64(first) + i)
        else:
            for i in range(LANES):
                wide.input_rows[row, i] = values[scratch.trial[smaller(i, count - 1)]]
    return changed


@stage
def _set_constants(wide: Record, changed: int) -> None:
    """`constants.work_out`, for what follows from the inputs that have changed."""
    for i in range(LANES if changed & _FOR_LINKS else 0):
        _links(lane(wide, i), lane(wide, i).inputs)
    for i in range(LANES if changed & _FOR_RADIOS else 0):
        _radios(lane(wide, i), lane(wide, i).inputs)
    for i in range(LANES if changed & _FOR_COSTS else 0):
        _costs(lane(wide, i), lane(wide, i).inputs, wide)
    for i in range(LANES if changed & _FOR_BAND else 0):
        _band(lane(wide, i), lane(wide, i).inputs)
    for i in range(LANES if changed & (_FOR_TIMES | _FOR_COSTS | _FOR_BAND) else 0):
        _times(lane(wide, i), lane(wide, i).inputs, wide)
    has_dvfs = wide.users_have_dvfs + wide.relay_has_dvfs > 0.0
    for i in range(LANES if has_dvfs and changed & _FOR_COSTS else 0):
        _stretches(lane(wide, i), wide)


@part
def widen(
    block: Record, scratch: Record, system: Record, wide: Record, count: int, is_first: bool
) -> None:
    """`load`, for a system with varying inputs. `wide` is as the last call left it, unless this is
    the first for that system."""
    if is_first:
        _begin(system, wide)
    changed = _gather(scratch, system, wide, count)
    _set_constants(wide, _ALL_INPUTS if is_first else changed)
    load(block, scratch, system, wide, count)


@cache
def address() -> int:
    records = (np.zeros(1, kind)[0] for kind in (dispatch.BLOCK, SCRATCH, SYSTEM))
    return address_of(widen, *records, wide_example(WIDE_SYSTEM), 0, False)
