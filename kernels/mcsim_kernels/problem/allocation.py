"""From what a solver leaves in a block to the cost and the outputs of each draw."""

import math

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.integers import integer
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, select, trailing_zeros
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from .block import LANES, relay_bits
from .outputs import COLUMN_COUNT, OPTIMAL, OVERFLOW


@inline
def _allocate_node(block: Record, s: Record, node: int, i: int, speed: float, bits: float) -> float:
    """Returns the node's cost."""
    own = s.nodes[node]
    power = block.snr[node, i] / block.gain[node, i] if block.snr[node, i] > 0.0 else 0.0
    power = lesser(power, own.peak) if power < math.inf else power  # Only rounding is cut.
    sending = block.tau[node, i] * fma(power, s.loss, own.circuit)
    computing = own.switching * speed * speed * bits
    block.power[node, i], block.transmit_energy[node, i] = power, sending
    block.cpu[node, i], block.computing_energy[node, i] = speed, computing
    return own.weight * (sending + computing)


@inline
def _allocate_lane(block: Record, s: Record, i: int, has_dvfs: bool) -> bool:
    """Returns whether the lane is served."""
    shared, left = block.shared_bits[i], relay_bits(s, block.shared_bits[i])
    user_time, relay_time = s.a, s.r
    speeds = s.nodes[0].cpu, s.nodes[1].cpu, s.nodes[2].cpu
    if has_dvfs:
        user_time, relay_time = block.user_seconds_per_bit[i], block.relay_seconds_per_bit[i]
        speeds = block.cpu[0, i], block.cpu[1, i], block.cpu[2, i]
    block.tau[3, i] = greater(user_time * shared, relay_time * left - block.tau[2, i])
    block.alpha[0, i], block.alpha[1, i] = (
        1.0 - shared / s.nodes[0].bits,
        1.0 - shared / s.nodes[1].bits,
    )
    users = _allocate_node(block, s, 0, i, speeds[0], shared)
    users += _allocate_node(block, s, 1, i, speeds[1], shared)
    block.energy[i] = energy = users + _allocate_node(block, s, 2, i, speeds[2], left)
    return (block.status[i] == OPTIMAL) & (energy < math.inf)


@stage
def _set_speeds(block: Record, system: Record) -> None:
    """With DVFS an idle CPU stands still, and one whose energy is free runs at its limit."""
    users_rest, relay_rests = system.users_have_dvfs > 0.0, system.relay_has_dvfs > 0.0
    for i in range(LANES):
        s, shared = lane(system, i), block.shared_bits[i]
        block.user_seconds_per_bit[i] = user_time = select(
            s.user_dvfs_scale == 0.0, s.a, block.user_seconds_per_bit[i]
        )
        block.relay_seconds_per_bit[i] = relay_time = select(
            s.relay_dvfs_scale == 0.0, s.r, block.relay_seconds_per_bit[i]
        )
        users = 0.0 if users_rest & (shared == 0.0) else s.a / user_time
        relay = 0.0 if relay_rests & (relay_bits(s, shared) == 0.0) else s.r / relay_time
        block.cpu[0, i], block.cpu[1, i] = s.nodes[0].cpu * users, s.nodes[1].cpu * users
        block.cpu[2, i] = s.nodes[2].cpu * relay


@stage
def allocate(block: Record, system: Record) -> None:
    """Work out the cost and every output. The outputs of a draw that is not served are 0."""
    served = 0
    if system.users_have_dvfs or system.relay_has_dvfs:
        _set_speeds(block, system)
        for i in range(LANES):
            s = lane(system, i)
            served += _allocate_lane(block, s, i, True)
    else:
        for i in range(LANES):
            s = lane(system, i)
            served += _allocate_lane(block, s, i, False)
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
            lanes |= integer(block.status[start + offset] != OPTIMAL) << offset
        while lanes:
            for row in range(COLUMN_COUNT):
                block.outputs[row, start + trailing_zeros(lanes)] = 0.0
            lanes &= lanes - 1
