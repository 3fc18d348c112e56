"""Codes and array layouts that the kernels share with their callers. Imports no Numba."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Record = Any  # One element of a structured array, whose fields Numba reads as attributes.

SCHEMES = ("proposed", "relay", "local")
PROPOSED, RELAY, LOCAL = range(3)

STATUSES = ("optimal", "infeasible", "overflow", "not_converged")
OPTIMAL, INFEASIBLE, OVERFLOW, NOT_CONVERGED = range(4)

# The rows of an allocation: two task splits, four slot times, three powers.
ALLOCATION = (
    *("alpha_1", "alpha_2"),
    *("tau_1", "tau_2", "tau_3", "tau_4"),
    *("power_1", "power_2", "power_relay"),
)
ALPHA, TAU, POWER = 0, 2, 6

# What is tallied for each point and scheme.
COUNTS = (*STATUSES, "all_relay", "all_local", "compared")
ALL_RELAY, ALL_LOCAL, COMPARED = 4, 5, 6
SUMS = (*ALLOCATION[:POWER], "energy", "energy_squared", "saving")
ENERGY, ENERGY_SQUARED, SAVING = 6, 7, 8
HISTOGRAMS = ("energy", *ALLOCATION[POWER:])

# Energies are summed at this scale, so that 1e12 finite ones cannot overflow.
ENERGY_SUM_SCALE = 2.0**-40

# A value's bin is its float64 bit pattern shifted right, which keeps 10 bits of an energy's
# mantissa and 9 of a power's.
BIN_SHIFTS = (42, 43, 43, 43)

# Sums are rounded once per chunk of trials, so work that is split at multiples of a chunk
# gives the same sums however it is split.
CHUNK = 4096
