"""How the running mean and the running median settle, with one panel for each point and run."""

import numpy as np

from mcsim_kernels.array_types import Floats, Integers
from .colours import readable
from .curves import Curve, most_panels, one_by_one
from .kinds import Request
from .panel import Panel
from .sheet import finish, open_panels
from .value_axis import ValueAxis, range_to_show
from .weights import weighted

MOST_TRIALS = 10**7
_LOOKS = {
    "Running mean of served draws": {"color": "#D55E00", "linestyle": "-"},
    "Running median": {"color": "#0072B2", "linestyle": "--"},
}


def convergence(request: Request) -> np.ndarray:
    for source in request.sources:
        source.run.require("energy")
    arrangement = one_by_one(request, most_panels(request), first_only=True)
    panels = open_panels(request, [title for title, _ in arrangement.panels], sharey=False)
    for panel, (_, (curve,)) in zip(panels, arrangement.panels, strict=True):
        _draw(panel, curve)
    is_cut = any(source.run.trials > MOST_TRIALS for source in request.sources)
    return finish(
        panels, [f"The first {MOST_TRIALS:,} trials."] if is_cut else [], [arrangement.note]
    )


def _running(curve: Curve, trials: int) -> list[tuple[Integers, Floats]]:
    dense, sparse = (
        np.unique(np.geomspace(min(10, trials), trials, count).round().astype(int))
        for count in (600, 50)
    )
    row = int(curve.points[0]), curve.scheme
    energy = curve.source.run.read("energy", [row], range(trials))[0]
    is_served = np.isfinite(energy)
    with np.errstate(all="ignore"):
        mean = (
            np.cumsum(np.where(is_served, energy, 0))[dense - 1] / np.cumsum(is_served)[dense - 1]
        )
        median = np.array([np.median(energy[:count]) for count in sparse])
    return [(dense, mean), (sparse, np.where(np.isfinite(median), median, np.nan))]


def _draw(panel: Panel, curve: Curve) -> None:
    trials = min(curve.source.run.trials, MOST_TRIALS)
    running = _running(curve, trials)
    panel.use("x", ValueAxis("Trials", ["Trials"], 10 if trials > 30 else 1, max(trials, 10)))
    low, high = range_to_show([values for _, values in running], leap=1e4)
    y = panel.use("y", ValueAxis.of_energy(weighted([curve.source]).capitalize(), low, high))
    for (counts, values), (name, look) in zip(running, _LOOKS.items(), strict=True):
        look = panel.distinct(look) | {"marker": "o" if counts.size == 1 else ""}
        look["color"] = readable(look["color"])
        (line,) = panel.ax.plot(counts, y.place(values), label=name, **look)
        panel.add_entry(line, name, "convergence")
        panel.watch(counts[-1:].astype(float), values[-1:], look["color"])
    if np.isnan(low):
        panel.say("", "0 J if served" if curve.statistic("optimal")[0] else "No draw served")
    elif np.isnan(running[1][1][-1]):
        panel.say("", "No median: half or more unserved")
