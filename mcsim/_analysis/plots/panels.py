"""Lay a selection out: what goes along x, and what into which panel."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mcsim._base.errors import InputError, bad_value
from mcsim._base.units import prefixed
from mcsim._experiment.experiment import show_setting
from mcsim._experiment.selection import Selection
from mcsim._model.parameters import declaration
from .style import parameter_label, parameter_words, tidy

MAX_PANELS = 12


def choose_x(selection: Selection, name: str | None) -> str | None:
    axes = selection.axes
    if name is None:
        return next((name for name in axes if len(axes[name]) > 1), None)
    if name.replace("-", "_") not in axes:
        raise bad_value(
            "x", name, f"must be a swept parameter: {', '.join(axes) or 'there is none'}"
        )
    return name.replace("-", "_")


@dataclasses.dataclass(frozen=True)
class Slice:
    """The chosen points at one value of every axis but x, in rising order of x."""

    values: dict[str, str]  # as they are to be shown
    points: np.ndarray

    @property
    def title(self) -> str:
        return "\n".join(f"{name} = {value}" for name, value in self.values.items())


def slices(selection: Selection, x: str | None, most: int) -> tuple[list[Slice], str]:
    """Up to `most` slices, evenly spread, and a note if that leaves some out."""
    axes, grid = selection.axes, selection.point_grid
    others = [name for name in axes if name != x]
    counts = {name: len(axes[name]) for name in others}
    total = math.prod(counts.values())
    while math.prod(counts.values()) > most:
        counts[max(others, key=counts.__getitem__)] -= 1
    spread = [np.linspace(0, len(axes[n]) - 1, counts[n]).round().astype(int) for n in others]
    found = []
    for indices in itertools.product(*spread):
        chosen = dict(zip(others, indices, strict=True))
        values = {parameter_words(n): show_setting(n, axes[n][i], 4) for n, i in chosen.items()}
        points = grid[tuple(chosen[name] if name != x else np.argsort(axes[x]) for name in axes)]
        found.append(Slice(values, np.atleast_1d(points)))
    note = f"{len(found)} of {total} panels are shown; choose others with --where."
    return found, note if len(found) < total else ""


def make_axes(ax: Any, shape: tuple[int, int], count: int, sharey: Any = True) -> np.ndarray:
    """The caller's axes, or those of a new figure: `count` of them, in a flat array."""
    if ax is not None:
        axes = np.ravel(np.asarray(ax, dtype=object))
        if axes.size != count or not all(hasattr(panel, "plot") for panel in axes):
            raise InputError(
                f"this figure has {count} panels, so ax must be {count} matplotlib axes; "
                "or choose fewer points, as in plot(deadline=0.7)"
            )
    else:
        from matplotlib import pyplot

        rows, columns = shape
        size = (6.0, 4.2) if count == 1 else (max(3.3 * columns + 0.7, 6.0), 2.7 * rows + 0.9)
        figure = pyplot.figure(figsize=size, layout="constrained")
        axes = figure.subplots(rows, columns, sharey=sharey, squeeze=False).ravel()
        for spare in axes[count:]:
            spare.remove()
    for panel in axes[:count]:
        tidy(panel)
    return axes[:count]


def grid_shape(parts: Sequence[Slice]) -> tuple[int, int]:
    """Where the panels span two axes, the last one gives the columns."""
    count, columns = len(parts), len({tuple(part.values.values())[-1:] for part in parts})
    if columns in (1, count) or columns > 4:
        columns = {4: 2, 7: 4, 8: 4}.get(count, min(count, 3 if count <= 9 else 4))
    return math.ceil(count / columns), columns


def finish(
    axes: np.ndarray, is_own: bool, y_label: str, notes: Sequence[str], key: str = ""
) -> None:
    """Add the y label, one legend and the notes. A caller's figure gets them inside its axes."""
    entries: dict[str, Any] = {}
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
        if not is_own or panel.get_subplotspec().is_first_col():
            panel.set_ylabel(panel.get_ylabel() or y_label)
    legend = {"title": key or None, "fontsize": 9, "title_fontsize": 9, "handlelength": 2.6}
    figure, text = axes[0].figure, "\n".join(filter(None, notes))
    if entries and is_own:
        columns = min(len(entries), (4 if key else 3) if figure.get_figwidth() < 8 else 6)
        place = {"loc": "outside upper center", "ncols": columns, "frameon": False}
        figure.legend(entries.values(), entries.keys(), **place, **legend)
    elif entries:
        axes[0].legend(entries.values(), entries.keys(), **legend)
    if text and is_own:
        figure.supxlabel(text, fontsize=8, color="0.3")


class XAxis:
    """Positions along x for a swept parameter's values, or for a single point."""

    def __init__(self, selection: Selection, name: str | None) -> None:
        self.name, self.scale = name, 1.0
        self._ticks: list[str] | None = None
        self._is_log, self._label = False, ""
        if name is None:
            self.positions, self._ticks = np.zeros(1), [""]
            return
        values, unit = np.sort(selection.axes[name]), declaration(name).unit
        is_level = unit in ("1", "W/Hz")
        steps = np.diff(values)
        if np.isinf(values[-1]) or (is_level and values[0] == 0):
            self.positions, unit = np.arange(len(values), dtype=float), ""
            self._ticks = [show_setting(name, value, 4) for value in values]
        elif is_level:
            self.positions = 10 * np.log10(values) + 30 * (unit == "W/Hz")
            unit = "dB" if unit == "1" else "dBm/Hz"
        else:
            self.scale, unit = prefixed(float(np.median(values)), unit)
            self.positions = values / self.scale
            is_uneven = steps.size > 1 and steps.max() > 5 * steps.min()
            self._is_log = bool(is_uneven and values[-1] > 20 * values[0] > 0)
        self._label = parameter_label(name, unit)

    def edges(self) -> np.ndarray:
        """Where each value's stretch of the axis begins and ends, with a margin at both ends."""
        x = np.log(self.positions) if self._is_log else self.positions
        margin = 0.04 * (x[-1] - x[0]) or (0.5 if self._ticks else 0.1 * abs(x[0]) or 1)
        edges = np.concatenate([[x[0] - margin], (x[1:] + x[:-1]) / 2, [x[-1] + margin]])
        return np.exp(edges) if self._is_log else edges

    def apply(self, ax: Any) -> None:
        if self._is_log:
            ax.set_xscale("log")
        if self._ticks is not None:
            ax.set_xticks(self.positions, self._ticks)
        ax.set_xlim(self.edges()[[0, -1]])
        ax.set_xlabel(self._label)
