"""What must be read with a run's numbers."""

import math

import numpy as np

from mcsim._base.text import counted
from mcsim._base.units import show
from mcsim._channels.laws import LAWS, RECORDED, split_fading
from mcsim._experiment.experiment import Experiment
from mcsim._model.links import LINKS
from mcsim._stats.statistics import Statistics, may_have_median, median_precision
from mcsim._stats.tails import Tail, tails
from mcsim._store.stored_run import StoredRun
from mcsim_kernels.array_types import Flags


def title(run: StoredRun) -> str:
    return f"{run.path.name if run.path else 'in memory'}: {describe_extent(run)}"


def describe_extent(run: StoredRun) -> str:
    """How many trials there are, and what ended the run or how far it is."""
    header, trials = run.header, run.trials
    shard = f"shard {header.shard}, " if header.shard else ""
    if not run.finished:
        goal = counted(len(header.span), "trial")
        if header.precision:
            goal = f"at most {goal}"
        return f"{shard}unfinished, at {trials:,} of {goal} ({trials / len(header.span):.1%})"
    extent = shard + counted(trials, "trial")
    if not header.precision:
        return extent
    reached, wanted = (
        f"{median_precision(run.statistics) * 100:.2g}%",
        f"{header.precision * 100:g}%",
    )
    if not may_have_median(run.statistics).any():
        return f"{extent}, with no finite median for --precision {wanted} to judge"
    if header.ended_by == "precision" and median_precision(run.statistics) > header.precision:
        return f"{extent}, short of --precision {wanted} (reached {reached}); run it again to go on"
    if header.ended_by == "precision":
        return f"{extent}, ended by --precision {wanted} (reached {reached})"
    return f"{extent}, ended by the --trials cap before --precision {wanted} (reached {reached})"


def infeasibility_notes(experiment: Experiment, is_shown: np.ndarray) -> list[str]:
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
    found = infeasibility_notes(experiment, is_shown)
    troubles = {
        "overflow": "needed more than float64 can hold",
        "not_converged": "did not converge",
    }
    for status, trouble in troubles.items():
        if count := int(statistics[status][is_shown].sum()):
            found.append(f"{counted(count, 'draw')} {trouble}; they rank as infinite energy.")
    return found + _near_miss_notes(experiment, statistics, is_shown)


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


_EXPLANATIONS = {
    Tail.FINITE_MEAN: (
        "Under this fading the mean energy exists but its variance is infinite, "
        "so the sample mean has no interval."
    ),
    Tail.DEEP_FADES: (
        "The true mean energy is infinite, because energy grows like 1/gain in a deep fade"
    ),
    Tail.EDGE_OF_OUTAGE: (
        "The true mean energy is infinite, because next to an outage the transmitter with no "
        "peak power spends without bound, so the sample mean has no interval."
    ),
    Tail.CUT_OFF: (
        "The mean energy exists, because an outage removes the deepest fades of reciprocal links, "
        "but rare draws dominate it, so the sample mean has no interval."
    ),
    Tail.UNKNOWN: (
        "The true mean energy may not exist, because {} is unknown, "
        "so the sample mean has no interval."
    ),
}


def _effect_of_deep_fades(experiment: Experiment, statistics: Statistics, cells: Flags) -> str:
    """What the infinite mean does to this run's sample mean."""
    name, shape = split_fading(experiment.channel(0).fading)
    if len(LINKS) * LAWS[name].deep_fades(shape) * statistics["trials"].max() < 1:
        return (
            ". Fades that deep are so rare here that a run of this length is unlikely to hold one: "
            "the sample mean describes the other draws, and has no interval."
        )
    with np.errstate(all="ignore"):
        # If P(energy > e) is c / e, the mean gains c ln 10 for each tenfold trials.
        climb = math.log(10) * (statistics["p99"] - statistics["p95"]) / 80 / statistics["mean"]
    if LAWS[name].diversity(shape) == 1 and 0 < (most := climb[cells].max()) < 1e-3:
        return (
            f". Here the sample mean gains only about {100 * most:.1g}% for each tenfold trials, "
            "but it has no interval."
        )
    return ", so the sample mean climbs with the trial count and has no interval."


def mean_notes(experiment: Experiment, statistics: Statistics, is_shown: np.ndarray) -> list[str]:
    """Why some means have no interval."""
    has_mean = is_shown & ~np.isnan(statistics["mean"])
    kinds, found = tails(experiment), []
    unknown = (
        "the law of recorded channels" if experiment.fading == RECORDED else "a policy's worst case"
    )
    for tail, explanation in _EXPLANATIONS.items():
        applies = has_mean & (kinds == tail)
        if applies.any():
            schemes = np.array(experiment.scheme)[applies.any(axis=0)]
            is_general = np.array_equal(applies, has_mean)
            scope = "" if is_general else f"For {', '.join(schemes)}, where there is no interval: "
            if tail == Tail.DEEP_FADES:
                explanation += _effect_of_deep_fades(experiment, statistics, applies)
            found.append(scope + explanation.format(unknown))
    if np.isnan(statistics["transmit_energy_1_mean"][has_mean]).any():
        found.append(
            "Trials from format version 1 lack the nodes' mean transmit energies, and do not count "
            "towards saved_by_proposed."
        )
    return found
