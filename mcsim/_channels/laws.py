"""The fading laws. Each has a kernel of the same name in `mcsim_kernels.random.fading`."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mcsim._base.units import parse_value
from mcsim_kernels.array_types import Floats


class Law(NamedTuple):
    """Its functions take the law's parameter first."""

    title: str
    # P(gain < x) falls like x to this power in a deep fade.
    diversity: Callable[[float], float]
    density: Callable[[float, Floats], Floats] | None = None  # of the gain, if it is random
    deep_fades: Callable[[float], float] = lambda _: 1.0  # the chance of one in which that holds
    symbol: str = ""  # of its parameter, if it has one
    unit: str = ""
    least: float = 0.0


def _rician_density(k: float, gain: Floats) -> Floats:
    from scipy.special import i0e

    scaled = np.sqrt((k + 1) * gain)
    return (k + 1) * np.exp(-((scaled - math.sqrt(k)) ** 2)) * i0e(2 * math.sqrt(k) * scaled)


def _nakagami_density(m: float, gain: Floats) -> Floats:
    return np.exp(m * math.log(m) - math.lgamma(m) + (m - 1) * np.log(gain) - m * gain)


LAWS = {
    "rayleigh": Law("Rayleigh fading", lambda _: 1.0, lambda _, gain: np.exp(-gain)),
    "rician": Law(
        "Rician fading with K = {:g}",
        lambda _: 1.0,
        _rician_density,
        deep_fades=lambda k: math.exp(-k) / (k + 1),
        symbol="K",
        unit="1",
    ),
    "nakagami": Law(
        "Nakagami fading with m = {:g}", lambda m: m, _nakagami_density, symbol="M", least=0.5
    ),
    "none": Law("no fading", lambda _: math.inf),
}
SPELLINGS = ", ".join(f"{name}:{law.symbol}".rstrip(":") for name, law in LAWS.items())


def split_fading(fading: str) -> tuple[str, float]:
    name, _, shape = fading.partition(":")
    return name, float(shape or 0)


def parse_fading(value: Any) -> str:
    name, colon, text = str(value).strip().partition(":")
    law = LAWS.get(name := name.lower())
    if name == "recorded":
        raise ValueError("give the recorded channels with --channels, or channels=")
    if law is None or (not text if law.symbol else colon):
        raise ValueError(f"must be one of {SPELLINGS}")
    if not law.symbol:
        return name
    shape = parse_value(text, law.unit)
    if not law.least <= shape <= 1e6:
        raise ValueError(f"{law.symbol} must be from {law.least:g} to 1e6")
    return f"{name}:{shape!r}".removesuffix(".0")
