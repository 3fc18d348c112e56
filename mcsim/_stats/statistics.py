"""Statistics and their 95% intervals, from a run's tallies. See docs/statistics.md."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcsim._experiment.experiment import Experiment
from mcsim_kernels.array_types import Flags
from mcsim_kernels.driver.tally_format import AVERAGED, QUANTITIES
from mcsim_kernels.problem.outputs import COLUMNS, STATUSES
from .intervals import UNSEEN, clopper_pearson, student_margin
from .quantiles import QUANTILES, quantiles
from .tails import Tail, is_random, tails
from .tally import SQUARES_ROUNDING, Tally
from .unseen import may_cost_nothing, mean_margins

Statistics = dict[str, NDArray[Any]]  # Each has shape (point, scheme).


def unit_of(name: str) -> str:
    """The SI unit of a statistic or of a per-trial array."""
    if name.partition("_")[0] in (*QUANTILES, "mean", "energy"):
        return "J"
    output = COLUMNS.get(name) or COLUMNS.get(name.rpartition("_")[0])
    return output.unit if output else "s" if name == "shortest_deadline" else "1"


def _outage(tally: Tally, trials: int) -> Statistics:
    events = tally.count("infeasible")
    low, high = clopper_pearson(events, trials)
    return {"outage": events / trials, "outage_low": low, "outage_high": high}


def _mean(experiment: Experiment, tally: Tally) -> Statistics:
    served, greatest = tally.count("optimal"), tally.extremes[..., 0, 1]
    # The extremes leave out the draws that cost nothing.
    least = np.where(may_cost_nothing(experiment), 0.0, tally.extremes[..., 0, 0])
    mean, squares = tally.mean("energy", served), tally.mean("excess_squared", served)
    spread = squares * (1 + SQUARES_ROUNDING) - (mean - np.nan_to_num(tally.origins)) ** 2
    spread = np.clip(spread, 0.0, (greatest - least) ** 2 / 4)
    # An overflowed draw is served, at an energy that outweighs all others.
    overflowed = tally.count("overflow") > 0
    has_interval = (tails(experiment) == Tail.FINITE_VARIANCE) & ~overflowed
    margin = student_margin(spread, served, has_interval)
    below, above = mean_margins(experiment, mean, margin, served, (least, greatest))
    below, above = np.where(np.isnan(margin), np.nan, [below, above])
    mean = np.where(overflowed, np.inf, mean)
    return {"mean": mean, "mean_low": np.maximum(mean - below, 0.0), "mean_high": mean + above}


def _saved(experiment: Experiment, tally: Tally) -> Statistics:
    """A fraction is bounded, so its interval can allow for draws too rare to have been seen."""
    pairs = tally.count("paired")
    mean = np.maximum(tally.mean("saved", pairs), 0.0)  # Rounding alone can take it below.
    spread = np.maximum(tally.mean("saved_squared", pairs) - mean**2, 0.0)
    margin, unseen = student_margin(spread, pairs, pairs > 1), UNSEEN / pairs
    margin, unseen = np.where(is_random(experiment), [margin, unseen], 0.0)
    return {
        "saved_by_proposed": mean,
        "saved_by_proposed_low": np.maximum(mean - np.hypot(margin, unseen * mean), 0.0),
        "saved_by_proposed_high": np.minimum(mean + np.hypot(margin, unseen * (1 - mean)), 1.0),
        "saved_by_proposed_trials": pairs,
    }


def _allocation(tally: Tally) -> Statistics:
    served = tally.count("optimal")
    relay, local = tally.count("all_relay"), tally.count("all_local")
    return {
        "saving": tally.total("saving") / tally.count("compared"),
        "saving_trials": tally.count("compared"),
        "all_relay": relay / served,
        "all_local": local / served,
        "split": (served - relay - local) / served,
    }


def summarise(
    experiment: Experiment, tally: Tally, poll: Callable[[], None] = lambda: None
) -> Statistics:
    """Every statistic. One that is undefined, such as a mean of no draws, is NaN."""
    counts = {name: tally.count(name) for name in STATUSES}
    all_counts = np.sum(list(counts.values()), axis=0)
    trials = int(all_counts.flat[0])
    with np.errstate(all="ignore"):
        ranked = quantiles(tally, trials, poll)
        medians = {f"{name}_median": ranked.pop(f"{name}_median") for name in QUANTITIES[1:]}
        means = {f"{name}_mean": tally.mean(name, counts["optimal"]) for name in AVERAGED}
        # Columns are only ever added at the end, for programs that read them by position.
        statistics = {
            "trials": all_counts,
            **_outage(tally, trials),
            **ranked,
            **_mean(experiment, tally),
            **_allocation(tally),
            **{name: means.pop(name) for name in list(means) if name.startswith(("alpha", "tau"))},
            **medians,
            **counts,
            "shortest_deadline": experiment.shortest_deadline,
            **_saved(experiment, tally),
            **means,
        }
    if experiment.policies:
        statistics["near_misses"] = tally.count("near_misses")
    return statistics


def may_have_median(statistics: Statistics) -> Flags:
    """False only where more than half of the draws are unserved, by six standard deviations."""
    trials = statistics["trials"]
    is_unserved = trials / 2 - statistics["optimal"] > 3 * np.sqrt(trials)
    return np.asarray(~is_unserved & ((statistics["optimal"] > 0) | (trials < 1)))


def median_precision(statistics: Statistics) -> float:
    """The widest relative distance from a median that may be finite to an end of its interval."""
    counts = may_have_median(statistics)
    median, low, high = (statistics[f"median{end}"][counts] for end in ("", "_low", "_high"))
    with np.errstate(all="ignore"):
        distance = np.where(low == high, 0.0, np.maximum(high - median, median - low) / median)
    return float(np.max(np.where(np.isfinite(high), distance, np.inf), initial=0.0))
