"""Input that can be read, but probably says something other than was meant."""

import math
import re
from collections.abc import Sequence
from decimal import ROUND_DOWN, localcontext
from pathlib import Path
from typing import Any

from .errors import bad_value, warn
from .units import (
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


def _unit_of(text: str) -> str:
    return split_quantity(text).unit


def usual_range(unit: str, low: float, high: float) -> tuple[float, float]:
    """The part of a valid range in which no bare number is doubted."""
    return (
        max(low, _LEAST_USUAL_FREQUENCY) if unit == "Hz" else low,
        min(high, 1.0) if unit == "1" else high,
    )


def _as_text(written: Any) -> str:
    """A value or a list as it would be typed."""
    if isinstance(written, str):
        return written
    return ",".join(map(number_text, written)) if is_axis(written) else number_text(written)


def likely_meaning(name: str, unit: str, written: Any, number: float) -> str:
    """What one SI value of a parameter was probably meant to be, or nothing."""
    text = _as_text(as_typed(written))
    has_unit = bool(re.search(r"[a-df-z%]", text.replace("inf", ""), re.IGNORECASE))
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
    if name == "amplifier_efficiency" and 1 < number <= 100:
        return f"did you mean {number:g}%?"
    return ""


def _range_slip(text: str, unit: str) -> str:
    if len(parse_values(text, unit)) > 1:
        return ""
    start, stop, step = (part.strip() for part in text.split(":"))
    first, last, third = (split_quantity(part) for part in (start, stop, step))
    spellings = []
    if last.unit and not third.unit:
        spellings.append(f"{start}:{stop}:{step}{'dB' if 'dB' in last.unit else last.unit}")
    elif third.number > first.number or third.unit != first.unit:
        spellings.append(f"{start}:{step}:{stop}")
    count, span = float(third.number), float(last.number) - float(first.number)
    if not third.unit and first.unit == last.unit and span and count > 1 and count.is_integer():
        # Rounded towards zero, so that the last point stays inside.
        with localcontext(prec=6, rounding=ROUND_DOWN):
            size = (last.number - first.number) / (third.number - 1)
        spellings.append(f"{start}:{stop}:{float(size):g}{last.unit} for {count:g} points")
    if not span and not spellings:
        return ""
    question = f"; did you mean {', or '.join(spellings)}?" if spellings else ""
    return f"this is one point, since a range is START:STOP:STEP and bare numbers are SI{question}"


def _list_slip(text: str, unit: str, is_one_word: bool) -> str:
    items = [item.strip() for item in text.split(",")]
    if len(items) < 2 or ":" in text:
        return ""
    written = [float(split_quantity(item).number) for item in items]
    values, last_unit = tuple(parse_value(item, unit) for item in items), _unit_of(items[-1])
    spellings = []
    if is_one_word and re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+\s*[^\d,]*", text.strip()):
        is_a_sweep = written in (sorted(written), sorted(written, reverse=True))
        is_lopsided = len(items) == 2 and written[1] > 10 * written[0]
        if is_lopsided or not is_a_sweep or ",0" in text:
            spellings.append(text.replace(",", "").strip())
    # The bare numbers fall in line with the last one only if they share its unit.
    bare = [n for item, n in zip(items, written, strict=True) if not _unit_of(item)]
    doubtful = [n for n in bare if not values[-1] / 3 < n < min(3 * values[-1], 1)]  # Not 0.9,700ms
    if any((n < written[-1]) != (n < values[-1]) for n in doubtful):
        spellings.append(",".join(x if _unit_of(x) else x + last_unit for x in items))
    if not spellings:
        return ""
    shown = ", ".join(show(value, unit, 6) for value in values[:6]) + ", ..." * (len(values) > 6)
    return f"this runs {shown}; did you mean {', or '.join(spellings)}?"


@own_decimals
def warn_of_slips(name: str, unit: str, written: Any, values: Sequence[float]) -> None:
    """Warn once of a valid setting that looks like a slip."""
    items = written if isinstance(written, list | tuple) else [written]
    texts = [item for item in items if isinstance(item, str)]
    slips = [_list_slip(_as_text(items), unit, isinstance(written, str))] if texts else []
    slips += [_range_slip(part, unit) for text in texts for part in text.split(",") if ":" in part]
    low, high = usual_range(unit, 0.0, math.inf)
    ends = [x for x in (min(values), max(values)) if x and (texts or not low <= x <= high)]
    slips += [likely_meaning(name, unit, written, x) for x in ends]
    if slip := next(filter(None, slips), ""):
        warn(str(bad_value(name, _as_text(written), slip)))


def warn_of_other_format(out: Path) -> None:
    if out.suffix.lower()[1:] in _OTHER_FORMATS.split():
        warn(
            f"--out {out} is written as HDF5, whatever its name; did you mean "
            f"{out.with_suffix('.h5')}? `mcsim summary --format csv` and `mcsim plot` export it"
        )
