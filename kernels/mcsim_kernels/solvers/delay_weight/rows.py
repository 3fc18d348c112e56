"""The rows that this solver adds to those of the general one, and the statuses that it passes."""

import numpy as np

from mcsim_kernels.problem.block import rows
from mcsim_kernels.solvers.general import rows as general_rows

LATE = -2  # The optimum without a deadline misses the deadline, or the lane has no delay weight.
SET_ASIDE = -3  # It is not known yet whether the lane is late.

NET_COST, LAG = range(2)  # The two equations.

# In the units of the general solver's guess. The lag is a fraction of the sum of its two times.
_SEARCH_ROWS = [
    *rows("ratio", "nu", kind=np.float32),  # mu / nu, which is 0 or inf at the ends of its range
    *rows("value", "slope", count=2, kind=np.float32),  # each function, and its slope in ln(ratio)
    *rows("least_value", "greatest_value", count=2, kind=np.float32),  # at mu = 0 and at nu = 0
    *rows("newton_step", count=2, kind=np.float32),  # in ln(ratio); inf if there is no root
]

FIELDS = [*general_rows.FIELDS, ("delay_weight_search", np.dtype(_SEARCH_ROWS))]
