"""Approximations that both exact solvers use. u(x) = e^x (x - 1) + 1, and U is its inverse."""

from typing import Any

import numpy as np

from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, polynomial
from mcsim_kernels.compiler.jit import inline
from mcsim_kernels.maths import single
from mcsim_kernels.maths.single import FOUR, HALF, ONE, SIX, THREE, TWO

# In a guess, a fraction that must stay positive is at least this.
LEAST_FRACTION = np.float32(1e-4)
# Below this rate, u(x) loses too many digits for a guess to be refined.
LEAST_RATE = 1e-5
_EXPM1_SERIES = (1.0, 1 / 2, 1 / 6, 1 / 24)  # of expm1(x) / x


@inline
def rough_multiplier(rate: Any, log_gain: Any) -> Any:
    """The multiplier u(x) / G at which a slot has this rate, from ln G, in float32.

    u(x) is about e^x x^2 (3 + x) / (6 + 4x + x^2).
    """
    exponential = single.rough_exp(rate - log_gain)
    return exponential * rate * rate * (THREE + rate) / fma(rate, FOUR + rate, SIX)


@inline
def fraction_above_base(time_to_save: Any, rate: Any) -> Any:
    """Roughly the fraction of a multiplier that lies above a known base, in float32.

    `time_to_save` is the fraction by which the time at the base must shrink.
    """
    log_ratio = time_to_save * (TWO + rate)  # d ln u / d ln x is about 2 + x.
    fraction = log_ratio / fma(HALF, log_ratio, ONE)  # about 1 - e^-log_ratio
    return lesser(greater(fraction, LEAST_FRACTION), ONE)


@inline
def snr_after(snr: float, rise: float) -> float:
    """expm1(x + rise) from snr = expm1(x), for a small rise, without another exponential."""
    return fma(fma(snr, rise, rise), polynomial(rise, _EXPM1_SERIES), snr)
