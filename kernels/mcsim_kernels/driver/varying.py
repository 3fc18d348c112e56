"""A system for each draw: work out a block's constants lane by lane, as a wide system."""

from collections.abc import Callable
from functools import cache
from types import FunctionType, SimpleNamespace

import numpy as np

from mcsim_kernels import dispatch
from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import greater, lesser, prefetch, select, smaller
from mcsim_kernels.compiler.jit import address_of, inline, part, stage
from mcsim_kernels.compiler.records import floats_at, lane, wide_example
from mcsim_kernels.maths.elementary import inverse_cube_root
from mcsim_kernels.problem import constants
from mcsim_kernels.problem.system import LANES, SYSTEM, WIDE_SYSTEM
from .job import SCRATCH
from .loading import is_consecutive, load

_INPUT_COUNT = len(constants.INPUTS)
_FLOATS_IN_A_CACHE_LINE = 8


def _for_one_lane() -> SimpleNamespace:
    """A copy of the module `constants`, whose functions are kernels and call each other."""
    names = dict(vars(constants))
    for name, value in vars(constants).items():
        if isinstance(value, FunctionType):
            names[name] = inline(FunctionType(value.__code__, names))
    names.update(select=select, lesser=lesser, greater=greater, inverse_cube_root=inverse_cube_root)
    return SimpleNamespace(**names)


_kernels = _for_one_lane()
_work_out_links = _kernels.work_out_links
_work_out_delay_weight = _kernels.work_out_delay_weight
_work_out_radios = _kernels.work_out_radios
_work_out_cpus = _kernels.work_out_cpus
_work_out_deadline_and_band = _kernels.work_out_deadline_and_band
_work_out_tasks = _kernels.work_out_tasks
_work_out_dvfs_scales = _kernels.work_out_dvfs_scales


def _inputs_of(step: Callable[..., None]) -> int:
    """The inputs that a step's body names, as a mask with a bit for each of `INPUTS`."""
    named = step.__code__.co_names
    return sum(1 << row for row, name in enumerate(constants.INPUTS) if name in named)


_LINK_INPUTS = _inputs_of(constants.work_out_links)
_DELAY_WEIGHT = _inputs_of(constants.work_out_delay_weight)
_RADIO_INPUTS = _inputs_of(constants.work_out_radios)
_CPU_INPUTS = _inputs_of(constants.work_out_cpus)
_DEADLINE_AND_BAND = _inputs_of(constants.work_out_deadline_and_band)
_TASK_INPUTS = _inputs_of(constants.work_out_tasks) | _CPU_INPUTS | _DEADLINE_AND_BAND
_ALL_INPUTS = 2**_INPUT_COUNT - 1


@part
def widen(
    block: Record, scratch: Record, system: Record, wide: Record, count: int, is_first: bool
) -> None:
    """`load`, for a system with varying inputs. `wide` is as the last call left it, unless this is
    the first for that system."""
    if is_first:
        _copy_what_is_fixed(system, wide)
    changed = _load_varying_inputs(scratch, system, wide, count)
    _set_constants(wide, _ALL_INPUTS if is_first else changed)
    load(block, scratch, system, wide, count)


@stage
def _copy_what_is_fixed(system: Record, wide: Record) -> None:
    wide.solver = system.solver
    wide.inner_solver = system.inner_solver
    wide.deadline_solver = system.deadline_solver
    wide.fallback = system.fallback
    wide.share_chosen_by = system.share_chosen_by
    wide.times_are_given = system.times_are_given
    wide.has_delay_weight = system.has_delay_weight
    wide.least_share = system.least_share
    wide.most_share = system.most_share
    wide.is_binary = system.is_binary
    wide.users_have_dvfs = system.users_have_dvfs
    wide.relay_has_dvfs = system.relay_has_dvfs
    for row in range(_INPUT_COUNT):
        for i in range(LANES):
            wide.input_rows[row, i] = system.inputs[row]
    for i in range(LANES):
        s = lane(wide, i)
        s.user_dvfs_scale = s.relay_dvfs_scale = 0.0


@stage
def _load_varying_inputs(scratch: Record, system: Record, wide: Record, count: int) -> int:
    """Writes their `input_rows`, for the trials of `scratch.trial`. Returns their mask."""
    changed = 0
    for row in range(_INPUT_COUNT):
        if not system.varying[row]:
            continue
        changed |= 1 << row
        values = floats_at(system.varying[row])
        first = scratch.trial[0]
        if is_consecutive(scratch, count):
            for i in range(LANES):
                wide.input_rows[row, i] = values[first + np.uint64(i)]
            for i in range(2 * LANES, 3 * LANES, _FLOATS_IN_A_CACHE_LINE):  # the block after next
                prefetch(values, np.int64(first) + i)
        else:
            for i in range(LANES):
                wide.input_rows[row, i] = values[scratch.trial[smaller(i, count - 1)]]
    return changed


@stage
def _set_constants(wide: Record, changed: int) -> None:
    """The steps of `constants.work_out` that follow from the inputs that have changed."""
    if changed & _LINK_INPUTS:
        for i in range(LANES):
            s = lane(wide, i)
            _work_out_links(s, s.inputs)
    if changed & _DELAY_WEIGHT:
        for i in range(LANES):
            s = lane(wide, i)
            _work_out_delay_weight(s, s.inputs)
    if changed & _RADIO_INPUTS:
        for i in range(LANES):
            s = lane(wide, i)
            _work_out_radios(s, s.inputs)
    if changed & _CPU_INPUTS:
        for i in range(LANES):
            s = lane(wide, i)
            _work_out_cpus(s, s.inputs, wide)
    if changed & _DEADLINE_AND_BAND:
        for i in range(LANES):
            s = lane(wide, i)
            _work_out_deadline_and_band(s, s.inputs)
    if changed & _TASK_INPUTS:
        for i in range(LANES):
            s = lane(wide, i)
            _work_out_tasks(s, s.inputs, wide)
    has_dvfs = wide.users_have_dvfs + wide.relay_has_dvfs > 0.0
    if has_dvfs and changed & _CPU_INPUTS:
        for i in range(LANES):
            _work_out_dvfs_scales(lane(wide, i), wide)


@cache
def widen_address() -> int:
    """Load or compile `widen`."""
    block = np.zeros(1, dispatch.BLOCK)[0]
    scratch = np.zeros(1, SCRATCH)[0]
    system = np.zeros(1, SYSTEM)[0]
    return address_of(widen, block, scratch, system, wide_example(WIDE_SYSTEM), 0, False)
