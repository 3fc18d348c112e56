"""Why a mean cost has no interval, and where a mean delay may be infinite."""

import math

import numpy as np

from mcsim._base.text import counted
from mcsim._channels.fading_models import FADING_MODELS, FUNCTION, RECORDED, split_fading
from mcsim._experiment.experiment import Experiment
from mcsim._model.links import LINKS
from mcsim._stats.statistics import Statistics
from mcsim._stats.tails import Tail, delay_tails, tails
from mcsim_kernels.array_types import Flags

_EXPLANATIONS = {
    Tail.FINITE_MEAN: (
        "Under this fading the mean {cost} exists but its variance is infinite, "
        "so the sample mean has no interval."
    ),
    Tail.DEEP_FADES: (
        "The true mean {cost} is infinite, because {cost} grows like 1/gain in a deep fade"
    ),
    Tail.EDGE_OF_OUTAGE: (
        "The true mean {cost} is infinite, because next to an outage the transmitter with no "
        "peak power spends without bound, so the sample mean has no interval."
    ),
    Tail.NO_TIME_LEFT: (
        "The true mean {cost} is infinite, because the random parameters can leave almost no time "
        "to send, for which a transmitter with no peak power spends without bound, so the sample "
        "mean has no interval."
    ),
    Tail.OPEN_DISTRIBUTION: (
        "The true mean {cost} may not exist, because a parameter's distribution reaches values at "
        "which the {cost} has no known bound, so the sample mean has no interval. Distributions "
        "with narrower ends can give it one, and so can peak powers at every node{with_deadline}."
    ),
    Tail.CUT_OFF: (
        "The mean {cost} exists, because an outage removes the deepest fades of reciprocal links, "
        "but rare draws dominate it, so the sample mean has no interval."
    ),
    Tail.UNKNOWN: (
        "The true mean {cost} may not exist, because {unknown} is unknown, "
        "so the sample mean has no interval."
    ),
}
# The mean delay never has an interval, and a deadline bounds it.
_DELAY_EXPLANATIONS = {
    Tail.DEEP_FADES: (
        "The true mean delay is infinite, because no deadline limits a slot's length in a deep "
        "fade. Quote the delay's median or its 95% quantile."
    ),
    Tail.OPEN_DISTRIBUTION: (
        "The true mean delay may not exist, because a parameter's distribution reaches values at "
        "which the delay has no known bound."
    ),
    Tail.UNKNOWN: (
        "The true mean delay may not exist, because there is no deadline and {unknown} is unknown."
    ),
}


def _effect_of_deep_fades(experiment: Experiment, statistics: Statistics, cells: Flags) -> str:
    """What the infinite mean does to this run's sample mean."""
    points = np.flatnonzero(cells.any(axis=1)).tolist()
    fadings = map(split_fading, {experiment.channels[point].fading for point in points})
    models = [(FADING_MODELS[name], shape) for name, shape in fadings]
    chance = max(model.deep_fades(shape) for model, shape in models)
    if len(LINKS) * chance * statistics["trials"].max() < 1:
        return (
            ". Fades that deep are so rare here that a run of this length is unlikely to hold one: "
            "the sample mean describes the other draws, and has no interval."
        )
    with np.errstate(all="ignore"):
        # If P(cost > x) is c / x, then p99 - p95 is 80 c, and the mean gains c ln 10 for each
        # tenfold trials.
        c = (statistics["p99"] - statistics["p95"]) / 80
        most = (math.log(10) * c / statistics["mean"])[cells].max()
    is_like_rayleigh = all(model.diversity(shape) == 1 for model, shape in models)
    if is_like_rayleigh and 0 < most < 1e-3:
        # The weighted delay also widens p99 - p95, and may have a lighter tail.
        roughly = "at most about" if experiment.has_delay_weight else "only about"
        return (
            f". Here the sample mean gains {roughly} {100 * most:.1g}% for each tenfold trials, "
            "but it has no interval."
        )
    return ", so the sample mean climbs with the trial count and has no interval."


