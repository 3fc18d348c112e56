"""Read a law where a number may stand. Each function raises ValueError with a reason."""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mcsim._base import units
from mcsim._base.errors import suggestion
from mcsim._user_code.loading import names_code
from mcsim_kernels.random.distribution_form import (
    CHOICE,
    EXPONENTIAL,
    LINEAR,
    NORMAL,
    DistributionForm,
)
from . import distributions
from .distributions import LEAST_INSIDE, MOST_AT_EXCLUDED_ENDS, OWN, Distribution, check_part_inside
from .own_distribution import is_distribution, own_distribution, stored_distribution
from .parameters import Parameter

_SPELLINGS = {
    "uniform": "uniform:A:B",
    "choice": "choice:A:B:...",
    "normal": "normal:MEAN:SD",
    "exponential": "exponential:MEAN",
}
_NEPERS = math.log(10) / 10  # in a decibel
_START = re.compile(rf"\s*((?!inf(inity)?\s*:)[a-z][a-z_-]*\s*:|({'|'.join(_SPELLINGS)})\b)", re.I)


def names_distribution(value: Any) -> bool:
    if isinstance(value, str):
        return bool(_START.match(value)) or names_code(value)
    return isinstance(value, Distribution) or is_distribution(value)


class _Scale(NamedTuple):
    """The scale on which a law is written: SI units, or decibels."""

    parameter: Parameter
    decibels: str = ""  # the unit, as in dBm

    def to_si(self, number: float) -> float:
        if not self.decibels:
            return number
        return units.parse_value(f"{number!r}{self.decibels}", self.parameter.unit)

    @property
    def limits(self) -> tuple[float, float]:
        low, high = self.parameter.low, self.parameter.highest_finite
        if not self.decibels:
            return low, high
        reference = self.to_si(0.0)
        lowest = 10 * math.log10(low / reference) if low else -math.inf
        return lowest, 10 * math.log10(high / reference)

    def form_in_si(self, form: DistributionForm) -> DistributionForm:
        low = max(self.to_si(form.low), self.parameter.low)
        form = form._replace(low=low, high=min(self.to_si(form.high), self.parameter.high))
        if not self.decibels:
            return form
        shift = math.log(self.to_si(0.0)) + _NEPERS * form.shift
        return form._replace(shift=shift, scale=_NEPERS * form.scale, is_level=True)

    def check(self, number: float) -> None:
        if not self.parameter.admits(value := self.to_si(number)):
            raise ValueError(f"{value:g} is out of range; must be from {self.parameter.allowed}")

    def is_at_excluded_end(self, number: float) -> bool:
        """Whether it is such an end, or lies between that end and the range."""
        value = self.to_si(number)
        low, high = self.parameter.closed_range
        return low <= value <= high and not self.parameter.admits(value)

    def text(self, number: float) -> str:
        return repr(number).removesuffix(".0") + self.decibels

    def words(self, number: float) -> str:
        if self.decibels or self.parameter.unit in ("1", "W/Hz"):
            return f"{number:.10g}{self.decibels}"
        return self.parameter.show(number).replace(" ", "") if number else "0"


def _check_units(parts: list[str]) -> list[str]:
    """The unit of each number. Only 0 and inf mean the same in all of them."""
    quantities = [units.split_quantity(part) for part in parts]
    marked = [x.unit for x in quantities if x.unit]
    for number, unit in quantities:
        is_plain = not number.is_finite() or not (number or any("dB" in x for x in marked))
        if marked and not unit and not is_plain:
            raise ValueError(
                f"{number} has no unit, so it is ambiguous beside {marked[-1]}; "
                f"write the unit on every number, as in {number}{marked[-1]}"
            )
    return [x.unit for x in quantities]


def _numbers(kind: str, parts: list[str], parameter: Parameter) -> tuple[list[float], _Scale]:
    written = _check_units(parts)
    if kind == "choice" or not any("dB" in unit for unit in written):
        return [units.parse_value(part, parameter.unit) for part in parts], _Scale(parameter)
    units.parse_value(parts[0], parameter.unit)  # Refuses a unit of another kind.
    allowed = (written[0], "dB") if kind == "normal" else (written[0],)
    if "dB" not in written[0] or written[-1] not in allowed:
        raise ValueError(
            "a law in dB needs one unit, as in uniform:0dBm:30dBm, or normal:20dBm:3dB"
        )
    numbers = [float(units.split_quantity(part).number) for part in parts]
    return numbers, _Scale(parameter, written[0])


