"""Statistics and their 95% intervals, from a run's tallies. See docs/statistics.md."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcsim._experiment.experiment import Experiment
from mcsim_kernels.array_types import Flags, Floats, Integers
from mcsim_kernels.driver.tally_format import AVERAGED, ENERGY_SUM_SCALE, HISTOGRAMS
from mcsim_kernels.relay.outputs import COLUMNS, STATUSES
from .intervals import clopper_pearson, quantile_ranks, student_margin
from .tails import Tail, tails
from .tally import Tally, bin_edges

Statistics = dict[str, NDArray[Any]]  # Each has shape (point, scheme).

QUANTILES = {"median": 0.5, "p05": 0.05, "p95": 0.95, "p99": 0.99}
_ACCURACY = 0.99e-3


def unit_of(name: str) -> str:
    """The SI unit of a statistic or of a per-trial array."""
    if name.partition("_")[0] in (*QUANTILES, "mean", "energy"):
        return "J"
    output = COLUMNS.get(name) or COLUMNS.get(name.rpartition("_")[0])
    return output.unit if output else "s" if name == "shortest_deadline" else "1"


def _order_statistics(
    quantity: int, histogram: tuple[Integers, Integers], extremes: Floats, ranks: Integers
) -> Floats:
    """The positive values at these ranks, within 0.1%: 0 below them all and inf above."""
    bins, counts = histogram
    if not bins.size:
        return np.where(ranks < 0, 0.0, np.inf)
    ends = np.cumsum(counts)
    place = np.minimum(np.searchsorted(ends, ranks, side="right"), bins.size - 1)
    low, high = bin_edges(quantity, bins[place])
    low, high = np.maximum(low, extremes[0]), np.minimum(high, extremes[1])
    within = np.clip((ranks - (ends - counts)[place] + 0.5) / counts[place], 0, 1)
    values = low + within * (high - low)
    # Stay within 0.1% of anything in the bin.
    values = np.clip(values, high * (1 - _ACCURACY), low * (1 + _ACCURACY))
    conditions = [ranks < 0, ranks == 0, ranks == ends[-1] - 1, ranks >= ends[-1]]
    conditions[1] &= ranks < ends[-1]
    return np.select(conditions, [0.0, *extremes, np.inf], values)


def _interpolate(below: Floats, above: Floats, fraction: Any) -> Floats:
    """NumPy's default quantile, except that it is infinite next to an infinite value."""
    return np.where((fraction == 0) | (below == above), below, below + fraction * (above - below))


def energy_quantiles(tally: Tally, trials: int, poll: Callable[[], None]) -> Statistics:
    """Quantiles of energy with their intervals, and the median powers over served draws."""
    positions = np.array(list(QUANTILES.values())) * (trials - 1)
    below = np.floor(positions).astype(np.int64)
    bounds = np.array([quantile_ranks(trials, q) for q in QUANTILES.values()]).T
    ranks = np.stack([below, below + 1, *bounds])
    served = tally.count("optimal")
    energies = np.full((*served.shape, *ranks.shape), np.inf)
    energies[..., ranks < 0] = 0.0
    powers = np.full((*served.shape, len(HISTOGRAMS) - 1, 2), np.nan)
    for point, scheme in np.argwhere(served):
        poll()
        cell = point, scheme
        middle = np.array([served[cell] - 1, served[cell]]) // 2
        for quantity, histogram in enumerate(tally.bins(*cell)):
            zeros = served[cell] - histogram[1].sum()
            wanted = (middle if quantity else ranks) - zeros
            values = _order_statistics(quantity, histogram, tally.extremes[cell][quantity], wanted)
            (powers[cell][quantity - 1] if quantity else energies[cell])[:] = values
    statistics = {}
    for index, name in enumerate(QUANTILES):
        lower, upper, low, high = np.moveaxis(energies[..., index], -1, 0)
        statistics[name] = _interpolate(lower, upper, positions[index] - below[index])
        statistics[f"{name}_low"], statistics[f"{name}_high"] = low, high
    for index, name in enumerate(HISTOGRAMS[1:]):
        statistics[f"{name}_median"] = (powers[..., index, :] / 2).sum(axis=-1)
    return statistics


def _outage(tally: Tally, trials: int) -> Statistics:
    events = tally.count("infeasible")
    low, high = clopper_pearson(events, trials)
    return {"outage": events / trials, "outage_low": low, "outage_high": high}


def _mean(tally: Tally, has_variance: Flags) -> Statistics:
    served = tally.count("optimal")
    mean = tally.total("energy") / served / ENERGY_SUM_SCALE
    spread = np.maximum(tally.total("energy_squared") / served - mean**2, 0.0)
    spread[tally.extremes[..., 0, 0] == tally.extremes[..., 0, 1]] = 0.0
    # An overflowed draw is served, at an energy that outweighs all others.
    overflowed = tally.count("overflow") > 0
    margin = student_margin(spread, served, has_variance & ~overflowed)
    mean = np.where(overflowed, np.inf, mean)
    return {"mean": mean, "mean_low": np.maximum(mean - margin, 0.0), "mean_high": mean + margin}


def _allocation(tally: Tally) -> Statistics:
    served = tally.count("optimal")
    relay, local = tally.count("all_relay"), tally.count("all_local")
    return {
        "saving": tally.total("saving") / tally.count("compared"),
        "saving_trials": tally.count("compared"),
        "all_relay": relay / served,
        "all_local": local / served,
        "split": (served - relay - local) / served,
        **{f"{name}_mean": tally.total(name) / served for name in AVERAGED},
    }


def summarise(
    experiment: Experiment, tally: Tally, poll: Callable[[], None] = lambda: None
) -> Statistics:
    """Every statistic. One that is undefined, such as a mean of no draws, is NaN."""
    counts = {name: tally.count(name) for name in STATUSES}
    all_counts = np.sum(list(counts.values()), axis=0)
    trials = int(all_counts.flat[0])
    with np.errstate(all="ignore"):
        quantiles = energy_quantiles(tally, trials, poll)
        if trials == 0:
            quantiles = {name: np.full(all_counts.shape, np.nan) for name in quantiles}
        powers = {f"{name}_median": quantiles.pop(f"{name}_median") for name in HISTOGRAMS[1:]}
        return {
            "trials": all_counts,
            **_outage(tally, trials),
            **quantiles,
            **_mean(tally, tails(experiment) == Tail.FINITE_VARIANCE),
            **_allocation(tally),
            **powers,
            **counts,
            "shortest_deadline": experiment.shortest_deadline,
        }


def median_precision(statistics: Statistics) -> float:
    """The widest relative distance from a finite median to an end of its interval."""
    is_finite = np.isfinite(statistics["median"])
    median, low, high = (statistics[f"median{end}"][is_finite] for end in ("", "_low", "_high"))
    return float(np.max(np.maximum(high - median, median - low) / median, initial=0.0))
