"""Input that can be read, but probably says something other than was meant."""

import math
import re
from collections.abc import Sequence
from decimal import ROUND_DOWN, localcontext
from pathlib import Path
from typing import Any

from .errors import bad_value, warn
from .units import (
    GEOMETRIC,
    as_typed,
    is_axis,
    number_text,
    own_decimals,
    parse_value,
    parse_values,
    show,
    split_quantity,
)

_OTHER_FORMATS = "csv tsv txt json tex toml xlsx mat npy npz parquet pkl png pdf svg"
_LEAST_USUAL_FREQUENCY = 1000.0
_MOST_NOISE_LIKE_A_DENSITY = 1e-17  # -140 dBm, which is the thermal noise of 2.5 kHz
_WATTS_LIKE_DBM = range(11, 61)
_MOST_SHOWN = 6


def _unit_of(text: str) -> str:
    return split_quantity(text).unit


def _is_radio_power(name: str) -> bool:
    return "peak_power" in name or "circuit_power" in name


def usual_range(name: str, unit: str, low: float, high: float) -> tuple[float, float]:
    """The part of a valid range in which no bare number gets a warning."""
    if unit == "Hz":
        return max(low, _LEAST_USUAL_FREQUENCY), high
    if unit == "1":
        return low, min(high, 1.0)
    if name == "noise_power":
        return max(low, 2 * _MOST_NOISE_LIKE_A_DENSITY), high
    if _is_radio_power(name):
        return low, min(high, _WATTS_LIKE_DBM.start - 1)
    return low, high


def _as_text(written: Any) -> str:
    """A value or a list as it would be typed."""
    if isinstance(written, str):
        return written
    return ",".join(map(number_text, written)) if is_axis(written) else number_text(written)


def likely_meaning(name: str, unit: str, written: Any, number: float) -> str:
    """What one SI value of a parameter was probably meant to be, or nothing."""
    text = _as_text(as_typed(written))
    quantities = GEOMETRIC.sub("", text).replace("inf", "")
    has_unit = bool(re.search(r"[a-df-z%]", quantities, re.IGNORECASE))
    if re.fullmatch(r"\s*0,\d+\s*[^\d,:]*", text) and number == 0:
        return f"a comma separates values, so did you mean {text.replace(',', '.')}?"
    if number < 0 and unit in ("1", "W", "W/Hz") and not has_unit:
        return "for decibels, add the unit"
    if unit == "Hz" and 0 < number < _LEAST_USUAL_FREQUENCY and not has_unit:
        multiple = "MHz" if name == "bandwidth" or number > 20 else "GHz"
        return f"a bare number is in Hz, so did you mean {number:g}{multiple}?"
    if unit == "1" and number > 1:
        level = 10 * math.log10(number) if has_unit else number
        return f"this amplifies; for a path loss, did you mean -{level:.6g}dB?"
    if name.startswith("noise") and re.match(r"\s*\+?[1-9]\d+\.?\d*\s*dB", text):
        return f"that is more than a radio sends; did you mean -{text.strip().lstrip('+')}?"
    if name == "noise_power" and 0 < number <= _MOST_NOISE_LIKE_A_DENSITY:
        density = show(number, "W/Hz").replace(" ", "")
        return f"this is the whole band's noise, and very low; did you mean {density}?"
    if _is_radio_power(name) and number in _WATTS_LIKE_DBM and not has_unit:
        return f"a bare number is in W, so did you mean {number:g}dBm? If not, write {number:g}W"
    if name == "amplifier_efficiency" and 1 < number <= 100:
        return f"did you mean {number:g}%?"
    return ""


