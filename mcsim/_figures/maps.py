"""Any column of the rows, or the best of the other schemes, over two swept parameters."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize, to_rgb

from mcsim._base.errors import InputError, bad_value
from mcsim._model.schemes import OPTIMUM
from mcsim_kernels.array_types import Flags, Floats, Integers
from .colours import tint
from .curves import Arrangement, Curve, arrange, one_by_one
from .gaps import add_warnings, explain_cost
from .looks import Look, scheme_looks
from .panel import Panel
from .parameter_axis import ParameterAxis
from .request import Request, literal
from .sheet import finish, open_panels, set_fonts
from .statistic import for_column, values_and_axis
from .text import percent, wrapped
from .value_axis import ValueAxis, extremes

_HATCHES = ("", "////", "....", "\\\\\\\\", "||||", "----", "++++", "oo", "**", "//..", "\\\\..")
_NOTHING: Look = {"facecolor": "white", "hatch": "xxx", "edgecolor": "0.6"}
_DOT: Look = {"linestyle": "", "marker": "o", "mfc": "white", "mec": "k", "mew": 0.5}
# Every value that omits draws gets a dot, which is small up to this fraction of them.
_NOTABLE = 0.05


class _Grid(NamedTuple):
    """The cells of a curve's rows. Combined runs may leave some cells without a row."""

    panel: Panel
    x: Floats  # the edges
    y: Floats
    cells: tuple[Integers, Integers]  # of each row: along y, and along x

    def table(self, values: Floats | Flags, missing: float = np.nan) -> Floats:
        table = np.full((self.y.size - 1, self.x.size - 1), missing, float)
        table[self.cells] = values
        return table

    def fill(self, mask: Flags, label: str, look: Look) -> None:
        x, y = self.x, self.y
        corners = [
            [(x[i], y[j]), (x[i + 1], y[j]), (x[i + 1], y[j + 1]), (x[i], y[j + 1])]
            for j, i in np.argwhere(mask)
        ]
        if corners:
            cells = PolyCollection(corners, linewidth=0, label=label, antialiased=False, **look)
            self.panel.add_entry(self.panel.ax.add_collection(cells, autolim=False))

    def dot(self, mask: Flags, label: str, size: float) -> None:
        rows, columns = np.nonzero(mask)
        if rows.size:
            x = (self.x[columns] + self.x[columns + 1]) / 2
            y = (self.y[rows] + self.y[rows + 1]) / 2
            dots = self.panel.add_line(x, y, gid="omits_draws", label=label, ms=size, **_DOT)
            self.panel.add_entry(dots)


def draw_map(request: Request) -> np.ndarray:
    if len(request.along) < 2:
        raise bad_value("kind", "map", "needs two swept parameters, each with several values")
    if request.statistic == "best":
        return _draw_best(request)
    table, name = request.table, request.statistic
    is_all_chosen = len(table.chosen_rows) == len(table.rows) and OPTIMUM in table.schemes
    if name == "saving" and not is_all_chosen and table.schemes != (OPTIMUM,):
        name = "saved_by_proposed"
    return _draw_column(for_column(request, name), name)


def _grids(
    request: Request, arrangement: Arrangement, panel: Panel, curves: list[Curve]
) -> list[_Grid]:
    """For each of a panel's curves, with the same cells."""
    edges, cells = [], []
    for direction, name in zip("xy", request.along, strict=True):
        values = [curve.values(name) for curve in arrangement.curves]
        axis = panel.use(direction, ParameterAxis(name, values, in_cells=True))
        edges.append(axis.edges([value for curve in curves for value in curve.values(name)]))
        cells.append([np.searchsorted(edges[-1], axis.place(x.values(name))) - 1 for x in curves])
    panel.ax.grid(False)
    return [_Grid(panel, edges[0], edges[1], (y, x)) for x, y in zip(*cells, strict=True)]


def _titled(request: Request, title: str, curve: Curve, name: str) -> str:
    """A saving's map is named for what it is against, unless its colour bar says that."""
    scheme = request.label(curve.rows[0].scheme)
    subject = {"saving": "", "saved_by_proposed": f"Against {scheme}"}.get(name, scheme)
    heading = literal(curve.rows[0].origin.label), subject
    return (": ".join(filter(None, heading)) + title.removeprefix(curve.name)).lstrip("\n")


