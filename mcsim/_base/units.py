"""Read quantities as papers print them, one at a time or as lists and ranges.

Text is split by a regular expression and never evaluated. Arithmetic is decimal, so that
`600ms` and the third value of `0.4:1:0.1` are both exactly the float 0.6.

Every function raises ValueError with a reason, to which the caller adds the setting's name.
"""

import decimal
import difflib
import math
import numbers
import re
from collections.abc import Callable
from decimal import Decimal
from functools import cache, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from .attributes import attributes_of, unit_attribute
from .quantities import split_unit

MAX_POINTS = 10_000
Function = TypeVar("Function", bound=Callable[..., Any])

_FACTOR = r"[a-zµμ]+(?:\*\*-?\d)?"
_UNIT = re.compile(rf"(?:\b1/)?{_FACTOR}(?:(?:\*|\s*/\s*){_FACTOR})*|%", re.IGNORECASE | re.ASCII)
_QUANTITY = re.compile(
    r"(?P<number>[+-]?(?:(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:e[+-]?\d{1,4})?|inf(?:inity)?))"
    rf"\s*(?P<unit>{_UNIT.pattern})?",
    re.IGNORECASE | re.ASCII,
)
_LEVEL_OR_PERCENT = re.compile(r"db|decibel|%|percent", re.IGNORECASE)
GEOMETRIC = re.compile(r"\s*log\s*:", re.IGNORECASE)  # the start of log:START:STOP:POINTS

# pint's own registry is slow to load, and takes bits for plain numbers and `b` for a barn.
_DEFINITIONS = (
    *("femto- = 1e-15 = f-", "pico- = 1e-12 = p-", "nano- = 1e-9 = n-"),
    *("micro- = 1e-6 = u- = µ- = μ-", "milli- = 1e-3 = m-", "centi- = 1e-2 = c-"),
    *("kilo- = 1e3 = k-", "mega- = 1e6 = M-", "giga- = 1e9 = G-", "tera- = 1e12 = T-"),
    *("kibi- = 1024 = Ki-", "mebi- = 1048576 = Mi-", "gibi- = 1073741824 = Gi-"),
    *("second = [time] = s = sec", "minute = 60 second = min", "hour = 3600 second = h"),
    *("hertz = 1 / second = Hz", "meter = [length] = m = metre", "gram = [mass] = g"),
    *("joule = kilogram * meter ** 2 / second ** 2 = J", "watt = joule / second = W"),
    *("bit = [information]", "byte = 8 bit = B", "cycle = [work]"),
)

# For each SI unit ("1" is a power ratio): what it measures, and the spellings to suggest.
_KINDS = {
    "s": ("a time", ("s", "ms", "us")),
    "Hz": ("a frequency", ("Hz", "kHz", "MHz", "GHz")),
    "W": ("a power", ("W", "mW", "dBm", "dBW")),
    "W/Hz": ("a power density", ("W/Hz", "dBm/Hz", "dBW/Hz")),
    "bit": ("a size", ("bit", "kbit", "Mbit", "B", "kB", "MB", "KiB")),
    "J": ("an energy", ("J", "mJ", "uJ")),
    "m": ("a length", ("m", "km")),
    "cycle/bit": ("cycles per bit", ("cycles/bit", "cycles/B")),
    "1": ("a power ratio", ("dB",)),
}

# Each logarithmic unit's SI unit, and the exponent of ten at its 0 dB.
_DECIBELS = {
    "dB": ("1", 0),
    "dBm": ("W", -3),
    "dBW": ("W", 0),
    "dBm/Hz": ("W/Hz", -3),
    "dBW/Hz": ("W/Hz", 0),
}
_SHOWN_AS_LEVELS = {"1": "dB", "W/Hz": "dBm/Hz", "dBm": "dBm"}


class _Quantity(NamedTuple):
    number: Decimal
    unit: str  # as written; empty for a bare number


def own_decimals(function: Function) -> Function:
    """Keep the caller's decimal context, and the default one too, out of a function."""
    traps = [decimal.InvalidOperation, decimal.DivisionByZero, decimal.Overflow]
    context = decimal.Context(
        prec=28,
        rounding=decimal.ROUND_HALF_EVEN,
        Emin=-999_999,
        Emax=999_999,
        capitals=1,
        clamp=0,
        flags=[],
        traps=traps,
    )

    @wraps(function)
    def in_own_context(*arguments: Any) -> Any:
        with decimal.localcontext(context):
            return function(*arguments)

    return cast(Function, in_own_context)


