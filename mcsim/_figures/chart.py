"""Curves against a swept parameter: their places, their lines, their bars and their gaps."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from mcsim._rows.parameters import value_texts
from mcsim_kernels.array_types import Flags, Floats, Integers
from .colours import ink, tint
from .curves import Arrangement, Curve
from .looks import Look
from .panel import Panel
from .parameter_axis import NameAxis, ParameterAxis
from .request import Request, literal
from .text import percent

_MOST_MARKERS = 15
_MOST_RANGES = 3  # that a note lists


class Trace(NamedTuple):
    """A curve at its place in a panel."""

    panel: Panel
    curve: Curve
    x: Floats
    look: Look
    from_middle: float  # of its panel's curves, in their order


def place_curves(
    request: Request, arrangement: Arrangement, panels: Sequence[Panel], in_cells: bool = False
) -> list[Trace]:
    """With a parameter along x, or at a single point the curves' names."""
    traces = []
    for panel, (_, curves) in zip(panels, arrangement.panels, strict=True):
        if request.along:
            (name,) = request.along
            values = [curve.values(name) for curve in arrangement.curves]
            axis = panel.use("x", ParameterAxis(name, values, in_cells))
            places = [axis.place(curve.values(name)) for curve in curves]
        else:
            names = [curve.name.removesuffix(" computing") for curve in curves]
            start = panel.use("x", NameAxis(names)).start
            places = [np.array([start + number], float) for number in range(len(curves))]
        for number, (curve, x) in enumerate(zip(curves, places, strict=True)):
            from_middle = number - (len(curves) - 1) / 2
            traces.append(Trace(panel, curve, x, panel.distinct(curve.look), from_middle))
    return traces


def unbroken_ranges(mask: Flags) -> Integers:
    """The first and the last place of each unbroken range of true values."""
    changes = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return np.stack([changes[::2], changes[1::2] - 1], axis=1)


def explain(panel: Panel, curve: Curve, along: Sequence[str], gaps: Mapping[str, Flags]) -> None:
    """Note why the curve has no value at some points."""
    texts = {
        int(applies.argmax()): reason + _where(curve, along, applies)
        for reason, applies in gaps.items()
        if applies.any()
    }
    if texts:
        panel.add_gap(curve.name, "; ".join(texts[first] for first in sorted(texts)))


def _where(curve: Curve, along: Sequence[str], applies: Flags) -> str:
    if applies.all():
        return ""
    values = curve.values(along[0])
    texts = value_texts(along[0], dict.fromkeys(values))
    ranges = [
        " to ".join(dict.fromkeys(literal(texts[values[place]]) for place in ends))
        for ends in unbroken_ranges(applies)
    ]
    if len(ranges) > _MOST_RANGES:
        return f" at {applies.sum()} points"
    return f" at {', '.join(ranges)}"


def above_the_frame(panel: Panel, values: Floats, unit: str) -> dict[str, Flags]:
    """As a reason for a gap."""
    is_above = values > max(panel.scales["y"].high, 0) * (1 + 1e-9)
    greatest = f"{values[is_above].max(initial=0):.2g} {unit}".strip()
    return {f"above the frame (up to {greatest})": is_above}


def marker_places(mask: Flags) -> list[int]:
    """A few of these places, and both ends of each unbroken range of them."""
    spaced = np.arange(0, mask.size, math.ceil(mask.size / _MOST_MARKERS))
    return [int(place) for place in np.union1d(spaced[mask[spaced]], unbroken_ranges(mask))]


class _BrokenLine(Line2D):
    """Some points keep their markers, but no line leads to them."""

    apart: Floats  # their x

    def draw(self, renderer: Any) -> None:
        joined, markers = copy.copy(self), copy.copy(self)
        joined.set_ydata(np.where(np.isin(self.get_xdata(), self.apart), np.nan, self.get_ydata()))
        joined.set_marker("")
        markers.set_linestyle("")
        Line2D.draw(joined, renderer)
        Line2D.draw(markers, renderer)


def draw_line(trace: Trace, y: Floats, shows: str, is_apart: Flags | None = None) -> None:
    places = marker_places(~np.isnan(y)) or None
    look: Look = {"markerfacecolor": "none", "markevery": places, "label": trace.curve.name}
    look |= trace.look
    if is_apart is None or not is_apart.any():
        line = trace.panel.add_line(trace.x, y, **look)
    else:
        line = trace.panel.ax.add_artist(_BrokenLine(trace.x, y, **look))
        line.apart = trace.x[is_apart]
    trace.panel.add_entry(line, shows)


def fill_markers(trace: Trace, y: Floats, omits_draws: Flags) -> None:
    if places := marker_places(omits_draws):
        look = trace.look | {"linestyle": ""}
        trace.panel.add_line(trace.x[places], y[places], gid="omits_draws", **look)


def add_marker_key(panel: Panel, omitted: Iterable[Floats]) -> None:
    """Say in the legend what a filled marker means."""
    if most := max(fractions.max() for fractions in omitted):
        panel.add_key(f"Filled: omits outages (up to {percent(most)})", marker="o", color=ink(0.8))


def shifted(ax: Any, right: float, up: float) -> Any:
    """Data coordinates, moved by so many points."""
    return ax.transData + ScaledTranslation(right / 72, up / 72, ax.figure.figure.dpi_scale_trans)


def draw_bars(
    panel: Panel, x_ends: Sequence[Floats], y_ends: Sequence[Floats], colour: Any, **look: Any
) -> None:
    """Thin bars behind the curve, from the first of the ends to the second."""
    # All bars are one line, which a NaN breaks after each.
    x = np.stack([*x_ends, x_ends[1]], axis=1).ravel()
    y = np.stack([*y_ends, np.full_like(y_ends[0], np.nan)], axis=1).ravel()
    usual = {"gid": "bars", "color": tint(colour, 0.7), "linewidth": 0.8, "linestyle": "-"}
    panel.add_line(x, y, zorder=1.8, solid_capstyle="butt", **usual | look)
