"""Logarithmic scales whose ticks read well over any range, also after the limits have changed."""

import math
from typing import Any

import numpy as np
from matplotlib import ticker

from mcsim_kernels.array_types import Floats

_NARROW = 5.0  # Below this ratio of its limits, an axis gets the ticks of a linear one.


def _is_plain(low: float, high: float) -> bool:
    """Whether the numbers need no powers of ten."""
    return 1e-3 < low < high < 1e6


def _is_short(axis: Any, low: float, high: float) -> bool:
    """Whether 5, 10 and 20 have room between the powers of ten."""
    has_room = _is_plain(low, high) and (axis.axis_name == "y" or high < 2000)
    return high / (300 if has_room else 50) < low


class _Locator(ticker.LogLocator):
    def tick_values(self, vmin: float, vmax: float) -> Any:
        axis: Any = self.axis
        low, high = sorted((vmin, vmax))
        if high / _NARROW < low:
            # All digits are written out: at thermal noise, energies differ in the seventh.
            count = 5 if high > 1.01 * low else 3
            if axis.axis_name == "y":
                count = int(np.clip(axis.get_tick_space(), 3, 7))
            linear = ticker.MaxNLocator(count, steps=[1, 2, 5, 10], min_n_ticks=count // 2 + 1)
            return [tick for tick in linear.tick_values(low, high) if tick > 0]
        if _is_short(axis, low, high):
            steps = (1, 2, 5) if high > 10 * low else (1, 2, 3, 5, 7)
            return ticker.LogLocator(subs=steps, numticks=9).tick_values(low, high)
        return super().tick_values(low, high)


class _MinorLocator(ticker.LogLocator):
    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        return [] if high / _NARROW < low else super().tick_values(low, high)


class _Formatter(ticker.Formatter):
    _chosen: ticker.Formatter = ticker.StrMethodFormatter("{x:g}")

    def set_locs(self, locs: Any) -> None:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        is_plain = _is_plain(low, high)
        if high / _NARROW < low:
            self._chosen = ticker.ScalarFormatter(useOffset=False, useMathText=not is_plain)
        elif is_plain and _is_short(axis, low, high):
            self._chosen = ticker.StrMethodFormatter("{x:g}")
        else:
            self._chosen = ticker.LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf))
        self._chosen.set_axis(axis)
        self._chosen.set_locs(locs)

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self._chosen(x, pos)

    def get_offset(self) -> str:
        return self._chosen.get_offset()


def set_log_scale(ax: Any, direction: str) -> None:
    ax.set(**{f"{direction}scale": "log"})
    axis = getattr(ax, f"{direction}axis")
    axis.set(major_locator=_Locator(), major_formatter=_Formatter())
    axis.set(minor_locator=_MinorLocator(subs="auto"), minor_formatter=ticker.NullFormatter())


def set_log_scale_with_zero(ax: Any, direction: str, positive: Floats) -> None:
    """It is linear from 0 to the power of ten at or below the least of the positive places."""
    first_power = math.floor(math.log10(positive[0]) + 1e-9)
    decades = math.log10(positive[-1]) - first_power
    linear_part = {"linthresh": 10.0**first_power, "linscale": max(decades / 6, 0.4)}
    getattr(ax, f"set_{direction}scale")("symlog", **linear_part)
    axis = getattr(ax, f"{direction}axis")
    axis.get_major_locator().set_params(numticks=6)
    if first_power >= -2 and positive[-1] < 1e5:
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
