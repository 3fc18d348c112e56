"""How each activity's time follows its multiplier p near the guess, in float64.

To first order its rate or speed grows by the fraction gradient * p + intercept. To second order
its time then shrinks by the fraction growth - bend * growth^2. An activity that is held keeps its
setting at any p.
"""

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.problem.block import LANES, chooses_share, relay_bits
from mcsim_kernels.problem.constants import BROADCAST, RELAY
from .rows import RELAY_CPU, UPLINK_COUNT, USERS_CPU

CPU_BEND = 2.0
# A setting's error is about the cube of its correction, and the energy's the square of that.
_LARGEST_CORRECTION = 1.5e-3


@inline
def slot_bend(refined: Record, slot: int, i: int) -> float:
    return fma(0.5, refined.rate[slot, i], 1.5)


@inline
def growth_at(refined: Record, activity: int, i: int, multiplier: float) -> float:
    return fma(refined.gradient[activity, i], multiplier, refined.intercept[activity, i])


@inline
def is_small(refined: Record, activity: int, i: int, move: float, nonlinearity: float) -> bool:
    """Whether the second order is enough for a move by this fraction. A slot's nonlinearity is
    its rate, and a CPU's is its bend."""
    is_within = abs(fma(move, nonlinearity, move)) < _LARGEST_CORRECTION
    return is_within | (refined.adjustable_time[activity, i] == 0.0)


@inline
def shares_nothing(block: Record, i: int) -> bool:
    is_at_bound = block.general_guess.is_between[i] == 0.0
    return (block.general_refined.shared_bits[i] == 0.0) & is_at_bound


@stage
def linearise(block: Record, system: Record) -> None:
    """Reads `rate`, `snr`, `shared_bits`, and the guess's slowdowns and `is_between`. Writes each
    activity's `time`, `adjustable_time`, `gradient` and `intercept`. Writes the energy of one more
    broadcast bit, less that of two at the relay, to `net_cost`."""
    guess = block.general_guess
    refined = block.general_refined
    for slot in range(UPLINK_COUNT):
        for i in range(LANES):
            s = lane(system, i)
            user = s.nodes[slot]
            is_held = (user.weight == 0.0) & (refined.rate[slot, i] == block.cap[slot, i])
            _linearise_slot(block, s, slot, i, s.b * user.bits, is_held)

    for i in range(LANES):
        s = lane(system, i)
        weight = s.nodes[RELAY].weight
        circuit_cost = weight * s.nodes[RELAY].circuit
        # With circuit power even the first bit has a best rate, which says whether it would pay.
        is_unused = shares_nothing(block, i) & ((circuit_cost == 0.0) | ~chooses_share(system))
        is_held = (weight == 0.0) & (refined.rate[BROADCAST, i] == block.cap[BROADCAST, i])
        _linearise_slot(block, s, BROADCAST, i, s.b, is_held | is_unused)
        cost_per_snr = s.loss * weight / block.gain[BROADCAST, i]
        power = fma(refined.snr[BROADCAST, i], cost_per_snr, circuit_cost)
        energy = refined.time[BROADCAST, i] * power
        energy_at_rate_zero = s.b * cost_per_snr
        refined.net_cost[i] = select(is_unused, energy_at_rate_zero, energy)

    for i in range(LANES):  # With DVFS an idle CPU stands still, and its first bit is free.
        s = lane(system, i)
        users_are_idle = shares_nothing(block, i) & (s.user_dvfs_scale > 0.0)
        relay_is_idle = (relay_bits(s, refined.shared_bits[i]) == 0.0) & (s.relay_dvfs_scale > 0.0)
        relay_is_idle &= guess.is_between[i] == 0.0
        users_are_held = users_are_idle | (s.user_dvfs_scale == 0.0)
        relay_is_held = relay_is_idle | (s.relay_dvfs_scale == 0.0)
        user_slowdown = 1.0 if users_are_held else np.float64(guess.user_slowdown[i])
        relay_slowdown = 1.0 if relay_is_held else np.float64(guess.relay_slowdown[i])
        _linearise_cpu(refined, USERS_CPU, i, s.a, s.user_energy, user_slowdown, users_are_held)
        _linearise_cpu(refined, RELAY_CPU, i, s.r, s.relay_energy, relay_slowdown, relay_is_held)

        # A bit's energy falls as 1 / slowdown^2. A common denominator spares a division.
        user_square = user_slowdown * user_slowdown
        relay_square = relay_slowdown * relay_slowdown
        spent = 0.0 if users_are_idle else s.user_energy * relay_square
        saved = 0.0 if relay_is_idle else 2.0 * s.relay_energy * user_square
        refined.net_cost[i] += (spent - saved) / (user_square * relay_square)


@inline
def _linearise_slot(
    block: Record, s: Record, slot: int, i: int, nats: float, is_held: bool
) -> None:
    """u(x) = G (p + w C) gives the growth (G (p + w C) - u(x)) / (x^2 e^x)."""
    refined = block.general_refined
    node = s.nodes[slot]
    rate = refined.rate[slot, i]
    snr = refined.snr[slot, i]
    snr_per_cost = block.gain[slot, i] * node.per_cost
    derivative = fma(rate, snr, rate)  # d level / dx
    growth_per_level = 1.0 / (rate * derivative)
    level = fma(rate, snr, rate - snr)  # u(x)
    time = nats * derivative * growth_per_level
    refined.time[slot, i] = time
    refined.adjustable_time[slot, i] = select((rate < block.cap[slot, i]) & ~is_held, time, 0.0)
    refined.gradient[slot, i] = select(is_held, 0.0, snr_per_cost * growth_per_level)
    growth_at_zero = fma(snr_per_cost, node.weight * node.circuit, -level) * growth_per_level
    refined.intercept[slot, i] = select(is_held, 0.0, growth_at_zero)


@inline
def _linearise_cpu(
    refined: Record, cpu: int, i: int, least: float, energy: float, slowdown: float, is_held: bool
) -> None:
    """A CPU whose bit takes `least` seconds and `energy` at full speed would choose this speed at
    p_0 = 2 energy / (least slowdown^3). That gives the growth (p / p_0 - 1) / 3."""
    time = least * slowdown
    refined.time[cpu, i] = time
    refined.adjustable_time[cpu, i] = select((slowdown > 1.0) & ~is_held, time, 0.0)
    gradient = time * slowdown * slowdown * (1.0 / (6.0 * energy))
    refined.gradient[cpu, i] = select(is_held, 0.0, gradient)
    refined.intercept[cpu, i] = select(is_held, 0.0, -1.0 / 3.0)
