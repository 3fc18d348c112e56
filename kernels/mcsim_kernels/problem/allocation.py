"""From what a solver leaves in a block to the cost and the outputs of each draw.

Equations are the paper's. docs/model.md adds the weights, the efficiency and the circuit power.
"""

import math

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, integer, lesser, select, trailing_zeros
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from .block import LANES, relay_bits
from .constants import BROADCAST, COMPUTING, NODE_COUNT, RELAY, UPLINK_1, UPLINK_2, USER_1, USER_2
from .outputs import COLUMN_COUNT, OPTIMAL, OVERFLOW


@stage
def allocate(block: Record, system: Record) -> None:
    """Reads `gain` and a solver's rows: `status`, `shared_bits`, `snr`, `tau` of the sending slots
    and, with DVFS, the seconds per bit. Writes `cost` and every output, and with a delay weight
    `energy` and `delay`.

    A draw that is not OPTIMAL gets inf for those three, and outputs of 0.
    """
    _set_powers(block, system)
    optimal = 0
    if system.users_have_dvfs or system.relay_has_dvfs:
        _set_speeds(block, system)
        for i in range(LANES):
            optimal += _allocate_lane(block, lane(system, i), i, True)
    else:
        for i in range(LANES):
            optimal += _allocate_lane(block, lane(system, i), i, False)
    if system.has_delay_weight:
        optimal = _add_cost_of_delay(block, system)
    if optimal < LANES:
        _clear_other_lanes(block, LANES - optimal)


@stage
def _set_powers(block: Record, system: Record) -> None:
    """Reads `snr` and `gain`, and writes `power`, by equation (15)."""
    for node in range(NODE_COUNT):
        for i in range(LANES):
            snr = block.snr[node, i]
            power = select(snr > 0.0, snr / block.gain[node, i], 0.0)
            peak = lane(system, i).nodes[node].peak
            # Only rounding is cut.
            block.power[node, i] = select(power < math.inf, lesser(power, peak), power)


@inline
def _allocate_lane(block: Record, s: Record, i: int, has_dvfs: bool) -> bool:
    """Fill every output of one lane. Returns whether it is OPTIMAL, with a finite energy."""
    shared_bits = block.shared_bits[i]
    bits_at_relay = relay_bits(s, shared_bits)
    if has_dvfs:
        user_seconds_per_bit = block.user_seconds_per_bit[i]
        relay_seconds_per_bit = block.relay_seconds_per_bit[i]
        speeds = block.cpu[USER_1, i], block.cpu[USER_2, i], block.cpu[RELAY, i]
    else:
        user_seconds_per_bit = s.a
        relay_seconds_per_bit = s.r
        speeds = s.nodes[USER_1].cpu, s.nodes[USER_2].cpu, s.nodes[RELAY].cpu

    users_time = user_seconds_per_bit * shared_bits  # t_u, equation (7)
    relay_time = relay_seconds_per_bit * bits_at_relay - block.tau[BROADCAST, i]  # t_r, (9)
    block.tau[COMPUTING, i] = greater(users_time, relay_time)  # (12)
    block.alpha[USER_1, i] = 1.0 - shared_bits / s.nodes[USER_1].bits  # (3)
    block.alpha[USER_2, i] = 1.0 - shared_bits / s.nodes[USER_2].bits

    energy = _allocate_node(block, s, USER_1, i, speeds[USER_1], shared_bits)  # (14)
    energy += _allocate_node(block, s, USER_2, i, speeds[USER_2], shared_bits)
    energy += _allocate_node(block, s, RELAY, i, speeds[RELAY], bits_at_relay)
    block.cost[i] = energy
    return (block.status[i] == OPTIMAL) & (energy < math.inf)


