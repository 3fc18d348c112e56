"""An axis for costs, energies, delays or probabilities, whose unit stays once it is chosen."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import ticker

from mcsim._base.units import prefixed
from mcsim_kernels.array_types import Floats
from .text import axis_length, font_size

_APART = 1e6  # A whole curve this far above another leaves the frame.
_MARGIN = 0.06
_SI_UNITS = {"Cost": "J", "Energy": "J", "Delay": "s"}


@dataclasses.dataclass(eq=False)
class ValueAxis:
    quantity: str  # Only axes of one quantity can hold each other's curves.
    titles: list[str]
    low: float  # in SI units
    high: float  # NaN while there is nothing to show
    size: float = 1.0  # of the unit, in SI units
    unit: str = ""
    is_log: bool = True
    room: float = 0.0  # the fraction of the axis that strips take
    si_unit: str = ""

    @classmethod
    def of(
        cls, quantity: str, title: str, low: float, high: float, is_log: bool = True
    ) -> "ValueAxis":
        """In the multiple of the quantity's unit that suits the range."""
        si_unit = _SI_UNITS[quantity]
        size, unit = prefixed(min(high, 30 * low) if is_log else high, si_unit)
        return cls(quantity, [title], low, high, size, unit, is_log, si_unit=si_unit)

    def include(self, other: "ValueAxis") -> None:
        self.titles = list(dict.fromkeys(self.titles + other.titles))
        self.low = np.fmin(self.low, other.low)
        self.high = np.fmax(self.high, other.high)

    def place(self, values: Floats) -> Floats:
        """What is infinite, or would become so, lies far beyond the frame."""
        return np.minimum(values, 1e290 if self.is_log else 1e3 * self.high) / self.size

    def fraction(self, values: Floats) -> Floats:
        """How far along the axis these SI values lie, from 0 to 1."""
        limits = np.array(self.limits())
        shown = np.clip(self.place(values), *limits)
        scale = np.log if self.is_log else np.asarray
        return np.interp(scale(shown), scale(limits), [0, 1])

    def limits(self) -> tuple[float, float]:
        low, high = (1.0, 10.0) if np.isnan(self.high) else (self.low, self.high)
        room = (1 + 2 * _MARGIN) * self.room / (1 - self.room)
        if not self.is_log:
            low, high = low / self.size, high / self.size
            return low - room * (high - low), high + _MARGIN * (high - low)
        low, high = math.log(low) - math.log(self.size), math.log(high) - math.log(self.size)
        if high - low < 1e-11:  # What differs by less is rounding.
            low, high = low - 0.1, high + 0.1
        span = high - low
        return math.exp(low - span * (_MARGIN + room)), math.exp(min(high + span * _MARGIN, 700))

    def apply(self, ax: Any, direction: str) -> None:
        axis = getattr(ax, f"{direction}axis")
        low, high = self.limits()
        ax.set(**{f"{direction}lim": (low, high)})
        title = self.titles[0] if len(self.titles) == 1 else self.quantity
        is_empty = np.isnan(self.high)
        axis.set_label_text(f"{title} ({self.unit})" if self.unit and not is_empty else title)
        if self.is_log:
            set_log_scale(ax, direction)
        else:
            ticks = ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, high)
            axis.set_ticks([tick for tick in ticks if 0 <= tick <= high])
        if is_empty:
            axis.set_ticks([])
            axis.set_ticks([], minor=True)


def set_log_scale(ax: Any, direction: str) -> None:
    """On a short axis, 5, 10 and 20 read better than powers of ten."""
    ax.set(**{f"{direction}scale": "log"})
    axis = getattr(ax, f"{direction}axis")
    low, high = axis.get_view_interval()
    is_plain = 1e-3 < low < high < 1e6  # The numbers need no powers of ten.
    has_room = is_plain and (direction == "y" or high < 2000)
    axis.set_minor_formatter(ticker.NullFormatter())
    if high < 3 * low:
        # All digits are written out: at thermal noise, energies differ in the seventh.
        if direction == "y":
            count = int(np.clip(axis_length(ax, "y") / (2.2 * font_size("ytick.labelsize")), 3, 7))
        else:
            count = 5 if high > 1.01 * low else 3
        locator = ticker.MaxNLocator(count, steps=[1, 2, 5, 10], min_n_ticks=count // 2 + 1)
        axis.set_major_locator(locator)
        axis.set_major_formatter(ticker.ScalarFormatter(useOffset=False, useMathText=not is_plain))
        axis.set_minor_locator(ticker.NullLocator())
    elif high < (300 if has_room else 50) * low:
        steps = (1, 2, 5) if high > 8 * low else (1, 2, 3, 5, 7)
        axis.set_major_locator(ticker.LogLocator(subs=steps))
        powers = ticker.LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}") if is_plain else powers)


def range_to_show(
    curves: Iterable[Floats], largest_step: float = 100.0, above_middle: float = 1e4
) -> tuple[float, float]:
    """The least value, and the greatest that would not flatten the rest. NaN if there is none.

    Near the shortest deadline an energy can be 1e100 times the others. So the range stops before
    a value `largest_step` times the one below it, or `above_middle` times the middle of the
    highest curve.
    """
    curves = [values[(values > 0) & (values < np.inf)] for values in curves]
    curves = [values for values in curves if values.size]
    if not curves:
        return math.nan, math.nan
    middles = np.array([np.quantile(values, 0.5, method="lower") for values in curves])
    highest_middle = middles[middles / _APART <= middles.min()].max()
    values = np.sort(np.concatenate(curves))
    upper = values[(values >= highest_middle) & (values / above_middle <= highest_middle)]
    is_last = np.append(upper[1:] / largest_step > upper[:-1], True)
    return float(values[0]), float(upper[np.argmax(is_last)])
