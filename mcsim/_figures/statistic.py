"""Any column of the rows against a swept parameter, with its interval."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.markers import CARETDOWNBASE

from mcsim._base.errors import InputError
from mcsim._base.units import show
from mcsim._model.schemes import OPTIMUM
from mcsim._rows.columns import PERCENT, Column
from mcsim_kernels.array_types import Floats
from . import chart
from .colours import ink
from .curves import Curve, arrange
from .gaps import Shown, add_warnings, is_quantile, shown_values
from .looks import Look
from .request import Request
from .sheet import finish, open_panels
from .value_axis import ValueAxis, extremes, linear_range, log_range, wider_than_bins

_ALWAYS_LOG = ("Cost", "Energy", "Delay", "Outage probability")
_LINEAR_SPAN = 100  # Any other quantity gets a logarithmic axis beyond this ratio.
_MOST_WITH_SPREAD = 3  # More curves than this have no room for such bars.
_SPREAD_SPACING = 2.5  # in points
_BOUND: Look = {"linestyle": "", "marker": CARETDOWNBASE, "markersize": 4}


def draw_statistic(request: Request) -> np.ndarray:
    name = request.statistic
    request = for_column(request, name)
    arrangement = arrange(request)
    shown, wanted = values_and_axis(request, arrangement.curves, name)
    bars = [some.interval for some in shown]
    is_crowded = any(len(curves) > _MOST_WITH_SPREAD for _, curves in arrangement.panels)
    has_spread = request.shows_spread and not is_crowded
    if has_spread:
        bars = [_spread(some) for some in shown]
        values = [some.values for some in shown]
        wanted.include(ValueAxis.of(request.column(name), *log_range(values, bars)))

    panels = open_panels(request, arrangement)
    traces = chart.place_curves(request, arrangement, panels)
    for trace, some, ends in zip(traces, shown, bars, strict=True):
        axis = trace.panel.use("y", wanted)
        y = axis.place(some.values)
        # A line to an infeasible point would show a low outage where it is still certain.
        is_apart = trace.curve.is_infeasible if name == "outage" else None
        chart.draw_line(trace, y, name.removeprefix("delay_"), is_apart)
        chart.fill_markers(trace, y, some.omitted > 0)
        if _draw_bars(trace, ends, has_spread and bool(request.along)):
            spread = "Bars run from the 5% to the 95% quantile."
            panels[0].notes.append(spread if has_spread else "Bars are 95% intervals.")
        above = chart.above_the_frame(trace.panel, some.values, request.column(name).unit)
        chart.explain(trace.panel, trace.curve, request.along, some.gaps | above)
    if name == "outage":
        _draw_upper_bounds(traces)
    if name == "saved_by_proposed":
        panels[0].notes.append("Savings are fractions of each scheme's own cost.")
    chart.add_marker_key(panels[0], (some.omitted for some in shown))
    add_warnings(panels[0], request, shown, name)
    return finish(panels)


def for_column(request: Request, name: str) -> Request:
    """With the schemes that have this column: a saving is the optimum's, or that on another."""
    if name not in ("saving", "saved_by_proposed"):
        return request
    table = request.table
    schemes = tuple(x for x in table.schemes if (x == OPTIMUM) == (name == "saving"))
    rows = [row for row in table.rows if row.scheme in schemes]
    compared = [x for x in rows if OPTIMUM in x.origin.schemes and len(x.origin.schemes) > 1]
    for origin in table.origins:
        own = [row for row in compared if row.origin.label == origin.label]
        if not own:
            fault = f"a saving needs a run with {OPTIMUM}, and another scheme to show"
            raise InputError(origin.named(fault))
        feasible = [row for row in own if row["optimal"]]
        if name != "saving" and feasible and not any(row[f"{name}_trials"] for row in feasible):
            raise InputError(
                origin.named("this file from an older mcsim holds no saving against one scheme; ")
                + "run it again with --overwrite"
            )
    return request.with_schemes(schemes)


def values_and_axis(
    request: Request, curves: Sequence[Curve], name: str
) -> tuple[list[Shown], ValueAxis]:
    column = request.column(name)
    least, greatest = extremes(some.values for some in shown_values(request, curves, name))
    spans_decades = column.unit != PERCENT and 0 < least < greatest / _LINEAR_SPAN
    is_log = column.quantity in _ALWAYS_LOG or spans_decades
    shown = shown_values(request, curves, name, is_log)
    values, intervals = [some.values for some in shown], [some.interval for some in shown]
    if name == "outage":
        return shown, _outage_axis(request, column, curves)
    if is_log:
        low, high = log_range(values, intervals)
    else:
        low, high = linear_range(values, intervals, is_fraction=column.unit == PERCENT)
    if is_quantile(name) or name.endswith("_median"):
        low, high = wider_than_bins(low, high, intervals)
    axis = ValueAxis.of(column, low, high, is_log)
    if name == request.table.found and (unit := request.table.found_unit).is_level:
        shown = shown_values(request, curves, name, is_log=True)
        low, high = log_range(values, intervals)
        axis = ValueAxis(
            column.quantity, [column.title], low, high, True, unit.size, unit.name, True
        )
    return shown, axis


def _outage_axis(request: Request, column: Column, curves: Sequence[Curve]) -> ValueAxis:
    """It has room for the upper bounds, and spans a decade or more."""
    tables = [np.append(x.statistic("outage"), x.interval("outage")) for x in curves]
    least, most = extremes(table[table > 0] for table in tables)
    most = float(np.clip(np.maximum(most, 10 * least), 0, 1))
    budgets = {row.settings["energy_budget"] for row in request.table.chosen_rows}
    if budgets != {math.inf}:
        budget = show(budgets.pop(), "J", 4) if len(budgets) == 1 else "its budget"
        column = column._replace(title=f"P(outage or energy > {budget})")
    return ValueAxis.of(column, min(least / 1.2, most / 10), most)


def _spread(shown: Shown) -> Floats:
    ends = [shown.curve.statistic("p05"), shown.curve.statistic("p95")]
    return np.where(np.isnan(shown.values), np.nan, ends)


def _draw_bars(trace: chart.Trace, ends: Floats, side_by_side: bool) -> bool:
    """Returns whether there are any."""
    places = chart.marker_places(ends[0] < ends[1])
    if not places:
        return False
    axis = trace.panel.scales["y"]
    if axis.is_log:
        ends = np.maximum(ends, 1e-3 * axis.low)  # 0 is below the frame.
    x, y_ends = trace.x[places], list(axis.place(ends[:, places]))
    shift = chart.shifted(trace.panel.ax, side_by_side * trace.from_middle * _SPREAD_SPACING, 0)
    chart.draw_bars(trace.panel, [x, x], y_ends, trace.look["color"], transform=shift)
    return True


def _draw_upper_bounds(traces: Sequence[chart.Trace]) -> None:
    """Where no outage occurred: the curve's own marker, with an arrowhead below it."""
    for trace in traces:
        panel, high = trace.panel, trace.curve.statistic("outage_high")
        if places := chart.marker_places((trace.curve.statistic("outage") == 0) & (high > 0)):
            x, y = trace.x[places], high[places]
            look = trace.look | {"linestyle": "", "markerfacecolor": "none"}
            panel.add_line(x, y, gid="bound", **look)
            panel.add_line(x, y, transform=chart.shifted(panel.ax, 0, -4), color=ink(0.8), **_BOUND)
            traces[0].panel.add_key("Upper bound, where none occurred", color=ink(0.8), **_BOUND)
