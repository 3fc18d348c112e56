"""What is tallied for each point and scheme. Imports no Numba.

Without a delay weight, the cost is the energy. With one, the energy and the delay each have a
further tally, in which they take the cost's place.
"""

import itertools
from collections.abc import Iterable

from mcsim_kernels.problem.outputs import COLUMNS, STATUSES

COUNTS = (
    *STATUSES,
    "all_relay",  # feasible draws with m = 0
    "all_local",  # and with m = M
    "compared",  # the draws in the sum `saving`
    "paired",  # the draws in the sum `saved`
    "near_misses",  # those of a policy's outages that miss a limit by under 0.1%
    "at_limit",  # in the delay's tally: the feasible draws that end at their deadline
)
ALL_RELAY, ALL_LOCAL, COMPARED, PAIRED, NEAR_MISSES, AT_LIMIT = range(len(STATUSES), len(COUNTS))
LIMIT_ROUNDING = 1 - 2.0**-46  # From this fraction of the deadline on, a delay counts as at it.

AVERAGED = tuple(name for name, output in COLUMNS.items() if output.statistic == "mean")
SUMS = (
    *AVERAGED,
    "cost",
    "excess_squared",  # The excess is the cost less the origin. Its square keeps the variance.
    "saving",  # for the optimum: the fraction that it saves on the best of the other schemes
    "saved",  # for any other scheme: the fraction that the optimum saves on it
    "saved_squared",
)
COST, EXCESS_SQUARED, SAVING, SAVED, SAVED_SQUARED = range(len(AVERAGED), len(SUMS))
# Costs are summed at this scale, so that 1e12 finite ones cannot overflow.
COST_SUM_SCALE = 2.0**-40
_IN_JOULES = {"cost", *(name for name, output in COLUMNS.items() if output.unit == "J")}
SUM_SCALES = tuple(COST_SUM_SCALE if name in _IN_JOULES else 1.0 for name in SUMS)

# These have extremes and a histogram. A cost above the origin is binned by its excess instead.
QUANTITIES = ("cost", *(name for name in COLUMNS if name not in AVERAGED))
QUANTITY_COUNT = len(QUANTITIES)
HISTOGRAMS = (*QUANTITIES, "excess")
HISTOGRAM_COUNT = len(HISTOGRAMS)
# A value's bin is its float64 bit pattern shifted right, which keeps 10 bits of a cost's
# mantissa, 9 of a power's and 12 of an excess's.
_BIN_SHIFT_OF = dict.fromkeys(HISTOGRAMS, 43) | {"cost": 42, "excess": 40}
BIN_SHIFTS = tuple(_BIN_SHIFT_OF.values())


def starts_of(histograms: Iterable[str]) -> tuple[int, ...]:
    """Their bins are numbered as one run, in which each starts here and spans all of float64."""
    sizes = (1 << (63 - _BIN_SHIFT_OF[name]) for name in histograms)
    return tuple(itertools.accumulate(sizes, initial=0))


STARTS = starts_of(HISTOGRAMS)
BIN_COUNT = STARTS[-1]

# Bins are packed in pages, into layers. docs/file-format.md has the coding.
PAGE = 512
PAGE_COUNT = BIN_COUNT // PAGE
LAYER_HEAD = 8  # Two uint32: the bytes of the layer, and where its directory ends.
LAYER_TAIL = 8  # Zeros, so that a word can be read at any byte before them.

# Sums are rounded once per chunk of trials, so work that is divided at multiples of a chunk
# gives the same sums however it is divided.
CHUNK = 4096
