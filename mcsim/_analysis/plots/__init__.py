"""Figures of a run. See docs/notebooks.md."""

from collections.abc import Sequence
from typing import Any

from mcsim._base.errors import bad_value, require
from mcsim._base.parsers import one_of, parsed
from mcsim._experiment.selection import select
from mcsim._store.stored_run import StoredRun

KINDS = ("energy", "distribution", "outage", "split", "convergence")


def plot(
    runs: Sequence[StoredRun],
    kind: str = "energy",
    *,
    x: str | None = None,
    statistic: str = "median",
    ax: Any = None,
    scheme: Any = None,
    **where: Any,
) -> Any:
    (run,) = runs
    selection = select(run.experiment, scheme, where)
    kind = parsed("kind", kind, one_of(*KINDS))
    statistic = parsed("statistic", statistic, one_of("median", "mean"))
    if statistic == "mean" and kind != "energy":
        raise bad_value("statistic", statistic, "applies to --kind energy alone")
    if not run.trials:
        raise bad_value("kind", kind, "needs trials, and this run has committed none yet")
    require("matplotlib", "plot")
    from mcsim._analysis.plots import along_axis, at_points, split
    from .panels import choose_x

    if kind in ("distribution", "convergence"):
        if x is not None:
            raise bad_value("x", x, f"does not apply to --kind {kind}; choose points with --where")
        draw_points = at_points.distribution if kind == "distribution" else at_points.convergence
        axes = draw_points(run, selection, ax)
    elif kind == "energy":
        axes = along_axis.energy(run, selection, choose_x(selection, x), statistic, ax)
    else:
        draw = split.split if kind == "split" else along_axis.outage
        axes = draw(run, selection, choose_x(selection, x), ax)
    return axes.flat[0] if axes.size == 1 else axes