def _range_meaning(text: str, unit: str) -> str:
    """What a range of only one point was probably meant to be, or nothing."""
    if len(parse_values(text, unit)) > 1:
        return ""
    start_text, stop_text, step_text = (part.strip() for part in text.split(":"))
    start, stop, step = map(split_quantity, (start_text, stop_text, step_text))
    spellings = []
    if stop.unit and not step.unit:  # The step may lack its unit.
        step_unit = "dB" if "dB" in stop.unit else stop.unit
        spellings.append(f"{start_text}:{stop_text}:{step_text}{step_unit}")
    elif step.number > start.number or step.unit != start.unit:  # The order may be MATLAB's.
        spellings.append(f"{start_text}:{step_text}:{stop_text}")

    # The step may be a count of points, as in linspace.
    count = float(step.number)
    span = float(stop.number) - float(start.number)
    if not step.unit and start.unit == stop.unit and span and count > 1 and count.is_integer():
        # Rounded towards zero, so that the last point stays inside.
        with localcontext(prec=6, rounding=ROUND_DOWN):
            size = float((stop.number - start.number) / (step.number - 1))
        spellings.append(f"{start_text}:{stop_text}:{size:g}{stop.unit} for {count:g} points")
    if not span and not spellings:
        return ""
    question = f"; did you mean {', or '.join(spellings)}?" if spellings else ""
    return f"this is one point, since a range is START:STOP:STEP and bare numbers are SI{question}"


def _has_thousands_separators(text: str, numbers: list[float]) -> bool:
    """As `1,500` probably has, and `100,200,500` has not."""
    if not re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+\s*[^\d,]*", text.strip()):
        return False
    is_monotonic = numbers in (sorted(numbers), sorted(numbers, reverse=True))
    is_one_large_step = len(numbers) == 2 and numbers[1] > 10 * numbers[0]
    return is_one_large_step or not is_monotonic or ",0" in text


def _lacks_last_unit(bare_number: float, last_number: float, last_value: float) -> bool:
    """Whether it falls in line with a list's last number only if it has that number's unit."""
    if last_value / 3 < bare_number < min(3 * last_value, 1):  # as in 0.9,700ms
        return False
    return (bare_number < last_number) != (bare_number < last_value)


def _list_meaning(text: str, unit: str, is_one_word: bool) -> str:
    """What a list was probably meant to be, or nothing."""
    items = [item.strip() for item in text.split(",")]
    if len(items) < 2 or ":" in text:
        return ""
    numbers = [float(split_quantity(item).number) for item in items]  # as written
    values = [parse_value(item, unit) for item in items]  # in SI units
    spellings = []
    if is_one_word and _has_thousands_separators(text, numbers):
        spellings.append(text.replace(",", "").strip())
    bare = [number for item, number in zip(items, numbers, strict=True) if not _unit_of(item)]
    if any(_lacks_last_unit(number, numbers[-1], values[-1]) for number in bare):
        last_unit = _unit_of(items[-1])
        spellings.append(",".join(item if _unit_of(item) else item + last_unit for item in items))
    if not spellings:
        return ""
    shown = ", ".join(show(value, unit, 6) for value in values[:_MOST_SHOWN])
    if len(values) > _MOST_SHOWN:
        shown += ", ..."
    return f"this runs {shown}; did you mean {', or '.join(spellings)}?"


@own_decimals
def warn_of_unlikely_values(name: str, unit: str, written: Any, values: Sequence[float]) -> None:
    """Warn once of a valid setting that looks like a mistake."""
    written = as_typed(written)
    items = written if isinstance(written, list | tuple) else [written]
    texts = [item for item in items if isinstance(item, str)]
    hints = []
    if texts:
        hints.append(_list_meaning(_as_text(items), unit, is_one_word=isinstance(written, str)))
    for text in texts:
        hints += [_range_meaning(part, unit) for part in text.split(",") if ":" in part]
    low, high = usual_range(name, unit, 0.0, math.inf)
    for end in (min(values), max(values)):
        if end and (texts or not low <= end <= high):
            hints.append(likely_meaning(name, unit, written, end))
    if hint := next(filter(None, hints), ""):
        warn(str(bad_value(name, _as_text(written), hint)))


def warn_of_other_format(out: Path) -> None:
    if out.suffix.lower()[1:] in _OTHER_FORMATS.split():
        warn(
            f"--out {out} is written as HDF5, whatever its name; did you mean "
            f"{out.with_suffix('.h5')}? `mcsim summary --format csv` and `mcsim plot` export it"
        )
