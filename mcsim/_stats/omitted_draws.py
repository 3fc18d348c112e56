"""The one rule for marking a statistic that omits draws, in every table and figure.

A mean is over the feasible draws, which differ from scheme to scheme and from point to point.
A `Values` is one row of statistics, or has an array under each name.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mcsim_kernels.problem.outputs import COLUMNS

Values = Mapping[str, Any]
_SAVINGS = ("saving", "saved_by_proposed")
_OVER_FEASIBLE_DRAWS = ("mean", "delay_mean", "all_relay", "all_local", "split")


def omitted_part(values: Values, name: str) -> Any:
    """The fraction of the trials that a statistic omits. It is 0 where there is no value."""
    trials = values["trials"]
    if name in _SAVINGS:
        counted = values[f"{name}_trials"]
    elif name in _OVER_FEASIBLE_DRAWS or name.rpartition("_")[0] in COLUMNS:
        counted = values["optimal"]
    else:  # A quantile ranks an outage as infinite.
        return 0.0 * trials
    return (counted > 0) * (trials - counted) / np.maximum(trials, 1)


def is_low_by_omission(one: Values, other: Values) -> Any:
    """Whether one scheme's mean is below another's that omits fewer draws, though its median is
    not. The draws that it omits are then the likely cause."""
    looks_better = (one["mean"] < other["mean"]) & np.isfinite(other["mean"])
    # A median without an interval is compared as it stands.
    highest_median = np.fmax(one["median_high"], one["median"])
    is_better = highest_median < np.fmin(other["median_low"], other["median"])
    return looks_better & ~is_better & (one["optimal"] < other["optimal"])
