"""The derivatives of each part of the cost, in the slots' length t and in m.

A slot costs c t (e^x - 1), where x = b bits / t is its rate and c = w / (epsilon g). So one more
second saves c u(x), and one more bit costs b c e^x. With DVFS a CPU uses all the time that it has,
and its cost is cubic in its bits. Every cost here is multiplied by COST_SCALE.
"""

from typing import NamedTuple

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, lesser, polynomial, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths.elementary import expm1
from mcsim_kernels.problem.block import LANES, MAX_LEVEL, relay_bits, rows, slot_bits
from mcsim_kernels.problem.constants import RELAY, SENDING_SLOTS, USER_1, USER_2

FIELDS = [
    *rows("snr_cost", count=3),  # c
    *rows("rate_per_bit"),  # b / t
    *rows("equal_slot_rate", "slot_saving", "slot_growth", count=3),  # x, c u(x) and c e^x
]

COST_SCALE = 2.0**-300  # The derivatives of a cost near 1e300 would overflow.
_U_SERIES = (1 / 2, 1 / 3, 1 / 8, 1 / 30)


class Computing(NamedTuple):
    """The derivatives of a computing cost. With DVFS it is linear along each line of one speed."""

    per_bit: float  # in m
    per_second: float  # in t
    curvature: float  # the second in m
    third: float  # the third in m
    drift: float  # the dm / dt that keeps the speed


@inline
def users_computing(s: Record, shared: float, spare: float, has_dvfs: bool) -> Computing:
    """The cost is e m, or with DVFS e m (a m / spare)^2, where e is a bit's at full speed."""
    energy = COST_SCALE * s.user_energy
    if not (has_dvfs and s.user_dvfs_scale > 0.0):
        return Computing(energy, 0.0, 0.0, 0.0, 0.0)
    per_spare = 1.0 / spare
    third = 6.0 * energy * (s.a * per_spare) * (s.a * per_spare)
    bit_rate = shared * per_spare
    per_bit = 0.5 * third * shared * shared
    return Computing(per_bit, 2.0 * per_bit * bit_rate, third * shared, third, -3.0 * bit_rate)


@inline
def relay_computing(s: Record, shared: float, length: float, has_dvfs: bool) -> Computing:
    """For n = S - 2m bits the cost is e n, or with DVFS e n (r n / (T - 2t))^2."""
    energy = COST_SCALE * s.relay_energy
    if not (has_dvfs and s.relay_dvfs_scale > 0.0):
        return Computing(-2.0 * energy, 0.0, 0.0, 0.0, 0.0)
    per_spare = 1.0 / (s.deadline - 2.0 * length)
    bits = relay_bits(s, shared)
    scale = energy * (s.r * per_spare) * (s.r * per_spare)
    bit_rate = bits * per_spare
    bit_cost = scale * bits * bits
    return Computing(
        -6.0 * bit_cost, 4.0 * bit_cost * bit_rate, 24.0 * scale * bits, -48.0 * scale, bit_rate
    )


@inline
def circuit_cost(s: Record) -> float:
    """Of one more second in each of the three slots."""
    user_1, user_2, relay = s.nodes[USER_1], s.nodes[USER_2], s.nodes[RELAY]
    users = user_1.weight * user_1.circuit + user_2.weight * user_2.circuit
    return COST_SCALE * (users + relay.weight * relay.circuit)


@inline
def set_snr_cost(block: Record, s: Record, slot: int, i: int) -> None:
    gain = block.gain[slot, i]
    cost = lesser(COST_SCALE * s.loss * s.nodes[slot].weight / gain, MAX_LEVEL)
    block.snr_cost[slot, i] = select(gain > 0.0, cost, 0.0)


@stage
def differentiate_slots(block: Record, system: Record) -> None:
    """Reads `slot_length`, `shared_bits` and `snr_cost`, and writes the other rows of FIELDS."""
    for i in range(LANES):
        block.rate_per_bit[i] = lane(system, i).b / block.slot_length[i]
    for slot in range(SENDING_SLOTS):
        for i in range(LANES):
            rate = slot_bits(block, lane(system, i), slot, i) * block.rate_per_bit[i]
            snr = expm1(rate)
            cost = block.snr_cost[slot, i]
            series = rate * rate * polynomial(rate, _U_SERIES)
            u = select(rate < 1e-3, series, fma(rate, snr, rate - snr))
            block.equal_slot_rate[slot, i] = rate
            block.slot_saving[slot, i] = cost * u
            block.slot_growth[slot, i] = fma(cost, snr, cost)
