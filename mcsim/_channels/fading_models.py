"""The fading laws. Each has a kernel of the same name in `mcsim_kernels.random.fading`."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mcsim._base.parsers import comma_list
from mcsim._base.units import is_axis, parse_values
from mcsim_kernels.array_types import Floats

# These stand in place of a fading law.
RECORDED, FUNCTION = "recorded", "function"


class FadingModel(NamedTuple):
    """Its functions take the law's parameter first."""

    title: str
    # P(gain < x) falls like x to this power in a deep fade.
    diversity: Callable[[float], float]
    density: Callable[[float, Floats], Floats] | None = None  # of the gain, if it is random
    deep_fades: Callable[[float], float] = lambda _: 1.0  # the chance of one in which that holds
    symbol: str = ""  # of its parameter, if it has one
    unit: str = ""
    least: float = 0.0
    letter: str = ""  # These two name that parameter on the axis of a figure.
    parameter: str = ""


def _rician_density(k: float, gain: Floats) -> Floats:
    from scipy.special import i0e

    scaled = np.sqrt((k + 1) * gain)
    return (k + 1) * np.exp(-((scaled - math.sqrt(k)) ** 2)) * i0e(2 * math.sqrt(k) * scaled)


def _nakagami_density(m: float, gain: Floats) -> Floats:
    return np.exp(m * math.log(m) - math.lgamma(m) + (m - 1) * np.log(gain) - m * gain)


FADING_MODELS = {
    "rayleigh": FadingModel("Rayleigh fading", lambda _: 1.0, lambda _, gain: np.exp(-gain)),
    "rician": FadingModel(
        "Rician fading with K = {:g}",
        lambda _: 1.0,
        _rician_density,
        deep_fades=lambda k: math.exp(-k) / (k + 1),
        symbol="K",
        unit="1",
        letter="K",
        parameter="Rician factor",
    ),
    "nakagami": FadingModel(
        "Nakagami fading with m = {:g}",
        lambda m: m,
        _nakagami_density,
        symbol="M",
        least=0.5,
        letter="m",
        parameter="Nakagami parameter",
    ),
    "none": FadingModel("no fading", lambda _: math.inf),
}
SPELLINGS = ", ".join(f"{name}:{law.symbol}".rstrip(":") for name, law in FADING_MODELS.items())


def split_fading(fading: str) -> tuple[str, float]:
    name, _, shape = fading.partition(":")
    return name, float(shape or 0)


def _parse_laws(word: str) -> list[str]:
    name, colon, text = word.strip().partition(":")
    law = FADING_MODELS.get(name := name.lower())
    if name == RECORDED:
        raise ValueError("give the recorded channels with --channels, or channels=")
    if name == FUNCTION:
        raise ValueError("give the channel's function with --channels FILE.py:NAME, or channels=")
    if law is None or (not text if law.symbol else colon):
        raise ValueError(f"must be one of {SPELLINGS}")
    if not law.symbol:
        return [name]
    shapes = parse_values(text, law.unit)
    if not all(law.least <= shape <= 1e6 for shape in shapes):
        raise ValueError(f"{law.symbol} must be from {law.least:g} to 1e6")
    return [f"{name}:{abs(shape)!r}".removesuffix(".0") for shape in shapes]


def parse_fading(value: Any) -> str | tuple[str, ...]:
    """One law, or an axis of them. In a list, a number continues the law before it."""
    is_list = is_axis(value) and not isinstance(value, str)
    words: list[str] = []
    for word in comma_list(value) or [""]:
        if words and re.match(r"[-+.\d]", word):
            words[-1] += f",{word}"
        else:
            words.append(word)
    laws = tuple(law for word in words for law in _parse_laws(word))
    if len(set(laws)) < len(laws):
        raise ValueError("a law is repeated; give each once")
    return laws if is_list or len(laws) > 1 or words[0].count(":") > 1 else laws[0]