def as_typed(value: Any) -> Any:
    """Spell a quantity or a duration of another library as text."""
    if isinstance(value, list | tuple):
        return [as_typed(item) for item in value]
    numbers, unit = split_unit(value)
    if unit is None:
        return value
    if is_axis(numbers):
        return [f"{number_text(number)} {unit}" for number in numbers]
    return f"{number_text(numbers)} {unit}"


def number_text(value: Any) -> str:
    """The digits of a number, whatever NumPy's print options."""
    if getattr(getattr(value, "dtype", None), "kind", "") == "f" and not value.ndim:
        return np.format_float_scientific(value[()], trim="-")
    return str(value)


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(None, non_int_type=Decimal)
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry


def split_quantity(value: object) -> _Quantity:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real | Decimal):
        raise ValueError("expected a number")
    text = number_text(value).strip().replace("\N{MINUS SIGN}", "-")
    match = _QUANTITY.fullmatch(" ".join(text.split()))
    if not match:
        raise ValueError(f"{text!r} is not a number" if text else "a value is missing")
    return _Quantity(Decimal(match["number"]), (match["unit"] or "").replace(" ", ""))


def _refuse_ambiguous(unit: str, si_unit: str) -> None:
    if si_unit == "bit" and re.fullmatch(r"[kKMGT]?b", unit):
        prefix = unit[:-1].replace("K", "k")
        raise ValueError(f"{unit} is ambiguous; write {prefix}bit for bits or {prefix}B for bytes")
    if si_unit == "bit" and unit == "KB":
        raise ValueError("KB is ambiguous; write kB for 1000 bytes or KiB for 1024")
    if si_unit in ("bit", "Hz") and re.fullmatch(r"m(Hz|bits?|B)", unit):
        raise ValueError(f"{unit} is ambiguous, since m means milli; write M{unit[1:]} for mega")
    if si_unit == "W" and unit == "dB":
        raise ValueError("dB is ambiguous for a power; write dBm or dBW")


@cache
def _scale(unit: str, si_unit: str) -> Decimal | None:
    """One `unit` in SI units, or None if it is unknown or of another kind."""
    import pint

    if not _UNIT.fullmatch(unit):
        return None
    spelling = re.sub(r"^K(?=Hz|bit)", "k", unit)
    if si_unit == "Hz":
        spelling = re.sub(r"cycles?/s$", "Hz", spelling)
    try:
        return Decimal(_registry().Quantity(Decimal(1), spelling).m_as(si_unit))
    except (pint.PintError, ValueError):
        return None


def _to_si(quantity: _Quantity, si_unit: str) -> Decimal:
    number, unit = quantity
    if not unit:
        return number
    if (unit, si_unit) == ("%", ""):
        return number / 100
    if si_unit not in _KINDS:
        if si_unit or (ratio := _scale(unit, "1")) is None:
            raise ValueError(f"this is a plain number, which takes no unit such as {unit}")
        return number * ratio  # as of ms/s
    _refuse_ambiguous(unit, si_unit)
    if unit in _DECIBELS:
        measured_unit, exponent_at_0_db = _DECIBELS[unit]
        if measured_unit == si_unit:
            exponent = number / 10 + exponent_at_0_db
            return Decimal(10) ** min(exponent, Decimal(400))  # That is inf as a float.
    scale = _scale(unit, si_unit)
    if scale is not None:
        return number * scale
    kind, spellings = _KINDS[si_unit]
    lowered = {spelling.lower(): spelling for spelling in spellings}
    near = difflib.get_close_matches(unit.lower(), lowered, n=1, cutoff=0.85)
    fix = f"did you mean {lowered[near[0]]}?" if near else f"use {', '.join(spellings)} or none"
    raise ValueError(f"{unit} is not a unit of {kind.removeprefix('a ')}; {fix}")


@own_decimals
def parse_value(value: object, si_unit: str) -> float:
    """One quantity in SI units. A bare number is SI already."""
    return float(_to_si(split_quantity(as_typed(value)), si_unit))


@own_decimals
def in_si_units(numbers: np.ndarray, unit: str, si_unit: str) -> np.ndarray:
    """An array of numbers that are in `unit`."""
    if unit in _DECIBELS:
        at_0_db = float(_to_si(_Quantity(Decimal(0), unit), si_unit))
        with np.errstate(over="ignore"):
            return np.asarray(at_0_db * 10 ** (numbers / np.float64(10)))
    # Dividing by 1000 gives the nearest float, which multiplying by 0.001 may not.
    numerator, denominator = _to_si(_Quantity(Decimal(1), unit), si_unit).as_integer_ratio()
    return np.asarray(numbers * np.float64(numerator) / np.float64(denominator))


