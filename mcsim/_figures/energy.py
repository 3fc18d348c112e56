"""The median or the mean energy against a swept parameter."""

from collections.abc import Sequence

import numpy as np

from mcsim_kernels.array_types import Floats
from . import means
from .chart import Chart, Trace, draw_bars, draw_line, fill_markers
from .curves import arrange
from .kinds import Request
from .value_axis import ValueAxis, range_to_show
from .weights import weighted

# More curves than this have no room for bars.
_MOST_WITH_BARS = 3
# Bars may stretch the axis by this factor beyond the curves, and then leave the frame.
_BAR_REACH = 10
_ZERO = "0 J"  # Weights of 0 allow it, and a logarithmic axis has no place for it.


def energy(request: Request) -> np.ndarray:
    chart = Chart(request, arrange(request))
    return (_medians if request.statistic == "median" else _means)(request, chart)


def _medians(request: Request, chart: Chart) -> np.ndarray:
    values = [trace.curve.statistic("median") for trace in chart.traces]
    for trace, median in zip(chart.traces, values, strict=True):
        chart.explain(trace, {"half or more unserved": ~np.isfinite(median), _ZERO: median == 0})
    values = [np.where(np.isfinite(median) & (median > 0), median, np.nan) for median in values]
    title = f"Median {weighted(request.sources)}"
    has_bars = _draw(chart, "median", title, values, ("p05", "p95"))
    return chart.finish(["Bars run from the 5% to the 95% quantile."] if has_bars else [], [])


def _means(request: Request, chart: Chart) -> np.ndarray:
    judged, values = [means.judge(trace.curve) for trace in chart.traces], []
    for trace, verdict in zip(chart.traces, judged, strict=True):
        mean = trace.curve.statistic("mean")
        chart.explain(trace, verdict.gaps | {_ZERO: mean == 0})
        values.append(np.where(verdict.is_shown & (mean > 0), mean, np.nan))
    title = f"Mean {weighted(request.sources)} of served draws"
    has_bars = _draw(chart, "mean", title, values, ("mean_low", "mean_high"))
    for trace, verdict, mean in zip(chart.traces, judged, values, strict=True):
        fill_markers(trace, trace.panel.axes["y"].place(mean), verdict.unserved > 0)
    means.add_key(chart.panels[-1], [verdict.unserved for verdict in judged])
    notes = ["Bars are 95% intervals of the mean."] if has_bars else []
    return chart.finish(notes, means.warnings(judged, "mean"))


def _draw(
    chart: Chart, shows: str, title: str, values: Sequence[Floats], ends: tuple[str, str]
) -> bool:
    """Draw the curves, and say whether they have bars."""
    is_roomy = max(trace.total for trace in chart.traces) <= _MOST_WITH_BARS
    bars = [
        np.where(np.isnan(y) | (not is_roomy), np.nan, [trace.curve.statistic(e) for e in ends])
        for trace, y in zip(chart.traces, values, strict=True)
    ]
    low, high = range_to_show(values)
    reach = np.concatenate([[low, high], *(bar.ravel() for bar in bars)])
    reach = reach[(reach >= low / _BAR_REACH) & (reach / _BAR_REACH <= high)]
    if reach.size:
        low, high = _resolved(chart.traces, float(reach.min()), float(reach.max()))
    wanted = ValueAxis.of_energy(title, low, high)
    for trace, y, bar in zip(chart.traces, values, bars, strict=True):
        axis = trace.panel.use("y", wanted)
        draw_line(trace, axis.place(y), shows)
        trace.panel.watch(trace.x, y, trace.look["color"])
        if not np.isnan(bar).all():
            draw_bars(trace, *axis.place(np.maximum(bar, 1e-3 * low)))
    return any(not np.isnan(bar).all() for bar in bars)


def _resolved(traces: Sequence[Trace], low: float, high: float) -> tuple[float, float]:
    """Widen a range that would magnify the histogram's bins into a trend."""
    if high > 1.02 * low:
        return low, high
    widest = 0.0
    for _, curve, *_ in traces:
        edges, tops, counts = curve.source.run.tally.energy_bins(curve.points[-1], curve.scheme)
        if counts.size:
            widest = max(widest, (tops - edges)[np.searchsorted(counts.cumsum(), counts.sum() / 2)])
    spare = max(min(5 * widest, 0.02 * low) - (high - low), 0) / 2
    return low - spare, high + spare
