"""Numbers and intervals as text, with as many digits as they need."""

import decimal
import math
from collections.abc import Callable

# A value, its significant digits, and which way to round.
Form = Callable[[float, int, str], str]
NEAREST, DOWN, UP = decimal.ROUND_HALF_EVEN, decimal.ROUND_FLOOR, decimal.ROUND_CEILING
_NOTHING = "-"
_MOST_DIGITS = 15  # Beyond these, a change of unit leaves only its rounding.


def _rounded(value: float, digits: int, way: str) -> decimal.Decimal:
    context = decimal.Context(
        prec=min(digits, _MOST_DIGITS), rounding=way, Emin=-999, Emax=999, traps=[]
    )
    return context.create_decimal(f"{value:.{_MOST_DIGITS - 1}e}")


def number(value: float, digits: int = 4, way: str = NEAREST) -> str:
    if math.isnan(value):
        return _NOTHING
    if value == 0 or math.isinf(value):
        return f"{value:g}"
    if 1e-3 <= abs(value) < 1e6:
        # Digits before the point are never rounded away.
        whole_digits = len(f"{abs(value):.0f}")
        return f"{_rounded(value, max(digits, whole_digits), way):f}"
    return _scientific(value, digits, way)


def count(value: float) -> str:
    return _NOTHING if math.isnan(value) else f"{value:,.0f}"


def _scientific(value: float, digits: int, way: str) -> str:
    mantissa, _, power = f"{_rounded(value, digits, way):e}".partition("e")
    return f"{mantissa}e{int(power):+03d}"


def probability(value: float, digits: int, way: str) -> str:
    return f"{value:g}" if value in (0, 1) else _scientific(value, digits, way)


def percent(fraction: float, digits: int = 3, way: str = NEAREST) -> str:
    """Rounding never makes a rare event look impossible, or a likely one certain."""
    if math.isnan(fraction):
        return _NOTHING
    is_padded = digits > 3 and 0 < fraction < 1  # Zeros then show how exact the ends are.
    if 0.999 < fraction < 1:
        digits = max(digits, 2 + math.ceil(-math.log10(1 - fraction)))
    value = float(_rounded(100 * fraction, digits, way))
    return f"{value:{'#' if is_padded else ''}.{min(digits, _MOST_DIGITS)}g}%"


def digits_between(low: float, high: float, least: int) -> int:
    """Enough significant digits to tell two values apart, and to show how far apart they are."""
    if not 0 < low < high < math.inf:
        return least
    needed = 2 + math.floor(math.log10(high)) - math.floor(math.log10(high - low))
    return min(max(least, needed), _MOST_DIGITS)


def with_interval(value: float, low: float, high: float, form: Form, least: int) -> str:
    """The ends are rounded outward, so that the printed interval holds the true one."""
    digits = digits_between(low, high, least)
    return f"{form(value, digits, NEAREST)} [{form(low, digits, DOWN)}, {form(high, digits, UP)}]"
