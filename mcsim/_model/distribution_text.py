"""Read a distribution where a number may stand. Faults are ValueErrors with a reason."""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mcsim._base import units
from mcsim._base.errors import suggestion
from mcsim._base.user_code import names_code
from mcsim_kernels.random.distribution_form import (
    CHOICE,
    EXPONENTIAL,
    LINEAR,
    NORMAL,
    DistributionForm,
    quantiles_of,
)
from .distributions import (
    LEAST_INSIDE,
    MOST_AT_EXCLUDED_ENDS,
    OWN,
    TRACE,
    Distribution,
    check_part_inside,
    integrated_mean,
)
from .own_distribution import is_distribution, own_distribution, stored_distribution
from .parameters import Parameter
from .trace import stored_trace

_SPELLINGS = {
    "uniform": "uniform:A:B",
    "choice": "choice:A:B:...",
    "normal": "normal:MEAN:SD",
    "exponential": "exponential:MEAN",
}
_NEPERS = math.log(10) / 10  # in a decibel
# A distribution starts with a word and a colon, or its name. A range may start with inf or log.
_START = re.compile(
    rf"\s*((?!(inf|infinity|log)\s*:)[a-z][a-z_-]*\s*:|({'|'.join(_SPELLINGS)})\b)", re.I
)


def names_distribution(value: Any) -> bool:
    if isinstance(value, str):
        return bool(_START.match(value)) or names_code(value)
    return isinstance(value, Distribution) or is_distribution(value)


class _Scale(NamedTuple):
    """The scale on which a distribution is written: SI units, or decibels."""

    parameter: Parameter
    decibels: str = ""  # the unit, as in dBm

    def to_si(self, number: float) -> float:
        if not self.decibels:
            return number
        return units.parse_value(f"{number!r}{self.decibels}", self.parameter.unit)

    @property
    def limits(self) -> tuple[float, float]:
        """The parameter's finite range, on this scale."""
        low = self.parameter.low
        high = self.parameter.highest_finite
        if not self.decibels:
            return low, high
        reference = self.to_si(0.0)
        lowest = 10 * math.log10(low / reference) if low > 0 else -math.inf
        return lowest, 10 * math.log10(high / reference)

    def form_in_si(self, form: DistributionForm) -> DistributionForm:
        if form.curve == CHOICE:  # Each is in SI units and allowed already, and may be inf.
            return form
        low = max(self.to_si(form.low), self.parameter.low)
        high = min(self.to_si(form.high), self.parameter.high)
        form = form._replace(low=low, high=high)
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
        """Exact, as files hold it."""
        return repr(number).removesuffix(".0") + self.decibels

    def words(self, number: float) -> str:
        """As people read it."""
        if self.decibels or self.parameter.unit in ("1", "W/Hz"):
            return f"{number:.10g}{self.decibels}"
        if number in (0, math.inf):  # These need no unit.
            return f"{abs(number):g}"
        return self.parameter.show(number).replace(" ", "")


def _check_units(parts: list[str]) -> list[str]:
    """The unit of each number. Beside others, only inf and 0 may lack theirs, and 0 not in dB."""
    quantities = [units.split_quantity(part) for part in parts]
    given_units = [quantity.unit for quantity in quantities if quantity.unit]
    has_decibels = any("dB" in unit for unit in given_units)
    for number, unit in quantities:
        needs_unit = number.is_finite() and (number != 0 or has_decibels)
        if given_units and needs_unit and not unit:
            raise ValueError(
                f"{number} has no unit, so it is ambiguous beside {given_units[-1]}; "
                f"write the unit on every number, as in {number}{given_units[-1]}"
            )
    return [quantity.unit for quantity in quantities]


