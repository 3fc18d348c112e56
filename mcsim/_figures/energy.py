"""A quantile or the mean of the cost, the energy or the delay, against a swept parameter."""

from collections.abc import Sequence

import numpy as np

from mcsim._base.errors import bad_value
from mcsim_kernels.array_types import Floats
from .chart import Chart, fill_markers
from .curves import arrange
from .kinds import Request
from .means import add_marker_key, mean_warnings, shown_means
from .value_axis import range_to_show
from .value_curves import ZERO, draw_curves, draw_quantiles, shown_quantiles
from .weights import cost_quantity, cost_words, energy_words, explain_cost, has_delay_weight

_DELAY_WORDS = {"median": "median", "p95": "95% quantile"}
_DELAY_TITLES = {"median": "Median delay", "p95": "95% quantile of delay"}


def draw_cost(request: Request) -> np.ndarray:
    chart = Chart(request, arrange(request))
    explain_cost(chart.panels[0], request.sources)
    if request.statistic == "median":
        return _draw_medians(request, chart)
    return _draw_means(request, chart)


def draw_energy(request: Request) -> np.ndarray:
    """Without a delay weight the energy is the cost. With one, only its median is known."""
    if not has_delay_weight(request.sources):
        return draw_cost(request)
    if request.statistic == "mean":
        reason = (
            "with a delay weight, a run's mean is that of the cost: "
            "use --kind cost, or --kind breakdown for the mean energies"
        )
        raise bad_value("statistic", request.statistic, reason)
    chart = Chart(request, arrange(request))
    names = [
        "energy_median" if trace.curve.source.experiment.has_delay_weight else "median"
        for trace in chart.traces
    ]
    title = f"Median {energy_words(request.sources)}"
    return draw_quantiles(chart, "median", "Energy", title, names)


def _draw_medians(request: Request, chart: Chart) -> np.ndarray:
    values = [shown_quantiles(chart, trace, "median") for trace in chart.traces]
    title = f"Median {cost_words(request.sources)}"
    has_bars = _draw_costs(request, chart, title, values, bar_ends=("p05", "p95"))
    notes = ["Bars run from the 5% to the 95% quantile."] if has_bars else []
    return chart.finish(notes, [])


def _draw_means(request: Request, chart: Chart) -> np.ndarray:
    shown = [shown_means(trace.curve) for trace in chart.traces]
    values = []
    for trace, means in zip(chart.traces, shown, strict=True):
        mean = trace.curve.statistic("mean")
        chart.explain(trace, means.gaps | {ZERO: mean == 0})
        values.append(np.where(means.is_shown & (mean > 0), mean, np.nan))
    title = f"Mean {cost_words(request.sources)} of feasible draws"
    has_bars = _draw_costs(request, chart, title, values, bar_ends=("mean_low", "mean_high"))
    for trace, means, mean in zip(chart.traces, shown, values, strict=True):
        fill_markers(trace, trace.panel.axes["y"].place(mean), means.omitted > 0)
    add_marker_key(chart.panels[-1], [means.omitted for means in shown])
    notes = ["Bars are 95% intervals of the mean."] if has_bars else []
    return chart.finish(notes, mean_warnings(shown, "mean"))


def _draw_costs(
    request: Request, chart: Chart, title: str, values: Sequence[Floats], bar_ends: tuple[str, str]
) -> bool:
    """Draw the curves, and say whether they have bars."""
    bars = [np.array([trace.curve.statistic(name) for name in bar_ends]) for trace in chart.traces]
    low, high = range_to_show(values)
    is_narrow = high <= 1.02 * low  # Only then are the histograms worth reading.
    bin_width = _widest_middle_bin(chart) if is_narrow else 0.0
    quantity = cost_quantity(request.sources)
    return draw_curves(chart, request.statistic, quantity, title, values, bars, bin_width)


def _widest_middle_bin(chart: Chart) -> float:
    """The cost's bins are far finer than others where it hardly varies."""
    widest = 0.0
    for trace in chart.traces:
        curve = trace.curve
        starts, stops, counts = curve.source.run.tally.cost_bins(curve.points[-1], curve.scheme)
        if counts.size:
            middle = np.searchsorted(counts.cumsum(), counts.sum() / 2)
            widest = max(widest, stops[middle] - starts[middle])
    return widest


def draw_delay(request: Request) -> np.ndarray:
    chart = Chart(request, arrange(request))
    statistic = request.statistic
    names = [f"delay_{statistic}"] * len(chart.traces)
    return draw_quantiles(chart, _DELAY_WORDS[statistic], "Delay", _DELAY_TITLES[statistic], names)
