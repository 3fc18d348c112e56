"""Statistics and their 95% intervals, from a run's tallies. See docs/statistics.md."""

import math
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcsim._experiment.experiment import Experiment
from mcsim_kernels.array_types import Flags, Floats
from mcsim_kernels.driver.tally_format import AVERAGED
from mcsim_kernels.problem.outputs import COLUMNS, STATUSES
from .effective_trials import EffectiveTrials, effective_trials
from .intervals import UNSEEN, clopper_pearson, student_margin
from .quantiles import MEDIAN_OUTPUTS, QUANTILES, quantiles
from .tails import Tail, is_random, tails
from .tally import COST, GREATEST, LEAST, SQUARES_ROUNDING, Tally
from .unseen import may_cost_nothing, mean_margins

Statistics = dict[str, NDArray[Any]]  # Each has shape (point, scheme).
# With fewer, a run would tend to stop just when its dependence is underestimated.
_LEAST_EFFECTIVE_TO_STOP = 100
_REPORTED_QUANTILES = {"energy": ("median",), "delay": ("median", "p95")}


def unit_of(name: str) -> str:
    """The SI unit of a statistic or of a per-trial array."""
    if name.partition("_")[0] in (*QUANTILES, "mean", "energy", "cost"):
        return "J"
    if name == "shortest_deadline" or name.partition("_")[0] == "delay":
        return "s"
    output = COLUMNS.get(name) or COLUMNS.get(name.rpartition("_")[0])
    return output.unit if output else "1"


def statistic_of(output: str) -> str:
    return f"{output}_{COLUMNS[output].statistic}"


def _outage(tally: Tally, trials: int, effective: EffectiveTrials) -> Statistics:
    events = tally.count("infeasible")
    fraction = effective.of("outage")
    low, high = clopper_pearson(events * fraction, trials * fraction)
    if (failed := tally.count("not_converged")).any():  # They may all be outages.
        _, high = clopper_pearson((events + failed) * fraction, trials * fraction)
    return {"outage": events / trials, "outage_low": low, "outage_high": high}


def _mean(experiment: Experiment, tally: Tally, effective: EffectiveTrials) -> Statistics:
    feasible = tally.count("optimal")
    greatest = tally.extremes[..., COST, GREATEST]
    # The extremes leave out the draws that cost nothing.
    least = np.where(may_cost_nothing(experiment), 0.0, tally.extremes[..., COST, LEAST])
    mean = tally.mean("cost", feasible)
    squares = tally.mean("excess_squared", feasible)
    spread = squares * (1 + SQUARES_ROUNDING) - (mean - np.nan_to_num(tally.origins)) ** 2
    spread = np.clip(spread, 0.0, (greatest - least) ** 2 / 4)
    # An overflowed draw meets the deadline, at an energy that outweighs all others.
    overflowed = tally.count("overflow") > 0
    has_interval = (tails(experiment) == Tail.FINITE_VARIANCE) & ~overflowed
    margin = student_margin(spread, feasible * effective.distinct, has_interval)
    margin = np.maximum(margin, effective.mean_margin)
    # Unseen draws are taken to come in bursts as long as those beyond the 99% quantile do.
    rare_draws = feasible * effective.of("p99")
    below, above = mean_margins(experiment, mean, margin, rare_draws, (least, greatest))
    below, above = np.where(np.isnan(margin), np.nan, [below, above])
    mean = np.where(overflowed, np.inf, mean)
    return {"mean": mean, "mean_low": np.maximum(mean - below, 0.0), "mean_high": mean + above}


def _saved(experiment: Experiment, tally: Tally, effective: EffectiveTrials) -> Statistics:
    """A fraction is bounded, so its interval can allow for draws too rare to have been seen.

    That of a user's solver has no lower bound, and an unseen draw lies as low as any seen one can.
    """
    pairs = tally.count("paired")
    least = np.where(experiment.is_solver, -np.inf, 0.0)
    mean = np.maximum(tally.mean("saved", pairs), least)  # Rounding alone can take it below.
    spread = np.maximum(tally.mean("saved_squared", pairs) - mean**2, 0.0)
    distinct_pairs = pairs * effective.distinct
    margin = student_margin(spread, distinct_pairs, distinct_pairs > 1)
    margin = np.maximum(margin, effective.saved_margin)
    unseen = UNSEEN / (pairs * effective.of("p99"))
    margin, unseen = np.where(is_random(experiment), [margin, unseen], 0.0)
    farthest_seen = np.maximum(np.sqrt(pairs * spread), np.maximum(1 - mean, 1.0))
    below = np.where(experiment.is_solver, farthest_seen, mean)
    # Where rare draws dominate the ratio of the two costs, its mean may not exist.
    margin = np.where(spread <= np.maximum(1 - mean, 1.0) ** 2, margin, np.nan)
    return {
        "saved_by_proposed": mean,
        "saved_by_proposed_low": np.maximum(mean - np.hypot(margin, unseen * below), least),
        "saved_by_proposed_high": np.minimum(mean + np.hypot(margin, unseen * (1 - mean)), 1.0),
        "saved_by_proposed_trials": pairs,
    }


