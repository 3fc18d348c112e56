"""The one rule for marking a statistic that omits draws, in every table and figure.

A mean is over the feasible draws, which differ from scheme to scheme and from point to point.
A `Values` is one row of statistics, or has an array under each name.
"""

from typing import Any, Protocol

import numpy as np

from mcsim._model.schemes import costs_no_more
from mcsim_kernels.problem.outputs import COLUMNS


class Values(Protocol):
    def __getitem__(self, name: str, /) -> Any: ...

    def get(self, name: str, /) -> Any: ...


_SAVINGS = ("saving", "saved_by_proposed")
_OVER_FEASIBLE_DRAWS = ("mean", "delay_mean", "all_relay", "all_local", "split")


def omitted_part(values: Values, name: str) -> Any:
    """The fraction of the trials that a statistic omits. It is 0 where there is no value."""
    trials = values["trials"]
    name = name.removesuffix("_low").removesuffix("_high")
    if name in _SAVINGS:
        counted = values[f"{name}_trials"]
    elif name in _OVER_FEASIBLE_DRAWS or name.rpartition("_")[0] in COLUMNS:
        counted = values["optimal"]
    else:  # A quantile ranks an outage as infinite.
        return 0.0 * trials
    return (counted > 0) * (trials - counted) / np.maximum(trials, 1)


def is_low_by_omission(one: Values, other: Values) -> Any:
    """Whether a scheme's mean is below that of another, which costs no more on any draw.

    The other is then feasible on costly draws that this one omits.
    """
    if one.get("own_model") == 1 or not costs_no_more(other["scheme"], one["scheme"]):
        return False
    is_lower = (one["mean"] < other["mean"]) & np.isfinite(other["mean"])
    return is_lower & (one["optimal"] * other["trials"] < other["optimal"] * one["trials"])
