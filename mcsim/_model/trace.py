"""A parameter's value in each trial, which stands wherever a distribution may."""

import hashlib
import math

import numpy as np

from mcsim_kernels.array_types import Floats
from .distributions import TRACE, Distribution
from .parameters import Parameter

_DIGEST_DIGITS = 24


def _described(text: str, parameter: Parameter, rows: Floats | None) -> Distribution:
    _, _count, *numbers, _digest = text.split(":")
    mean, low, high = map(float, numbers)
    words = f"trace from {parameter.show(low, 4)} to {parameter.show(high, 4)}"
    return Distribution(text, words, mean, low, high, quantiles=None, rows=rows)


def trace_of(rows: Floats, parameter: Parameter) -> Distribution:
    """From checked values in SI units. Its text tells it from any other trace."""
    digest = hashlib.sha256(np.ascontiguousarray(rows, "<f8").data).hexdigest()
    low, high = float(rows.min()), float(rows.max())
    mean = min(max(math.fsum(rows) / rows.size, low), high)  # An exact sum is alike on all systems.
    text = f"{TRACE}:{rows.size}:{mean!r}:{low!r}:{high!r}:{digest[:_DIGEST_DIGITS]}"
    return _described(text, parameter, rows)


def stored_trace(text: str, parameter: Parameter) -> Distribution:
    """What a file remembers of a trace. It has no rows."""
    try:
        return _described(text, parameter, None)
    except ValueError:
        raise ValueError("give a trace as a column of --trace FILE") from None


def row_count(trace: Distribution) -> int:
    return int(trace.text.split(":")[1])
