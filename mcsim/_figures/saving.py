"""What the optimum saves on each other scheme, against a swept parameter."""

import dataclasses

import numpy as np

from mcsim._base.errors import InputError
from mcsim._model.schemes import OPTIMUM
from . import means
from .chart import Chart, draw_bars, draw_line, fill_markers
from .curves import arrange
from .kinds import Request
from .sources import Source
from .value_axis import ValueAxis
from .weights import weighted

_NAME = "saved_by_proposed"
_ROUNDING = 1e-11  # A saving below this must not fill the axis.


def _without_optimum(source: Source) -> Source:
    names = source.experiment.scheme
    others = [scheme for scheme in source.selection.schemes if names[scheme] != OPTIMUM]
    if OPTIMUM not in names or not others:
        raise InputError(
            source.named(f"--kind saving needs a run with {OPTIMUM}, and another scheme to show")
        )
    selection = dataclasses.replace(source.selection, schemes=others)
    is_served = source.statistics["optimal"][selection.mask] > 0
    if is_served.any() and not source.statistics[f"{_NAME}_trials"].any():
        raise InputError(
            source.named("this file from an older mcsim holds no saving against one scheme; ")
            + "run it again with --overwrite"
        )
    return dataclasses.replace(source, selection=selection)


def saving(request: Request) -> np.ndarray:
    request = request._replace(sources=[*map(_without_optimum, request.sources)])
    chart = Chart(request, arrange(request))
    tables = [
        np.array([trace.curve.statistic(_NAME + end) for end in ("", "_low", "_high")])
        for trace in chart.traces
    ]
    greatest = max(np.nan_to_num(table[0]).max() for table in tables)
    widest = max(np.nan_to_num(table).max() for table in tables)
    # An interval allows for draws too rare to have been seen, and can dwarf a small saving.
    high = min(widest, 1.5 * greatest) if greatest > _ROUNDING else 0.01
    title = f"Mean {weighted(request.sources)} saved by the optimum"
    wanted = ValueAxis("Saving", [title], 0.0, high, 0.01, "%", is_log=False)
    has_bars, omitted = False, []
    for trace, (value, low, top) in zip(chart.traces, tables, strict=True):
        axis, pairs = trace.panel.use("y", wanted), trace.curve.statistic(f"{_NAME}_trials")
        chart.explain(trace, {"no draw served": pairs == 0})
        draw_line(trace, axis.place(value), "saving")
        if (low < top).any():
            draw_bars(trace, axis.place(low), axis.place(top), is_aside=False)
            has_bars = True
        omitted.append(np.where(pairs > 0, 1 - pairs / trace.curve.statistic("trials"), 0))
        fill_markers(trace, axis.place(value), omitted[-1] > 0)
    means.add_key(chart.panels[-1], omitted)
    notes = ["Savings are shares of each scheme's own cost."]
    if has_bars:
        notes.append("Bars are 95% intervals.")
    return chart.finish(notes, [])
