"""A system's constants in the guess's units, and in float32.

A loop that reads one float64 for each lane handles only half as many lanes at a time, so the guess
reads these instead. A uniform system has them in lane 0 alone: see `lane_of_constants`.
"""

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.jit import stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.problem.block import chooses_share, distinct_lanes, relay_computing_time
from mcsim_kernels.problem.constants import UPLINK_1, UPLINK_2, USER_1, USER_2
from .shifted_rate import level_map


@stage
def set_guess_constants(constants: Record, system: Record) -> None:
    """Writes `uplink_load` and, if there is a regime to choose, all other rows of `constants`."""
    for i in range(distinct_lanes(system)):
        s = lane(system, i)
        constants.uplink_load[UPLINK_1, i] = s.nodes[USER_1].load
        constants.uplink_load[UPLINK_2, i] = s.nodes[USER_2].load
    if not chooses_share(system):
        return
    for i in range(distinct_lanes(system)):
        s = lane(system, i)
        deadline = s.deadline_in_units
        constants.filling_offset[i] = s.filling_offset
        constants.per_filling_offset[i] = 1.0 / s.filling_offset
        constants.level_per_margin[i] = -0.5 * s.b / s.r
        constants.balanced_offset[i] = s.balanced_offset
        constants.balanced_part[i] = s.balanced_part
        constants.balanced_load[i] = s.balanced_load * s.per_time_unit
        constants.balanced_allowance[i] = deadline - s.balanced_fixed * s.per_time_unit
        constants.all_shared_load[i] = s.b * s.max_shared_bits * s.per_time_unit
        constants.all_shared_allowance[i] = deadline - s.a * s.max_shared_bits * s.per_time_unit
        relay_alone_time = relay_computing_time(s, 0.0)
        constants.none_shared_allowance[i] = deadline - relay_alone_time * s.per_time_unit
    for i in range(distinct_lanes(system)):
        floor, scale = level_map(constants.filling_offset[i])
        constants.filling_floor[i] = floor
        constants.filling_scale[i] = scale
        floor, scale = level_map(constants.balanced_offset[i])
        constants.balanced_floor[i] = floor
        constants.balanced_scale[i] = scale