def _uniform(scale: _Scale, low: float, high: float) -> DistributionForm:
    if low > high:
        raise ValueError("the bounds are reversed; in uniform:A:B, A is the lower")
    for end in (low, high):
        if low == high or not scale.is_at_excluded_end(end):
            scale.check(end)
    if scale.is_at_excluded_end(low) or scale.is_at_excluded_end(high):
        # The few values beyond the range are moved to its end, and all others stay as written.
        least, greatest = scale.limits
        inside = (min(high, greatest) - max(low, least)) / (high - low)
        check_part_inside(scale.parameter, inside, 1 - MOST_AT_EXCLUDED_ENDS)
    return DistributionForm(LINEAR, low, high - low, low=low, high=high)


def _choice(scale: _Scale, *choices: float) -> DistributionForm:
    for number in choices:
        scale.check(number)
    return DistributionForm(CHOICE, low=min(choices), high=max(choices), choices=np.array(choices))


def _normal(scale: _Scale, mean: float, spread: float) -> DistributionForm:
    if not scale.is_at_excluded_end(mean):
        scale.check(mean)
    if spread < 0:
        raise ValueError("the standard deviation must be at least 0")
    if not spread:
        return _uniform(scale, mean, mean)
    low, high = scale.limits
    start, stop = (math.erfc((mean - end) / spread / math.sqrt(2)) / 2 for end in (low, high))
    if scale.is_at_excluded_end(mean):
        check_part_inside(scale.parameter, stop - start, LEAST_INSIDE)
    return DistributionForm(NORMAL, mean, spread, start, stop - start, low=low, high=high)


def _exponential(scale: _Scale, mean: float) -> DistributionForm:
    if mean <= 0 and scale.decibels:
        raise ValueError(
            "a law in dB is that law of the level, whose mean must be above 0; "
            f"for an exponential value, write exponential:{scale.to_si(mean):g}"
        )
    if mean <= 0:
        raise ValueError("the mean must be above 0")
    scale.check(mean)
    low, high = max(scale.limits[0], 0.0), scale.limits[1]
    width = -math.expm1((low - high) / mean)
    return DistributionForm(EXPONENTIAL, low, mean, width=width, low=low, high=high)


_MAKERS: dict[str, Callable[..., DistributionForm]] = {
    "uniform": _uniform,
    "choice": _choice,
    "normal": _normal,
    "exponential": _exponential,
}


def _built_in(text: str, parameter: Parameter) -> Distribution:
    kind, *parts = (part.strip() for part in text.split(":"))
    if (kind := kind.lower()) not in _SPELLINGS:
        raise ValueError(f"{kind} is not a law; {suggestion(kind, _SPELLINGS.values())}")
    needed = _SPELLINGS[kind].count(":")
    if len(parts) < 2 if kind == "choice" else len(parts) != needed:
        raise ValueError(f"write it as {_SPELLINGS[kind]}, with colons; a comma starts another law")
    numbers, scale = _numbers(kind, parts, parameter)
    if kind != "choice" and not all(map(math.isfinite, numbers)):
        raise ValueError(f"the numbers of {_SPELLINGS[kind]} must be finite")
    form = scale.form_in_si(_MAKERS[kind](scale, *numbers))
    quantiles = partial(distributions.quantiles_of, form)
    is_even = kind in ("uniform", "choice") and not scale.decibels
    mean = (
        math.fsum(numbers) / len(numbers) if is_even else distributions.integrated_mean(quantiles)
    )
    texts, words = [*map(scale.text, numbers)], [*map(scale.words, numbers)]
    if kind == "normal" and scale.decibels:
        texts[1], words[1] = (x[1].replace(scale.decibels, "dB") for x in (texts, words))
    exact, readable = (":".join([kind, *each]) for each in (texts, words))
    return Distribution(exact, readable, mean, form.low, form.high, quantiles, form)


def parse_distribution(value: Any, parameter: Parameter) -> Distribution:
    """Text never loads code here: FILE.py:NAME must have been replaced by what it names."""
    if parameter.choices:
        raise ValueError(f"it is discrete, and takes no law; list any of {parameter.allowed}")
    if isinstance(value, Distribution):
        return value
    if not isinstance(value, str):
        return own_distribution(value, parameter)
    if value.startswith(f"{OWN}:"):
        return stored_distribution(value)
    if names_code(value):
        raise ValueError("only a flag or a keyword of run or outage loads code, never a file")
    return _built_in(value, parameter)
