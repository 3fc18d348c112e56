"""A parameter's name and values, in the words and units that a reader expects."""

import math
import re
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

import numpy as np

from mcsim._base.units import prefixed
from mcsim._experiment.experiment import show_setting
from mcsim._model.parameters import PAIRS, declaration
from mcsim_kernels.array_types import Floats

# Each SI unit's level, and the SI value at 0 dB.
_LEVELS = {"1": ("dB", 1.0), "W": ("dBm", 1e-3), "W/Hz": ("dBm/Hz", 1e-3)}
_WORDS = {"cpu": "CPU speed", "task bits": "task length", "dvfs": "DVFS"}


class Unit(NamedTuple):
    name: str
    size: float  # in SI units
    is_level: bool = False

    def from_si(self, values: Floats) -> Floats:
        return 10 * np.log10(values / self.size) if self.is_level else values / self.size

    def number(self, value: float, digits: int) -> str:
        shown = self.from_si(np.array(value))
        # Rounding would otherwise write 0 dBm as -1e-15.
        return f"{shown.round(12) + 0 if self.is_level else shown:.{digits}g}"

    def to_si(self, values: Floats) -> Floats:
        return self.size * (10 ** (values / 10) if self.is_level else values)


def unit_for(name: str, values: Iterable[float]) -> Unit:
    unit = declaration(name).unit
    ordinary = np.array([value for value in values if 0 < value < math.inf])
    if unit in _LEVELS and ordinary.size:
        level = Unit(*_LEVELS[unit], is_level=True)
        # A file does not say how a sweep was typed, but only dBm gives powers with round levels.
        levels = level.from_si(ordinary)
        if unit != "W" or np.allclose(levels, levels.round(2), rtol=0, atol=1e-7):
            return level
    size, prefixed_unit = prefixed(float(np.median(ordinary)) if ordinary.size else 1.0, unit)
    return Unit(prefixed_unit, size)


def value_texts(name: str, values: Iterable[float]) -> dict[float, str]:
    """Each value with its unit."""
    values = list(values)
    unit = unit_for(name, values)

    def text(value: float, digits: int) -> str:
        if unit.is_level and 0 < value < math.inf:
            return f"{unit.number(value, digits)} {unit.name}"
        return "no limit" if value == math.inf else show_setting(name, value, digits)

    return dict(zip(values, distinct_texts(text, values), strict=True))


def distinct_texts(text: Callable[[float, int], str], values: Collection[float]) -> list[str]:
    """In as few digits as tell the values apart."""
    for digits in range(4, 17):
        texts = [text(value, digits) for value in values]
        if len(set(texts)) == len(texts):
            break
    return texts


def parameter_words(name: str) -> str:
    words = re.sub(r"(?:user_)?(.*)_([12])$", r"user \2's \1", name).replace("_", " ")
    for short, full in _WORDS.items():
        words = words.replace(short, full)
    return words[0].upper() + words[1:]


def parameter_label(name: str, unit: str) -> str:
    symbol = declaration(name).symbol
    if name in PAIRS:
        symbol = symbol.removesuffix("1").rstrip("_")
    symbol = re.sub(r"\b(sigma|eta|epsilon)(?![a-z])", r"\\\1", symbol)
    symbol = re.sub(r"_(\w+)", r"_{\1}", symbol)
    if "peak_power" in name:
        symbol += r"^{\max}"
    parts = (
        parameter_words(name),
        symbol and f"${symbol}$",
        unit and f"({unit})".replace("^2", "\N{SUPERSCRIPT TWO}"),
    )
    return " ".join(filter(None, parts))