@own_decimals
def is_other_than_a_ratio(unit: str) -> bool:
    """Whether numbers in this unit are known to be no plain ratios. `a.u.` is not known."""
    if unit in ("", "1"):
        return False
    is_known = any(_scale(unit, si_unit) for si_unit in _KINDS)
    return bool(_LEVEL_OR_PERCENT.match(unit)) or (is_known and _scale(unit, "1") != 1)


@own_decimals
def check_unit_attribute(value: Any, si_unit: str) -> None:
    """Refuse values that are labelled with another unit. Arithmetic keeps a label, true or not."""
    unit = unit_attribute(attributes_of(value))
    if not unit or unit == si_unit:
        return
    if _LEVEL_OR_PERCENT.match(unit) or _scale(unit, si_unit or "1") not in (None, 1):
        wanted = "as plain ratios" if si_unit in ("", "1") else f"in {si_unit}"
        raise ValueError(
            f"its attribute units is {unit!r}, which arithmetic may have left out of date; "
            f"give its bare values {wanted}, or a quantity"
        )


def is_written_in(pattern: str, value: object) -> bool:
    """Whether the unit of any of the values matches."""
    if isinstance(value, list | tuple):
        return any(is_written_in(pattern, item) for item in value if type(item) is not float)
    text = value if isinstance(value, str) else split_unit(value)[1]
    return bool(text and re.search(pattern, text, re.IGNORECASE))


def _refuse_shared_unit(quantities: list[_Quantity], si_unit: str) -> None:
    """Refuse `400,500,600ms`, whose bare numbers are SI but look as if they were not."""
    with_units = [quantity for quantity in quantities if quantity.unit]
    if not with_units:
        return
    last = with_units[-1]
    last_value = abs(float(_to_si(last, si_unit)))
    if not 0 < last_value < math.inf:
        return

    def distance(value: float) -> float:
        return abs(math.log(value / last_value)) if 0 < value < math.inf else math.inf

    for number, unit in quantities:
        if unit or not number.is_finite():
            continue
        in_last_unit = abs(float(_to_si(_Quantity(number, last.unit), si_unit)))
        if distance(in_last_unit) < distance(float(number)):
            raise ValueError(
                f"{number} has no unit, so it is ambiguous beside {last.unit}; "
                f"write the unit on every number, as in {number}{last.unit}"
            )


def _steps(start: Decimal, stop: Decimal, step: Decimal) -> list[Decimal]:
    if not all(number.is_finite() for number in (start, stop, step)) or step == 0:
        raise ValueError("a range needs finite ends and a step other than 0")
    intervals = (stop - start) / step
    if intervals < 0:
        raise ValueError(
            "the range is empty; in START:STOP:STEP, which is not MATLAB's order, "
            "the step must lead to STOP"
        )
    if intervals >= MAX_POINTS:
        count = f"{intervals + 1:,.0f}" if intervals < 10**15 else f"{intervals:.1e}"
        raise ValueError(f"the range has {count} points, and the limit is {MAX_POINTS:,}")
    return [start + n * step for n in range(int(intervals) + 1)]


def _point_count(text: str) -> int:
    count, unit = split_quantity(text)
    if unit or not 2 <= count <= MAX_POINTS or count % 1:
        raise ValueError(
            f"in log:START:STOP:POINTS, POINTS is a count from 2 to {MAX_POINTS:,}, and not a step"
        )
    return int(count)


def _parse_geometric_range(text: str, si_unit: str) -> list[Decimal]:
    if text.count(":") != 3:
        raise ValueError("a geometric range is log:START:STOP:POINTS")
    _, *end_texts, count_text = text.split(":")
    ends = [split_quantity(end) for end in end_texts]
    start, stop = (_to_si(end, si_unit) for end in ends)
    if not all(0 < float(end) < math.inf for end in (start, stop)):
        raise ValueError(
            "log:START:STOP:POINTS needs finite ends above 0, which are values and not exponents; "
            "a list can add others, as in 0,log:0.001:1:4"
        )
    # The ends may lie decades apart, so that neither tells the other's unit.
    if bool(ends[0].unit) != bool(ends[1].unit):
        raise ValueError("one end has no unit, so it is ambiguous; write the unit on both")
    if start == stop:
        raise ValueError("log:START:STOP:POINTS needs ends that differ")
    steps = _point_count(count_text) - 1
    growth = (stop / start).ln()
    between = [start * (growth * step / steps).exp() for step in range(1, steps)]
    return [start, *between, stop]


