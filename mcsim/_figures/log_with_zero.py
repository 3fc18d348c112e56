"""A logarithmic scale that also has a place for 0."""

import math
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.scale import SymmetricalLogTransform

from mcsim_kernels.array_types import Floats

_MOST_LABELS = 6
_LEAST_PLAIN, _GREATEST_PLAIN = -2, 4  # Other powers of ten are written as such.


class LogScaleWithZero:
    """It is linear from 0 to the power of ten at or below the least of the positive places."""

    def __init__(self, positive_places: Floats) -> None:
        self._first_power = math.floor(math.log10(positive_places[0]) + 1e-9)
        decades = math.log10(positive_places[-1]) - self._first_power
        self._settings = {"linthresh": 10.0**self._first_power, "linscale": max(decades / 6, 0.4)}
        self._transform = SymmetricalLogTransform(10, **self._settings)

    def to_linear(self, places: Floats) -> Floats:
        return np.asarray(self._transform.transform(places))

    def from_linear(self, distances: Floats) -> Floats:
        return np.asarray(self._transform.inverted().transform(distances))

    def apply(self, ax: Any, direction: str) -> None:
        getattr(ax, f"set_{direction}scale")("symlog", **self._settings)
        axis = getattr(ax, f"{direction}axis")
        powers = range(self._first_power, math.floor(math.log10(axis.get_view_interval()[1])) + 1)
        step = math.ceil(len(powers) / _MOST_LABELS)
        axis.set_major_locator(ticker.FixedLocator([0, *(10.0**power for power in powers[::step])]))
        # Ticks within a decade show where the scale is logarithmic.
        multiples = range(2, 10) if step == 1 else [1]
        minor = [multiple * 10.0**power for power in powers for multiple in multiples]
        axis.set_minor_locator(ticker.FixedLocator(minor))
        if powers[0] >= _LEAST_PLAIN and powers[-1] <= _GREATEST_PLAIN:
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
