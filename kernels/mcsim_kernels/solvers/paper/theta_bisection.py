"""The paper's bisection over theta, which solves its problem (34) for the two uplinks:

    minimise E_1 + E_2   subject to   tau_1 + tau_2 = tau_hat

At the multiplier theta, equation (36) gives each uplink's time through Lambert's W. Both fall as
theta rises. The code works with rates in nats/s/Hz, x_i = b L_i / tau_i, where b = ln 2 / B.
"""

import math

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, select
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.maths.elementary import clamp, rough_geometric_mean
from mcsim_kernels.maths.lambert import inverse_u_end, inverse_u_start, u
from mcsim_kernels.problem.block import LANES, MAX_LEVEL, MAX_RATE, busy_time, rows, uplink_time
from mcsim_kernels.problem.constants import BROADCAST, UPLINK_1, UPLINK_2, USER_1, USER_2
from mcsim_kernels.problem.outputs import NOT_CONVERGED

FIELDS = [
    *rows("rate_tried", count=3),
    *rows("theta_tried", "theta_low", "theta_high"),
    *rows("tau_hat"),  # the time that is left for the uplinks
    *rows("rate_handed_on", count=2),  # the uplinks', before any cap, at the last theta tried
]

_TOLERANCE = 1e-4  # of theta. The energy's error is an eighth of its square.
_MAX_BISECTIONS = 30  # They take any bracket in float64 to the tolerance.


@stage
def bisect_theta(block: Record, system: Record) -> None:
    """Let the uplinks fill the time that the broadcast and the computing leave.

    Reads `shared_bits`, the broadcast's `rate_tried` and `rate_handed_on`. Writes `theta_tried`,
    the uplinks' `rate_tried`, and `rate_handed_on` for the next call.
    """
    _bracket_theta(block, system)
    for _ in range(_MAX_BISECTIONS):
        unfinished = 0
        for i in range(LANES):
            block.theta_tried[i] = rough_geometric_mean(block.theta_low[i], block.theta_high[i])
            unfinished += _is_unfinished(block, i)
        if not unfinished:
            break
        set_uplink_rates(block)
        for i in range(LANES):
            _halve_bracket(block, lane(system, i), i)
    for i in range(LANES):
        _fill_tau_hat(block, lane(system, i), i)


@stage
def set_uplink_rates(block: Record) -> None:
    """Equation (36), before any cap: x_i = 1 + W((theta gamma_i - 1) / e).

    Reads `theta_tried`, and writes the uplinks' `rate_tried`.
    """
    for uplink in range(2):
        for i in range(LANES):
            level = min(block.theta_tried[i] * block.gain[uplink, i], MAX_LEVEL)
            block.rate_tried[uplink, i] = inverse_u_start(level)
        for i in range(LANES):
            block.rate_tried[uplink, i] = inverse_u_end(block.rate_tried[uplink, i])


@stage
def _bracket_theta(block: Record, system: Record) -> None:
    """Write `tau_hat`, from equation (19), and `theta_low` and `theta_high`.

    Of any two rates that fill tau_hat, one is too high and one too low. So their values of
    theta = u(x_i) / gamma_i enclose the root, and closely for those that the last P_r handed on.
    """
    for i in range(LANES):
        s = lane(system, i)
        # The search over P_r would otherwise favour points where rounding overruns the deadline.
        deadline = s.deadline * (1.0 - 5e-16)
        busy = busy_time(s, block.shared_bits[i], block.rate_tried[BROADCAST, i])
        block.tau_hat[i] = deadline - busy
        block.rate_tried[UPLINK_1, i], block.rate_tried[UPLINK_2, i] = _scaled_rates(block, s, i)
    for i in range(LANES):
        theta_1 = u(clamp(block.rate_tried[UPLINK_1, i], 0.0, MAX_RATE)) / block.gain[UPLINK_1, i]
        theta_2 = u(clamp(block.rate_tried[UPLINK_2, i], 0.0, MAX_RATE)) / block.gain[UPLINK_2, i]
        block.theta_low[i] = lesser(lesser(theta_1, theta_2), MAX_LEVEL)
        block.theta_high[i] = lesser(greater(theta_1, theta_2), MAX_LEVEL)


@inline
def _scaled_rates(block: Record, s: Record, i: int) -> tuple[float, float]:
    """The rates handed on, both multiplied by the factor with which they fill tau_hat."""
    rate_1 = block.rate_handed_on[UPLINK_1, i]
    rate_2 = block.rate_handed_on[UPLINK_2, i]
    factor = uplink_time(s, rate_1, rate_2) / block.tau_hat[i]
    return rate_1 * factor, rate_2 * factor


@inline
def _is_unfinished(block: Record, i: int) -> bool:
    is_wide = block.theta_high[i] > block.theta_low[i] * (1.0 + _TOLERANCE)
    return is_wide & (block.status[i] == NOT_CONVERGED)


@inline
def _halve_bracket(block: Record, s: Record, i: int) -> None:
    """A lane whose bracket is narrow enough stays as it is, however long its neighbours take."""
    goes_on = _is_unfinished(block, i)
    theta = block.theta_tried[i]
    rate_1 = block.rate_tried[UPLINK_1, i]
    rate_2 = block.rate_tried[UPLINK_2, i]
    # tau_1 + tau_2 > tau_hat, with both sides multiplied by the rates to spare two divisions.
    scaled_time = s.b * fma(s.nodes[USER_1].bits, rate_2, s.nodes[USER_2].bits * rate_1)
    is_late = scaled_time > block.tau_hat[i] * rate_1 * rate_2
    block.theta_low[i] = select(goes_on & is_late, theta, block.theta_low[i])
    block.theta_high[i] = select(goes_on & ~is_late, theta, block.theta_high[i])
    block.rate_handed_on[UPLINK_1, i] = select(goes_on, rate_1, block.rate_handed_on[UPLINK_1, i])
    block.rate_handed_on[UPLINK_2, i] = select(goes_on, rate_2, block.rate_handed_on[UPLINK_2, i])


@inline
def _fill_tau_hat(block: Record, s: Record, i: int) -> None:
    """Scale both rates to fill the time exactly. An uplink at its cap leaves the rest of the time
    to the other. The rates are infinite if the time is too short even at the caps."""
    tau_hat = block.tau_hat[i]
    cap_1 = block.cap[UPLINK_1, i]
    cap_2 = block.cap[UPLINK_2, i]
    nats_1 = s.b * s.nodes[USER_1].bits  # for each Hz
    nats_2 = s.b * s.nodes[USER_2].bits
    rate_1, rate_2 = _scaled_rates(block, s, i)
    if rate_1 > cap_1:
        rate_1 = cap_1
        rate_2 = nats_2 / (tau_hat - nats_1 / cap_1)
    elif rate_2 > cap_2:
        rate_1 = nats_1 / (tau_hat - nats_2 / cap_2)
        rate_2 = cap_2
    fits = uplink_time(s, cap_1, cap_2) <= tau_hat
    block.rate_tried[UPLINK_1, i] = select(fits, min(abs(rate_1), cap_1), math.inf)
    block.rate_tried[UPLINK_2, i] = select(fits, min(abs(rate_2), cap_2), math.inf)
