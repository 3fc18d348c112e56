"""What the optimum saves on each other scheme, against a swept parameter."""

import dataclasses

import numpy as np

from mcsim._base.errors import InputError
from mcsim._model.schemes import OPTIMUM
from .chart import Chart, draw_bars, draw_line, fill_markers
from .curves import arrange
from .kinds import Request
from .means import add_marker_key
from .sources import Source
from .value_axis import ValueAxis
from .weights import cost_words, explain_cost, has_delay_weight

_NAME = "saved_by_proposed"
_ROUNDING = 1e-11  # A saving below this must not fill the axis.


def _without_optimum(source: Source) -> Source:
    if OPTIMUM not in source.experiment.scheme or not source.other_schemes:
        raise InputError(
            source.named(f"--kind saving needs a run with {OPTIMUM}, and another scheme to show")
        )
    selection = dataclasses.replace(source.selection, schemes=source.other_schemes)
    has_feasible_draws = source.statistics["optimal"][selection.mask] > 0
    if has_feasible_draws.any() and not source.statistics[f"{_NAME}_trials"].any():
        raise InputError(
            source.named("this file from an older mcsim holds no saving against one scheme; ")
            + "run it again with --overwrite"
        )
    return dataclasses.replace(source, selection=selection)


def draw_saving(request: Request) -> np.ndarray:
    request = request._replace(sources=[_without_optimum(source) for source in request.sources])
    chart = Chart(request, arrange(request))
    tables = [trace.curve.with_interval(_NAME) for trace in chart.traces]
    greatest_saving = max(np.nan_to_num(saving).max() for saving, _, _ in tables)
    greatest_end = max(np.nan_to_num(table).max() for table in tables)
    # An interval allows for draws too rare to have been seen, and can dwarf a small saving.
    top = min(greatest_end, 1.5 * greatest_saving) if greatest_saving > _ROUNDING else 0.01
    title = f"Mean {cost_words(request.sources)} saved by the optimum"
    quantity = "Saving of cost" if has_delay_weight(request.sources) else "Saving"
    wanted = ValueAxis(quantity, [title], 0.0, top, size=0.01, unit="%", is_log=False)

    has_bars = False
    omissions = []
    for trace, table in zip(chart.traces, tables, strict=True):
        saving, low, high = trace.panel.use("y", wanted).place(table)
        pairs = trace.curve.statistic(f"{_NAME}_trials")
        chart.explain(trace, {"no feasible draw": pairs == 0})
        draw_line(trace, saving, "saving")
        if (low < high).any():
            draw_bars(trace, low, high)
            has_bars = True
        omitted = trace.curve.omitted(_NAME)
        fill_markers(trace, saving, omitted > 0)
        omissions.append(omitted)
    add_marker_key(chart.panels[-1], omissions)
    explain_cost(chart.panels[0], request.sources)
    notes = ["Savings are fractions of each scheme's own cost."]
    if has_bars:
        notes.append("Bars are 95% intervals.")
    return chart.finish(notes, [])