def _parse_range(text: str, si_unit: str) -> list[Decimal]:
    if GEOMETRIC.match(text):
        return _parse_geometric_range(text, si_unit)
    if text.count(":") != 2:
        raise ValueError("a range is START:STOP:STEP, or log:START:STOP:POINTS")
    quantities = [split_quantity(part) for part in text.split(":")]
    start, stop, step = quantities
    if not any(quantity.unit in _DECIBELS for quantity in quantities):
        _refuse_shared_unit(quantities, si_unit)
        return _steps(*(_to_si(quantity, si_unit) for quantity in quantities))
    if (
        start.unit not in _DECIBELS
        or stop.unit != start.unit
        or step.unit not in ("", "dB", start.unit)
    ):
        raise ValueError(
            "a range in dB needs the same unit on both ends and a step in dB, "
            "as in -70dB:-50dB:5dB or 0dBm:30dBm:5dB"
        )
    levels = _steps(start.number, stop.number, step.number)
    return [_to_si(_Quantity(level, start.unit), si_unit) for level in levels]


def is_axis(value: object) -> bool:
    """Whether a value is a list or a range, and so a sweep axis."""
    if isinstance(value, str):
        return "," in value or ":" in value
    return hasattr(value, "__iter__") and getattr(value, "ndim", 1) > 0


def _items_of(value: Any) -> Any:
    """The quantities and ranges in a value."""
    if isinstance(value, str):
        if re.fullmatch(r"\s*\d{1,3}(,000)+\s*[^\d,:]*", value):
            raise ValueError("a comma separates values; write the number without one")
        return value.split(",")
    if not is_axis(value):
        is_time = isinstance(value, np.timedelta64 | np.datetime64)  # Its item may be an int.
        return [value.item() if hasattr(value, "item") and not is_time else value]
    if isinstance(value, dict) or not hasattr(value, "__len__"):
        raise ValueError("expected a number, a list or a range")
    return value


@own_decimals
def parse_values(value: Any, si_unit: str) -> tuple[float, ...]:
    """The SI values of a quantity, a range, or a list of either."""
    check_unit_attribute(value, si_unit)
    items = _items_of(as_typed(value))
    if not 0 < len(items) <= MAX_POINTS:
        raise ValueError(f"a list needs 1 to {MAX_POINTS:,} values")
    values: list[Decimal] = []
    singles = []
    for item in items:
        if isinstance(item, str) and ":" in item:
            values += _parse_range(item, si_unit)
        else:
            singles.append(split_quantity(item))
            values.append(_to_si(singles[-1], si_unit))
        if len(values) > MAX_POINTS:
            raise ValueError(f"the limit is {MAX_POINTS:,} points")
    _refuse_shared_unit(singles, si_unit)
    return tuple(float(number) for number in values)


_PREFIXES = dict(zip(range(-15, 15, 3), [*"fpnum", "", *"kMGT"], strict=True))


def prefixed(magnitude: float, unit: str) -> tuple[float, str]:
    """The scale and the name of the multiple of `unit` that suits a magnitude."""
    if unit not in ("s", "Hz", "W", "J", "bit", "B", "m") or not 0 < magnitude < math.inf:
        return 1.0, "" if unit == "1" else unit
    exponent = 3 * math.floor(math.log10(magnitude) / 3 + 1e-12)
    is_usual_deadline = unit == "s" and magnitude >= 0.1  # 0.7 s, and not 700 ms
    if exponent not in _PREFIXES or is_usual_deadline or (unit == "J" and exponent > 3):
        return 1.0, unit
    return 10.0**exponent, _PREFIXES[exponent] + unit


def show(value: float, unit: str, digits: int = 10) -> str:
    """An SI value as one would print it: 600 MHz, 0.7 s, -60 dB. `unit` may also be dBm."""
    if decibels := _SHOWN_AS_LEVELS.get(unit):
        si_unit, exponent_at_0_db = _DECIBELS[decibels]
        if not 0 < value < math.inf:
            return f"{value:g} {prefixed(value, si_unit)[1]}".rstrip()
        level = round(10 * (math.log10(value) - exponent_at_0_db), 12) + 0.0  # never -0
        return f"{level:.{min(digits, 6)}g} {decibels}"
    scale, name = prefixed(float(f"{value:.{digits}g}"), unit)
    return f"{value / scale:.{digits}g} {name}".rstrip()
