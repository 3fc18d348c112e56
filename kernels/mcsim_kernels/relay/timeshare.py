"""Share a time budget among up to three slots at least energy.

Every regime of the exact solver that needs a root is this one problem: find the price of time
p >= 0 at which

    sum over slots of  weight / (min(x, cap) + offset)  =  budget,
    where  u(x) + offset * expm1(x)  =  base + slope * p.

The offset is zero except for the broadcast when both deadlines bind. See docs/solvers.md.
"""

import math

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, polynomial
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.maths.elementary import (
    clamp,
    exp,
    log1p,
    rough_exp,
    rough_geometric_mean,
    rough_log,
)
from mcsim_kernels.maths.lambert import inverse_u_end, inverse_u_start, u
from .block import LANES, MAX_LEVEL, MAX_RATE, ROW, SLOT_ROWS
from .outputs import NOT_CONVERGED, OPTIMAL, OVERFLOW

TIMESHARE_FIELDS = [
    # The problem.
    ("weight", *SLOT_ROWS),
    ("base", *SLOT_ROWS),
    ("slope", *SLOT_ROWS),
    ("offset", *SLOT_ROWS),
    ("budget", *ROW),
    ("base_time", *ROW),  # the time that the slots take at price zero
    # The iterate and its bracket.
    ("price", *ROW),
    ("low", *ROW),
    ("high", *ROW),
    ("level", *SLOT_ROWS),  # base + slope * price
    ("free_rate", *SLOT_ROWS),  # x, before its cap
    ("elasticity", *SLOT_ROWS),  # d ln(x + offset) / d ln p, or 0 at the cap
    ("step", *ROW),  # the next step in ln p, or NaN if the model offers none
    ("last_step", *ROW),  # the relative change of price that is still to be applied
    # Sums over the slots below their caps: time, -p d(time)/dp and p^2 d2(time)/dp2.
    ("free_time", *ROW),
    ("decline", *ROW),
    ("curvature", *ROW),
    ("free_budget", *ROW),  # what the capped slots leave
    ("response", *ROW),  # the strongest response of a rate to ln p
    ("tolerance", *ROW),
    ("target", *ROW),  # scratch
]

# A step this small is applied as a Taylor series, whose error is about its fourth power.
TOLERANCE = 1e-2
# Next to a cap the series does not hold, and the tolerance falls as far as this.
_FINEST_TOLERANCE = 1e-11
MAX_ITERATIONS = 200
_BISECT_AFTER = 8
_TOO_FEW_TO_START = LANES // 2
_TOO_FEW_TO_GO_ON = LANES // 6
_LARGE_OFFSET = 8.0
# e^-x within 5e-5 from 0 to 1, in powers of x - 1/2.
_DECAY_SERIES = tuple(math.exp(-0.5) * (-1) ** n / math.factorial(n) for n in range(6))


@stage
def invert_levels(block: Record, slot: int, offset: float) -> None:
    """Set a slot's free rates from its levels. Each lane's offset is this one or zero."""
    # x + offset = U(u(offset) + e^offset * level).
    small = min(offset, _LARGE_OFFSET)
    floor, growth = (u(small), exp(small)) if offset > 0.0 else (0.0, 1.0)
    for i in range(LANES):
        level = block.level[slot, i]
        shifted = fma(growth, level, floor) if block.offset[slot, i] > 0.0 else level
        block.free_rate[slot, i] = inverse_u_start(shifted)
    for i in range(LANES):
        block.free_rate[slot, i] = inverse_u_end(block.free_rate[slot, i]) - block.offset[slot, i]
    if offset > _LARGE_OFFSET:
        _invert_at_large_offset(block, slot, offset - 1.0)


@stage
def _invert_at_large_offset(block: Record, slot: int, scale: float) -> None:
    """Where e^offset could overflow: Newton on x + log1p(x / scale) = log1p(level / scale)."""
    for i in range(LANES):
        block.target[i] = log1p(block.level[slot, i] / scale)
        guess = block.target[i] * scale / (scale + 1.0)
        block.free_rate[slot, i] = (
            guess if block.offset[slot, i] > 0.0 else block.free_rate[slot, i]
        )
    for _ in range(3):
        for i in range(LANES):
            rate = block.free_rate[slot, i]
            excess = rate + log1p(rate / scale) - block.target[i]
            better = rate - excess * (rate + scale) / (rate + scale + 1.0)
            block.free_rate[slot, i] = better if block.offset[slot, i] > 0.0 else rate


