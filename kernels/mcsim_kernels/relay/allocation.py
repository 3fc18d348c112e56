"""From what a solver leaves in a block to the cost and the outputs of each draw."""

import math

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, trailing_zeros
from mcsim_kernels.compiler.jit import inline, stage
from .block import LANES, left_bits
from .outputs import COLUMN_COUNT, OPTIMAL, OVERFLOW


@inline
def _allocate_node(
    block: Record, system: Record, node: int, i: int, speed: float, bits: float
) -> float:
    """Returns the node's cost."""
    power = block.snr[node, i] / block.gain[node, i] if block.snr[node, i] > 0.0 else 0.0
    power = lesser(power, system.peak[node]) if power < math.inf else power  # Only rounding is cut.
    sending = block.tau[node, i] * fma(power, system.loss, system.circuit[node])
    computing = system.switching[node] * speed * speed * bits
    block.power[node, i], block.transmit_energy[node, i] = power, sending
    block.cpu[node, i], block.computing_energy[node, i] = speed, computing
    return system.weight[node] * (sending + computing)


@inline
def _allocate_lane(block: Record, system: Record, i: int, has_dvfs: bool) -> bool:
    """Returns whether the lane is served."""
    shared, left = block.shared[i], left_bits(system, block.shared[i])
    user_time, relay_time, speeds = (
        system.a,
        system.r,
        (system.cpu[0], system.cpu[1], system.cpu[2]),
    )
    if has_dvfs:
        user_time, relay_time = block.user_time[i], block.relay_time[i]
        speeds = block.cpu[0, i], block.cpu[1, i], block.cpu[2, i]
    block.tau[3, i] = greater(user_time * shared, relay_time * left - block.tau[2, i])
    block.alpha[0, i], block.alpha[1, i] = (
        1.0 - shared / system.bits[0],
        1.0 - shared / system.bits[1],
    )
    users = _allocate_node(block, system, 0, i, speeds[0], shared)
    users += _allocate_node(block, system, 1, i, speeds[1], shared)
    block.energy[i] = energy = users + _allocate_node(block, system, 2, i, speeds[2], left)
    return (block.status[i] == OPTIMAL) & (energy < math.inf)


@stage
def _set_speeds(block: Record, system: Record) -> None:
    """With DVFS an idle CPU stands still, and one whose energy is free runs at its limit."""
    for i in range(LANES if system.user_stretch == 0.0 else 0):
        block.user_time[i] = system.a
    for i in range(LANES if system.relay_stretch == 0.0 else 0):
        block.relay_time[i] = system.r
    limits, a, r = (system.cpu[0], system.cpu[1], system.cpu[2]), system.a, system.r
    users_rest, relay_rests = system.is_adjustable[0] > 0.0, system.is_adjustable[2] > 0.0
    for i in range(LANES):
        users = 0.0 if users_rest & (block.shared[i] == 0.0) else a / block.user_time[i]
        relay = (
            0.0
            if relay_rests & (left_bits(system, block.shared[i]) == 0.0)
            else r / block.relay_time[i]
        )
        block.cpu[0, i], block.cpu[1, i] = limits[0] * users, limits[1] * users
        block.cpu[2, i] = limits[2] * relay


@stage
def allocate(block: Record, system: Record) -> None:
    """Work out the cost and every output. The outputs of a draw that is not served are 0."""
    served = 0
    if system.is_adjustable[0] or system.is_adjustable[2]:
        _set_speeds(block, system)
        for i in range(LANES):
            served += _allocate_lane(block, system, i, True)
    else:
        for i in range(LANES):
            served += _allocate_lane(block, system, i, False)
    if served < LANES:
        _clear_unserved(block, LANES - served)


@stage
def _clear_unserved(block: Record, count: int) -> None:
    for i in range(LANES):
        overflowed = (block.status[i] == OPTIMAL) & (not block.energy[i] < math.inf)
        block.status[i] = OVERFLOW if overflowed else block.status[i]
        block.energy[i] = block.energy[i] if block.status[i] == OPTIMAL else math.inf
    if count > LANES // 8:
        for row in range(COLUMN_COUNT):
            for i in range(LANES):
                block.outputs[row, i] = block.outputs[row, i] if block.status[i] == OPTIMAL else 0.0
        return
    for start in range(0, LANES, 64):
        lanes = 0
        for offset in range(64):
            lanes |= int(block.status[start + offset] != OPTIMAL) << offset
        while lanes:
            for row in range(COLUMN_COUNT):
                block.outputs[row, start + trailing_zeros(lanes)] = 0.0
            lanes &= lanes - 1
