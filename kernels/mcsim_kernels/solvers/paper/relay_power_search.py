"""The paper's one-dimensional search over the relay's power P_r, from its Section III-C.

P_r is searched through the broadcast's rate x = ln(1 + P_r gamma_b), which scales the grid to the
draw. A position on the grid is ln(x - lowest), where `lowest` is the least feasible rate. The code
has the shared bits m = (1 - alpha_1) L_1 in place of alpha_1.
"""

import math

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import select
from mcsim_kernels.compiler.jit import inline, part, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths.elementary import GOLDEN, clamp, exp, log, log1p
from mcsim_kernels.problem.block import (
    LANES,
    MAX_LEVEL,
    MAX_RATE,
    balanced_bits,
    broadcast_time,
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
from mcsim_kernels.problem.constants import (
    BROADCAST,
    SENDING_SLOTS,
    UPLINK_1,
    UPLINK_2,
    USER_1,
    USER_2,
)
from mcsim_kernels.problem.outputs import NOT_CONVERGED, OPTIMAL, OVERFLOW
from . import theta_bisection
from .theta_bisection import bisect_theta, set_uplink_rates

FIELDS = [
    *theta_bisection.FIELDS,
    *rows("grid_lowest_rate", "grid_highest_rate"),
    *rows("grid_origin", "grid_spacing"),  # as positions, like the next four
    *rows("position", "best_position", "left_position", "right_position"),
    *rows("best_energy"),
    *rows("varphi"),
]

_GRID_POINTS = 12
_GRID_SPAN = 1e-13  # The grid starts this far below the rate that sends M bits in the deadline.
_GOLDEN_SECTIONS = 38  # They leave 1e-7 of the rate.


@part
def solve(block: Record, system: Record, _may_defer: bool) -> None:
    """If the solver is not to choose m, it is 0 in all lanes or M in all."""
    for i in range(LANES):
        s = lane(system, i)
        block.cap[BROADCAST, i] = min(block.cap[BROADCAST, i], useful_rate(s, s.max_shared_bits))
        block.rate_handed_on[UPLINK_1, i] = block.rate_handed_on[UPLINK_2, i] = 1.0
    if block.shared_bits[0] == 0.0:  # Without a broadcast there is no P_r to search.
        for i in range(LANES):
            block.rate_tried[BROADCAST, i] = 0.0
        bisect_theta(block, system)
    else:
        _scale_grid(block, system)
        _search_grid(block, system)
        _search_golden_sections(block, system)
    for i in range(LANES):
        outcome = OVERFLOW if _overflows(block, i) else OPTIMAL
        block.status[i] = outcome if block.status[i] == NOT_CONVERGED else block.status[i]
    for slot in range(SENDING_SLOTS):
        for i in range(LANES):
            s = lane(system, i)
            bits = slot_bits(block, s, slot, i)
            block.tau[slot, i] = broadcast_time(s, bits, block.rate_tried[slot, i])
            block.snr[slot, i] = snr_at(block.rate_tried[slot, i]) if bits > 0.0 else 0.0


@inline
def _overflows(block: Record, i: int) -> bool:
    """A search that ends at the edge of float64 has its optimum beyond it."""
    rate = block.rate_tried[BROADCAST, i]
    highest = block.grid_highest_rate[i]
    is_at_edge = (rate >= highest) & (highest < block.cap[BROADCAST, i])
    is_at_edge |= rate * _power(rate, block.gain[BROADCAST, i]) > MAX_LEVEL  # about mu
    return (is_at_edge & (block.shared_bits[i] > 0.0)) | (block.theta_tried[i] > 0.9 * MAX_LEVEL)


@inline
def _power(rate: float, gain: float) -> float:
    """Equation (15): P = (e^x - 1) / gamma."""
    return snr_at(rate) / gain if rate > 0.0 else 0.0


@stage
def _scale_grid(block: Record, system: Record) -> None:
    """Write the four `grid_` rows, so that the grid spans the feasible rates of each draw."""
    is_free = chooses_share(system)
    for i in range(LANES):
        s = lane(system, i)
        # With the uplinks at their caps, the broadcast must carry what the relay cannot compute.
        spare = s.deadline - uplink_time(s, block.cap[UPLINK_1, i], block.cap[UPLINK_2, i])
        needed = max(relay_computing_time(s, 0.0) - spare, 0.0) / (2.0 * s.r)
        needed = needed if is_free else s.max_shared_bits
        finite_rate = min(log1p(MAX_LEVEL * min(block.gain[BROADCAST, i], 1.0)), MAX_RATE)
        highest = min(block.cap[BROADCAST, i], finite_rate)
        lowest = clamp(s.b * needed / (spare - s.a * needed), 0.0, highest)
        width = max(highest - lowest, 1e-280)
        block.grid_lowest_rate[i] = lowest
        block.grid_highest_rate[i] = highest
        natural_rate = s.b * s.max_shared_bits / s.deadline
        block.grid_origin[i] = log(_GRID_SPAN * min(natural_rate, width))
        # The last point lies just beyond the highest rate, so that it is clamped to it.
        block.grid_spacing[i] = (log(width) + 1e-9 - block.grid_origin[i]) / (_GRID_POINTS - 1)


@stage
def _search_grid(block: Record, system: Record) -> None:
    """Write the grid's `best_position` and `best_energy`. Ties go to the lower power, since the
    energy is flat at high ones, where m = 0 wins."""
    for i in range(LANES):
        block.best_energy[i] = math.inf
    for point in range(_GRID_POINTS):
        for i in range(LANES):
            block.position[i] = block.grid_origin[i] + point * block.grid_spacing[i]
        _solve_at_relay_power(block, system)
        for i in range(LANES):
            is_lower = block.energy[i] < block.best_energy[i]
            is_better = is_lower | (block.best_energy[i] == math.inf)
            block.best_position[i] = select(is_better, block.position[i], block.best_position[i])
            block.best_energy[i] = select(is_better, block.energy[i], block.best_energy[i])


@stage
def _search_golden_sections(block: Record, system: Record) -> None:
    """Improve `best_position` between its neighbours on the grid. A last round solves at that
    position again, which leaves its allocation in the block."""
    for i in range(LANES):
        last = block.grid_origin[i] + (_GRID_POINTS - 1) * block.grid_spacing[i]
        block.left_position[i] = block.best_position[i] - block.grid_spacing[i]
        block.right_position[i] = min(block.best_position[i] + block.grid_spacing[i], last)
    for section in range(_GOLDEN_SECTIONS + 1):
        fraction = GOLDEN if section < _GOLDEN_SECTIONS else 0.0
        for i in range(LANES):
            to_left = block.left_position[i] - block.best_position[i]
            to_right = block.right_position[i] - block.best_position[i]
            wider_side = to_left if -to_left > to_right else to_right
            block.position[i] = block.best_position[i] + fraction * wider_side
        _solve_at_relay_power(block, system)
        for i in range(LANES):
            _narrow_section(block, i)


@inline
def _narrow_section(block: Record, i: int) -> None:
    """Of the position just tried and the best so far, the worse becomes an end of the bracket."""
    position = block.position[i]
    best = block.best_position[i]
    energy = block.energy[i]
    is_left = position < best
    wins_tie = is_left & (energy == block.best_energy[i]) & (energy < math.inf)
    is_better = (energy < block.best_energy[i]) | wins_tie
    worse = best if is_better else position
    worse_is_left = is_left != is_better
    block.left_position[i] = select(worse_is_left, worse, block.left_position[i])
    block.right_position[i] = select(worse_is_left, block.right_position[i], worse)
    block.best_position[i] = select(is_better, position, best)
    block.best_energy[i] = select(is_better, energy, block.best_energy[i])


@stage
def _solve_at_relay_power(block: Record, system: Record) -> None:
    """The best allocation at one P_r, and its energy by equation (14).

    Reads `position`. Writes `rate_tried`, `shared_bits` and `energy`.
    """
    for i in range(LANES):
        s = lane(system, i)
        rate = block.grid_lowest_rate[i] + exp(block.position[i])
        block.rate_tried[BROADCAST, i] = min(rate, block.grid_highest_rate[i])
        block.shared_bits[i] = s.max_shared_bits
    if chooses_share(system):
        _choose_alpha(block, system)
    bisect_theta(block, system)
    for i in range(LANES):
        s = lane(system, i)
        rate_1 = block.rate_tried[UPLINK_1, i]
        rate_2 = block.rate_tried[UPLINK_2, i]
        rate_3 = block.rate_tried[BROADCAST, i]
        shared = block.shared_bits[i]
        energy_3 = broadcast_time(s, shared, rate_3) * _power(rate_3, block.gain[BROADCAST, i])
        energy_1 = s.b * s.nodes[USER_1].bits / rate_1 * _power(rate_1, block.gain[UPLINK_1, i])
        energy_2 = s.b * s.nodes[USER_2].bits / rate_2 * _power(rate_2, block.gain[UPLINK_2, i])
        computing = shared * s.user_energy + relay_bits(s, shared) * s.relay_energy
        energy = energy_1 + energy_2 + energy_3 + computing
        block.energy[i] = energy if energy < math.inf else math.inf  # NaN too


@stage
def _choose_alpha(block: Record, system: Record) -> None:
    """Pick the best of the paper's five values of alpha_1, by equations (46) and (51).

    They are the two ends, the point 1 - phi of (24), and a stationary point on either side of it.
    The energy is convex in alpha_1, so the sign of varphi in (27) picks the side, and clamping
    that side's stationary point picks the winner. Its theta, the root of (53) or (55), is a closed
    form. Reads the broadcast's `rate_tried`, and writes `shared_bits`.
    """
    for i in range(LANES):
        s = lane(system, i)
        seconds_per_bit = s.b / block.rate_tried[BROADCAST, i]  # 1 / r_b
        power = _power(block.rate_tried[BROADCAST, i], block.gain[BROADCAST, i])
        varphi = 0.5 * (s.saving - power * seconds_per_bit)
        omega = seconds_per_bit + s.a
        block.varphi[i] = varphi
        block.theta_tried[i] = 2.0 * varphi / omega if varphi > 0.0 else -varphi / s.r
    set_uplink_rates(block)
    for i in range(LANES):
        s = lane(system, i)
        # Uplinks at their caps need all of their time, so rounding must not leave them less.
        deadline = s.deadline - 1e-15 * (s.deadline + relay_computing_time(s, 0.0))
        rate_1 = min(block.rate_tried[UPLINK_1, i], block.cap[UPLINK_1, i])
        rate_2 = min(block.rate_tried[UPLINK_2, i], block.cap[UPLINK_2, i])
        spare = deadline - uplink_time(s, rate_1, rate_2)
        rate_3 = block.rate_tried[BROADCAST, i]
        balanced = rounded_up(s, balanced_bits(s, rate_3))  # phi L_1
        # The m at which the users end last, by (45), and that at which the relay does, by (47).
        users_last = clamp(spare / (s.b / rate_3 + s.a), balanced, s.max_shared_bits)
        relay_last = clamp(0.5 * (s.total_bits - spare / s.r), 0.0, balanced)
        shared = users_last if block.varphi[i] > 0.0 else relay_last
        block.shared_bits[i] = shared if rate_3 > 0.0 else 0.0
