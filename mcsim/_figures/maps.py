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
from mcsim_kernels.array_types import Flags, Floats, Integers
from .colours import tint
from .curves import most_panels, scheme_label, scheme_looks
from .kinds import Request
from .panel import Panel
from .parameter_axis import ParameterAxis
from .sheet import finish, open_panels, set_fonts
from .slices import slices
from .sources import Source
from .text import literal, percent
from .weights import weighted

_HATCHES = ("", "////", "....", "\\\\\\\\", "||||", "----", "++++", "oo", "**", "//..", "\\\\..")
_NOTHING = {"facecolor": "white", "hatch": "xxx", "edgecolor": "0.6"}
# A saving is marked if it omits more than this share of the draws.
_NOTABLE = 0.05


class _Map(NamedTuple):
    title: str
    source: Source
    points: Integers  # (y, x)
    schemes: list[int]  # those that are compared


class _Tiles(NamedTuple):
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
            tiles = PolyCollection(corners, linewidth=0, label=label, antialiased=False, **look)
            self.panel.add_entry(self.panel.ax.add_collection(tiles, autolim=False), label)


def map(request: Request) -> np.ndarray:
    if len(request.along) < 2:
        raise bad_value("kind", "map", "needs two swept parameters, each with several values")
    compare = _rivals if request.statistic == "best" else _baselines
    groups = {source: compare(source) for source in request.sources}
    most = most_panels(request) // sum(len(found) for found in groups.values())
    parts, note = slices(request.sources, request.along, most)
    maps = [
        _Map(
            "\n".join(filter(None, [literal(source.named(title)), part.title])),
            source,
            points.reshape(len(set(source.values(request.along[1], points))), -1),
            schemes,
        )
        for part in parts
        for source, points in part.points.items()
        for title, schemes in groups[source].items()
    ]
    panels = open_panels(request, [one.title for one in maps])
    tiles = [_tiles(request, maps, one, panel) for one, panel in zip(maps, panels, strict=True)]
    if request.statistic == "best":
        return finish(panels, [_draw_best(request, maps, tiles)], [note])
    return finish(panels, [], [_draw_savings(request, maps, tiles), note])


def _others(source: Source) -> list[int]:
    return [s for s in source.selection.schemes if source.experiment.scheme[s] != OPTIMUM]


def _rivals(source: Source) -> dict[str, list[int]]:
    if len(_others(source)) < 2:
        reason = f"needs two schemes besides {OPTIMUM}, which none can beat"
        raise InputError(source.named(f"--statistic best: {reason}"))
    return {"": _others(source)}


def _baselines(source: Source) -> dict[str, list[int]]:
    """One map against the best of all the other schemes, or one for each that was chosen."""
    names, others = source.experiment.scheme, _others(source)
    if OPTIMUM not in names or len(names) < 2:
        raise InputError(source.named(f"a map of the saving needs {OPTIMUM} and another scheme"))
    if not others or len(source.selection.schemes) == len(names):
        return {"Against the best other scheme on each draw": [names.index(OPTIMUM)]}
    return {f"Against {scheme_label(source, scheme)}": [scheme] for scheme in others}


def _tiles(request: Request, maps: Sequence[_Map], one: _Map, panel: Panel) -> _Tiles:
    edges = []
    for way, name in zip("xy", request.along, strict=True):
        values = [other.source.values(name, other.points.ravel()) for other in maps]
        axis = panel.use(way, ParameterAxis(name, values, in_cells=True))
        edges.append(axis.edges(one.source.values(name, one.points.ravel())))
    panel.ax.grid(False)
    return _Tiles(panel, *edges)


def _saving(one: _Map) -> tuple[Floats, Floats]:
    """In percent, and the share of the draws that it omits."""
    table, cells = one.source.statistics, (one.points, one.schemes[0])
    is_overall = one.source.experiment.scheme[one.schemes[0]] == OPTIMUM
    name = "saving" if is_overall else "saved_by_proposed"
    saving, compared = table[name][cells], table[f"{name}_trials"][cells]
    if not is_overall and np.isnan(saving[table["optimal"][cells] > 0]).any():
        raise InputError(
            one.source.named("this file from an older mcsim holds no saving against one scheme; ")
            + "leave out --scheme, or run it again with --overwrite"
        )
    return 100 * saving, np.where(compared > 0, 1 - compared / table["trials"][cells], 0)