@stage
def share_time(block: Record, slots: int, offset: float, may_defer: bool) -> None:
    """Set the rates of every lane that has not converged, and then its status.

    A lane that has converged keeps its price, so that further rounds for its neighbours
    reproduce its state exactly. With `may_defer`, lanes too few to be worth a round of the whole
    block stay unconverged, for the caller to gather into a block of their own.
    """
    left = 0
    for i in range(LANES):
        left += block.status[i] == NOT_CONVERGED
    if left <= (_TOO_FEW_TO_START if may_defer else 0):
        return
    _guess_price(block)
    for iteration in range(MAX_ITERATIONS):
        _measure_slots(block, slots, offset)
        if _find_step(block) <= (_TOO_FEW_TO_GO_ON if may_defer else 0):
            break
        _take_step(block, iteration)
    _apply_last_step(block, slots)


@stage
def _guess_price(block: Record) -> None:
    """The price if all slots had the mean rate, and the geometric mean of their slopes."""
    for i in range(LANES):
        total = block.weight[0, i] + block.weight[1, i] + block.weight[2, i]
        log_slope = (
            block.weight[0, i] * rough_log(block.slope[0, i])
            + block.weight[1, i] * rough_log(block.slope[1, i])
            + block.weight[2, i] * rough_log(block.slope[2, i])
        ) / total
        rate = min(total / block.budget[i], MAX_RATE)
        # u(x) is about e^x x^2 (3 + x) / (6 + 4x + x^2), of which the base supplies a part.
        growth = (1.0 - block.budget[i] / block.base_time[i]) * (2.0 + rate)
        part = clamp(growth / (1.0 + 0.5 * growth), 1e-9, 1.0)
        factor = part * rate * rate * (3.0 + rate) / (6.0 + rate * (4.0 + rate))
        price = factor * rough_exp(clamp(rate - log_slope, -700.0, 700.0))
        block.price[i] = min(price, MAX_LEVEL) if price > 1.0 / MAX_LEVEL else 1.0
        block.low[i] = 0.1 / MAX_LEVEL
        block.high[i] = 10.0 * MAX_LEVEL
        block.last_step[i] = math.nan


@stage
def _measure_slots(block: Record, slots: int, offset: float) -> None:
    """Evaluate the slots at the current price."""
    for i in range(LANES):
        block.free_time[i] = block.decline[i] = block.curvature[i] = 0.0
        block.response[i] = 0.0
        block.free_budget[i] = block.budget[i]
        block.tolerance[i] = TOLERANCE
    for slot in range(slots):
        for i in range(LANES):
            level = fma(block.slope[slot, i], block.price[i], block.base[slot, i])
            block.level[slot, i] = min(level, MAX_LEVEL)
        invert_levels(block, slot, offset if slot == 2 else 0.0)
        for i in range(LANES):
            _add_slot(block, slot, i)


@inline
def _add_slot(block: Record, slot: int, i: int) -> None:
    free_rate, cap, offset = block.free_rate[slot, i], block.cap[slot, i], block.offset[slot, i]
    is_used = block.weight[slot, i] > 0.0
    is_free = is_used & (free_rate < cap)
    speed = min(free_rate, cap) + offset
    slowness = 1.0 / speed if is_used else 0.0
    time = block.weight[slot, i] * slowness

    # The defining equation gives e^-x without an exponential. It reads 0 / 0 at x = 1 - offset.
    excess = block.level[slot, i] + offset - 1.0
    decay = (free_rate + offset - 1.0) / excess
    decay = decay if abs(excess) > 1e-4 else polynomial(free_rate - 0.5, _DECAY_SERIES)
    push = min(block.slope[slot, i] * block.price[i], MAX_LEVEL)
    elasticity = push * decay * slowness * slowness
    response = min(elasticity * (1.0 + speed), 1.0)  # The bound matters only above the cap.

    block.elasticity[slot, i] = elasticity if is_free else 0.0
    block.free_time[i] += time if is_free else 0.0
    block.free_budget[i] -= 0.0 if is_free else time
    block.decline[i] += time * elasticity if is_free else 0.0
    block.curvature[i] += time * elasticity * (2.0 * elasticity + response) if is_free else 0.0
    block.response[i] = max(block.response[i], response if is_used else 0.0)
    distance_to_cap = 0.5 * abs(cap - free_rate) * slowness if is_used else TOLERANCE
    block.tolerance[i] = min(block.tolerance[i], max(distance_to_cap, _FINEST_TOLERANCE))


