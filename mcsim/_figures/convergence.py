"""How the running mean and the running median settle, with one panel for each point and run."""

import numpy as np

from mcsim_kernels.array_types import Floats, Integers
from .colours import readable
from .curves import Curve, Look, one_by_one
from .kinds import Request
from .means import add_marker_key
from .panel import Panel
from .sheet import finish, open_panels
from .value_axis import ValueAxis, range_to_show
from .weights import cost_quantity, cost_words, explain_cost

_MOST_TRIALS = 10**7
_MEAN_LOOK = {"color": "#D55E00", "linestyle": "-"}
_MEDIAN_LOOK = {"color": "#0072B2", "linestyle": "--"}


def draw_convergence(request: Request) -> np.ndarray:
    for source in request.sources:
        source.run.require(source.experiment.cost_name)
    arrangement = one_by_one(request, request.most_panels, first_only=True)
    panels = open_panels(request, arrangement.titles, sharey=False)
    for panel, curve in zip(panels, arrangement.curves, strict=True):
        _draw_panel(panel, curve)
    add_marker_key(panels[-1], [curve.omitted("mean") for curve in arrangement.curves])
    explain_cost(panels[0], request.sources)
    is_cut = any(source.run.trials > _MOST_TRIALS for source in request.sources)
    notes = [f"The first {_MOST_TRIALS:,} trials."] if is_cut else []
    return finish(panels, notes, [arrangement.note])


def _trial_counts(trials: int, most: int) -> Integers:
    """Evenly spaced on a logarithmic axis."""
    return np.unique(np.geomspace(min(10, trials), trials, most).round().astype(int))


@np.errstate(all="ignore")
def _running_mean(cost: Floats, counts: Integers) -> Floats:
    is_feasible = np.isfinite(cost)
    sums = np.cumsum(np.where(is_feasible, cost, 0))
    return sums[counts - 1] / np.cumsum(is_feasible)[counts - 1]


@np.errstate(all="ignore")
def _running_median(cost: Floats, counts: Integers) -> Floats:
    median = np.array([np.median(cost[:count]) for count in counts])
    return np.where(np.isfinite(median), median, np.nan)


def _draw_panel(panel: Panel, curve: Curve) -> None:
    trials = min(curve.source.run.trials, _MOST_TRIALS)
    cell = int(curve.points[0]), curve.scheme
    cost = curve.source.run.read(curve.source.experiment.cost_name, [cell], range(trials))[0]
    mean_counts = _trial_counts(trials, 600)
    median_counts = _trial_counts(trials, 50)  # Each median is a pass over the trials.
    mean = _running_mean(cost, mean_counts)
    median = _running_median(cost, median_counts)

    panel.use("x", ValueAxis("Trials", ["Trials"], 10 if trials > 30 else 1, max(trials, 10)))
    low, high = range_to_show([mean, median], largest_step=1e4)
    title = cost_words([curve.source]).capitalize()
    panel.use("y", ValueAxis.of(cost_quantity([curve.source]), title, low, high))
    _draw_line(panel, mean_counts, mean, "Running mean of feasible draws", _MEAN_LOOK)
    if curve.omitted("mean")[0] and not np.isnan(mean[-1]):
        end = panel.axes["y"].place(mean[-1:])
        panel.ax.plot([trials], end, "o", color=readable(_MEAN_LOOK["color"]), gid="omits_draws")
    _draw_line(panel, median_counts, median, "Running median", _MEDIAN_LOOK)
    if np.isnan(low):
        has_feasible_draws = curve.statistic("optimal")[0] > 0
        panel.add_full_strip("", "0 J if feasible" if has_feasible_draws else "No feasible draw")
    elif np.isnan(median[-1]):
        panel.add_full_strip("", "No finite median")


def _draw_line(panel: Panel, counts: Integers, values: Floats, name: str, look: Look) -> None:
    look = panel.distinct(look)
    look |= {"color": readable(look["color"]), "marker": "o" if counts.size == 1 else ""}
    (line,) = panel.ax.plot(counts, panel.axes["y"].place(values), label=name, **look)
    panel.add_entry(line, name, "convergence")
    panel.mark_if_above(counts[-1:].astype(float), values[-1:], look["color"])
