"""Find the price at which each unsolved lane's demand meets its budget, inside a bracket."""

import math

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths.elementary import clamp, exp, rough_exp, rough_geometric_mean, rough_log
from mcsim_kernels.problem.block import (
    LANES,
    MAX_LEVEL,
    MAX_RATE,
    distinct_lanes,
    relay_bits,
    relay_computing_time,
    rows,
)
from mcsim_kernels.problem.outputs import OVERFLOW
from mcsim_kernels.problem.system import DECISION_SLACK
from .dual import BALANCED, BROADCAST, EVEN, LEAST_PRICE, RELAY, add_up, set_stages, sharing_time

ROOT_FIELDS = [
    *rows("is_searching", kind=np.int64),
    *rows("guess", "low", "high", "tolerance"),
    *rows("step"),  # Newton's next step in ln(price)
    *rows("last_step", "last_span"),  # the step that was taken, and 1 / elasticity before it
]

# The last step is applied to first order, which leaves its square. Next to a limit it could
# overshoot, so there it must be negligible.
_TOLERANCE, _TOLERANCE_AT_LIMITS = 3e-6, 1e-11
_NEAR = 1.0 + 1e-5
_ROUNDING = 4e-16
_MAX_ITERATIONS = 300
_BISECT_AFTER = 10


@stage
def find_prices(block: Record, system: Record) -> None:
    """Search from `guess`. A lane that has not converged is still searching afterwards.

    A lane that has converged keeps its price, so that further rounds for its neighbours
    reproduce its state exactly.
    """
    may_idle = False
    for i in range(distinct_lanes(system)):
        may_idle |= _may_idle(lane(system, i))
    for i in range(LANES):
        # Any other lane tries its guess in that round, and again to the same end in the next.
        start = select(_may_idle(lane(system, i)), LEAST_PRICE, block.guess[i])
        block.price[i] = select(block.is_searching[i] != 0, start, block.price[i])
        block.low[i], block.high[i] = 0.1 * LEAST_PRICE, 10.0 * MAX_LEVEL
        block.last_step[i], block.tolerance[i] = math.nan, _TOLERANCE_AT_LIMITS
    for iteration in range(-may_idle, _MAX_ITERATIONS):
        set_stages(block, system)
        add_up(block, system)
        if not _check(block, system, iteration >= 2):
            break
        if iteration >= 0:
            _take_step(block, iteration)
        else:
            for i in range(LANES):
                if block.is_searching[i]:
                    block.price[i] = block.guess[i]


@inline
def _may_idle(s: Record) -> bool:
    """Circuit power or free energy makes haste worthwhile, so that a first round tries price 0."""
    first, second, relay = s.nodes[0], s.nodes[1], s.nodes[2]
    has_circuits = first.circuit + relay.circuit > 0.0
    is_free = first.weight * second.weight * relay.weight == 0.0
    return (has_circuits | is_free) & (lesser(s.user_dvfs_scale, s.relay_dvfs_scale) == 0.0)


@inline
def _is_near(value: float, limit: float) -> bool:
    return (value < limit) & (value * _NEAR > limit)


@inline
def _is_near_a_limit(block: Record, s: Record, i: int) -> bool:
    split, is_between = block.split[i], block.is_between[i] != 0
    users, relay = split * sharing_time(block, s, i), relay_computing_time(s, split)
    return (
        (block.piece[i] == EVEN)
        | _is_near(block.rate[0, i], block.cap[0, i])
        | _is_near(block.rate[1, i], block.cap[1, i])
        | _is_near(block.rate[2, i], block.cap[2, i])
        | _is_near(s.a, block.user_pace[i])
        | _is_near(s.r, block.relay_pace[i])
        | (is_between & (split * _NEAR > s.max_shared_bits))
        | (~is_between & (users < relay * _NEAR) & (relay < users * _NEAR))
    )


