"""The one form of the built-in distributions of parameters, and its quantiles. Imports no Numba.

`to_quantiles` is their one definition. NumPy runs it for readers that need a few quantiles, and
`parameters.py` compiles it to draw values, with the kernels' own versions of the primitives.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy import clip as clamp
from numpy import exp, log1p

from mcsim_kernels.array_types import Floats

LINEAR, NORMAL, EXPONENTIAL, CHOICE = range(4)
_LARGEST_EXPONENT = 700.0


class DistributionForm(NamedTuple):
    """The quantile of u is shift + scale * curve(start + width * u), or e to that for a level.

    The curves are the quantile functions of the standard uniform, normal and exponential
    distributions, and a choice among `choices`.
    """

    curve: int = LINEAR
    shift: float = 0.0
    scale: float = 1.0
    start: float = 0.0  # These two truncate the distribution.
    width: float = 1.0
    is_level: bool = False  # It is written in dB.
    low: float = 0.0  # A value beyond these is moved to them.
    high: float = 1.0
    choices: Floats = np.empty(0)


def indices(values: Floats) -> Iterable[Any]:
    """A kernel takes the elements one by one, and NumPy all at once."""
    return [slice(None)]


def fma(x: Any, y: Any, z: Any) -> Any:
    return x * y + z


def normal_quantile(chance: Any) -> Any:
    from scipy.special import ndtri

    return ndtri(chance)


def to_quantiles(form: DistributionForm, values: Floats) -> None:
    """Replace each of the `values`, which is start + width * u, by the quantile of u < 1."""
    if form.curve == CHOICE:
        for i in indices(values):
            values[i] = form.choices[np.uint64(values[i] * form.choices.size)]
        return
    if form.curve == NORMAL:
        for i in indices(values):
            values[i] = normal_quantile(values[i])
    if form.curve == EXPONENTIAL:
        for i in indices(values):
            values[i] = -log1p(-values[i])
    for i in indices(values):
        values[i] = fma(form.scale, values[i], form.shift)
    if form.is_level:
        for i in indices(values):
            values[i] = exp(clamp(values[i], -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
    for i in indices(values):
        values[i] = clamp(values[i], form.low, form.high)


def quantiles_of(form: DistributionForm, chances: Floats) -> Floats:
    """What a kernel draws for these uniform numbers, but for rounding."""
    values: Floats = fma(form.width, chances, form.start)
    with np.errstate(all="ignore"):
        to_quantiles(form, values)
    return values
