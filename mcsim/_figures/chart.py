"""Curves against a swept parameter, with strips where they have no value."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.transforms import ScaledTranslation

from mcsim_kernels.array_types import Flags, Floats
from .colours import ink, tint
from .curves import Arrangement, Curve, Look
from .feasibility import infeasible_spans
from .kinds import Request
from .panel import Panel
from .parameter_axis import NameAxis, ParameterAxis
from .sheet import finish, open_panels
from .strips import Strip, merged, unbroken_ranges

_MOST_MARKERS = 15
_BAR_SPACING = 2.5  # in points
_BAR = {"linewidth": 0.7, "marker": "_", "markersize": 3, "markeredgewidth": 0.7, "zorder": 1.8}


class Trace(NamedTuple):
    """A curve at its place in a panel."""

    panel: Panel
    curve: Curve
    x: Floats
    look: Look
    number: int  # among the panel's curves, from 0
    curves_in_panel: int


class Chart:
    """Panels with a parameter along x, or at a single point the curves' names, and their traces."""

    def __init__(
        self,
        request: Request,
        arrangement: Arrangement,
        panels: list[Panel] | None = None,
        in_cells: bool = False,
    ) -> None:
        self.panels = panels or open_panels(request, arrangement.titles)
        self.traces: list[Trace] = []
        self._note = arrangement.note
        self._strips: dict[Panel, list[Strip]] = {}
        for panel, (_, curves) in zip(self.panels, arrangement.panels, strict=True):
            panel.legend_title = arrangement.legend_title or panel.legend_title
            if request.along:
                (name,) = request.along
                values = [curve.values(name) for curve in arrangement.curves]
                axis = panel.use("x", ParameterAxis(name, values, in_cells))
                places = [axis.place(curve.values(name)) for curve in curves]
            else:
                start = panel.use("x", NameAxis([curve.short_name for curve in curves])).start
                places = [np.array([start + number], float) for number in range(len(curves))]
            for number, (curve, x) in enumerate(zip(curves, places, strict=True)):
                look = panel.distinct(curve.look)
                self.traces.append(Trace(panel, curve, x, look, number, len(curves)))

    def explain(self, trace: Trace, gaps: Mapping[str, Flags], is_named: bool = True) -> None:
        """Add a strip where the curve is infeasible, and one for each reason in `gaps`.

        A point gets only the first reason that applies to it.
        """
        axis = trace.panel.axes["x"]
        is_explained = trace.curve.is_infeasible
        # Between two cells, distributions or listed points, there is no value at which to look.
        is_listed = getattr(axis, "name", "") in trace.curve.source.experiment.listed
        if axis.in_cells or axis.has_distributions or is_listed:
            spans = {"infeasible": _spans_around(trace, is_explained)}
        else:
            spans = {"infeasible": infeasible_spans(trace.curve, axis)}
        for reason, applies in gaps.items():
            spans[reason] = _spans_around(trace, applies & ~is_explained)
            is_explained = is_explained | applies

        name = trace.curve.short_name if is_named else ""
        colour = trace.look["color"] if is_named else ink(0.6)
        strips = self._strips.setdefault(trace.panel, [])
        for reason, found in spans.items():
            if found.size:
                strips.append(Strip(name, reason, found, colour, trace.panel.calls))

    def add_strips(self) -> None:
        for panel, strips in self._strips.items():
            curves = sum(trace.panel is panel for trace in self.traces)
            panel.strips += merged(strips, curves) if panel.calls == 1 else strips

    def finish(self, notes: Iterable[str], warnings: Iterable[str]) -> np.ndarray:
        self.add_strips()
        return finish(self.panels, notes, [*warnings, self._note])


def _spans_around(trace: Trace, mask: Flags) -> Floats:
    """(span, 2): the parts of the x axis around these points."""
    axis = trace.panel.axes["x"]
    return np.reshape([axis.around(*trace.x[ends]) for ends in unbroken_ranges(mask)], (-1, 2))


def marker_places(mask: Flags) -> list[int]:
    """A few of these places, and both ends of each unbroken range of them."""
    spaced = np.arange(0, mask.size, math.ceil(mask.size / _MOST_MARKERS))
    return [int(place) for place in np.union1d(spaced[mask[spaced]], unbroken_ranges(mask))]


def draw_line(trace: Trace, y: Floats, shows: str, is_apart: Flags | None = None) -> None:
    """The points that are apart keep their markers, and no line leads to them."""
    ax = trace.panel.ax
    places = marker_places(~np.isnan(y)) or None
    look = trace.look | {"markerfacecolor": "none", "markevery": places, "zorder": 3}
    (line,) = ax.plot(trace.x, y, label=trace.curve.name, **look)
    if is_apart is not None and is_apart.any():
        line.set_linestyle("")
        (line,) = ax.plot(trace.x, np.where(is_apart, np.nan, y), **look)
    trace.panel.add_entry(line, trace.curve.name, shows)


def fill_markers(trace: Trace, y: Floats, omits_draws: Flags) -> None:
    if places := marker_places(omits_draws):
        look = trace.look | {"linestyle": ""}
        trace.panel.ax.plot(trace.x[places], y[places], gid="omits_draws", zorder=3, **look)


def shifted(ax: Any, right: float, up: float) -> Any:
    """Data coordinates, moved by so many points."""
    return ax.transData + ScaledTranslation(right / 72, up / 72, ax.figure.figure.dpi_scale_trans)


def draw_bars(trace: Trace, low: Floats, high: Floats, side_by_side: bool = False) -> None:
    """Thin bars behind the curve, wherever both ends are numbers."""
    ax = trace.panel.ax
    offset = 0.0
    if side_by_side and isinstance(trace.panel.axes["x"], ParameterAxis):
        offset = (trace.number - (trace.curves_in_panel - 1) / 2) * _BAR_SPACING
    places = marker_places(~np.isnan(low + high))
    x, ends = trace.x[places], [low[places], high[places]]
    draw_segments(ax, [x, x], ends, trace.look["color"], transform=shifted(ax, offset, 0))


def draw_segments(
    ax: Any, x_ends: Sequence[Floats], y_ends: Sequence[Floats], colour: Any, **look: Any
) -> None:
    """Bars from the first of the ends to the second."""
    # All bars are one line, which a NaN breaks after each.
    x = np.stack([*x_ends, x_ends[1]], axis=1).ravel()
    y = np.stack([*y_ends, np.full_like(y_ends[0], np.nan)], axis=1).ravel()
    ax.plot(x, y, color=tint(colour, 0.6), **{"gid": "bars"} | _BAR | look)
