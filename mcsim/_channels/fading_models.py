"""The fading models. Each has a stage that draws its gains in `mcsim_kernels.random.fading`."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mcsim._base.parsers import comma_list
from mcsim._base.units import GEOMETRIC, is_axis, parse_values
from mcsim_kernels.array_types import Floats

# These stand in place of a fading model.
RECORDED, FUNCTION = "recorded", "function"


class FadingModel(NamedTuple):
    """Its functions take the model's shape first: K for Rician fading, m for Nakagami fading."""

    title: str
    # P(gain < x) falls like x to this power in a deep fade.
    diversity: Callable[[float], float]
    density: Callable[[float, Floats], Floats] | None = None  # of the gain, if it is random
    deep_fades: Callable[[float], float] = lambda _: 1.0  # the chance of one in which that holds
    symbol: str = ""  # of its shape, if it has one
    unit: str = ""
    least: float = 0.0
    letter: str = ""  # These two name the shape on the axis of a figure.
    parameter: str = ""


def _rician_density(k: float, gain: Floats) -> Floats:
    from scipy.special import i0e

    scaled = np.sqrt((k + 1) * gain)
    return (k + 1) * np.exp(-((scaled - math.sqrt(k)) ** 2)) * i0e(2 * math.sqrt(k) * scaled)


def _nakagami_density(m: float, gain: Floats) -> Floats:
    return np.exp(m * math.log(m) - math.lgamma(m) + (m - 1) * np.log(gain) - m * gain)


FADING_MODELS = {
    "rayleigh": FadingModel(
        "Rayleigh fading", diversity=lambda _: 1.0, density=lambda _, gain: np.exp(-gain)
    ),
    "rician": FadingModel(
        "Rician fading with K = {:g}",
        diversity=lambda _: 1.0,
        density=_rician_density,
        deep_fades=lambda k: math.exp(-k) / (k + 1),
        symbol="K",
        unit="1",
        letter="K",
        parameter="Rician factor",
    ),
    "nakagami": FadingModel(
        "Nakagami fading with m = {:g}",
        diversity=lambda m: m,
        density=_nakagami_density,
        symbol="M",
        least=0.5,
        letter="m",
        parameter="Nakagami parameter",
    ),
    "none": FadingModel("no fading", diversity=lambda _: math.inf),
}
SPELLINGS = ", ".join(f"{name}:{model.symbol}".rstrip(":") for name, model in FADING_MODELS.items())


def split_fading(fading: str) -> tuple[str, float]:
    """A model's name and its shape, which is 0 if it has none."""
    name, _, shape = fading.partition(":")
    return name, float(shape or 0)


def _parse_models(word: str) -> list[str]:
    """One model, with each of its shapes if they are a list or a range."""
    name, colon, text = word.strip().partition(":")
    name = name.lower()
    if name == RECORDED:
        raise ValueError("give the recorded channels with --channels")
    if name == FUNCTION:
        raise ValueError("give the channel's function, or its FILE.py:NAME, with --channels")
    model = FADING_MODELS.get(name)
    if model and not model.symbol and not colon:
        return [name]
    if not (model and model.symbol and text):
        raise ValueError(f"must be one of {SPELLINGS}")
    shapes = parse_values(text, model.unit)
    if not all(model.least <= shape <= 1e6 for shape in shapes):
        raise ValueError(f"{model.symbol} must be from {model.least:g} to 1e6")
    return [f"{name}:{abs(shape)!r}".removesuffix(".0") for shape in shapes]


def parse_fading(value: Any) -> str | tuple[str, ...]:
    """One model, or an axis of them. In a list, a number continues the model before it."""
    words: list[str] = []
    for word in comma_list(value) or [""]:
        if words and (re.match(r"[-+.\d]", word) or GEOMETRIC.match(word)):
            words[-1] += f",{word}"
        else:
            words.append(word)
    models = tuple(model for word in words for model in _parse_models(word))
    if len(set(models)) < len(models):
        raise ValueError("a fading model is repeated; give each once")
    is_list = is_axis(value) and not isinstance(value, str)
    is_range = words[0].count(":") > 1
    if is_list or is_range or len(models) > 1:
        return models
    return models[0]