@stage
def _find_step(block: Record) -> int:
    """Halley's step on 1 / time, which is nearly linear in ln p. Returns the lanes that go on."""
    left = 0
    for i in range(LANES):
        time, budget, decline = block.free_time[i], block.free_budget[i], block.decline[i]
        newton = (time - budget) / budget * (time / decline)
        bend = 2.0 * decline / time - block.curvature[i] / decline
        is_active = block.status[i] == NOT_CONVERGED
        is_close = is_active & (block.response[i] * abs(newton) < block.tolerance[i])

        # The last step is in p rather than ln p, to match the series that applies it.
        damping = 1.0 + 0.5 * newton * (bend if is_close else bend + 1.0)
        step = newton / damping
        block.step[i] = step if damping > 0.25 else math.nan
        block.last_step[i] = step if is_close else block.last_step[i]
        block.status[i] = OPTIMAL if is_close else block.status[i]
        left += is_active & ~is_close
    return left


@stage
def _take_step(block: Record, iteration: int) -> None:
    """Narrow the bracket, and bisect it where the step would leave it or progress is slow."""
    reach = exp(min(1.0 + iteration, 50.0))
    must_bisect = iteration >= _BISECT_AFTER and iteration % 2 == 0
    for i in range(LANES):
        price, is_slow = block.price[i], block.free_time[i] > block.free_budget[i]
        low = price if is_slow else block.low[i]
        high = block.high[i] if is_slow else price
        proposal = price * exp(block.step[i])
        is_safe = (abs(block.step[i]) < 700.0) & (low < proposal) & (proposal < high)
        bisection = clamp(rough_geometric_mean(low, high), price * (1.0 / reach), price * reach)
        moved = proposal if is_safe & (not must_bisect) else bisection
        block.low[i], block.high[i] = low, high
        is_active = block.status[i] == NOT_CONVERGED
        block.price[i] = moved if is_active else price
        is_at_edge = (
            _is_too_fast(block, 0, i) | _is_too_fast(block, 1, i) | _is_too_fast(block, 2, i)
        )
        overflows = is_active & is_slow & (is_at_edge | (price >= MAX_LEVEL))
        block.status[i] = OVERFLOW if overflows else block.status[i]


@inline
def _is_too_fast(block: Record, slot: int, i: int) -> bool:
    return (block.weight[slot, i] > 0.0) & (
        min(block.free_rate[slot, i], block.cap[slot, i]) > MAX_RATE
    )


@stage
def _apply_last_step(block: Record, slots: int) -> None:
    """Move the rates by the last step, then once more so that the slots fill the budget."""
    for i in range(LANES):
        block.free_time[i] = block.decline[i] = 0.0
    for slot in range(slots):
        for i in range(LANES):
            rate, offset = min(block.free_rate[slot, i], block.cap[slot, i]), block.offset[slot, i]
            change = block.elasticity[slot, i] * block.last_step[i]
            bend = change * (1.0 + rate + offset)
            series = 1.0 - 0.5 * bend + (2.0 * bend * bend + change * change) * (1.0 / 6.0)
            rate += (rate + offset) * change * series
            time = block.weight[slot, i] / (rate + offset) if block.weight[slot, i] > 0.0 else 0.0
            block.free_rate[slot, i] = rate
            block.free_time[i] += time
            block.decline[i] += time * block.elasticity[slot, i]
    for i in range(LANES):
        correction = (block.free_time[i] - block.budget[i]) / block.decline[i]
        block.last_step[i] = correction
    for slot in range(slots):
        for i in range(LANES):
            rate, change = block.free_rate[slot, i], block.elasticity[slot, i] * block.last_step[i]
            rate += (rate + block.offset[slot, i]) * change * (1.0 + change)
            was_searched = not math.isnan(change)
            rate = clamp(rate, 0.0, block.cap[slot, i])
            block.rate[slot, i] = rate if was_searched else block.rate[slot, i]
