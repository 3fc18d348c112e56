"""What is tallied for each point and scheme. Imports no Numba."""

import itertools

from mcsim_kernels.problem.outputs import COLUMNS, STATUSES

# `compared` counts the draws in `saving`, and `paired` those in `saved`.
# `near_misses` are those of a policy's outages that miss a limit by under 0.1%.
COUNTS = (*STATUSES, "all_relay", "all_local", "compared", "paired", "near_misses")
ALL_RELAY, ALL_LOCAL, COMPARED, PAIRED, NEAR_MISSES = range(len(STATUSES), len(COUNTS))
AVERAGED = tuple(name for name, output in COLUMNS.items() if output.statistic == "mean")
# The excess is the energy less the tally's origin, so that its square keeps the variance.
SUMS = (*AVERAGED, "energy", "excess_squared", "saving", "saved", "saved_squared")
ENERGY, EXCESS_SQUARED, SAVING, SAVED, SAVED_SQUARED = range(len(AVERAGED), len(SUMS))
# Energies are summed at this scale, so that 1e12 finite ones cannot overflow.
ENERGY_SUM_SCALE = 2.0**-40
SUM_SCALES = tuple(
    ENERGY_SUM_SCALE if name.endswith("energy") or "energy_" in name else 1.0 for name in SUMS
)

# These have extremes and a histogram. An energy above the origin is binned by its excess instead.
QUANTITIES = ("energy", *(name for name in COLUMNS if name not in AVERAGED))
HISTOGRAMS = (*QUANTITIES, "excess")
# A value's bin is its float64 bit pattern shifted right, which keeps 10 bits of an energy's
# mantissa, 9 of a power's and 12 of an excess's.
BIN_SHIFTS = (42, *[43] * (len(QUANTITIES) - 1), 40)
# Where each histogram starts among the bins of all, each of which spans all of float64.
STARTS = tuple(itertools.accumulate((1 << (63 - shift) for shift in BIN_SHIFTS), initial=0))
# Bins are packed in pages, into layers. docs/file-format.md has the coding.
PAGE = 512
LAYER_HEAD = 8  # Two uint32: the bytes of the layer, and where its directory ends.
LAYER_TAIL = 8  # Zeros, so that a word can be read at any byte before them.

# Sums are rounded once per chunk of trials, so work that is split at multiples of a chunk
# gives the same sums however it is split.
CHUNK = 4096
