"""The rows that this solver works in. A row with `count=3` has one for each slot that sends."""

import numpy as np

from mcsim_kernels.problem.block import rows

# The regimes, which the package's docstring describes. A float32 loop compares floats fastest.
FIXED_SHARE, FILLING, BALANCED, ALL_SHARED = map(np.float32, range(4))

# Times are in deadlines, and a multiplier is in units of 1 / G_1. The search is for the `excess`
# of theta over a base, at which
#
#     sum over the slots of  load / min(U(base_level + slope * excess), cap)  =  allowance.
#
# The first uplink's slope is 1, and the uplinks' loads are constants of the system.
_GUESS_ROWS = [
    *rows("regime", kind=np.float32),
    *rows("base_level", count=3, kind=np.float32),
    *rows("cap", count=3, kind=np.float32),  # on the shifted rate
    *rows("uplink_2_slope", "broadcast_slope", "broadcast_load", "allowance", kind=np.float32),
    *rows("delay_weight", kind=np.float32),  # the least theta
    # Of choosing the regime:
    *rows("margin", kind=np.float32),  # Delta G_3 / b - 1, positive if a bit pays at theta = 0
    *rows("break_even_rate", kind=np.float32),  # the broadcast's rate in FILLING
    *rows("base_time", kind=np.float32),  # the slots' time at the base; inf unless BALANCED
    *rows("level_scale", kind=np.float32),  # see `level_map`
    # Of the search:
    *rows("excess", "last_step", kind=np.float32),  # The step is in ln(excess).
    *rows("broadcast_level", kind=np.float32),  # the input of `set_shifted_rate`
    # U(level), before the cap. The broadcast's is shifted, until `refine` takes the offset off.
    # U is found in two loops, and between them this holds the result of `inverse_u_start`.
    *rows("rate", count=3, kind=np.float32),
    *rows("rate_slope", count=3, kind=np.float32),  # d rate / d ln(excess)
    *rows("adjustable_time", kind=np.float32),  # that of the slots below their caps
    *rows("sensitivity", kind=np.float32),  # -excess d time / d excess
    *rows("curvature", kind=np.float32),  # excess^2 d^2 time / d excess^2
    *rows("overrun", kind=np.float32),  # the fraction by which the adjustable time is too long
]

# The system's constants in those units. `set_guess_constants` has their formulas.
_CONSTANT_ROWS = [
    *rows("uplink_load", count=2, kind=np.float32),
    # Of the threshold, and so of FILLING. The floor and the scale are those of `level_map`.
    *rows("filling_offset", "filling_floor", "filling_scale", kind=np.float32),
    *rows("per_filling_offset", "level_per_margin", kind=np.float32),
    # Of the other regimes:
    *rows("balanced_offset", "balanced_floor", "balanced_scale", kind=np.float32),
    *rows("balanced_part", "balanced_load", "balanced_allowance", kind=np.float32),
    *rows("all_shared_load", "all_shared_allowance", "none_shared_allowance", kind=np.float32),
]

# The same search in logarithms, for high_rates.py.
_HIGH_RATE_ROWS = [
    *rows("applies", kind=np.float32),  # 1 or 0
    *rows("load", "slope", "offset", "rate", count=3, kind=np.float32),  # The rate is shifted.
    *rows("log_theta", "rise", kind=np.float32),  # The rates have yet to take the rise.
    *rows("time", "adjustable_time", "sensitivity", kind=np.float32),  # -d time / d rate
]

# In SI units.
_REFINED_ROWS = [
    *rows("rate", "snr", count=3),  # those of the guess, until they are corrected
    # Likewise. In BALANCED the broadcast's is the part of tau_3 + tau_4 that depends on its rate,
    # and in FILLING it is that of M bits, until `check_optimality` makes it tau_3.
    *rows("time", count=3),
    *rows("broadcast_cap"),  # the rate at peak power, or `useful_rate` if that is less
    *rows("shifted_rate"),  # the broadcast's guessed rate plus its offset
    *rows("allowance"),  # what the three times must add up to
    # To first order, a shifted rate is to grow by the fraction gradient * theta + intercept.
    *rows("gradient", "intercept", count=3),
    *rows("first_theta", "theta_step"),  # theta to first order, and what the second order adds
    *rows("is_valid", kind=np.int64),  # Every check so far has passed.
]

FIELDS = [
    ("fixed_cpus_guess", np.dtype(_GUESS_ROWS)),
    ("fixed_cpus_constants", np.dtype(_CONSTANT_ROWS)),
    ("fixed_cpus_high_rates", np.dtype(_HIGH_RATE_ROWS)),
    ("fixed_cpus_refined", np.dtype(_REFINED_ROWS)),
]