@inline
def _allocate_node(block: Record, s: Record, node: int, i: int, speed: float, bits: float) -> float:
    """Fill the outputs of a node that computes so many bits. Returns its weighted energy."""
    own = s.nodes[node]
    power = block.power[node, i]
    transmit_energy = block.tau[node, i] * fma(power, s.loss, own.circuit)  # (2) and (5)
    computing_energy = own.switching * speed * speed * bits  # (8) and (10)
    block.transmit_energy[node, i] = transmit_energy
    block.cpu[node, i] = speed
    block.computing_energy[node, i] = computing_energy
    return own.weight * (transmit_energy + computing_energy)


@stage
def _add_cost_of_delay(block: Record, system: Record) -> int:
    """Reads `tau`, and the energy in `cost`. Writes `cost`, `energy` and `delay`. Returns how many
    lanes are OPTIMAL, with a finite cost."""
    optimal = 0
    for i in range(LANES):
        uplinks = block.tau[UPLINK_1, i] + block.tau[UPLINK_2, i]
        delay = uplinks + block.tau[BROADCAST, i] + block.tau[COMPUTING, i]
        energy = block.cost[i]
        cost = energy + lane(system, i).delay_weight * delay
        is_optimal = (block.status[i] == OPTIMAL) & (cost < math.inf)
        block.cost[i] = cost
        block.energy[i] = select(is_optimal, energy, math.inf)
        block.delay[i] = select(is_optimal, delay, math.inf)
        optimal += is_optimal
    return optimal


@stage
def _set_speeds(block: Record, system: Record) -> None:
    """Reads `shared_bits` and the seconds per bit. Writes those, and `cpu` = k / seconds per bit.

    A CPU whose DVFS scale is 0, since it has no DVFS or its energy is free, runs at its limit.
    With DVFS, one that has nothing to compute stands still.
    """
    users_have_dvfs = system.users_have_dvfs > 0.0
    relay_has_dvfs = system.relay_has_dvfs > 0.0
    for i in range(LANES):
        s = lane(system, i)
        shared_bits = block.shared_bits[i]
        user_seconds = select(s.user_dvfs_scale == 0.0, s.a, block.user_seconds_per_bit[i])
        block.user_seconds_per_bit[i] = user_seconds
        relay_seconds = select(s.relay_dvfs_scale == 0.0, s.r, block.relay_seconds_per_bit[i])
        block.relay_seconds_per_bit[i] = relay_seconds
        # Each speed as a fraction of its limit.
        users_stand_still = users_have_dvfs & (shared_bits == 0.0)
        user_fraction = 0.0 if users_stand_still else s.a / user_seconds
        relay_stands_still = relay_has_dvfs & (relay_bits(s, shared_bits) == 0.0)
        relay_fraction = 0.0 if relay_stands_still else s.r / relay_seconds
        block.cpu[USER_1, i] = s.nodes[USER_1].cpu * user_fraction
        block.cpu[USER_2, i] = s.nodes[USER_2].cpu * user_fraction
        block.cpu[RELAY, i] = s.nodes[RELAY].cpu * relay_fraction


@stage
def _clear_other_lanes(block: Record, count: int) -> None:
    """Writes `status`, `cost` and the outputs of the `count` lanes with no finite optimum."""
    for i in range(LANES):
        has_overflowed = (block.status[i] == OPTIMAL) & (not block.cost[i] < math.inf)
        block.status[i] = OVERFLOW if has_overflowed else block.status[i]
        block.cost[i] = block.cost[i] if block.status[i] == OPTIMAL else math.inf
    if count > LANES // 8:
        for row in range(COLUMN_COUNT):
            for i in range(LANES):
                block.outputs[row, i] = block.outputs[row, i] if block.status[i] == OPTIMAL else 0.0
        return
    # A few lanes are quicker to visit one by one, as the set bits of a word.
    for start in range(0, LANES, 64):
        to_clear = 0
        for offset in range(64):
            to_clear |= integer(block.status[start + offset] != OPTIMAL) << offset
        while to_clear:
            for row in range(COLUMN_COUNT):
                block.outputs[row, start + trailing_zeros(to_clear)] = 0.0
            to_clear &= to_clear - 1  # Drops the lowest bit.
