"""The rows that this solver works in, and the names of their indices and values."""

from typing import Any

import numpy as np

from mcsim_kernels.problem.block import rows
from mcsim_kernels.problem.constants import SENDING_SLOTS

UPLINK_COUNT, ACTIVITY_COUNT = 2, 5
USERS_CPU, RELAY_CPU = 3, 4  # The activities are the slots that send, and then these.

# The pieces of the path, as floats, which a float32 loop compares fastest. On those that are less
# than SEARCH_MU, a broadcast bit breaks even.
BALANCED = np.float32(0)  # m lets all nodes end together, up to M. mu is searched, and nu follows.
FILLING_USERS = np.float32(1)  # m fills the users' deadline, and nu = 0. Nothing is searched.
FILLING_RELAY = np.float32(2)  # m fills the relay's deadline, and mu = 0. Nothing is searched.
SEARCH_MU = np.float32(3)  # m is fixed. nu follows from mu, so that the relay ends with the users.
SEARCH_NU = np.float32(4)  # m is fixed, and mu = 0.

TINY = np.float32(1e-30)  # A multiplier of this stands for 0, which keeps every time finite.
HUGE = np.float32(1e38)
INFINITY = np.float32(np.inf)


def _float32_rows(*names: str, count: int = 0) -> list[tuple[Any, ...]]:
    return rows(*names, count=count, kind=np.float32)


# Times are in deadlines (the `time_unit`) and bits in M, so multipliers and costs are in watts. A
# row whose name reads as a statement holds 1 or 0. A sensitivity is -d time / d ln(excess), and an
# elasticity is that over the time. Both are 0 at a limit: a slot's cap, or a CPU's full speed.
_GUESS_ROWS = [
    # The problem:
    *_float32_rows("snr_per_cost", count=SENDING_SLOTS),  # G
    *_float32_rows("circuit_cost", count=SENDING_SLOTS),  # w C
    *_float32_rows("cap", count=SENDING_SLOTS),
    *_float32_rows("load", count=SENDING_SLOTS),  # the time at rate 1; the broadcast's per bit
    *_float32_rows("a", "r", "user_dvfs_scale", "relay_dvfs_scale"),  # as in problem/constants.py
    *_float32_rows("user_energy", "relay_energy", "saving"),  # likewise
    *_float32_rows("deadline", "delay_weight"),  # The deadline is 1 or inf.
    *_float32_rows("most_share"),  # the greatest m, which is m itself where that is fixed
    *_float32_rows("least_relay_bits"),  # S - 2m for that m
    # The search, for the excess of the piece's multiplier over a base:
    *_float32_rows("piece", "base", "excess"),
    *_float32_rows("base_time"),  # the time at the base; inf if unbounded, 0 if m fills a deadline
    *_float32_rows("base_theta"),  # theta at the base; inf if m fills a deadline
    *_float32_rows("step"),  # the latest in ln(excess)
    *_float32_rows("newton_step"),  # the next, before it is kept within the bracket
    *_float32_rows("ends_early"),  # That step is towards theta = lambda, within the deadline.
    *_float32_rows("inverse_slope"),  # that of Newton's function, when the step was found
    *_float32_rows("bracket"),  # the distance in ln(excess) to the other end of the bracket
    *_float32_rows("relay_floor"),  # the least s_r: r, or 0 where that is known not to bind
    # What follows from the multiplier:
    *_float32_rows("inverse_cube_root"),  # of base + excess
    *_float32_rows("mu", "theta"),
    *_float32_rows("theta_slope"),  # d theta / d ln(excess)
    # U(level), before the cap. It is found in two loops, and between them this holds the result
    # of `inverse_u_start`.
    *_float32_rows("rate", count=SENDING_SLOTS),
    *_float32_rows("elasticity", count=SENDING_SLOTS),
    *_float32_rows("broadcast_time_per_bit", "user_time_per_bit", "relay_time_per_bit"),
    *_float32_rows("user_elasticity", "relay_elasticity"),
    *_float32_rows("share"),  # m
    *_float32_rows("is_between"),  # m is off its bounds.
    *_float32_rows("uplink_time"),  # tau_1 + tau_2
    *_float32_rows("time", "sensitivity", "time_at_limits"),  # of the whole exchange
    # The same three of one shared bit, whose time is s_3 + s_u:
    *_float32_rows("bit_time", "bit_sensitivity", "bit_time_at_limits"),
    *_float32_rows("bit_cost"),  # c_3 + c_u
    *_float32_rows("net_cost"),  # less the energy of two bits at the relay's full speed
    *_float32_rows("rate_at_zero", "bit_time_at_zero", "net_cost_at_zero"),  # of it at mu = 0
    # The conclusion, beside `rate`, `share` and `is_between`:
    *_float32_rows("relay_is_last"),  # It ends after the users even at full speed.
    *_float32_rows("mu_step"),  # the last step of the broadcast and the users
    *_float32_rows("user_slowdown", "relay_slowdown"),  # s_u / a and s_r / r
    *_float32_rows("users_bind", "relay_binds"),  # mu > 0 and nu > 0
]

# In SI units. An uplink's time is for its task, and the other activities' are for one bit.
_REFINED_ROWS = [
    *rows("rate", count=SENDING_SLOTS),  # as guessed
    *rows("snr", count=SENDING_SLOTS),  # that of the guess, until it is corrected
    *rows("time", count=ACTIVITY_COUNT),  # likewise
    *rows("adjustable_time", count=ACTIVITY_COUNT),  # the guess's time, or 0 at a limit
    # To first order, a rate or speed is to grow by the fraction gradient * p + intercept.
    *rows("gradient", "intercept", count=ACTIVITY_COUNT),
    *rows("saved", count=ACTIVITY_COUNT),  # the fraction of its time that the first step saves
    # Of one more broadcast bit. Until the second step it counts energy alone, and no time.
    *rows("net_cost"),
    *rows("net_cost_error"),  # how well it is known
    *rows("mu", "nu", "shared_bits"),
    *rows("mu_step", "nu_step"),  # the second step
    *rows("is_valid", kind=np.int64),  # Every check so far has passed.
]

FIELDS = [("general_guess", np.dtype(_GUESS_ROWS)), ("general_refined", np.dtype(_REFINED_ROWS))]
