"""A parameter's name and values, in the words and units that a reader expects."""

import math
import re
from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple

import numpy as np

from mcsim._base.units import prefixed
from mcsim._channels.fading_models import FADING_MODELS, split_fading
from mcsim._experiment.values import Label, Value, declared, is_own_parameter, show_setting
from mcsim._model.distributions import mean_of
from mcsim._model.parameters import PAIRS
from mcsim_kernels.array_types import Floats

# Each SI unit's level, and the SI value at 0 dB.
_LEVELS = {"1": ("dB", 1.0), "W": ("dBm", 1e-3), "W/Hz": ("dBm/Hz", 1e-3)}
_EQUALS = "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"
_WORDS = {"cpu": "CPU speed", "task bits": "task length", "dvfs": "DVFS"}


class Unit(NamedTuple):
    name: str
    size: float  # in SI units
    is_level: bool = False  # It is in decibels, and `size` is at 0 dB.

    def from_si(self, values: Floats) -> Floats:
        return 10 * np.log10(values / self.size) if self.is_level else values / self.size

    def number(self, value: float, digits: int) -> str:
        shown = self.from_si(np.array(value))
        if self.is_level:
            shown = shown.round(12) + 0.0  # 0 dBm would otherwise be written as -1e-15, or -0.
        return f"{shown:.{digits}g}"

    def to_si(self, values: Floats) -> Floats:
        return self.size * (10 ** (values / 10) if self.is_level else values)


def unit_for(name: str, values: Iterable[float]) -> Unit:
    unit = declared(name).unit
    ordinary = np.array([value for value in values if 0 < value < math.inf])
    # A delay weight is in watts, but it is a price and not a signal's power.
    if unit in _LEVELS and not is_delay_weight(name) and ordinary.size:
        level = Unit(*_LEVELS[unit], is_level=True)
        # A file does not say how a sweep was typed, but only dBm gives powers with round levels.
        levels = level.from_si(ordinary)
        if unit != "W" or np.allclose(levels, levels.round(2), rtol=0, atol=1e-7):
            return level
    size, prefixed_unit = prefixed(float(np.median(ordinary)) if ordinary.size else 1.0, unit)
    return Unit(prefixed_unit, size)


def position(value: Value) -> float:
    """A distribution stands at its mean, and a fading model at its parameter."""
    if isinstance(value, Label):
        return value.row
    return split_fading(value)[1] if isinstance(value, str) else float(mean_of(value))


def fading_kind(value: Value) -> str:
    """Nothing, unless it is a fading model."""
    return split_fading(value)[0] if isinstance(value, str) and not isinstance(value, Label) else ""


def rank(value: Value) -> tuple[int, float, str]:
    """The order along an axis, in which fading models of a kind stay together."""
    kind = fading_kind(value)
    return [*FADING_MODELS, kind].index(kind), position(value), str(value)


def _fading_words(fading: str, digits: int) -> str:
    kind, shape = split_fading(fading)
    if kind not in FADING_MODELS:
        return kind
    if FADING_MODELS[kind].letter:
        return f"{kind.capitalize()} {FADING_MODELS[kind].letter}{_EQUALS}{shape:.{digits}g}"
    return kind if kind == "none" else kind.capitalize()


def value_texts(name: str, values: Iterable[Value]) -> dict[Value, str]:
    """Each value with its unit, as plain text."""
    values = list(values)
    unit = unit_for(name, [value for value in values if isinstance(value, float)])

    def text(value: Value, digits: int) -> str:
        if fading_kind(value):
            return _fading_words(str(value), digits)
        if not isinstance(value, float):
            return show_setting(name, value)
        if unit.is_level and 0 < value < math.inf:
            return f"{unit.number(value, digits)} {unit.name}"
        if value == math.inf and not is_own_parameter(name):
            return "no limit"
        return show_setting(name, value, max(digits, 9) if is_count(name, value) else digits)

    return dict(zip(values, distinct_texts(text, values), strict=True))


def distinct_texts(text: Callable[[Any, int], str], values: Collection[Any]) -> list[str]:
    """In as few digits as tell the values apart."""
    for digits in range(4, 17):
        texts = [text(value, digits) for value in values]
        if len(set(texts)) == len(texts):
            break
    return texts


def is_count(name: str, value: float) -> bool:
    return (name == "relay_antennas" or is_own_parameter(name)) and float(value).is_integer()


def is_delay_weight(name: str) -> bool:
    return name == "delay_weight" and not is_own_parameter(name)


def parameter_words(name: str) -> str:
    """A name of the user's is an identifier, and stays as it is."""
    if is_own_parameter(name):
        return name
    words = re.sub(r"(?:user_)?(.*)_([12])$", r"user \2's \1", name).replace("_", " ")
    for short, full in _WORDS.items():
        words = words.replace(short, full)
    return words[0].upper() + words[1:]


def parameter_symbol(name: str) -> str:
    """As mathematics, without its dollars."""
    symbol = declared(name).symbol
    if name in PAIRS:
        symbol = symbol.removesuffix("1").rstrip("_")
    symbol = re.sub(r"\b(sigma|eta|epsilon|lambda)(?![a-z])", r"\\\1", symbol)
    symbol = re.sub(r"_(\w+)", r"_{\1}", symbol)
    if "peak_power" in name:
        symbol += r"^{\max}"
    if "circuit_power" in name:
        symbol += r"^{\mathrm{c}}"
    return symbol
