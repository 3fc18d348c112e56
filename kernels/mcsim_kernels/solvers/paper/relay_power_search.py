"""The paper's algorithm, corrected: a search over the relay's power. See docs/solvers.md.

P_r is searched through the broadcast rate x = ln(1 + P_r g), which scales the grid to the draw.
A position on the grid is ln(x - lowest), where `lowest` is the least rate that is feasible.
Each P_r hands the next its uplinks' rates, from which that one gets its bracket for theta.
"""

import math

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, select
from mcsim_kernels.compiler.jit import inline, part, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths.elementary import GOLDEN, clamp, exp, log, log1p, rough_geometric_mean
from mcsim_kernels.maths.lambert import inverse_u_end, inverse_u_start, u
from mcsim_kernels.problem.block import (
    LANES,
    MAX_LEVEL,
    MAX_RATE,
    balanced_bits,
    broadcast_time,
    busy_time,
    chooses_share,
    relay_bits,
    relay_computing_time,
    rounded_up,
    rows,
    slot_bits,
    snr_at,
    uplink_time,
    useful_rate,
)
from mcsim_kernels.problem.outputs import NOT_CONVERGED, OPTIMAL, OVERFLOW

FIELDS = [
    *rows("rate", count=3),
    *rows("lowest", "highest", "origin", "spacing", "position"),
    *rows("left", "right", "best", "best_energy"),
    *rows("varphi", "theta", "theta_low", "theta_high", "uplinks"),
    *rows("last_rate", count=2),  # the uplinks', before any cap, when theta was last bisected
]

GRID_POINTS = 12
GRID_SPAN = 1e-13  # The grid starts this far below the draw's natural rate.
REFINEMENTS = 38  # Golden sections, which leave 1e-7 of the rate.
THETA_TOLERANCE = 1e-4  # The energy's error is an eighth of its square.
_MAX_BISECTIONS = 30  # They take any bracket in float64 to the tolerance.


@part
def solve(block: Record, system: Record, _may_defer: bool) -> None:
    """If the solver is not to choose m, it is 0 in all lanes or M in all."""
    for i in range(LANES):
        s = lane(system, i)
        block.cap[2, i] = min(block.cap[2, i], useful_rate(s, s.max_shared_bits))
        block.last_rate[0, i] = block.last_rate[1, i] = 1.0
    if block.shared_bits[0] == 0.0:
        for i in range(LANES):
            block.rate[2, i] = 0.0
        _split_uplinks(block, system)
    else:
        _scale_grid(block, system)
        _search_grid(block, system)
        _refine(block, system)
    for i in range(LANES):
        # A search that ends at the edge of float64 has its optimum beyond it.
        rate = block.rate[2, i]
        at_edge = (rate >= block.highest[i]) & (block.highest[i] < block.cap[2, i])
        at_edge |= rate * _power(rate, block.gain[2, i]) > MAX_LEVEL  # about mu
        overflows = (at_edge & (block.shared_bits[i] > 0.0)) | (block.theta[i] > 0.9 * MAX_LEVEL)
        outcome = OVERFLOW if overflows else OPTIMAL
        block.status[i] = outcome if block.status[i] == NOT_CONVERGED else block.status[i]
    for slot in range(3):
        for i in range(LANES):
            s = lane(system, i)
            bits = slot_bits(block, s, slot, i)
            block.tau[slot, i] = broadcast_time(s, bits, block.rate[slot, i])
            block.snr[slot, i] = snr_at(block.rate[slot, i]) if bits > 0.0 else 0.0


@inline
def _power(rate: float, gain: float) -> float:
    return snr_at(rate) / gain if rate > 0.0 else 0.0


@stage
def _scale_grid(block: Record, system: Record) -> None:
    is_free = chooses_share(system)
    for i in range(LANES):
        s = lane(system, i)
        spare = s.deadline - uplink_time(s, block.cap[0, i], block.cap[1, i])
        needed = max(relay_computing_time(s, 0.0) - spare, 0.0) / (2.0 * s.r)
        needed = needed if is_free else s.max_shared_bits
        finite_rate = min(log1p(MAX_LEVEL * min(block.gain[2, i], 1.0)), MAX_RATE)
        highest = min(block.cap[2, i], finite_rate)
        lowest = clamp(s.b * needed / (spare - s.a * needed), 0.0, highest)
        width = max(highest - lowest, 1e-280)
        block.lowest[i], block.highest[i] = lowest, highest
        natural_rate = s.b * s.max_shared_bits / s.deadline
        block.origin[i] = log(GRID_SPAN * min(natural_rate, width))
        # The last point lies just beyond the highest rate, so that it is clamped to it.
        block.spacing[i] = (log(width) + 1e-9 - block.origin[i]) / (GRID_POINTS - 1)


