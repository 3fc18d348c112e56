"""Solve the broadcast's condition u(x) + offset expm1(x) = y for x + offset, in float32.

The condition is the same as u(x + offset) = u(offset) + e^offset y, so U solves it. With a large
offset e^offset could overflow, and Newton's method solves this form instead:

    e^x (1 + x / (offset - 1)) = 1 + y / (offset - 1)

In either form, the right side is the broadcast's level.
"""

import math
from typing import Any

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, polynomial, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths import single
from mcsim_kernels.maths.single import HALF, ONE
from mcsim_kernels.problem.block import LANES, distinct_lanes
from mcsim_kernels.problem.constants import BROADCAST
from .rows import BALANCED, FILLING, FIXED_SHARE

_LARGE_OFFSET = np.float32(4)
_U_SERIES = single.singles((n - 1) / math.factorial(n) for n in range(2, 10))  # of u(x) / x^2


@inline
def offset_in(s: Record, regime: Any) -> float:
    """b / a in FILLING, b / (a + 2r) in BALANCED, and otherwise 0."""
    unless_filling = select(regime == BALANCED, s.balanced_offset, 0.0)
    return select(regime == FILLING, s.filling_offset, unless_filling)


@inline
def level_map(offset: Any) -> tuple[Any, Any]:
    """The floor and the scale with which the broadcast's level is floor + scale * y."""
    is_large = offset > _LARGE_OFFSET
    expm1 = single.expm1(offset)
    u_by_series = offset * offset * polynomial(offset, _U_SERIES)
    u = select(offset < HALF, u_by_series, fma(expm1, offset - ONE, offset))
    floor = select(is_large, ONE, u)
    scale = select(is_large, ONE / (offset - ONE), expm1 + ONE)
    return floor, scale


@stage
def set_shifted_rate(guess: Record, constants: Record, system: Record, regime: Any) -> None:
    """Reads `broadcast_level` and `regime`, and writes the broadcast's `rate`.

    The lanes that are marked BALANCED have the offset of the argument `regime`, and others none.
    """
    for i in range(LANES):
        guess.rate[BROADCAST, i] = single.inverse_u_start(guess.broadcast_level[i])
    for i in range(LANES):
        guess.rate[BROADCAST, i] = single.inverse_u_end(guess.rate[BROADCAST, i])

    if regime == FIXED_SHARE:
        return
    offsets = constants.filling_offset if regime == FILLING else constants.balanced_offset
    large_offsets = 0
    for i in range(distinct_lanes(system)):
        large_offsets += offsets[i] > _LARGE_OFFSET
    for i in range(LANES if large_offsets else 0):
        offset = offset_in(lane(system, i), regime)
        divisor = np.float32(offset - 1.0)
        log_level = single.log1p(guess.broadcast_level[i] - ONE)
        rate = log_level * divisor / (divisor + ONE)
        rate = _newton_step(rate, log_level, divisor)
        rate = _newton_step(rate, log_level, divisor)
        is_taken = (guess.regime[i] == BALANCED) & (np.float32(offset) > _LARGE_OFFSET)
        guess.rate[BROADCAST, i] = select(is_taken, rate + divisor + ONE, guess.rate[BROADCAST, i])


@inline
def _newton_step(rate: Any, log_level: float, divisor: Any) -> Any:
    """The next x, for x + ln(1 + x / divisor) = log_level."""
    error = rate + single.log1p(rate / divisor) - log_level
    return rate - error * (rate + divisor) / (rate + divisor + ONE)
