"""Figures of runs. See docs/figures.md. Matplotlib is imported only once there is one to draw.

`sources` selects each run's points and schemes, and `kinds` checks the request and calls the
function that draws that kind. That function has `curves` arrange the curves in panels, opens the
panels with `sheet` or `chart`, draws in them, and has `sheet` add the legend and the notes.
"""

from collections.abc import Sequence
from typing import Any

from mcsim._base.errors import InputError
from mcsim._experiment.experiment import Experiment
from mcsim._experiment.selection import select
from mcsim._stats.statistics import Statistics
from mcsim._store.stored_run import StoredRun
from .files import check_figure_path, save_figure
from .kinds import KINDS, default_kind, draw
from .sources import Source, sources_of
from .styles import STYLES

__all__ = [
    "KINDS",
    "STYLES",
    "check_figure_path",
    "default_kind",
    "plot",
    "plot_outage",
    "save_figure",
]


def plot(
    runs: Sequence[StoredRun],
    kind: str | None = None,
    *,
    labels: Any = None,
    x: str | None = None,
    y: str | None = None,
    statistic: str | None = None,
    style: str = "screen",
    ax: Any = None,
    scheme: Any = None,
    **where: Any,
) -> Any:
    """The figure that `mcsim.plot` describes."""
    if "label" in where and not any("label" in run.experiment.values for run in runs):
        raise InputError("label is not a keyword; did you mean labels?")
    sources = sources_of(runs, labels, scheme, where)
    kind = default_kind(runs) if kind is None else kind
    return draw(kind, sources, {"x": x, "y": y}, statistic, style, ax)


def plot_outage(
    experiment: Experiment,
    statistics: Statistics,
    *,
    energy_budget: float | None = None,
    x: str | None = None,
    style: str = "screen",
    ax: Any = None,
    scheme: Any = None,
    **where: Any,
) -> Any:
    """The `outage` figure, from `outage`, `outage_low` and `outage_high` alone."""
    source = Source("", select(experiment, scheme, where), statistics, energy_budget=energy_budget)
    return draw("outage", [source], {"x": x}, None, style, ax)
