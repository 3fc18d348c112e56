"""From what a solver leaves in a block to the cost and the outputs of each draw."""

import math

import numpy as np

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
def _speed(system: Record, node: int, stretch: float, time: float, bits: float) -> float:
    speed = (
        lesser(system.cycles_per_bit / time, system.cpu[node])
        if stretch > 0.0
        else system.cpu[node]
    )
    return 0.0 if (system.is_adjustable[node] > 0.0) & (bits == 0.0) else speed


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
        user_time = block.user_time[i] if system.user_stretch > 0.0 else user_time
        relay_time = block.relay_time[i] if system.relay_stretch > 0.0 else relay_time
        speeds = (
            _speed(system, 0, system.user_stretch, user_time, shared),
            _speed(system, 1, system.user_stretch, user_time, shared),
            _speed(system, 2, system.relay_stretch, relay_time, left),
        )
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
def allocate(block: Record, system: Record) -> None:
    """Work out the cost and every output. The outputs of a draw that is not served are 0."""
    served = 0
    if system.is_adjustable[0] or system.is_adjustable[2]:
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
            lanes |= np.int64(block.status[start + offset] != OPTIMAL) << offset
        while lanes:
            for row in range(COLUMN_COUNT):
                block.outputs[row, start + trailing_zeros(lanes)] = 0.0
            lanes &= lanes - 1
