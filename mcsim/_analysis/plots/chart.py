"""Curves against a swept parameter, with marks where they have no value."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mcsim._analysis.plots import style
from mcsim._experiment.selection import Selection
from mcsim._store.stored_run import StoredRun
from .panels import MAX_PANELS, XAxis, finish, grid_shape, make_axes, slices

_STRIP_HEIGHT = 0.055


class Curve(NamedTuple):
    ax: Any
    x: np.ndarray
    cells: tuple[np.ndarray, int]  # points and scheme
    name: str
    style: dict[str, Any]


class Chart:
    """One curve for each scheme in each panel, or for each slice if there is one scheme."""

    def __init__(self, selection: Selection, x: str | None, ax: Any) -> None:
        self.x, self._selection, self._is_own = XAxis(selection, x), selection, ax is None
        self._slices, self._note = slices(selection, x, MAX_PANELS)
        self.has_lines = len(selection.schemes) == 1 < len(self._slices) <= style.MAX_LINES
        panels = self._slices[:1] if self.has_lines else self._slices
        self.axes = make_axes(ax, grid_shape(panels), len(panels))
        for panel in self.axes:
            self.x.apply(panel)

    def curves(self) -> Iterator[Curve]:
        selection, x = self._selection, self.x.positions
        for index, part in enumerate(self._slices):
            if self.has_lines:
                look = style.line_style(index, len(self._slices))
                name = ", ".join(part.values.values())
                yield Curve(self.axes[0], x, (part.points, selection.schemes[0]), name, look)
                continue
            ax = self.axes[index]
            ax.set_title(part.title, fontsize=9)
            names = selection.scheme_names
            if self.x.name is None:  # One point: the schemes stand side by side.
                ax.set(xticks=range(len(names)), xticklabels=names, xlim=(-0.6, len(names) - 0.4))
            for place, (scheme, name) in enumerate(zip(selection.schemes, names, strict=True)):
                at = x + place * (self.x.name is None)
                look, label = style.SCHEME_STYLES[name], style.SCHEME_LABELS[name]
                yield Curve(ax, at, (part.points, scheme), label, look)

    def mark_ranges(self, run: StoredRun, is_missing: np.ndarray, reason: str) -> int:
        """Mark where a curve has no value, in strips along the bottom. Returns their number."""
        experiment, levels = run.experiment, dict.fromkeys(self.axes, 0)
        for curve in self.curves():
            is_late, edges = ~experiment.is_feasible[curve.cells], self.x.edges()
            mask = is_late | is_missing[curve.cells]
            if not mask.any():
                continue
            is_only_late = np.array_equal(mask, is_late)
            text = "infeasible" if is_only_late else reason
            if self.x.name is None:
                draw_strips(curve, curve.x[0] + np.array([-0.45, 0.45]), mask, 0, text)
                continue
            if self.x.name == "deadline" and is_only_late and not is_late.all():
                edges[is_late.sum()] = experiment.shortest_deadline[curve.cells][0] / self.x.scale
            name = curve.name.removesuffix(" computing")
            draw_strips(curve, edges, mask, levels[curve.ax], f"{name}: {text}")
            levels[curve.ax] += 1
        return max(*levels.values(), int(self.x.name is None))

    def finish(self, y_label: str, *notes: str) -> np.ndarray:
        scheme = style.SCHEME_LABELS[self._selection.scheme_names[0]]
        key = f"{', '.join(self._slices[0].values)} ({scheme.lower()})" * self.has_lines
        finish(self.axes, self._is_own, y_label, [*notes, self._note], key)
        return self.axes


def draw_strips(curve: Curve, edges: np.ndarray, mask: np.ndarray, level: int, text: str) -> None:
    ax, bottom = curve.ax, level * _STRIP_HEIGHT
    spans = edges[np.flatnonzero(np.diff(mask, prepend=False, append=False))].reshape(-1, 2)
    for start, stop in spans:
        look = {"color": curve.style["color"], "alpha": 0.25, "linewidth": 0}
        ax.axvspan(start, stop, bottom + 0.004, bottom + _STRIP_HEIGHT, **look)
    if len(spans):
        # The label starts at the strip's outer end, so that a short strip's stays in the frame.
        is_right = bool(mask[-1] and not mask[0])
        ax.annotate(
            text,
            (spans[-1, 1] if is_right else spans[0, 0], bottom + _STRIP_HEIGHT / 2),
            xycoords=ax.get_xaxis_transform(),
            xytext=(-3 if is_right else 3, 0),
            textcoords="offset points",
            ha="right" if is_right else "left",
            va="center",
            fontsize=7,
            annotation_clip=False,
        ).set_in_layout(False)


def draw_line(curve: Curve, values: np.ndarray, **changes: Any) -> None:
    look = {"markersize": 5, "markerfacecolor": "none", "markevery": max(len(values) // 15, 1)}
    curve.ax.plot(curve.x, values, **{"label": curve.name, **look, **curve.style, **changes})


def draw_band(curve: Curve, low: np.ndarray, high: np.ndarray) -> None:
    colour = curve.style["color"]
    if np.isfinite(low).sum() == 1:
        curve.ax.vlines(curve.x, low, high, colors=colour, linewidth=10, alpha=0.25)
        return
    curve.ax.fill_between(curve.x, low, high, color=colour, alpha=0.11, linewidth=0)
    for edge in (low, high):
        curve.ax.plot(
            curve.x, edge, color=colour, linestyle=curve.style["linestyle"], linewidth=0.5
        )


def set_log_limits(axes: np.ndarray, low: float, high: float, strips: int) -> float:
    """Leave a margin, and room for the strips. Returns the top."""
    span = max(np.log(high / low), 0.2)
    top = high * np.exp(0.06 * span)
    room = min(strips * _STRIP_HEIGHT, 0.6)
    for ax in axes:
        ax.set_ylim(low * np.exp(-span * (0.06 + 1.12 * room / (1 - room))), top)
        ax.set_yscale("log")
        style.plain_log_ticks(ax.yaxis)
    return float(top)
