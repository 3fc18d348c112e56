"""The fading laws. Each has a kernel of the same name in `mcsim_kernels.random.fading`."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from mcsim._base.units import parse_value


class Law(NamedTuple):
    title: str
    # P(gain < x) falls like x to this power in a deep fade, given the law's parameter.
    diversity: Callable[[float], float]
    symbol: str = ""  # of its parameter, if it has one
    unit: str = ""
    least: float = 0.0


LAWS = {
    "rayleigh": Law("Rayleigh fading", lambda _: 1.0),
    "rician": Law("Rician fading with K = {:g}", lambda _: 1.0, "K", "1"),
    "nakagami": Law("Nakagami fading with m = {:g}", lambda m: m, "M", least=0.5),
    "none": Law("no fading", lambda _: math.inf),
}
SPELLINGS = ", ".join(f"{name}:{law.symbol}".rstrip(":") for name, law in LAWS.items())


def split_fading(fading: str) -> tuple[str, float]:
    name, _, shape = fading.partition(":")
    return name, float(shape or 0)


def parse_fading(value: Any) -> str:
    name, colon, text = str(value).strip().partition(":")
    law = LAWS.get(name := name.lower())
    if law is None or (not text if law.symbol else colon):
        raise ValueError(f"must be one of {SPELLINGS}")
    if not law.symbol:
        return name
    shape = parse_value(text, law.unit)
    if not law.least <= shape <= 1e6:
        raise ValueError(f"{law.symbol} must be from {law.least:g} to 1e6")
    return f"{name}:{shape!r}".removesuffix(".0")
