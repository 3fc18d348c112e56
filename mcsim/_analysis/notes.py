"""What must be read with a run's numbers."""

import numpy as np

from mcsim._base.text import counted
from mcsim._base.units import show
from mcsim._experiment.experiment import Experiment
from mcsim._stats.statistics import Statistics, median_precision
from mcsim._stats.tails import EXPLANATIONS, Tail, tails
from mcsim._store.stored_run import StoredRun


def title(run: StoredRun) -> str:
    return f"{run.path.name if run.path else 'in memory'}: {describe_extent(run)}"


def describe_extent(run: StoredRun) -> str:
    """How many trials there are, and what ended the run or how far it is."""
    header, trials = run.header, run.trials
    shard = f"shard {header.shard}, " if header.shard else ""
    if not run.finished:
        goal = f"{'at most ' * bool(header.precision)}{counted(len(header.span), 'trial')}"
        return f"{shard}unfinished, at {trials:,} of {goal} ({trials / len(header.span):.1%})"
    extent = shard + counted(trials, "trial")
    if not header.precision:
        return extent
    reached, wanted = (
        f"{median_precision(run.statistics) * 100:.2g}%",
        f"{header.precision * 100:g}%",
    )
    if not np.isfinite(run.statistics["median"]).any():
        return f"{extent}, with no finite median for --precision {wanted} to judge"
    if header.ended_by == "precision":
        return f"{extent}, ended by --precision {wanted} (reached {reached})"
    return f"{extent}, ended by the --trials cap before --precision {wanted} (reached {reached})"


def _infeasibility_notes(experiment: Experiment, is_shown: np.ndarray) -> list[str]:
    notes = []
    for index, scheme in enumerate(experiment.scheme):
        is_late = is_shown[:, index] & ~experiment.is_feasible[:, index]
        limits = experiment.shortest_deadline[is_late, index]
        if limits.size:
            low, high = show(limits.min(), "s", 6), show(limits.max(), "s", 6)
            limit = low if low == high else f"{low} to {high}, by point"
            notes.append(
                f"{scheme} is infeasible at {counted(limits.size, 'point')}: "
                f"the shortest deadline that works is just above {limit}."
            )
    return notes


def notes(experiment: Experiment, statistics: Statistics, is_shown: np.ndarray) -> list[str]:
    """What a reader of the shown points and schemes must know. The mean's caveats come last."""
    found = _infeasibility_notes(experiment, is_shown)
    troubles = {
        "overflow": "needed more than float64 can hold",
        "not_converged": "did not converge",
    }
    for status, trouble in troubles.items():
        if count := int(statistics[status][is_shown].sum()):
            found.append(f"{counted(count, 'draw')} {trouble}; they rank as infinite energy.")
    return found


def mean_notes(experiment: Experiment, statistics: Statistics, is_shown: np.ndarray) -> list[str]:
    """Why some means have no interval."""
    has_mean = is_shown & ~np.isnan(statistics["mean"])
    kinds, found = tails(experiment), []
    for tail, explanation in EXPLANATIONS.items():
        applies = has_mean & (kinds == Tail(tail))
        if applies.any():
            schemes = np.array(experiment.scheme)[applies.any(axis=0)]
            is_general = np.array_equal(applies, has_mean)
            scope = "" if is_general else f"For {', '.join(schemes)}, where there is no interval: "
            found.append(scope + explanation)
    return found
