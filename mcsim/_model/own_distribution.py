"""A user's own distribution: anything with `ppf`. Faults are ValueErrors with a reason."""

import contextlib
import dataclasses
import math
import warnings
from functools import partial
from typing import Any

import numpy as np

from mcsim._base.arrays import as_array
from mcsim._base.errors import InputError
from mcsim._base.user_code import describe_failure
from mcsim_kernels.array_types import Floats
from mcsim_kernels.random.distribution_form import DistributionForm
from .distributions import (
    LEAST_INSIDE,
    MOST_AT_EXCLUDED_ENDS,
    OWN,
    Distribution,
    Quantiles,
    check_part_inside,
    integrated_mean,
)
from .parameters import Parameter

_LEAST_CHANCE = 2.0**-53  # of the uniform numbers
# Any bounded distribution may have this part of its values out of range.
_MOST_CUT_FROM_BOUNDED = 1e-4
# So many searches, each among so many sections, leave less than the least chance.
_SEARCHES = 11
_SECTIONS = 32


class QuantileError(ValueError):
    """`place` is the index of the chance at fault, if that is known."""

    def __init__(self, fault: str, place: int | None = None) -> None:
        super().__init__(fault)
        self.place = place


def is_distribution(value: Any) -> bool:
    """SciPy's newer distributions call their quantile function `icdf`."""
    return any(callable(getattr(value, name, None)) for name in ("ppf", "icdf"))


def _call_ppf(distribution: Any, unit: str, chances: Floats) -> Floats:
    ppf = distribution.ppf if hasattr(distribution, "ppf") else distribution.icdf
    try:
        answer = ppf(chances.copy())
    except (Exception, SystemExit) as error:
        raise QuantileError(f"its ppf raised {describe_failure(error)}") from error
    try:
        values = as_array(answer, unit, 1)
    except InputError as error:
        raise QuantileError(f"what its ppf returns cannot be read: {error}") from None
    if values.shape != chances.shape or values.dtype.kind not in "fiu":
        raise QuantileError(
            f"its ppf must return a real number for each of {chances.size} chances, "
            f"not {values.dtype} of shape {values.shape}"
        )
    is_nan = np.isnan(values)
    if is_nan.any():
        place = int(is_nan.argmax())
        raise QuantileError(f"its ppf gives NaN for {float(chances[place])!r}", place)
    return np.array(values, np.float64)


def _truncated(ppf: Quantiles, form: DistributionForm, chances: Floats) -> Floats:
    """A quantile function rises, so only rounding can take it beyond its ends."""
    low, high = form.low, form.high
    values = ppf(form.start + form.width * chances)
    is_outside = (values < low * (1 - 1e-6)) | (values > high * (1 + 1e-6))
    if is_outside.any():
        place = int(is_outside.argmax())
        fault = f"its ppf does not rise: it gives {values[place]:g}, outside {low:g} to {high:g}"
        raise QuantileError(fault, place)
    return values.clip(low, high, out=values)


def _crossing(ppf: Quantiles, limit: float, side: Any) -> tuple[float, float]:
    """The chances just before and just after its quantile passes a limit."""
    before, after = _LEAST_CHANCE, 1 - _LEAST_CHANCE
    for _ in range(_SEARCHES):
        chances = np.linspace(before, after, _SECTIONS + 1)
        values = ppf(chances)
        place = int(np.searchsorted(values, limit, side).clip(1, _SECTIONS))
        before, after = chances[place - 1 : place + 1].tolist()
    return before, after


def _support(distribution: Any, ppf: Quantiles, unit: str) -> tuple[float, float]:
    """Its ends, which are taken to be infinite unless it says otherwise."""
    with contextlib.suppress(Exception), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if hasattr(distribution, "support"):  # The ppf of a discrete one starts one step early.
            low, high = as_array(distribution.support(), unit)
        else:
            low, high = ppf(np.array([0.0, 1.0]))
        return float(low), float(high)
    return -math.inf, math.inf


def _least_inside(
    ppf: Quantiles, parameter: Parameter, support: tuple[float, float], first: float, last: float
) -> float:
    """The part of it that must lie in the range, where it does from chance `first` to `last`."""
    low, high = support
    if not (math.isfinite(low) and math.isfinite(high)):
        return LEAST_INSIDE
    lower_end, upper_end = parameter.closed_range
    is_cut = first > 0 or last < 1
    if is_cut and lower_end <= low and high <= upper_end:
        # A continuous one only touches an excluded end, where a discrete one takes that value.
        middles = np.array([first / 2, (last + 1) / 2]).clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
        below, above = ppf(middles)
        if (first == 0 or below > lower_end) and (last == 1 or above < upper_end):
            return 1 - MOST_AT_EXCLUDED_ENDS
    return 1 - _MOST_CUT_FROM_BOUNDED


def _title(distribution: Any) -> str:
    """As one would write it, where SciPy has kept its arguments."""
    family = getattr(getattr(distribution, "dist", None), "name", None)
    with contextlib.suppress(AttributeError, TypeError):
        arguments = [f"{x:g}" for x in distribution.args]
        arguments += [f"{name}={x:g}" for name, x in sorted(distribution.kwds.items())]
        return f"{family}({', '.join(arguments)})"
    return type(distribution).__name__


def _own_mean(distribution: Any, unit: str) -> float:
    with contextlib.suppress(Exception):
        return float(f"{float(as_array(distribution.mean(), unit)):.11g}")
    return math.nan


def own_distribution(distribution: Any, parameter: Parameter) -> Distribution:
    """The user's distribution, truncated to the parameter's range."""
    ppf = partial(_call_ppf, distribution, parameter.unit)
    probes = ppf(np.array([_LEAST_CHANCE, 0.25, 0.5, 0.75, 1 - _LEAST_CHANCE]))
    if np.any(probes[1:] < probes[:-1]):
        raise ValueError("its ppf must rise, as a quantile function does")
    least, greatest = probes[0], probes[-1]

    # The chances from `first` to `last` give values in the range.
    first, last = 0.0, 1.0
    if least < parameter.low:
        _, first = _crossing(ppf, parameter.low, "left")
    if greatest > parameter.highest_finite:
        last, _ = _crossing(ppf, parameter.highest_finite, "right")
    inside = last - first
    low, high = support = _support(distribution, ppf, parameter.unit)
    least_inside = _least_inside(ppf, parameter, support, first, last)
    check_part_inside(parameter, inside, least_inside)

    low = float(max(min(low, least), parameter.low))
    high = float(min(max(high, greatest), parameter.highest_finite))
    truncation = DistributionForm(start=first, width=inside, low=low, high=high)
    quantiles = partial(_truncated, ppf, truncation)
    mean = _own_mean(distribution, parameter.unit) if inside > 1 - 1e-12 else math.nan
    if not low <= mean <= high:
        mean = integrated_mean(quantiles)
    untitled = Distribution("", "", mean, low, high, quantiles)
    return titled(untitled, _title(distribution))


def titled(own: Distribution, title: str) -> Distribution:
    text = f"{OWN}:{own.mean!r}:{own.low!r}:{own.high!r}:{title}"
    return dataclasses.replace(own, text=text, words=title)


def stored_distribution(text: str) -> Distribution:
    """What a file remembers of a user's distribution. It cannot be drawn from."""
    try:
        _, mean, low, high, title = text.split(":", 4)
        return Distribution(text, title, float(mean), float(low), float(high), None)
    except ValueError:
        raise ValueError("give a distribution of your own in Python, or as FILE.py:NAME") from None