@stage
def _search_grid(block: Record, system: Record) -> None:
    """Keep the best point. Ties go left, since energy is flat on the right where m = 0 wins."""
    for i in range(LANES):
        block.best_energy[i] = math.inf
    for point in range(GRID_POINTS):
        for i in range(LANES):
            block.position[i] = block.origin[i] + point * block.spacing[i]
        _evaluate(block, system)
        for i in range(LANES):
            is_better = (block.energy[i] < block.best_energy[i]) | (
                block.best_energy[i] == math.inf
            )
            block.best[i] = block.position[i] if is_better else block.best[i]
            block.best_energy[i] = block.energy[i] if is_better else block.best_energy[i]


@stage
def _refine(block: Record, system: Record) -> None:
    """Golden-section search between the best point's neighbours; leaves the best evaluated."""
    for i in range(LANES):
        last = block.origin[i] + (GRID_POINTS - 1) * block.spacing[i]
        block.left[i] = block.best[i] - block.spacing[i]
        block.right[i] = min(block.best[i] + block.spacing[i], last)
    for refinement in range(REFINEMENTS + 1):
        fraction = GOLDEN if refinement < REFINEMENTS else 0.0
        for i in range(LANES):
            to_left, to_right = block.left[i] - block.best[i], block.right[i] - block.best[i]
            wider_side = to_left if -to_left > to_right else to_right
            block.position[i] = block.best[i] + fraction * wider_side
        _evaluate(block, system)
        for i in range(LANES):
            _narrow(block, i)


@inline
def _narrow(block: Record, i: int) -> None:
    position, best, energy = block.position[i], block.best[i], block.energy[i]
    is_left = position < best
    wins_tie = is_left & (energy == block.best_energy[i]) & (energy < math.inf)
    is_better = (energy < block.best_energy[i]) | wins_tie
    loser = best if is_better else position
    loser_is_left = is_left != is_better
    block.left[i] = loser if loser_is_left else block.left[i]
    block.right[i] = block.right[i] if loser_is_left else loser
    block.best[i] = position if is_better else best
    block.best_energy[i] = energy if is_better else block.best_energy[i]


@stage
def _evaluate(block: Record, system: Record) -> None:
    """The least energy at the relay power that `position` stands for."""
    for i in range(LANES):
        s = lane(system, i)
        block.rate[2, i] = min(block.lowest[i] + exp(block.position[i]), block.highest[i])
        block.shared_bits[i] = s.max_shared_bits
    if chooses_share(system):
        _choose_candidate(block, system)
    _split_uplinks(block, system)
    for i in range(LANES):
        s = lane(system, i)
        rate_1, rate_2, rate = block.rate[0, i], block.rate[1, i], block.rate[2, i]
        shared = block.shared_bits[i]
        broadcast = broadcast_time(s, shared, rate) * _power(rate, block.gain[2, i])
        energy = (
            s.b * s.nodes[0].bits / rate_1 * _power(rate_1, block.gain[0, i])
            + s.b * s.nodes[1].bits / rate_2 * _power(rate_2, block.gain[1, i])
            + broadcast
            + (shared * s.user_energy + relay_bits(s, shared) * s.relay_energy)
        )
        block.energy[i] = energy if energy < math.inf else math.inf


@stage
def _choose_candidate(block: Record, system: Record) -> None:
    """Pick alpha_1, as shared bits, from the paper's five candidates.

    They are the two ends, the balance point 1 - phi, and a stationary point on either side of
    it. Energy is convex in alpha_1, so the sign of varphi picks the side, and clamping that
    side's stationary point picks the winner without a bisection for each of the others.
    """
    for i in range(LANES):
        s = lane(system, i)
        time_per_bit = s.b / block.rate[2, i]
        power = _power(block.rate[2, i], block.gain[2, i])
        varphi = block.varphi[i] = 0.5 * (s.saving - power * time_per_bit)
        omega = time_per_bit + s.a
        block.theta[i] = 2.0 * varphi / omega if varphi > 0.0 else -varphi / s.r
    _set_uplink_rates(block)
    for i in range(LANES):
        s = lane(system, i)
        # Uplinks at their caps need all of their time, so rounding must not leave them less.
        deadline = s.deadline - 1e-15 * (s.deadline + relay_computing_time(s, 0.0))
        rate_1 = min(block.rate[0, i], block.cap[0, i])
        rate_2 = min(block.rate[1, i], block.cap[1, i])
        spare, rate = deadline - uplink_time(s, rate_1, rate_2), block.rate[2, i]
        balanced = rounded_up(s, balanced_bits(s, rate))
        users_last = clamp(spare / (s.b / rate + s.a), balanced, s.max_shared_bits)
        relay_last = clamp(0.5 * (s.total_bits - spare / s.r), 0.0, balanced)
        shared = users_last if block.varphi[i] > 0.0 else relay_last
        block.shared_bits[i] = shared if rate > 0.0 else 0.0


