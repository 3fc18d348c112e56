"""Cut the chosen points into slices, each of which becomes a panel or a curve."""

import dataclasses
import itertools
import math
from collections.abc import Sequence

import numpy as np

from mcsim._base.errors import InputError
from mcsim._experiment.values import Value
from mcsim_kernels.array_types import Integers
from .parameters import parameter_words, rank, value_texts
from .sources import Source
from .text import literal

_Key = tuple[Value, ...]


@dataclasses.dataclass(frozen=True)
class Slice:
    """The chosen points at one value of every parameter that is not along an axis."""

    values: dict[str, str]  # as they are to be shown
    points: dict[Source, Integers]  # in rising order along the axes, for the runs that have any

    @property
    def title(self) -> str:
        """Ready for matplotlib."""
        return literal("\n".join(f"{name} = {value}" for name, value in self.values.items()))

    def title_below(self, heading: str) -> str:
        return "\n".join(filter(None, [heading, self.title]))


def slices(sources: Sequence[Source], along: Sequence[str], most: int) -> tuple[list[Slice], str]:
    """About `most` slices, evenly spread, and a note if that leaves some out."""
    all_axes = dict.fromkeys(name for source in sources for name in source.experiment.axes)
    shown_axes = {source.experiment.axis_of(name) for source in sources for name in along}
    names = [name for name in all_axes if name not in shown_axes]
    groups = _grouped_points(sources, names)
    axes = [list(dict.fromkeys(values)) for values in zip(*groups, strict=True)]

    keys = list(groups)
    if len(keys) > most:
        keys = [key for key in _spread(axes, most) if key in groups]
    for source in sources:  # No run is left out altogether.
        if not any(source in groups[key] for key in keys):
            keys.append(next(key for key in groups if source in groups[key]))

    texts = {name: value_texts(name, axis) for name, axis in zip(names, axes, strict=True)}
    found = []
    for key in keys:
        values = {
            parameter_words(name): texts[name][value]
            for name, value in zip(names, key, strict=True)
        }
        points = {source: _sorted(source, some, along) for source, some in groups[key].items()}
        found.append(Slice(values, points))
    if len(found) == len(groups):
        return found, ""
    varying = " and ".join(name for name in names if len(texts[name]) > 1)
    note = f"Shown are {len(found)} of {len(groups)} settings of {varying}; --where chooses others."
    return found, note


def _grouped_points(
    sources: Sequence[Source], names: Sequence[str]
) -> dict[_Key, dict[Source, list[int]]]:
    """Each run's chosen points, by their values of these parameters."""
    groups: dict[_Key, dict[Source, list[int]]] = {}
    for source in sources:
        points = source.selection.point_grid.ravel().tolist()
        columns = [source.values(name, points) for name in names]
        for point, *values in zip(points, *columns, strict=True):
            # Two runs may have rounded one value differently.
            key = tuple(float(f"{x:.14g}") if isinstance(x, float) else x for x in values)
            groups.setdefault(key, {}).setdefault(source, []).append(point)
    return groups


def _spread(axes: list[list[Value]], most: int) -> list[_Key]:
    """A coarser grid of at most so many keys."""
    counts = [len(axis) for axis in axes]
    while math.prod(counts) > max(most, 1):
        counts[counts.index(max(counts))] -= 1
    chosen = [
        [axis[place] for place in np.linspace(0, len(axis) - 1, count).round().astype(int)]
        for axis, count in zip(axes, counts, strict=True)
    ]
    return list(itertools.product(*chosen))


def _sorted(source: Source, points: list[int], along: Sequence[str]) -> Integers:
    """By y, and then by x."""
    ranks = [map(rank, source.values(name, points)) for name in reversed(along)]
    ordered = sorted(zip(*ranks, points, strict=True))
    if len({tuple(place) for *place, _ in ordered}) < len(ordered):
        raise InputError(
            source.named(f"several rows of the table of points have the same {along[0]}, ")
            + "so they form no curve; choose some with --where, or give --x label"
        )
    return np.array([point for *_, point in ordered])