def _read_numbers(kind: str, parts: list[str], parameter: Parameter) -> tuple[list[float], _Scale]:
    written_units = _check_units(parts)
    if kind == "choice" or not any("dB" in unit for unit in written_units):
        return [units.parse_value(part, parameter.unit) for part in parts], _Scale(parameter)
    units.parse_value(parts[0], parameter.unit)  # Refuses a unit of another kind.
    decibels = written_units[0]
    allowed = (decibels, "dB") if kind == "normal" else (decibels,)
    if "dB" not in decibels or written_units[-1] not in allowed:
        raise ValueError(
            "a distribution in dB needs one unit, as in uniform:0dBm:30dBm, or normal:20dBm:3dB"
        )
    numbers = [float(units.split_quantity(part).number) for part in parts]
    return numbers, _Scale(parameter, decibels)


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
    return DistributionForm(LINEAR, shift=low, scale=high - low, low=low, high=high)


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
    start = math.erfc((mean - low) / spread / math.sqrt(2)) / 2  # P(X < low)
    stop = math.erfc((mean - high) / spread / math.sqrt(2)) / 2
    if scale.is_at_excluded_end(mean):
        check_part_inside(scale.parameter, stop - start, LEAST_INSIDE)
    return DistributionForm(
        NORMAL, shift=mean, scale=spread, start=start, width=stop - start, low=low, high=high
    )


def _exponential(scale: _Scale, mean: float) -> DistributionForm:
    if mean <= 0 and scale.decibels:
        raise ValueError(
            "a distribution in dB is that of the level, whose mean must be above 0; "
            f"for an exponential value, write exponential:{scale.to_si(mean):g}"
        )
    if mean <= 0:
        raise ValueError("the mean must be above 0")
    scale.check(mean)
    low, high = scale.limits
    low = max(low, 0.0)
    # It has no memory, so truncating it below is shifting it.
    width = -math.expm1((low - high) / mean)
    return DistributionForm(EXPONENTIAL, shift=low, scale=mean, width=width, low=low, high=high)


_MAKERS: dict[str, Callable[..., DistributionForm]] = {
    "uniform": _uniform,
    "choice": _choice,
    "normal": _normal,
    "exponential": _exponential,
}


def _kind_and_parts(text: str) -> tuple[str, list[str]]:
    kind, *parts = (part.strip() for part in text.split(":"))
    kind = kind.lower()
    if kind not in _SPELLINGS:
        raise ValueError(f"{kind} is not a distribution; {suggestion(kind, _SPELLINGS.values())}")
    spelling = _SPELLINGS[kind]
    is_complete = len(parts) >= 2 if kind == "choice" else len(parts) == spelling.count(":")
    if not is_complete:
        raise ValueError(
            f"write it as {spelling}, with colons; a comma starts another distribution"
        )
    return kind, parts


def _spelt(kind: str, numbers: list[str], scale: _Scale) -> str:
    if kind == "normal" and scale.decibels:  # The deviation of a level in dBm is in dB.
        mean, spread = numbers
        numbers = [mean, spread.replace(scale.decibels, "dB")]
    return ":".join([kind, *numbers])


def _built_in(written: str, parameter: Parameter) -> Distribution:
    kind, parts = _kind_and_parts(written)
    numbers, scale = _read_numbers(kind, parts, parameter)
    if kind != "choice" and not all(map(math.isfinite, numbers)):
        raise ValueError(f"the numbers of {_SPELLINGS[kind]} must be finite")
    form = scale.form_in_si(_MAKERS[kind](scale, *numbers))
    quantiles = partial(quantiles_of, form)
    if kind in ("uniform", "choice") and not scale.decibels:
        mean = math.fsum(numbers) / len(numbers)
    else:
        mean = integrated_mean(quantiles)
    text = _spelt(kind, [scale.text(number) for number in numbers], scale)
    words = _spelt(kind, [scale.words(number) for number in numbers], scale)
    return Distribution(text, words, mean, form.low, form.high, quantiles, form)


def parse_distribution(value: Any, parameter: Parameter) -> Distribution:
    """Text never loads code here: FILE.py:NAME must have been replaced by what it names."""
    if parameter.choices:
        raise ValueError(
            f"it is discrete, and takes no distribution; list any of {parameter.allowed}"
        )
    if isinstance(value, Distribution):
        return value
    if not isinstance(value, str):
        return own_distribution(value, parameter)
    if value.startswith(f"{OWN}:"):
        return stored_distribution(value)
    if value.startswith(f"{TRACE}:"):
        return stored_trace(value, parameter)
    if names_code(value):
        raise ValueError("only a flag or a keyword of run or outage loads code, never a file")
    return _built_in(value, parameter)
