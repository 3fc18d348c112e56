"""Elementary functions without calls or branches, so that loops over them vectorise.

They also give the same bits on every CPU with fused multiply-add, which libm does not promise.
None checks its domain.
"""

import math

from mcsim_kernels.compiler.intrinsics import fma, from_bits, greater, lesser, polynomial, to_bits
from mcsim_kernels.compiler.jit import inline

GOLDEN = (3 - math.sqrt(5)) / 2  # the smaller part of a golden section
_MANTISSA_BITS = 52
_ONE_BITS = 1023 << _MANTISSA_BITS
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD

# Adding this rounds a small number to an integer, and leaves the integer in the low bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = 0x4338 << 48

# ln 2 in two parts; the first is short enough that its product with an exponent is exact.
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_LOG2_E = 1 / math.log(2)

_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(2, 14))
_ATANH_SERIES = tuple(2 / n for n in range(3, 23, 2))
_SHORT_ATANH_SERIES = _ATANH_SERIES[:5]
_CUBE_ROOT_SERIES = (1.0, 1 / 3, 2 / 9, 14 / 81, 35 / 243)  # of (1 - x)^(-1/3)
_SINE_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(11))


@inline
def _exp_parts(x: float) -> tuple[float, float]:
    """(p, s) with e^x = (1 + p) s, where s is a power of two."""
    # x = exponent ln 2 + rest, so that p = e^rest - 1 needs only a short series.
    rounded = fma(x, _LOG2_E, _ROUNDER)
    exponent = rounded - _ROUNDER
    rest = fma(-exponent, _LN2_LOW, fma(-exponent, _LN2_HIGH, x))
    scale = from_bits((to_bits(rounded) << _MANTISSA_BITS) + _ONE_BITS)
    return fma(rest * rest, polynomial(rest, _EXP_SERIES), rest), scale


@inline
def exp(x: float) -> float:
    """e^x for |x| <= 708."""
    fraction, scale = _exp_parts(x)
    return fma(fraction, scale, scale)


@inline
def expm1(x: float) -> float:
    """e^x - 1 for |x| <= 708."""
    fraction, scale = _exp_parts(x)
    return fma(fraction, scale, scale - 1.0)


@inline
def _log_of_sum(value: float, remainder: float, series: tuple[float, ...]) -> float:
    """ln(value + remainder), where the remainder lies below the last place of the value."""
    # The sum is 2^exponent (1 + rest), and ln(1 + rest) = 2 atanh(rest / (2 + rest)).
    exponent = (to_bits(value) - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    scale = from_bits(_ONE_BITS - (exponent << _MANTISSA_BITS))
    rest = fma(remainder, scale, value * scale - 1.0)
    ratio = rest / (2.0 + rest)
    square = ratio * ratio
    log_mantissa = fma(ratio, fma(square, polynomial(square, series), -rest), rest)
    doublings = from_bits(_ROUNDER_BITS + exponent) - _ROUNDER  # the exponent as a float
    return fma(doublings, _LN2_HIGH, fma(doublings, _LN2_LOW, log_mantissa))


@inline
def log(x: float) -> float:
    """ln x for 1e-307 <= x <= 1e307."""
    return _log_of_sum(x, 0.0, _ATANH_SERIES)


@inline
def log1p(x: float) -> float:
    """ln(1 + x) for -1 < x <= 1e307."""
    value = 1.0 + x
    return _log_of_sum(value, x - (value - 1.0), _ATANH_SERIES)


@inline
def fast_log1p(x: float) -> float:
    """ln(1 + x) within 1e-10."""
    value = 1.0 + x
    return _log_of_sum(value, x - (value - 1.0), _SHORT_ATANH_SERIES)


@inline
def sin(x: float) -> float:
    """sin x for |x| <= pi / 2."""
    return x * polynomial(x * x, _SINE_SERIES)


@inline
def rough_log(x: float) -> float:
    """ln x within 0.06, read off the bit pattern."""
    return ((to_bits(x) - _ONE_BITS) >> 32) * (math.log(2) / 2**20)


@inline
def rough_exp(x: float) -> float:
    """The inverse of `rough_log`, for |x| <= 708."""
    return from_bits((to_bits(fma(x, _LOG2_E * 2**20, _ROUNDER)) << 32) + _ONE_BITS)


@inline
def rough_geometric_mean(x: float, y: float) -> float:
    """A number strictly between two distant positive ones, within 7% of sqrt(x y)."""
    return from_bits((to_bits(x) >> 1) + (to_bits(y) >> 1))


@inline
def inverse_cube_root(x: float) -> float:
    """x^(-1/3) for 1e-300 <= x <= 1e300, within 1e-15."""
    root = rough_exp(rough_log(x) * (-1.0 / 3.0))
    # The true root is root (x root^3)^(-1/3). Each of two steps takes that from its series.
    root *= polynomial(1.0 - x * root * root * root, _CUBE_ROOT_SERIES)
    return root * polynomial(1.0 - x * root * root * root, _CUBE_ROOT_SERIES)


@inline
def clamp(x: float, low: float, high: float) -> float:
    return lesser(greater(x, low), high)
