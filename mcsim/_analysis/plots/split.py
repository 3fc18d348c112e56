"""The task split and the time budget against a swept parameter."""

from typing import Any

import numpy as np

from mcsim._analysis.plots import style
from mcsim._base.units import prefixed
from mcsim._experiment.selection import Selection
from mcsim._store.stored_run import StoredRun
from .chart import Curve, draw_line, draw_strips
from .panels import Slice, XAxis, finish, make_axes, slices

_SLOTS = {
    "tau_1": (r"$\tau_1$: user 1 sends", "#0072B2", ""),
    "tau_2": (r"$\tau_2$: user 2 sends", "#56B4E9", "////"),
    "tau_3": (r"$\tau_3$: relay broadcasts", "#E69F00", "xxxx"),
    "tau_4": (r"$\tau_4$: computing", "#E8E8E8", ""),
}


def split(run: StoredRun, selection: Selection, x: str | None, ax: Any) -> np.ndarray:
    """The first scheme's mean task split above its mean time budget."""
    parts, note = slices(selection, x, 4)
    axis, scheme = XAxis(selection, x), selection.schemes[0]
    axes = make_axes(ax, (2, len(parts)), 2 * len(parts), "row").reshape(2, -1)
    scale, unit = prefixed(float(np.median(run.experiment.columns["deadline"])), "s")
    for (upper, lower), part in zip(axes.T, parts, strict=True):
        _draw_split(run, axis, part, scheme, upper)
        _draw_budget(run, axis, part, scheme, lower, scale)
    axes[0, 0].set_ylabel("Share computed at the relay")
    axes[1, 0].set_ylabel(f"Time ({unit})")
    for lower in axes[1]:
        lower.set_ylim(bottom=0)
    caption = f"{style.SCHEME_LABELS[selection.scheme_names[0]]}: means over served draws."
    finish(axes.ravel(), ax is None, "", [caption, note])
    return axes


def _draw_split(run: StoredRun, axis: XAxis, part: Slice, scheme: int, ax: Any) -> None:
    axis.apply(ax)
    ax.set(xlabel="", ylim=(-0.08, 1.05))
    ax.set_title(part.title, fontsize=9)
    for user, (line, marker) in enumerate([("-", "o"), ("--", "x")], start=1):
        look = {"color": "0.1", "linestyle": line, "marker": marker}
        curve = Curve(ax, axis.positions, (part.points, scheme), rf"$\alpha_{user}$", look)
        alpha = run.statistics[f"alpha_{user}_mean"][curve.cells]
        draw_line(curve, alpha)
    draw_strips(curve, axis.edges(), np.isnan(alpha), 0, "no draw served")


def _draw_budget(
    run: StoredRun, axis: XAxis, part: Slice, scheme: int, ax: Any, scale: float
) -> None:
    bottom = np.zeros(len(part.points))
    for name, (label, colour, hatch) in _SLOTS.items():
        time = run.statistics[f"{name}_mean"][part.points, scheme] / scale
        look = {"label": label, "facecolor": colour, "hatch": hatch, "edgecolor": "0.2", "lw": 0.5}
        if np.isfinite(time).sum() > 1:
            ax.fill_between(axis.positions, bottom, bottom + time, **look)
        else:
            ax.bar(axis.positions, time, np.diff(axis.edges()) / 3, bottom, **look)
        bottom = bottom + time
    axis.apply(ax)