def _allocation(tally: Tally) -> Statistics:
    feasible = tally.count("optimal")
    has_shares = ~np.isnan(tally.total("alpha_1") + tally.total("alpha_2"))  # A solver may not.
    relay, local = np.where(
        has_shares, [tally.count("all_relay"), tally.count("all_local")], np.nan
    )
    return {
        "saving": tally.total("saving") / tally.count("compared"),
        "saving_trials": tally.count("compared"),
        "all_relay": relay / feasible,
        "all_local": local / feasible,
        "split": (feasible - relay - local) / feasible,
    }


def summarise(experiment: Experiment, tally: Tally) -> Statistics:
    """Every statistic. One that is undefined, such as a mean of no draws, is NaN."""
    counts = {name: tally.count(name) for name in STATUSES}
    all_counts = np.sum(list(counts.values()), axis=0)
    trials = int(all_counts.flat[0])
    effective = effective_trials(experiment, tally.batches, trials)
    with np.errstate(all="ignore"):
        ranked = quantiles(tally, trials, counts["not_converged"], effective.of)
        medians = {f"{name}_median": ranked.pop(f"{name}_median") for name in MEDIAN_OUTPUTS}
        means = {f"{name}_mean": tally.mean(name, counts["optimal"]) for name in AVERAGED}
        # Columns are only ever added at the end, for programs that read them by position.
        statistics = {
            "trials": all_counts,
            **_outage(tally, trials, effective),
            **ranked,
            **_mean(experiment, tally, effective),
            **_allocation(tally),
            **{name: means.pop(name) for name in list(means) if name.startswith(("alpha", "tau"))},
            **medians,
            **counts,
            "shortest_deadline": experiment.shortest_deadline,
            **_saved(experiment, tally, effective),
            **means,
        }
    if experiment.policies:
        statistics["near_misses"] = tally.count("near_misses")
    if experiment.solvers:
        statistics["own_model"] = np.broadcast_to(experiment.is_solver, experiment.shape).astype(
            np.int64
        )
    of_components = {
        name: effective_trials(experiment, component.batches, trials).at_most(effective)
        for name, component in tally.components.items()
    }
    of_row = reduce(EffectiveTrials.at_most, of_components.values(), effective)
    if experiment.may_be_dependent:
        statistics = with_effective_trials(statistics, of_row.fraction, of_row.has_intervals)
    if experiment.has_delay_weight:
        with np.errstate(all="ignore"):
            added = component_statistics(experiment, tally, trials, of_components)
        statistics |= _with_intervals_where(added, of_row.has_intervals)
    return statistics


def _with_intervals_where(statistics: Statistics, has_intervals: Flags) -> Statistics:
    return statistics | {
        name: np.where(has_intervals, values, np.nan)
        for name, values in statistics.items()
        if name.endswith(("_low", "_high"))
    }


def with_effective_trials(
    statistics: Statistics, fraction: Floats, has_intervals: Flags
) -> Statistics:
    found = _with_intervals_where(statistics, has_intervals)
    found["effective_trials"] = np.round(statistics["trials"] * fraction)
    return found


def may_have_median(statistics: Statistics) -> Flags:
    """False only where over half of the draws are in outage, by six standard deviations."""
    trials, feasible = statistics["trials"], statistics["optimal"]
    effective = np.fmin(statistics.get("effective_trials", trials), trials)
    with np.errstate(all="ignore"):
        is_mostly_outage = 0.5 - feasible / trials > 3 / np.sqrt(effective)
    cannot_tell = np.isnan(statistics["median_low"])
    return np.asarray(cannot_tell | (~is_mostly_outage & (feasible > 0)))


def median_precision(statistics: Statistics) -> float:
    """The widest relative distance from a median that may be finite to an end of its interval.

    It is infinite while an interval is missing, or rests on too few effective trials to stop by.
    """
    is_judged = may_have_median(statistics)
    trials = statistics["trials"]
    effective = statistics.get("effective_trials", trials)
    if np.any(is_judged & (effective < np.minimum(trials, _LEAST_EFFECTIVE_TO_STOP))):
        return math.inf
    median, low, high = (statistics[f"median{end}"][is_judged] for end in ("", "_low", "_high"))
    with np.errstate(all="ignore"):
        distance = np.where(low == high, 0.0, np.maximum(high - median, median - low) / median)
    return float(np.max(np.where(np.isfinite(high), distance, np.inf), initial=0.0))


def limits_of(experiment: Experiment, component: str) -> Floats:
    """At each point, the value at which a component's draws pile up, or inf."""
    deadlines = experiment.longest_deadline
    return deadlines if component == "delay" else np.full(deadlines.shape, np.inf)


def component_statistics(
    experiment: Experiment,
    tally: Tally,
    trials: int,
    effective: dict[str, EffectiveTrials],
) -> dict[str, Floats]:
    """`tally` is the cost's, and `effective` is by component."""
    found: dict[str, Floats] = {}
    failed = tally.count("not_converged")
    for name, component in tally.components.items():
        limits = limits_of(experiment, name)
        reported = _REPORTED_QUANTILES[name]
        ranked = quantiles(component, trials, failed, effective[name].of, reported, limits)
        found |= {f"{name}_{statistic}": values for statistic, values in ranked.items()}
    delay = tally.components["delay"]
    mean = delay.mean("cost", delay.count("optimal"))
    # The sum's rounding must not put the mean past a deadline that every draw has met.
    found["delay_mean"] = np.minimum(mean, delay.extremes[..., COST, GREATEST])
    return found
