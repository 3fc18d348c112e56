"""How the running mean and the running median settle, with one panel for each point and run."""

import numpy as np

from mcsim_kernels.array_types import Floats, Integers
from .chart import above_the_frame, add_marker_key
from .colours import readable
from .curves import Curve, one_by_one
from .gaps import explain_cost
from .looks import Look
from .panel import Panel
from .request import Request
from .sheet import finish, open_panels
from .value_axis import ValueAxis, range_to_show

_MOST_TRIALS = 10**7
_MEAN_LOOK = {"color": "#D55E00", "linestyle": "-"}
_MEDIAN_LOOK = {"color": "#0072B2", "linestyle": "--"}


def draw_convergence(request: Request) -> np.ndarray:
    arrangement = one_by_one(request, request.most_panels, first_only=True)
    for curve in arrangement.curves:
        curve.run.require(curve.run.experiment.cost_name)
    panels = open_panels(request, arrangement, sharey=False)
    for panel, curve in zip(panels, arrangement.curves, strict=True):
        _draw_panel(request, panel, curve)
    add_marker_key(panels[0], (curve.omitted("mean") for curve in arrangement.curves))
    explain_cost(panels[0], request)
    if any(curve.run.trials > _MOST_TRIALS for curve in arrangement.curves):
        panels[0].notes.append(f"The first {_MOST_TRIALS:,} trials.")
    return finish(panels)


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


def _draw_panel(request: Request, panel: Panel, curve: Curve) -> None:
    run, (row,) = curve.run, curve.rows
    trials = min(run.trials, _MOST_TRIALS)
    cost = run.read(run.experiment.cost_name, [row.cell], range(trials))[0]
    mean_counts = _trial_counts(trials, 600)
    median_counts = _trial_counts(trials, 50)  # Each median is a pass over the trials.
    mean = _running_mean(cost, mean_counts)
    median = _running_median(cost, median_counts)

    panel.use("x", ValueAxis("Trials", ["Trials"], 10 if trials > 30 else 1, max(trials, 10)))
    low, high = range_to_show([mean, median], largest_step=1e4)
    column = request.column("mean")._replace(title=request.cost_words.capitalize())
    axis = panel.use("y", ValueAxis.of(column, low, high))
    _draw_line(panel, mean_counts, mean, "Running mean of feasible draws", _MEAN_LOOK)
    if curve.omitted("mean")[0] and not np.isnan(mean[-1]):
        look = {"marker": "o", "color": readable(_MEAN_LOOK["color"])}
        panel.add_line([trials], axis.place(mean[-1:]), gid="omits_draws", **look)
    _draw_line(panel, median_counts, median, "Running median", _MEDIAN_LOOK)
    if np.isnan(low):
        panel.add_gap(curve.name, "0 J if feasible" if row["optimal"] else "no feasible draw")
    elif np.isnan(median[-1]):
        panel.add_gap(curve.name, "no finite median")


def _draw_line(panel: Panel, counts: Integers, values: Floats, name: str, look: Look) -> None:
    look = panel.distinct(look)
    look |= {"color": readable(look["color"]), "marker": "o" if counts.size == 1 else ""}
    line = panel.add_line(counts, panel.scales["y"].place(values), label=name, **look)
    panel.add_entry(line, "convergence")
    for reason, is_above in above_the_frame(panel, values[-1:], "J").items():
        if is_above.any():
            panel.add_gap(name, f"ends {reason}")
