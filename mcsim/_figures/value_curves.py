"""Costs, energies or delays as curves on a logarithmic axis, with bars."""

from collections.abc import Sequence

import numpy as np

from mcsim_kernels.array_types import Flags, Floats
from .chart import Chart, Trace, draw_bars, draw_line
from .curves import Curve
from .value_axis import ValueAxis, range_to_show

ZERO = "0 J"  # Weights of 0 allow it, and a logarithmic axis has no place for it.
# More curves than this have no room for bars.
_MOST_WITH_BARS = 3
# Bars may widen the axis by this factor beyond the curves, and then leave the frame.
_BAR_REACH = 10
_WIDEST_BIN = 2e-3  # of a histogram, relative to its values


def quantile_gaps(curve: Curve, name: str) -> dict[str, Flags]:
    """The reasons why a median or a 95% quantile has no place on the axis."""
    values = curve.statistic(name)
    is_infinite = ~np.isfinite(values)
    if name.endswith("p95"):
        words, outage_words, least_outage = "quantile", "5%", 0.05
    else:
        words, outage_words, least_outage = "median", "half", 0.5
    is_in_outage = is_infinite & (curve.statistic("outage") >= least_outage)
    return {
        f"{outage_words} or more in outage": is_in_outage,
        f"{words} overflows": is_infinite,
        ZERO: values == 0,
    }


def shown_quantiles(chart: Chart, trace: Trace, name: str) -> Floats:
    """NaN where there is none to draw, and a strip then says why."""
    gaps = quantile_gaps(trace.curve, name)
    chart.explain(trace, gaps)
    return np.where(np.any(list(gaps.values()), axis=0), np.nan, trace.curve.statistic(name))


def range_with_bars(values: Sequence[Floats], bars: Sequence[Floats]) -> tuple[float, float]:
    low, high = range_to_show(values)
    heights = np.concatenate([[low, high], *(bar.ravel() for bar in bars)])
    in_frame = heights[(heights >= low / _BAR_REACH) & (heights / _BAR_REACH <= high)]
    return (float(in_frame.min()), float(in_frame.max())) if in_frame.size else (low, high)


def wider_than_bins(low: float, high: float, bin_width: float | None = None) -> tuple[float, float]:
    """Widen a range that would magnify a histogram's bins into a trend."""
    if bin_width is None:
        bin_width = _WIDEST_BIN * low
    least_span = min(5 * bin_width, 0.02 * low)
    padding = max(least_span - (high - low), 0) / 2
    return low - padding, high + padding


def draw_curves(
    chart: Chart,
    shows: str,
    quantity: str,
    title: str,
    values: Sequence[Floats],
    bar_ends: Sequence[Floats],
    bin_width: float | None = None,
    side_by_side: bool = True,
) -> bool:
    """Draw the curves, and say whether they have bars. `bar_ends` has two rows for each."""
    is_crowded = any(trace.curves_in_panel > _MOST_WITH_BARS for trace in chart.traces)
    bars = [
        np.where(np.isnan(y) | is_crowded, np.nan, ends)
        for y, ends in zip(values, bar_ends, strict=True)
    ]
    low, high = wider_than_bins(*range_with_bars(values, bars), bin_width)
    wanted = ValueAxis.of(quantity, title, low, high)

    has_bars = False
    for trace, y, bar in zip(chart.traces, values, bars, strict=True):
        axis = trace.panel.use("y", wanted)
        draw_line(trace, axis.place(y), shows)
        trace.panel.mark_if_above(trace.x, y, trace.look["color"])
        if not np.isnan(bar).all():
            bottom, top = axis.place(np.maximum(bar, 1e-3 * low))  # 0 is below the frame.
            draw_bars(trace, bottom, top, side_by_side)
            has_bars = True
    return has_bars


def draw_quantiles(
    chart: Chart, shows: str, quantity: str, title: str, names: Sequence[str]
) -> np.ndarray:
    """A whole figure of a quantile with its interval. `names` has its statistic in each trace."""
    named = list(zip(chart.traces, names, strict=True))
    values = [shown_quantiles(chart, trace, name) for trace, name in named]
    intervals = [trace.curve.with_interval(name)[1:] for trace, name in named]
    has_bars = draw_curves(chart, shows, quantity, title, values, intervals, side_by_side=False)
    return chart.finish(["Bars are 95% intervals."] if has_bars else [], [])