def _draw_savings(request: Request, maps: Sequence[_Map], tiles: Sequence[_Tiles]) -> str:
    savings, omitted = zip(*(_saving(one) for one in maps), strict=True)
    # A saving of rounding error must not fill the scale.
    greatest = max(np.nan_to_num(saving).max() for saving in savings)
    scale = Normalize(0, greatest if greatest > 1e-9 else 1)
    for one, tile, saving, share in zip(maps, tiles, savings, omitted, strict=True):
        ax, table = tile.panel.ax, one.source.statistics
        mesh = ax.pcolormesh(tile.x, tile.y, saving, norm=scale, cmap="viridis")
        is_served = table["optimal"][one.points, one.source.experiment.scheme.index(OPTIMUM)] > 0
        alone = {"facecolor": "0.85", "hatch": "...", "edgecolor": "0.2"}
        tile.fill(np.isnan(saving) & is_served, "Only the optimum serves", alone)
        tile.fill(np.isnan(saving) & ~is_served, "No draw served", _NOTHING)
        rows, columns = np.nonzero(share > _NOTABLE)
        if rows.size:
            dot: dict[str, Any] = {"ls": "", "marker": "o", "ms": 3, "mfc": "white", "mec": "k"}
            x, y = ((edges[1:] + edges[:-1]) / 2 for edges in (tile.x, tile.y))
            ax.plot(x[columns], y[rows], gid="unserved", markeredgewidth=0.5, **dot)
            tile.panel.add_entry(Line2D([], [], **dot), f"Omits over {percent(_NOTABLE)} of draws")
    if not all(np.isnan(saving).all() for saving in savings):
        axes = [tile.panel.ax for tile in tiles]
        label = f"Mean {weighted(request.sources)} saved by the optimum (%)"
        bar = axes[0].figure.colorbar(mesh, ax=axes, aspect=25, pad=0.03)
        bar.set_label(label if len(maps) > 2 else label.replace(" by the", "\nby the"))
        if request.style.is_for_print:
            set_fonts(bar.ax)
    most = max(share.max() for share in omitted)
    if not most:
        return ""
    return f"Savings omit draws that only the optimum serves, or none (up to {percent(most)})."


def _leaders(one: _Map) -> Flags:
    """(y, x, scheme): whose median is the least, or cannot be told from the least."""
    median, low, high = (
        one.source.statistics[f"median{end}"][one.points][..., one.schemes]
        for end in ("", "_low", "_high")
    )
    bound = np.take_along_axis(high, median.argmin(axis=-1)[..., None], axis=-1)
    return np.isfinite(median) & (low / (1 + 1e-12) <= bound)


def _draw_best(request: Request, maps: Sequence[_Map], tiles: Sequence[_Tiles]) -> str:
    looks = scheme_looks(name for source in request.sources for name in source.experiment.scheme)
    hatches, fills, has_ties = itertools.cycle(_HATCHES), dict[str, dict[str, Any]](), False
    for one, tile in zip(maps, tiles, strict=True):
        leaders = _leaders(one)
        for row in sorted(np.unique(leaders.reshape(-1, len(one.schemes)), axis=0)[::-1], key=sum):
            schemes = list(itertools.compress(one.schemes, row))
            label = literal(" or ".join(scheme_label(one.source, scheme) for scheme in schemes))
            if schemes and label not in fills:
                colours = [to_rgb(looks[one.source.experiment.scheme[s]]["color"]) for s in schemes]
                mixed = tint(np.mean(colours, axis=0), 0.5, on="white")
                fills[label] = {"facecolor": mixed, "hatch": next(hatches), "edgecolor": "0.15"}
            name = label or "Half or more unserved by each"
            tile.fill((leaders == row).all(axis=-1), name, fills.get(label, _NOTHING))
            has_ties |= len(schemes) > 1
        tile.panel.legend_title = f"Least median {weighted(request.sources)}, the optimum aside"
    return 'Schemes joined by "or" have medians whose 95% intervals overlap.' if has_ties else ""
