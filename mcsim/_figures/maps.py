"""The optimum's saving, or the best of the other schemes, over two swept parameters."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize, to_rgb
from matplotlib.lines import Line2D

from mcsim._base.errors import InputError, bad_value
from mcsim._model.schemes import OPTIMUM
from mcsim._stats.omitted_draws import omitted_part
from mcsim_kernels.array_types import Flags, Floats, Integers
from .colours import tint
from .curves import scheme_label, scheme_looks
from .kinds import Request
from .panel import Panel
from .parameter_axis import ParameterAxis
from .sheet import finish, open_panels, set_fonts
from .slices import slices
from .sources import Source
from .text import literal, percent
from .weights import cost_words, explain_cost

_HATCHES = ("", "////", "....", "\\\\\\\\", "||||", "----", "++++", "oo", "**", "//..", "\\\\..")
_NOTHING = {"facecolor": "white", "hatch": "xxx", "edgecolor": "0.6"}
_ONLY_OPTIMUM = {"facecolor": "0.85", "hatch": "...", "edgecolor": "0.2"}
_DOT: dict[str, Any] = {"ls": "", "marker": "o", "mfc": "white", "mec": "k", "mew": 0.5}
# Every saving that omits draws gets a dot, which is small up to this fraction of them.
_NOTABLE = 0.05
_NO_INTERVAL = "Where a median has no interval, the least may be so by chance."


class _Map(NamedTuple):
    title: str
    source: Source
    points: Integers  # (y, x)
    schemes: list[int]  # those that are compared


class _Grid(NamedTuple):
    """A map's cells in its panel."""

    panel: Panel
    x: Floats  # the edges
    y: Floats

    def fill(self, mask: Flags, label: str, look: dict[str, Any]) -> None:
        x, y = self.x, self.y
        corners = [
            [(x[i], y[j]), (x[i + 1], y[j]), (x[i + 1], y[j + 1]), (x[i], y[j + 1])]
            for j, i in np.argwhere(mask)
        ]
        if corners:
            cells = PolyCollection(corners, linewidth=0, label=label, antialiased=False, **look)
            self.panel.ax.add_collection(cells, autolim=False)
            self.panel.add_entry(cells, label)

    def dot(self, mask: Flags, label: str, size: float) -> None:
        rows, columns = np.nonzero(mask)
        if rows.size:
            x = (self.x[columns] + self.x[columns + 1]) / 2
            y = (self.y[rows] + self.y[rows + 1]) / 2
            self.panel.ax.plot(x, y, gid="omits_draws", markersize=size, **_DOT)
            self.panel.add_entry(Line2D([], [], markersize=size, **_DOT), label)


def draw_map(request: Request) -> np.ndarray:
    if len(request.along) < 2:
        raise bad_value("kind", "map", "needs two swept parameters, each with several values")
    maps, note = _arrange_maps(request)
    panels = open_panels(request, [map_.title for map_ in maps])
    explain_cost(panels[0], request.sources)
    grids = [_grid(request, maps, map_, panel) for map_, panel in zip(maps, panels, strict=True)]
    if request.statistic == "best":
        note_on_ties = _draw_best(request, maps, grids)
        warning = _NO_INTERVAL if any(map(_lacks_intervals, maps)) else ""
        return finish(panels, [note_on_ties], [warning, note])
    warning = _draw_savings(request, maps, grids)
    return finish(panels, [], [warning, note])


