"""Figures with one panel for each point."""

from typing import Any

import numpy as np

from mcsim._analysis.plots import style
from mcsim._base.units import prefixed
from mcsim._experiment.selection import Selection
from mcsim._store.stored_run import StoredRun
from .panels import MAX_PANELS, Slice, finish, grid_shape, make_axes, slices

MAX_RUNNING_TRIALS = 10**7


def _point_panels(
    selection: Selection, ax: Any, sharey: bool
) -> tuple[np.ndarray, list[Slice], str]:
    parts, note = slices(selection, None, MAX_PANELS)
    axes = make_axes(ax, grid_shape(parts), len(parts), sharey)
    for panel, part in zip(axes, parts, strict=True):
        panel.set_title(part.title, fontsize=9)
    return axes, parts, note


def _energy_unit(run: StoredRun, point: int, schemes: list[int]) -> tuple[float, str]:
    return prefixed(float(run.statistics["p05"][point, schemes].min()), "J")


def _say(ax: Any, text: str) -> None:
    ax.text(0.03, 0.03, text, transform=ax.transAxes, fontsize=8, color="0.3")


def distribution(run: StoredRun, selection: Selection, ax: Any) -> np.ndarray:
    """The chance of exceeding each energy, on log scales, where a heavy tail is a straight line."""
    axes, parts, note = _point_panels(selection, ax, sharey=True)
    for panel, part in zip(axes, parts, strict=True):
        point, unserved = int(part.points[0]), []
        scale, unit = _energy_unit(run, point, selection.schemes)
        for scheme, name in zip(selection.schemes, selection.scheme_names, strict=True):
            low, high, counts = run.tally.energy_bins(point, scheme)
            if not counts.size:
                unserved.append(name)
                continue
            energy = np.append(low, high[-1]) / scale
            left = run.trials - np.append(0, np.cumsum(counts))
            look = style.SCHEME_STYLES[name] | {"marker": "", "label": style.SCHEME_LABELS[name]}
            panel.plot(energy, np.maximum(left, 0.5) / run.trials, drawstyle="steps-pre", **look)
        panel.set(ylim=(0.7 / run.trials, 1.5), yscale="log", xlabel=f"Energy $e$ ({unit})")
        if panel.lines:
            panel.set_xscale("log")
            style.plain_log_ticks(panel.xaxis)
        else:
            panel.set(xticks=[], xlabel="")
        _say(panel, f"No draw served: {', '.join(unserved)}" if unserved else "")
    finish(axes, ax is None, r"P(energy $\geq e$)", ["An outage counts as infinite energy.", note])
    return axes


def convergence(run: StoredRun, selection: Selection, ax: Any) -> np.ndarray:
    """The first scheme's running mean against its running median."""
    run.require("energy")
    axes, parts, note = _point_panels(selection, ax, sharey=False)
    scheme, trials = selection.schemes[0], min(run.trials, MAX_RUNNING_TRIALS)
    first = min(10, trials)
    dense, sparse = (
        np.unique(np.geomspace(first, trials, n).round().astype(int)) for n in (600, 50)
    )
    for panel, part in zip(axes, parts, strict=True):
        point = int(part.points[0])
        scale, unit = _energy_unit(run, point, [scheme])
        energy = run.read("energy", [(point, scheme)], range(trials))[0] / scale
        is_served = np.isfinite(energy)
        with np.errstate(all="ignore"):
            mean = (
                np.cumsum(np.where(is_served, energy, 0))[dense - 1]
                / np.cumsum(is_served)[dense - 1]
            )
            median = [np.median(energy[:count]) for count in sparse]
        panel.plot(dense, mean, color="#D55E00", label="Running mean of served draws")
        panel.plot(sparse, median, "--", color="#0072B2", label="Running median")
        panel.set(xlim=(0.8 * first, 1.25 * trials), xscale="log")
        panel.set(xlabel="Trials", ylabel=f"Energy ({unit})")
        if not is_served.any():
            panel.set(yticks=[], ylabel="")
            _say(panel, "No draw served")
    caption = f"{style.SCHEME_LABELS[selection.scheme_names[0]]}, first {trials:,} trials."
    finish(axes, ax is None, "", [caption, note])
    return axes
