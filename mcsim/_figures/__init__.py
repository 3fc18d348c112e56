"""Figures of runs. See docs/figures.md. Matplotlib is imported only once there is one to draw.

`sources` selects each run's points and schemes, and `kinds` checks the request and calls the
function that draws that kind. That function has `curves` arrange the curves in panels, opens the
panels with `sheet` or `chart`, draws in them, and has `sheet` add the legend and the notes.
"""

from typing import Any

from mcsim._experiment.experiment import Experiment
from mcsim._experiment.selection import select_cells
from mcsim._stats.statistics import Statistics
from .files import check_figure_path, save_figure
from .kinds import KINDS, default_kind, draw
from .sources import Source, sources_of
from .styles import STYLES

__all__ = [
    "KINDS",
    "STYLES",
    "check_figure_path",
    "default_kind",
    "draw",
    "plot_outage",
    "save_figure",
    "sources_of",
]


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
    source = Source(
        "", select_cells(experiment, scheme, where), statistics, energy_budget=energy_budget
    )
    return draw("outage", [source], {"x": x}, None, style, ax)