@stage
def _set_uplink_rates(block: Record) -> None:
    """The paper's Lambert W formula for the uplinks at the multiplier theta, before any cap."""
    for slot in range(2):
        for i in range(LANES):
            level = min(block.theta[i] * block.gain[slot, i], MAX_LEVEL)
            block.rate[slot, i] = inverse_u_start(level)
        for i in range(LANES):
            block.rate[slot, i] = inverse_u_end(block.rate[slot, i])


@stage
def _split_uplinks(block: Record, system: Record) -> None:
    """Bisect theta until the uplinks fill the time that the broadcast and computing leave."""
    _bracket_theta(block, system)
    for _ in range(_MAX_BISECTIONS):
        loose = 0
        for i in range(LANES):
            block.theta[i] = rough_geometric_mean(block.theta_low[i], block.theta_high[i])
            loose += _is_loose(block, i)
        if not loose:
            break
        _set_uplink_rates(block)
        for i in range(LANES):
            _halve(block, lane(system, i), i)
    for i in range(LANES):
        _fill_uplinks(block, lane(system, i), i)


@inline
def _stretched_rates(block: Record, s: Record, i: int) -> tuple[float, float]:
    """The last rates, in the same ratio, but so that they fill the uplinks' time."""
    rate_1, rate_2 = block.last_rate[0, i], block.last_rate[1, i]
    speed_up = uplink_time(s, rate_1, rate_2) / block.uplinks[i]
    return rate_1 * speed_up, rate_2 * speed_up


@stage
def _bracket_theta(block: Record, system: Record) -> None:
    """Of any two rates that fill the time, one is too high and one too low, so that their thetas
    enclose the root. Those handed on by the last P_r enclose it closely."""
    for i in range(LANES):
        s = lane(system, i)
        # A search would otherwise favour the points where rounding overruns the deadline.
        deadline = s.deadline * (1.0 - 5e-16)
        block.uplinks[i] = deadline - busy_time(s, block.shared_bits[i], block.rate[2, i])
        block.rate[0, i], block.rate[1, i] = _stretched_rates(block, s, i)
    for i in range(LANES):
        first = u(clamp(block.rate[0, i], 0.0, MAX_RATE)) / block.gain[0, i]
        second = u(clamp(block.rate[1, i], 0.0, MAX_RATE)) / block.gain[1, i]
        block.theta_low[i] = lesser(lesser(first, second), MAX_LEVEL)
        block.theta_high[i] = lesser(greater(first, second), MAX_LEVEL)


@inline
def _is_loose(block: Record, i: int) -> bool:
    is_loose = block.theta_high[i] > block.theta_low[i] * (1.0 + THETA_TOLERANCE)
    return is_loose & (block.status[i] == NOT_CONVERGED)


@inline
def _halve(block: Record, s: Record, i: int) -> None:
    """A lane whose bracket is narrow enough stays as it is, however long its neighbours take."""
    is_loose, theta = _is_loose(block, i), block.theta[i]
    rate_1, rate_2 = block.rate[0, i], block.rate[1, i]
    nats = s.b * fma(s.nodes[0].bits, rate_2, s.nodes[1].bits * rate_1)
    is_slow = nats > block.uplinks[i] * rate_1 * rate_2
    block.theta_low[i] = select(is_loose & is_slow, theta, block.theta_low[i])
    block.theta_high[i] = select(is_loose & ~is_slow, theta, block.theta_high[i])
    block.last_rate[0, i] = select(is_loose, rate_1, block.last_rate[0, i])
    block.last_rate[1, i] = select(is_loose, rate_2, block.last_rate[1, i])


@inline
def _fill_uplinks(block: Record, s: Record, i: int) -> None:
    """Stretch both slots to fill their time exactly; a capped one takes what it needs first."""
    time, cap_1, cap_2 = block.uplinks[i], block.cap[0, i], block.cap[1, i]
    nats_1, nats_2 = s.b * s.nodes[0].bits, s.b * s.nodes[1].bits
    rate_1, rate_2 = _stretched_rates(block, s, i)
    if rate_1 > cap_1:
        rate_1, rate_2 = cap_1, nats_2 / (time - nats_1 / cap_1)
    elif rate_2 > cap_2:
        rate_1, rate_2 = nats_1 / (time - nats_2 / cap_2), cap_2
    fits = uplink_time(s, cap_1, cap_2) <= time
    block.rate[0, i] = min(abs(rate_1), cap_1) if fits else math.inf
    block.rate[1, i] = min(abs(rate_2), cap_2) if fits else math.inf
