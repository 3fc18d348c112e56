"""What is tallied for each point and scheme. Imports no Numba."""

from mcsim_kernels.relay.outputs import COLUMNS, STATUSES

COUNTS = (*STATUSES, "all_relay", "all_local", "compared")
ALL_RELAY, ALL_LOCAL, COMPARED = 4, 5, 6
AVERAGED = tuple(name for name, output in COLUMNS.items() if output.statistic == "mean")
SUMS = (*AVERAGED, "energy", "energy_squared", "saving")
ENERGY, ENERGY_SQUARED, SAVING = range(len(AVERAGED), len(SUMS))
HISTOGRAMS = ("energy", *(name for name in COLUMNS if name not in AVERAGED))

# Energies are summed at this scale, so that 1e12 finite ones cannot overflow.
ENERGY_SUM_SCALE = 2.0**-40

# A value's bin is its float64 bit pattern shifted right, which keeps 10 bits of an energy's
# mantissa and 9 of a power's.
BIN_SHIFTS = (42, *[43] * (len(HISTOGRAMS) - 1))

# Sums are rounded once per chunk of trials, so work that is split at multiples of a chunk
# gives the same sums however it is split.
CHUNK = 4096