def _arrange_maps(request: Request) -> tuple[list[_Map], str]:
    """The maps, and a note if some are left out."""
    compared = _schemes_to_rank if request.statistic == "best" else _schemes_to_save_on
    comparisons = {source: compared(source) for source in request.sources}
    maps_per_slice = sum(map(len, comparisons.values()))
    parts, note = slices(request.sources, request.along, request.most_panels // maps_per_slice)
    _, along_y = request.along
    maps = []
    for part in parts:
        for source, points in part.points.items():
            rows = len(set(source.values(along_y, points)))
            for heading, schemes in comparisons[source].items():
                title = part.title_below(literal(source.named(heading)))
                maps.append(_Map(title, source, points.reshape(rows, -1), schemes))
    return maps, note


def _schemes_to_rank(source: Source) -> dict[str, list[int]]:
    """One map, with no heading."""
    if len(source.other_schemes) < 2:
        reason = f"needs two schemes besides {OPTIMUM}, which none can beat"
        raise InputError(source.named(f"--statistic best: {reason}"))
    return {"": source.other_schemes}


def _schemes_to_save_on(source: Source) -> dict[str, list[int]]:
    """By heading: one map against the best other scheme, or one for each that was chosen."""
    names = source.experiment.scheme
    if OPTIMUM not in names or len(names) < 2:
        raise InputError(source.named(f"a map of the saving needs {OPTIMUM} and another scheme"))
    if not source.other_schemes or len(source.selection.schemes) == len(names):
        return {"Against the best other scheme on each draw": [names.index(OPTIMUM)]}
    return {f"Against {scheme_label(source, scheme)}": [scheme] for scheme in source.other_schemes}


def _grid(request: Request, maps: Sequence[_Map], map_: _Map, panel: Panel) -> _Grid:
    edges = []
    for direction, name in zip("xy", request.along, strict=True):
        values = [other.source.values(name, other.points.ravel()) for other in maps]
        axis = panel.use(direction, ParameterAxis(name, values, in_cells=True))
        edges.append(axis.edges(map_.source.values(name, map_.points.ravel())))
    panel.ax.grid(False)
    return _Grid(panel, *edges)


def _saving(map_: _Map) -> tuple[Floats, Floats]:
    """In percent, and the fraction of the draws that it omits."""
    statistics = map_.source.statistics
    (scheme,) = map_.schemes
    cells = map_.points, scheme
    is_against_best = map_.source.experiment.scheme[scheme] == OPTIMUM
    name = "saving" if is_against_best else "saved_by_proposed"
    saving = statistics[name][cells]
    if not is_against_best and np.isnan(saving[statistics["optimal"][cells] > 0]).any():
        raise InputError(
            map_.source.named("this file from an older mcsim holds no saving against one scheme; ")
            + "leave out --scheme, or run it again with --overwrite"
        )
    return 100 * saving, omitted_part(statistics, name)[cells]


def _draw_savings(request: Request, maps: Sequence[_Map], grids: Sequence[_Grid]) -> str:
    """Returns a warning, if the savings omit draws."""
    savings, omissions = zip(*map(_saving, maps), strict=True)
    # A saving of rounding error must not fill the scale.
    greatest = max(np.nan_to_num(saving).max() for saving in savings)
    scale = Normalize(0, greatest if greatest > 1e-9 else 1)
    for map_, grid, saving, omitted in zip(maps, grids, savings, omissions, strict=True):
        mesh = grid.panel.ax.pcolormesh(grid.x, grid.y, saving, norm=scale, cmap="viridis")
        optimum = map_.source.experiment.scheme.index(OPTIMUM)
        is_feasible = map_.source.statistics["optimal"][map_.points, optimum] > 0
        grid.fill(np.isnan(saving) & is_feasible, "Only the optimum is feasible", _ONLY_OPTIMUM)
        grid.fill(np.isnan(saving) & ~is_feasible, "No feasible draw", _NOTHING)
        is_notable = omitted > _NOTABLE
        grid.dot(is_notable, f"Omits over {percent(_NOTABLE)} of draws", size=3)
        grid.dot((omitted > 0) & ~is_notable, f"Omits up to {percent(_NOTABLE)}", size=1.5)
    if not all(np.isnan(saving).all() for saving in savings):
        _add_colour_bar(request, mesh, [grid.panel.ax for grid in grids])
    most = max(omitted.max() for omitted in omissions)
    if not most:
        return ""
    return f"Savings omit draws with no feasible scheme to compare with (up to {percent(most)})."


def _add_colour_bar(request: Request, mesh: Any, axes: list[Any]) -> None:
    bar = axes[0].figure.colorbar(mesh, ax=axes, aspect=25, pad=0.03)
    gap = " " if len(axes) > 2 else "\n"  # One row of panels is too low for one line.
    bar.set_label(f"Mean {cost_words(request.sources)} saved{gap}by the optimum (%)")
    if request.style.is_for_print:
        set_fonts(bar.ax)


def _lacks_intervals(map_: _Map) -> bool:
    high = map_.source.statistics["median_high"][map_.points][..., map_.schemes]
    return bool(np.isnan(high).any())


def _best_schemes(map_: _Map) -> Flags:
    """(y, x, scheme): whose median is the least, or cannot be told from the least."""
    median, low, high = (
        map_.source.statistics[name][map_.points][..., map_.schemes]
        for name in ("median", "median_low", "median_high")
    )
    # A median without an interval is compared as it stands.
    low = np.where(np.isnan(low), median, low)
    high = np.where(np.isnan(high), median, high)
    high_of_least = np.take_along_axis(high, median.argmin(axis=-1)[..., None], axis=-1)
    return np.isfinite(median) & (low / (1 + 1e-12) <= high_of_least)


def _draw_best(request: Request, maps: Sequence[_Map], grids: Sequence[_Grid]) -> str:
    """Each set of best schemes gets a fill of its own. Returns a note, if there are ties."""
    looks = scheme_looks(request.sources)
    hatches = itertools.cycle(_HATCHES)
    fills: dict[str, dict[str, Any]] = {}
    has_ties = False
    for map_, grid in zip(maps, grids, strict=True):
        source = map_.source
        is_best = _best_schemes(map_)
        combinations = np.unique(is_best.reshape(-1, len(map_.schemes)), axis=0)
        for combination in sorted(combinations[::-1], key=sum):
            cells = (is_best == combination).all(axis=-1)
            schemes = list(itertools.compress(map_.schemes, combination))
            if not schemes:
                grid.fill(cells, "No finite median", _NOTHING)
                continue
            label = literal(" or ".join(scheme_label(source, scheme) for scheme in schemes))
            if label not in fills:
                names = [source.experiment.scheme[scheme] for scheme in schemes]
                mixed = np.mean([to_rgb(looks[name]["color"]) for name in names], axis=0)
                colour = tint(mixed, 0.5, on="white")
                fills[label] = {"facecolor": colour, "hatch": next(hatches), "edgecolor": "0.15"}
            grid.fill(cells, label, fills[label])
            has_ties |= len(schemes) > 1
        grid.panel.legend_title = f"Least median {cost_words(request.sources)}, the optimum aside"
    return 'Schemes joined by "or" have medians whose 95% intervals overlap.' if has_ties else ""
