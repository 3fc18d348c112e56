"""The law of a random parameter. A value is its quantile of a uniform number."""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mcsim_kernels.array_types import Floats

Quantiles = Callable[[Floats], Floats]
OWN = "distribution"  # The kind of a user's own.
_MEAN_NODES = 2049


@dataclasses.dataclass(frozen=True)
class Law:
    text: str  # exact, as files hold it
    words: str = dataclasses.field(compare=False)  # as people read it
    # These three are in SI units, after truncation to the parameter's range.
    mean: float = dataclasses.field(compare=False)
    low: float = dataclasses.field(compare=False)
    high: float = dataclasses.field(compare=False)
    # A user's own has none once it is read from a file, or sent to another process.
    quantiles: Quantiles | None = dataclasses.field(compare=False, repr=False)
    choices: tuple[float, ...] = dataclasses.field(default=(), compare=False)

    @property
    def kind(self) -> str:
        return self.text.partition(":")[0]

    @property
    def is_own(self) -> bool:
        return self.kind == OWN

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"quantiles": None} if self.is_own else vars(self)

    def __str__(self) -> str:
        return self.words


def mean_of(value: Any) -> Any:
    """Where a law stands among numbers."""
    return value.mean if isinstance(value, Law) else value


def integrated_mean(quantiles: Quantiles) -> float:
    """The trapezoid rule over a normal variable, rounded to the digits that it can vouch for."""
    from scipy.special import ndtr

    nodes = np.linspace(-8, 8, _MEAN_NODES)
    return float(f"{np.average(quantiles(ndtr(nodes)), weights=np.exp(-(nodes**2) / 2)):.11g}")


# SciPy's functions give the same bits on every CPU, which NumPy's own exp and log do not.


def uniform(low: float, high: float, chances: Floats) -> Floats:
    values = chances * (high - low)
    values += low
    return values


def choice(choices: tuple[float, ...], chances: Floats) -> Floats:
    return np.take(choices, (chances * len(choices)).astype(np.intp), mode="clip")


def normal(mean: float, spread: float, low: float, high: float, chances: Floats) -> Floats:
    from scipy.special import ndtr, ndtri

    if not spread:
        return np.full(chances.shape, mean)
    values: Floats = uniform(ndtr((low - mean) / spread), ndtr((high - mean) / spread), chances)
    ndtri(values, out=values)
    values *= spread
    values += mean
    return values


def exponential(mean: float, low: float, high: float, chances: Floats) -> Floats:
    from scipy.special import log1p

    low = max(low, 0.0)
    values: Floats = log1p(chances * math.expm1((low - high) / mean))
    values *= -mean
    values += low
    return values


def from_decibels(levels: Quantiles, reference: float, chances: Floats) -> Floats:
    from scipy.special import exp10

    return np.asarray(reference * exp10(levels(chances) / 10))


def _clipped(quantiles: Quantiles, low: float, high: float, chances: Floats) -> Floats:
    values = quantiles(chances)
    return values.clip(low, high, out=values)


def within(quantiles: Quantiles, low: float, high: float) -> Quantiles:
    """Keep rounding from taking a value beyond the law's ends."""
    return partial(_clipped, quantiles, low, high)
