"""Take other libraries' quantities apart, into their numbers and the text of their unit.

mcsim then converts them itself, since those libraries take a cycle for 2 pi.
"""

import datetime
import re
from typing import Any

import numpy as np

_SECOND = datetime.timedelta(seconds=1)
# In this order, they turn other libraries' spellings into those that `units` reads.
_RESPELLINGS = (
    (r"delta_", ""),
    (r"decibelmilliwatt|dB\(mW\)", "dBm"),
    (r"decibelwatt|dB\(W\)", "dBW"),
    (r"dB\(mW / Hz\)", "dBm/Hz"),
    (r"dB\(W / Hz\)", "dBW/Hz"),
    (r"/hertz", "/Hz"),
    (r"turn|revolution", "cycle"),
    (r"dimensionless", ""),
    (r" / ", "/"),
    (r" ", "*"),
    (r"(?<=[a-zA-Z])(?=\d)", "**"),  # astropy's m2
)


def _text_of(unit: Any) -> str:
    try:
        text = f"{unit:~C}"  # pint's symbols
    except KeyError:  # It has none for a level per hertz.
        text = f"{unit:C}"
    except (TypeError, ValueError):
        text = str(unit)
    for pattern, spelling in _RESPELLINGS:
        text = re.sub(pattern, spelling, text)
    return text


def _in_seconds(durations: Any) -> tuple[Any, str | None]:
    try:
        return np.asarray(durations) / np.timedelta64(1, "s"), "s"
    except TypeError:  # A month has no length.
        return durations, None


def split_unit(value: Any) -> tuple[Any, str | None]:
    """The numbers and the unit of a duration, or of a quantity of pint, astropy or unyt.

    Anything else is returned as it is, with None.
    """
    if isinstance(value, datetime.timedelta):
        return value / _SECOND, "s"
    if getattr(getattr(value, "dtype", None), "kind", "") == "m":
        return _in_seconds(value)
    # The class is asked, since a table also has an attribute for each of its columns.
    kind = type(value)
    if hasattr(kind, "magnitude") and hasattr(kind, "units"):
        return value.magnitude, _text_of(value.units)
    if hasattr(kind, "value") and isinstance(value, np.ndarray):
        unit = getattr(value, "unit", getattr(value, "units", None))
        return value.value, None if unit is None else _text_of(unit)  # type: ignore[attr-defined]
    numbers, unit = _held_quantity(value)
    return (value, None) if unit is None else (numbers, unit)


def _held_quantity(value: Any) -> tuple[Any, str | None]:
    """That within an array of xarray, or a column of pandas."""
    kind = type(value)
    if hasattr(kind, "coords") and hasattr(kind, "data"):
        return split_unit(value.data)
    if hasattr(kind, "array") and hasattr(value.array, "quantity"):
        return split_unit(value.array.quantity)
    return value, None
