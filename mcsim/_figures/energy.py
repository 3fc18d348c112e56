"""The median or the mean energy against a swept parameter."""

from collections.abc import Sequence

import numpy as np

from mcsim_kernels.array_types import Floats
from .chart import Chart, Trace, draw_bars, draw_line, fill_markers
from .curves import arrange
from .kinds import Request
from .means import add_marker_key, mean_warnings, shown_means
from .value_axis import ValueAxis, range_to_show
from .weights import energy_words

# More curves than this have no room for bars.
_MOST_WITH_BARS = 3
# Bars may widen the axis by this factor beyond the curves, and then leave the frame.
_BAR_REACH = 10
_ZERO = "0 J"  # Weights of 0 allow it, and a logarithmic axis has no place for it.


def draw_energy(request: Request) -> np.ndarray:
    chart = Chart(request, arrange(request))
    if request.statistic == "median":
        return _draw_medians(request, chart)
    return _draw_means(request, chart)


def _draw_medians(request: Request, chart: Chart) -> np.ndarray:
    values = []
    for trace in chart.traces:
        median = trace.curve.statistic("median")
        is_finite = np.isfinite(median)
        gaps = {
            "half or more in outage": ~is_finite & (trace.curve.statistic("outage") >= 0.5),
            "median overflows": ~is_finite,
            _ZERO: median == 0,
        }
        chart.explain(trace, gaps)
        values.append(np.where(is_finite & (median > 0), median, np.nan))
    title = f"Median {energy_words(request.sources)}"
    has_bars = _draw_curves(chart, "median", title, values, bar_ends=("p05", "p95"))
    notes = ["Bars run from the 5% to the 95% quantile."] if has_bars else []
    return chart.finish(notes, [])


def _draw_means(request: Request, chart: Chart) -> np.ndarray:
    shown = [shown_means(trace.curve) for trace in chart.traces]
    values = []
    for trace, means in zip(chart.traces, shown, strict=True):
        mean = trace.curve.statistic("mean")
        chart.explain(trace, means.gaps | {_ZERO: mean == 0})
        values.append(np.where(means.is_shown & (mean > 0), mean, np.nan))
    title = f"Mean {energy_words(request.sources)} of feasible draws"
    has_bars = _draw_curves(chart, "mean", title, values, bar_ends=("mean_low", "mean_high"))
    for trace, means, mean in zip(chart.traces, shown, values, strict=True):
        fill_markers(trace, trace.panel.axes["y"].place(mean), means.omitted > 0)
    add_marker_key(chart.panels[-1], [means.omitted for means in shown])
    notes = ["Bars are 95% intervals of the mean."] if has_bars else []
    return chart.finish(notes, mean_warnings(shown, "mean"))


def _draw_curves(
    chart: Chart, shows: str, title: str, values: Sequence[Floats], bar_ends: tuple[str, str]
) -> bool:
    """Draw the curves, and say whether they have bars."""
    is_crowded = any(trace.curves_in_panel > _MOST_WITH_BARS for trace in chart.traces)
    bars = []
    for trace, y in zip(chart.traces, values, strict=True):
        ends = [trace.curve.statistic(name) for name in bar_ends]
        bars.append(np.where(np.isnan(y) | is_crowded, np.nan, ends))

    low, high = range_to_show(values)
    heights = np.concatenate([[low, high], *(bar.ravel() for bar in bars)])
    in_frame = heights[(heights >= low / _BAR_REACH) & (heights / _BAR_REACH <= high)]
    if in_frame.size:
        low, high = _wider_than_bins(chart.traces, float(in_frame.min()), float(in_frame.max()))
    wanted = ValueAxis.of_energy(title, low, high)

    has_bars = False
    for trace, y, bar in zip(chart.traces, values, bars, strict=True):
        axis = trace.panel.use("y", wanted)
        draw_line(trace, axis.place(y), shows)
        trace.panel.mark_if_above(trace.x, y, trace.look["color"])
        if not np.isnan(bar).all():
            bottom, top = axis.place(np.maximum(bar, 1e-3 * low))  # 0 is below the frame.
            draw_bars(trace, bottom, top, side_by_side=True)
            has_bars = True
    return has_bars


def _wider_than_bins(traces: Sequence[Trace], low: float, high: float) -> tuple[float, float]:
    """Widen a range that would magnify the histogram's bins into a trend."""
    if high > 1.02 * low:
        return low, high
    widest_bin = 0.0
    for trace in traces:
        curve = trace.curve
        starts, stops, counts = curve.source.run.tally.energy_bins(curve.points[-1], curve.scheme)
        if counts.size:
            middle = np.searchsorted(counts.cumsum(), counts.sum() / 2)
            widest_bin = max(widest_bin, stops[middle] - starts[middle])
    least_span = min(5 * widest_bin, 0.02 * low)
    padding = max(least_span - (high - low), 0) / 2
    return low - padding, high + padding