@stage
def _check(block: Record, system: Record, may_be_close: bool) -> int:
    """End the search where the step is small enough or cannot be taken. Returns the lanes left."""
    for i in range(LANES if may_be_close else 0):
        s = lane(system, i)
        block.tolerance[i] = _TOLERANCE_AT_LIMITS if _is_near_a_limit(block, s, i) else _TOLERANCE
    left, slack = 0, 2.0 * DECISION_SLACK if system.share_chosen_by == 2 else 1e-12
    for i in range(LANES):
        s = lane(system, i)
        excess, piece, price = block.demand[i] - block.budget[i], block.piece[i], block.price[i]
        step = excess / block.decline[i]
        # theta can be far more sensitive than the price that it follows from.
        reach = greater(block.push[i], block.theta[i])
        is_close = abs(step) * reach < block.tolerance[i] * block.theta[i]
        is_close &= piece != BROADCAST  # Its last step is never applied.
        scale = select(piece == EVEN, block.budget[i], s.deadline)
        scale = select(piece == BROADCAST, relay_computing_time(s, block.split[i]), scale)
        is_close |= (abs(excess) <= _ROUNDING * scale) | (abs(step) < _ROUNDING)
        is_pinched = block.high[i] <= block.low[i] * (1.0 + 2.0 * _ROUNDING)
        is_close |= is_pinched
        # With every stage at its limit, a decision may still be late by its slack.
        is_close |= (block.decline[i] == 0.0) & (excess > 0.0) & (excess <= slack * scale)
        is_idle = (price <= LEAST_PRICE) & (excess <= 0.0)
        is_beyond = (block.theta[i] >= MAX_LEVEL) & (excess > 0.0) & (piece != BROADCAST)

        is_searching = block.is_searching[i] != 0
        # Where nu is lost in the rounding of a bit's cost, theta jumps over the root. Time is then
        # all but free, and a step of any size must make up for being late.
        is_usable = (abs(step) < _TOLERANCE) | (is_pinched & (step > 0.0) & (step < math.inf))
        is_applied = is_close & ~is_idle & is_usable & (piece != EVEN)
        block.step[i] = select(is_searching, select(is_applied, step, 0.0), block.step[i])
        overflows = is_searching & is_beyond & (piece != EVEN)
        block.status[i] = select(overflows, OVERFLOW, block.status[i])
        block.is_searching[i] = is_searching & ~(is_close | is_idle | is_beyond)
        left += block.is_searching[i]
    return left


@stage
def _take_step(block: Record, iteration: int) -> None:
    """Step as if demand^-power were linear in ln(price), or bisect where that goes astray.

    The power is 0 at low rates and for CPUs, and 1 at high rates. The last step measures it.
    """
    reach = exp(lesser(3.0 + 2.0 * iteration, 60.0))
    must_bisect = iteration >= _BISECT_AFTER and iteration % 2 == 0
    for i in range(LANES):
        demand, budget, price = block.demand[i], block.budget[i], block.price[i]
        span, ratio = demand / block.decline[i], demand / budget
        power = (span - block.last_span[i]) / block.last_step[i]
        power = clamp(power, -span, 1.0) if abs(power) < 1e9 else clamp(1.0 - 3.0 / span, 0.0, 1.0)
        damping = greater(fma(0.5 * (1.0 - power), ratio - 1.0, 1.0), 0.25)
        step = (ratio - 1.0) / damping
        if (power < 0.25) & ((ratio > 4.0) | (ratio < 0.25)):
            step = rough_log(ratio) if power > -0.25 else step
        block.last_span[i], block.last_step[i] = span, step * span if ratio > 0.0 else math.nan
    for i in range(LANES):
        price, is_slow, step = block.price[i], block.demand[i] > block.budget[i], block.last_step[i]
        low = price if is_slow else block.low[i]
        high = block.high[i] if is_slow else price
        proposal = price * exp(step)
        is_safe = (abs(step) < 200.0) & (low < proposal) & (proposal < high) & (not must_bisect)
        middle = rough_geometric_mean(low, high) if high > 2.0 * low else 0.5 * (low + high)
        moved = proposal if is_safe else clamp(middle, price * (1.0 / reach), price * reach)
        block.low[i], block.high[i] = low, high
        block.last_step[i] = step if is_safe else math.nan
        moved = clamp(moved, LEAST_PRICE, MAX_LEVEL)
        block.price[i] = select(block.is_searching[i] != 0, moved, price)


@stage
def guess_prices(block: Record, system: Record) -> None:
    """The price if all slots had one rate and one gain, or if the CPU took most of the time."""
    for i in range(LANES):
        s = lane(system, i)
        piece, split = block.piece[i], block.split[i]
        has_uplinks, has_broadcast = piece != BROADCAST, piece != RELAY
        bits_1, bits_2 = s.nodes[0].bits * has_uplinks, s.nodes[1].bits * has_uplinks
        bits_3 = split if has_broadcast else 0.0
        total = bits_1 + bits_2 + bits_3
        log_yield = (
            bits_1 * rough_log(block.yield_[0, i])
            + bits_2 * rough_log(block.yield_[1, i])
            + bits_3 * rough_log(block.yield_[2, i])
        ) / total
        time = s.deadline if has_uplinks else relay_computing_time(s, split)
        cycles = split if has_broadcast else relay_bits(s, split)
        spare = time - cycles * select(has_broadcast, s.a, s.r)
        rate = lesser(s.b * total / greater(spare, 1e-3 * time * (piece == BALANCED)), MAX_RATE)
        # u(x) is about e^x x^2 (3 + x) / (6 + 4x + x^2).
        factor = rate * rate * (3.0 + rate) / (6.0 + rate * (4.0 + rate))
        radios = factor * rough_exp(clamp(rate - log_yield, -700.0, 700.0))
        stretch = cycles * select(has_broadcast, s.user_dvfs_scale, s.relay_dvfs_scale) / time
        price = radios + 3.0 * stretch * stretch * stretch
        if piece == EVEN:
            price = abs(s.saving) / (s.a + 0.3 * s.b)
        block.guess[i] = lesser(price, 1e100) if price > 1e-100 else 1.0
