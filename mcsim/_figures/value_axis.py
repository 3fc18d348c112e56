"""An axis for the values of a column, whose unit stays once it is chosen."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from mcsim._base.units import prefixed
from mcsim._rows.columns import PERCENT, Column
from mcsim_kernels.array_types import Floats
from .log_scale import set_log_scale
from .text import with_unit

_APART = 1e6  # A whole curve this far above another leaves the frame.
_BAR_REACH = 10  # Bars may widen a logarithmic axis by this factor, and then leave the frame.
_ROUNDING = 1e-11  # A difference below this must not fill the axis.
_FAR = 1e290  # beyond any frame


@dataclasses.dataclass(eq=False)
class ValueAxis:
    quantity: str  # Only axes of one quantity can hold each other's curves.
    titles: list[str]
    low: float  # in SI units
    high: float  # NaN while there is nothing to show
    is_log: bool = True
    size: float = 1.0  # of the unit, in SI units
    unit: str = ""
    is_level: bool = False  # It is logarithmic by its unit, in decibels, and `size` is at 0 dB.

    @classmethod
    def of(cls, column: Column, low: float, high: float, is_log: bool = True) -> "ValueAxis":
        """In the multiple of the column's unit that suits the range."""
        size, unit = prefixed(min(high, 30 * low) if is_log else max(high, -low), column.unit)
        if column.unit == PERCENT:
            size, unit = (1.0, "") if is_log else (0.01, PERCENT)
        if high - low <= _ROUNDING * abs(high):
            low, high = low - 0.1 * abs(low), high + 0.1 * abs(high)
        return cls(column.quantity, [column.title], low, high, is_log, size, unit)

    def include(self, other: "ValueAxis") -> None:
        self.titles = list(dict.fromkeys(self.titles + other.titles))
        self.low = np.fmin(self.low, other.low)
        self.high = np.fmax(self.high, other.high)

    def place(self, values: Floats) -> Floats:
        """What is infinite, or would become so, lies far beyond the frame."""
        ratios = np.clip(values, -_FAR, _FAR) / self.size
        return 10 * np.log10(ratios) if self.is_level else ratios

    @property
    def label(self) -> str:
        title = self.titles[0] if len(self.titles) == 1 else self.quantity
        return with_unit(title, self.unit)

    def set_scale(self, ax: Any, direction: str) -> None:
        if self.is_log and not self.is_level:
            set_log_scale(ax, direction)

    def apply(self, ax: Any, direction: str) -> None:
        axis = getattr(ax, f"{direction}axis")
        axis.set_label_text(self.label)
        if np.isnan(self.high):  # Its numbers would be taken for results.
            axis.set_tick_params(labelcolor="none")
            return
        if axis.get_tick_params().get("labelcolor") == "none":
            axis.set_tick_params(labelcolor=axis.label.get_color())
        show_range(ax, direction, self.place(np.minimum([self.low, self.high], 1e280)))


def show_range(ax: Any, direction: str, ends: Floats) -> None:
    """As if there were data, so that Matplotlib scales the axis as it does any other."""
    is_x = direction == "x"
    ax.update_datalim(np.column_stack([ends, ends]), updatex=is_x, updatey=not is_x)
    ax.autoscale_view(scalex=is_x, scaley=not is_x)


def range_to_show(
    curves: Iterable[Floats], largest_step: float = 100.0, above_middle: float = 1e4
) -> tuple[float, float]:
    """The least positive value, and the greatest that would not flatten the rest, or NaN.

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


def extremes(arrays: Iterable[Floats]) -> tuple[float, float]:
    """NaN if there are only NaN."""
    values = np.concatenate([[np.nan], *map(np.ravel, arrays)])
    return float(np.fmin.reduce(values)), float(np.fmax.reduce(values))


def log_range(values: Sequence[Floats], bars: Sequence[Floats]) -> tuple[float, float]:
    low, high = range_to_show(values)
    near = [bar[(bar >= low / _BAR_REACH) & (bar / _BAR_REACH <= high)] for bar in bars]
    return extremes([np.array([low, high]), *near])


def linear_range(
    values: Sequence[Floats], bars: Sequence[Floats], is_fraction: bool
) -> tuple[float, float]:
    """An interval allows for draws too rare to have been seen, and can dwarf a small saving."""
    low, high = extremes([*values, np.zeros(int(is_fraction))])
    if is_fraction and high - low < _ROUNDING:
        return 0.0, 0.01
    reach = 0.5 * max(-low, high)
    return extremes([np.array([low, high]), *(bar.clip(low - reach, high + reach) for bar in bars)])


def wider_than_bins(low: float, high: float, intervals: Sequence[Floats]) -> tuple[float, float]:
    """Widen a range of quantiles that would magnify a histogram's bins into a trend."""
    with np.errstate(invalid="ignore"):
        narrowest, _ = extremes(ends[1] - ends[0] for ends in intervals)
    least_span = np.fmin(5 * narrowest, 0.01 * low)  # No bin is wider than 0.2%.
    padding = max(least_span - (high - low), 0) / 2
    return low - padding, high + padding
