"""The one form of the built-in laws of parameters. Imports no Numba."""

from typing import NamedTuple

import numpy as np

from mcsim_kernels.array_types import Floats

LINEAR, NORMAL, EXPONENTIAL, CHOICE = range(4)


class DistributionForm(NamedTuple):
    """The quantile of u is shift + scale * curve(start + width * u), or e to that for a level.

    The curves are the quantile functions of the standard laws, and a choice among `choices`.
    """

    curve: int = LINEAR
    shift: float = 0.0
    scale: float = 1.0
    start: float = 0.0  # These two truncate the law.
    width: float = 1.0
    is_level: bool = False
    low: float = 0.0  # Rounding must not take a value beyond these.
    high: float = 1.0
    choices: Floats = np.empty(0)