def _scope(experiment: Experiment, applies: Flags, has_mean: Flags, everywhere: str) -> str:
    """The means that a note is about, if not all. `everywhere` is for all of some schemes'."""
    if np.array_equal(applies, has_mean):
        return ""
    at_points = applies.any(axis=1)
    for name in experiment.axes:
        places = np.unique(experiment.places[name][at_points])
        has_these_values = np.isin(experiment.places[name], places)
        if np.array_equal(applies, has_mean & has_these_values[:, None]):
            values = tuple(experiment.sweep[name][place] for place in places)
            return (
                f"At {name} = {experiment.show(name, values if len(values) > 1 else values[0])}: "
            )
    of_schemes = applies.any(axis=0)
    where = everywhere
    if (applies != has_mean)[:, of_schemes].any():
        where = f"at {counted(int(at_points.sum()), 'point')}"
    return f"For {', '.join(np.array(experiment.scheme)[of_schemes])}, {where}: "


def _what_is_unknown(experiment: Experiment, cells: Flags) -> str:
    causes = {
        RECORDED: "the distribution of recorded channels",
        FUNCTION: "the distribution of your channel",
    }
    has_solver = cells[:, experiment.is_solver].any()
    of_scheme = "your scheme's worst case" if has_solver else "a policy's worst case"
    return causes.get(experiment.channels[0].fading, of_scheme)


def _delay_notes(experiment: Experiment, has_mean: Flags) -> list[str]:
    tail_of_cell = delay_tails(experiment)
    notes = []
    for tail, explanation in _DELAY_EXPLANATIONS.items():
        applies = has_mean & (tail_of_cell == tail)
        if applies.any():
            scope = _scope(experiment, applies, has_mean, everywhere="at every point")
            if tail == Tail.UNKNOWN and applies[:, experiment.is_solver].any():
                explanation = explanation.replace("there is no deadline and ", "")
            notes.append(scope + explanation.format(unknown=_what_is_unknown(experiment, applies)))
    return notes


def _saving_notes(experiment: Experiment, statistics: Statistics, is_shown: Flags) -> list[str]:
    has_saving = is_shown & (statistics["saved_by_proposed_trials"] > 1)
    lacks_interval = np.isnan(statistics["saved_by_proposed_low"])
    has_other_intervals = ~np.isnan(statistics["outage_low"])
    applies = has_saving & experiment.is_solver & lacks_interval & has_other_intervals
    if not applies.any():
        return []
    return [
        _scope(experiment, applies, has_saving, everywhere="at every point")
        + "On rare draws proposed costs many times as much as your solver, so the true mean of "
        "saved_by_proposed may not exist, and it has no interval. Compare the quantiles."
    ]


def mean_notes(experiment: Experiment, statistics: Statistics, is_shown: np.ndarray) -> list[str]:
    """Why some means have no interval."""
    has_mean = is_shown & ~np.isnan(statistics["mean"])
    tail_of_cell = tails(experiment)
    words = {
        "cost": experiment.cost_name,
        "unknown": _what_is_unknown(experiment, has_mean),
        "with_deadline": " with a deadline" if np.isinf(experiment.longest_deadline).any() else "",
    }
    notes = []
    for tail, explanation in _EXPLANATIONS.items():
        applies = has_mean & (tail_of_cell == tail)
        if applies.any():
            scope = _scope(experiment, applies, has_mean, everywhere="where there is no interval")
            if tail == Tail.DEEP_FADES:
                explanation += _effect_of_deep_fades(experiment, statistics, applies)
            notes.append(scope + explanation.format(**words))
    if experiment.has_delay_weight:
        notes += _delay_notes(experiment, has_mean)
    notes += _saving_notes(experiment, statistics, is_shown)
    if np.isnan(statistics["transmit_energy_1_mean"][has_mean & ~experiment.is_solver]).any():
        notes.append(
            "Trials from format version 1 lack the nodes' mean transmit energies, and do not count "
            "towards saved_by_proposed."
        )
    return notes