def _draw_column(request: Request, name: str) -> np.ndarray:
    arrangement = one_by_one(request, request.most_panels)
    titled = [(_titled(request, title, x[0], name), x) for title, x in arrangement.panels]
    panels = open_panels(request, arrangement._replace(panels=titled))
    shown, axis = values_and_axis(request, arrangement.curves, name)
    least, greatest = extremes(some.values for some in shown)
    # The colours need no room for intervals, unless the values are all alike.
    is_varied = greatest - least > 1e-9 * max(abs(greatest), axis.high - axis.low)
    low = least if is_varied and axis.is_log else axis.low
    high = min(greatest, axis.high) if is_varied else axis.high
    norm = (LogNorm if axis.is_log and not axis.is_level else Normalize)(
        *axis.place(np.array([low, high]))
    )

    fills: dict[str, Look] = {}
    for panel, some in zip(panels, shown, strict=True):
        (grid,) = _grids(request, arrangement, panel, [some.curve])
        values = grid.table(axis.place(some.values))
        scale = None if np.isnan(least) else norm
        mesh = panel.ax.pcolormesh(grid.x, grid.y, values, norm=scale, cmap="viridis")
        for reason, applies in some.gaps.items():
            label = f"{request.label(some.curve.rows[0].scheme)}: {reason}"
            hatch = _HATCHES[1 + len(fills) % (len(_HATCHES) - 1)]
            look = fills.setdefault(label, _NOTHING | {"hatch": hatch})
            grid.fill(grid.table(applies, 0) > 0, label, look)
        omitted = grid.table(some.omitted, 0)
        grid.dot(omitted > _NOTABLE, f"Omits over {percent(_NOTABLE)} of draws", size=3)
        grid.dot(
            (omitted > 0) & (omitted <= _NOTABLE), f"Omits up to {percent(_NOTABLE)}", size=1.5
        )
    if not np.isnan(least):
        _add_colour_bar(request, mesh, panels, axis, is_cut=greatest > high)
    if most := max(some.omitted.max() for some in shown):
        panels[0].notes.append(f"Dotted values omit draws in outage (up to {percent(most)}).")
    add_warnings(panels[0], request, shown, name)
    return finish(panels)


def _add_colour_bar(
    request: Request, mesh: Any, panels: Sequence[Panel], axis: ValueAxis, is_cut: bool
) -> None:
    axes = [panel.ax for panel in panels]
    end = "max" if is_cut else "neither"
    bar = axes[0].figure.colorbar(mesh, ax=axes, aspect=25, pad=0.03, extend=end)
    if request.style.is_for_print:
        set_fonts(bar.ax)
    room = 0.9 * bar.ax.bbox.height * 72 / bar.ax.figure.dpi
    bar.set_label(wrapped(axis.label, room, bar.ax.yaxis.label.get_size()))


def _best_schemes(curves: Sequence[Curve], grids: Sequence[_Grid]) -> Flags:
    """(y, x, curve): whose median is the least, or cannot be told from the least."""
    median, low, high = (
        np.dstack([grid.table(x.statistic(name)) for x, grid in zip(curves, grids, strict=True)])
        for name in ("median", "median_low", "median_high")
    )
    if (np.isnan(median).any(axis=-1) != np.isnan(median).all(axis=-1)).any():
        raise InputError("--statistic best needs every scheme at each point; choose with --scheme")
    if (np.isnan(high) & np.isfinite(median)).any():
        grids[0].panel.warn("Some medians have no interval", "so the least may be so by chance")
    # A median without an interval is compared as it stands.
    low = np.where(np.isnan(low), median, low)
    high = np.where(np.isnan(high), median, high)
    high_of_least = np.take_along_axis(high, median.argmin(axis=-1)[..., None], axis=-1)
    return np.isfinite(median) & (low / (1 + 1e-12) <= high_of_least)


def _rivals(request: Request) -> Arrangement:
    """A panel for each run and each value of the other axes, with the schemes but the optimum."""
    rivals = tuple(scheme for scheme in request.table.schemes if scheme != OPTIMUM)
    fault = f"--statistic best: needs two schemes besides {OPTIMUM}, which none can beat"
    if len(rivals) < 2:
        raise InputError(fault)
    arrangement = arrange(request.with_schemes(rivals), may_overlay=False)
    panels = []
    for title, curves in arrangement.panels:
        for label, of_run in itertools.groupby(curves, lambda curve: curve.rows[0].origin.label):
            panels.append(("\n".join(filter(None, [literal(label), title])), list(of_run)))
    if max(len(curves) for _, curves in panels) < 2:
        raise InputError(fault)
    title = f"Least median {request.cost_words}, the optimum aside"
    return Arrangement(panels, arrangement.note, title)


def _draw_best(request: Request) -> np.ndarray:
    """Each set of best schemes gets a fill of its own."""
    arrangement = _rivals(request)
    panels = open_panels(request, arrangement)
    looks = scheme_looks(name for origin in request.table.origins for name in origin.schemes)
    hatches = itertools.cycle(_HATCHES)
    fills: dict[str, Look] = {"No finite median": _NOTHING}
    for panel, (_, curves) in zip(panels, arrangement.panels, strict=True):
        grids = _grids(request, arrangement, panel, curves)
        is_best = _best_schemes(curves, grids)
        has_row = ~np.isnan(grids[0].table(curves[0].statistic("median")))
        for combination in sorted(np.unique(is_best[has_row], axis=0)[::-1], key=sum):
            schemes = [curve.rows[0].scheme for curve in itertools.compress(curves, combination)]
            label = " or ".join(map(request.label, schemes)) or "No finite median"
            if label not in fills:
                mixed = np.mean([to_rgb(looks[name]["color"]) for name in schemes], axis=0)
                colour = tint(mixed, 0.5, on="white")
                fills[label] = {"facecolor": colour, "hatch": next(hatches), "edgecolor": "0.15"}
            grids[0].fill((is_best == combination).all(axis=-1) & has_row, label, fills[label])
            if len(schemes) > 1:
                panel.notes.append('Schemes joined by "or" have medians whose intervals overlap.')
    explain_cost(panels[0], request)
    return finish(panels)
