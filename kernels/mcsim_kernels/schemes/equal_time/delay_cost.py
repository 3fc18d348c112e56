"""The cost of delay where the CPUs have fixed speeds, as the search for the slots' length sees it.

The users end at 3t + a m and the relay at 2t + r (S - 2m). So the cost is linear in t and m on
either side of the balanced m, at which they end together, and has a kink along it.
"""

from typing import NamedTuple

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, select
from mcsim_kernels.compiler.jit import inline
from mcsim_kernels.problem.system import ROUNDING
from .costs import COST_SCALE

_TOLERANCE = 1e-13  # of m, where a bound and the kink meet


class DelayCost(NamedTuple):
    per_bit: float
    per_second: float  # in t
    is_held: bool  # A bit more and a bit less would both cost more, so m stays balanced.
    drift: float  # dm / dt along the kink


@inline
def balanced_bits(s: Record, length: float) -> float:
    """It may exceed M. It is rounded up, since a slow relay would feel its last digit."""
    return ROUNDING * fma(s.r, s.total_bits, -length) / fma(2.0, s.r, s.a)


@inline
def delay_cost(s: Record, shared: float, length: float, energy_per_bit: float) -> DelayCost:
    """On the kink, that of the side to which m would move."""
    weight = COST_SCALE * s.delay_weight
    of_users = s.a * weight
    of_relay = -2.0 * s.r * weight
    excess = shared - balanced_bits(s, length)
    is_balanced = abs(excess) <= _TOLERANCE * shared
    fewer_pay = energy_per_bit + of_relay > 0.0
    more_pay = energy_per_bit + of_users < 0.0
    relay_is_last = fewer_pay if is_balanced else excess < 0.0
    return DelayCost(
        select(relay_is_last, of_relay, of_users),
        select(relay_is_last, 2.0, 3.0) * weight,
        is_balanced & ~fewer_pay & ~more_pay & (weight > 0.0),
        -1.0 / fma(2.0, s.r, s.a),
    )
