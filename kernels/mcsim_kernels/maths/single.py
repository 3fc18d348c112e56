"""Functions in float32, of which a vector holds twice as many. They serve for guesses alone.

Numba widens an expression that has a plain literal in it, hence the named constants.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from mcsim_kernels.compiler.intrinsics import (
    fma,
    greater,
    lesser,
    polynomial,
    single_from_bits,
    single_to_bits,
)
from mcsim_kernels.compiler.jit import inline

ZERO, HALF, ONE, TWO, THREE, FOUR, SIX = map(np.float32, (0, 0.5, 1, 2, 3, 4, 6))
_MANTISSA_BITS = 23
_ONE_BITS = 127 << _MANTISSA_BITS
_SQRT_HALF_BITS = 0x3F3504F3
_LN2 = np.float32(math.log(2))
_LOG2_E = np.float32(1 / math.log(2))
_LN2_PER_BIT = np.float32(math.log(2) / 2**_MANTISSA_BITS)
_BITS_PER_LN2 = ONE / _LN2_PER_BIT
_ROUNDER = np.float32(1.5 * 2**_MANTISSA_BITS)
_LARGEST_EXPONENT = np.float32(85)


def singles(values: Iterable[float]) -> tuple[np.float32, ...]:
    return tuple(map(np.float32, values))


_EXP_SERIES = singles(1 / math.factorial(n) for n in range(2, 7))
_CUBE_ROOT_SERIES = singles((1, 1 / 3, 2 / 9, 14 / 81, 35 / 243))  # of (1 - x)^(-1/3)
_MINUS_THIRD = np.float32(-1 / 3)
_CENTRING = np.float32(-0.04)  # The rough functions both err upwards.
# benchmarks/fit_single.py derives these: ln(1 + x) / x near 0, and U as in `lambert`.
_LOG_SERIES = singles((1.0000037, -0.49989396, 0.33266011, -0.25436287, 0.21964263, -0.14002115))
_P = singles((1.4142292, 0.23058059, 0.046634442, 0.004177696))
_Q = singles((1, 0.1343216, 0.028553673, 0.0020984553))


@inline
def expm1(x: Any) -> float:
    """e^x - 1 within 1e-6. x is cut off at 85."""
    x = lesser(greater(x, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
    # x = n ln 2 + rest, and scale = 2^n. Adding _ROUNDER leaves n in the low bits.
    rounded = fma(x, _LOG2_E, _ROUNDER)
    rest = fma(_ROUNDER - rounded, _LN2, x)
    scale = single_from_bits(np.int32((single_to_bits(rounded) << _MANTISSA_BITS) + _ONE_BITS))
    fraction = fma(rest * rest, polynomial(rest, _EXP_SERIES), rest)  # e^rest - 1
    return fma(fraction, scale, scale - ONE)


@inline
def rough_log(x: float) -> Any:
    """ln x within 0.06, read off the bit pattern."""
    return np.float32(np.int32(single_to_bits(x) - _ONE_BITS)) * _LN2_PER_BIT


@inline
def rough_exp(x: float) -> float:
    """The inverse of `rough_log`. x is cut off at 85."""
    x = lesser(greater(x, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
    return single_from_bits(np.int32(np.int32(x * _BITS_PER_LN2) + _ONE_BITS))


@inline
def inverse_cube_root(x: float) -> float:
    """x^(-1/3) within 1e-5."""
    root = rough_exp(fma(rough_log(x), _MINUS_THIRD, _CENTRING))
    return root * polynomial(fma(-x * root, root * root, ONE), _CUBE_ROOT_SERIES)


@inline
def _log(value: Any, value_less_one: Any) -> Any:
    # value = 2^n mantissa, with the mantissa near 1. `doublings` is n, in the exponent's bits.
    doublings = np.int32(np.int32(single_to_bits(value) - _SQRT_HALF_BITS) & -(1 << _MANTISSA_BITS))
    mantissa = single_from_bits(np.int32(single_to_bits(value) - doublings))
    rest = mantissa - ONE if doublings else value_less_one
    return fma(np.float32(doublings), _LN2_PER_BIT, rest * polynomial(rest, _LOG_SERIES))


@inline
def log(x: float) -> Any:
    """ln x within 1e-5."""
    return _log(x, x - ONE)


@inline
def log1p(x: float) -> float:
    """ln(1 + x) for x > -1, within 1e-5."""
    return _log(ONE + x, x)


@inline
def inverse_u_start(y: float) -> float:
    """t = ln(1 + sqrt(y)), of which U(y) is nearly a rational function."""
    return log1p(math.sqrt(y))


@inline
def inverse_u_end(t: float) -> float:
    """With `inverse_u_start`, U(y) within 1e-4, or 6e-4 absolute, up to y = 1e38."""
    return t * polynomial(t, _P) / polynomial(t, _Q)
