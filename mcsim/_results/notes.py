"""What must be read with a run's numbers."""

import numpy as np

from mcsim._base.text import counted
from mcsim._base.units import show
from mcsim._experiment.experiment import Experiment
from mcsim._stats.statistics import Statistics, may_have_median, median_precision
from mcsim._store.stored_run import StoredRun
from mcsim_kernels.array_types import Flags
from .dependence_notes import dependence_notes


def title(run: StoredRun) -> str:
    return f"{run.path.name if run.path else 'in memory'}: {describe_extent(run)}"


def describe_extent(run: StoredRun) -> str:
    """How many trials there are, and what ended the run or how far it is."""
    header = run.header
    trials = run.trials
    shard = f"shard {header.shard}, " if header.shard else ""
    if not run.finished:
        goal = counted(len(header.span), "trial")
        if header.precision:
            goal = f"at most {goal}"
        return f"{shard}unfinished, at {trials:,} of {goal} ({trials / len(header.span):.1%})"
    extent = shard + counted(trials, "trial")
    if not header.precision:
        return extent
    goal = f"--precision {header.precision * 100:g}%"
    if not may_have_median(run.statistics).any():
        return f"{extent}, with no finite median for {goal} to judge"
    precision = median_precision(run.statistics)
    outcome = f"reached {precision * 100:.2g}%"
    if precision == np.inf:
        outcome = "too few independent trials to tell"
    if header.ended_by != "precision":
        return f"{extent}, ended by the --trials cap before {goal} ({outcome})"
    if precision > header.precision:
        return f"{extent}, short of {goal} ({outcome}); run it again to go on"
    return f"{extent}, ended by {goal} ({outcome})"


def infeasibility_notes(experiment: Experiment, is_shown: Flags) -> list[str]:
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


def notes(experiment: Experiment, statistics: Statistics, is_shown: Flags) -> list[str]:
    """What a reader of the shown points and schemes must know. The mean's caveats come last."""
    found = infeasibility_notes(experiment, is_shown)
    unsolved = {
        "overflow": "needed more than float64 can hold",
        "not_converged": "did not converge",
    }
    cost = experiment.cost_name
    for status, reason in unsolved.items():
        if count := int(statistics[status][is_shown].sum()):
            found.append(f"{counted(count, 'draw')} {reason}; they rank as infinite {cost}.")
    found += _near_miss_notes(experiment, statistics, is_shown)
    return found + dependence_notes(experiment, statistics, is_shown)


def _near_miss_notes(experiment: Experiment, statistics: Statistics, is_shown: Flags) -> list[str]:
    if "near_misses" not in statistics:
        return []
    found = []
    for index, scheme in enumerate(experiment.scheme):
        near, outages = (statistics[name][:, index] for name in ("near_misses", "infeasible"))
        # By point, or the true outages of a tight deadline would hide those of a loose one.
        points = is_shown[:, index] & (2 * near > outages)
        if points.any():
            scope = f" at {counted(int(points.sum()), 'point')}" if len(points) > 1 else ""
            found.append(
                f"Most outages of {scheme}{scope} ({near[points].sum():,} of "
                f"{outages[points].sum():,}) miss the deadline or a peak power by under 0.1%. "
                "Only 1e-6 counts as rounding: leave a margin, or decide in higher precision."
            )
    return found


def cost_notes(experiment: Experiment) -> list[str]:
    """An exported column's name does not say that it is of the cost."""
    if not experiment.has_delay_weight:
        return []
    weight = experiment.values["delay_weight"]
    factor = (
        experiment.show("delay_weight", weight) if isinstance(weight, float) else "delay_weight"
    )
    return [
        f"The cost is energy + {factor} x delay. Savings are of the cost, and so are the "
        "statistics named median, p05, p95, p99 and mean."
    ]
