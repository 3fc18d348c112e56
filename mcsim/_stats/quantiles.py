"""Quantiles and their intervals, from histograms."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcsim._base.stopping import poll
from mcsim_kernels.array_types import Flags, Floats, Integers
from mcsim_kernels.driver.tally_format import LIMIT_ROUNDING, QUANTITIES
from .intervals import quantile_ranks
from .packing import Ranking, locate
from .tally import COST, EDGE_ROUNDING, EXCESS, GREATEST, LEAST, Tally, bin_edges

QUANTILES = {"median": 0.5, "p05": 0.05, "p95": 0.95, "p99": 0.99}
MEDIAN_OUTPUTS = tuple(name for name in QUANTITIES if name != "cost")
_ACCURACY = 0.99e-3
_CELLS_AT_ONCE = 128


class _Places(NamedTuple):
    """Where wanted ranks lie. Each has shape (point, scheme, rank)."""

    ranks: Integers  # among the positive values, which alone are binned
    totals: Integers  # of those values
    low: Floats  # the edges of the rank's bin
    high: Floats
    within: Floats  # how far into the bin's count the rank is
    ceiling: Floats  # the most that its value can be: the upper edge, unless bins overlap


def _find_places(tally: Tally, quantities: Integers, ranks: Integers) -> _Places:
    """`ranks` count among all draws, and `quantities` says of what each is a rank."""
    feasible = tally.count("optimal")
    is_cost = quantities == COST
    ranks = ranks.copy()
    within = np.zeros(ranks.shape)
    totals, histograms, bins = np.zeros((3, *ranks.shape), np.int64)
    occupied = np.flatnonzero(feasible)
    for first in range(0, occupied.size, _CELLS_AT_ONCE):
        some = occupied[first : first + _CELLS_AT_ONCE]
        cells = np.unravel_index(some, feasible.shape)
        ranking = Ranking([tally.histograms[cell] for cell in some])
        # Costs lie in two histograms: their own up to the origin, and then that of the excess.
        up_to_origin = ranking.totals[:, COST, None]
        above_origin = ranking.totals[:, EXCESS, None]
        totals[cells] = ranking.totals[:, quantities] + np.where(is_cost, above_origin, 0)
        zeros = feasible[cells][:, None] - totals[cells]
        ranks[cells] -= zeros
        is_excess = is_cost & (ranks[cells] >= up_to_origin)
        histograms[cells] = np.where(is_excess, EXCESS, quantities)
        rank_in_histogram = ranks[cells] - np.where(is_excess, up_to_origin, 0)
        bins[cells], within[cells] = ranking.find(histograms[cells], rank_in_histogram)
    low, high = bin_edges(histograms, bins, tally.origins[..., None])

    # Where the two histograms overlap, their bins are ranked together.
    ceiling = high.copy()
    has_costs = totals[..., is_cost].any(axis=-1)
    for point, scheme in np.argwhere(tally.is_mixed & has_costs).tolist():
        poll()
        key = point, scheme, is_cost
        lows, highs, counts = tally.cost_bins(point, scheme)
        places, within[key] = locate(np.cumsum(counts), ranks[key])
        low[key], high[key] = lows[places], highs[places]
        by_upper_edge = np.argsort(highs, kind="stable")
        places, _ = locate(np.cumsum(counts[by_upper_edge]), ranks[key])
        ceiling[key] = highs[by_upper_edge[places]]
    return _Places(ranks, totals, low, high, within, ceiling)


def _order_statistics(places: _Places, least: Floats, greatest: Floats) -> Floats:
    """The values at the ranks: estimates within 0.1%, lower bounds and upper bounds.

    All three are 0 below the positive values and inf above them.
    """
    bottom, top = np.maximum(places.low, least), np.minimum(places.high, greatest)
    values = bottom + places.within * (top - bottom)
    # Stay within 0.1% of anything in the bin.
    values = np.clip(values, top * (1 - _ACCURACY), bottom * (1 + _ACCURACY))
    outward = bottom * (1 - EDGE_ROUNDING), places.ceiling * (1 + EDGE_ROUNDING)
    lower, upper = np.clip(outward, least, greatest)
    ranks, last = places.ranks, places.totals - 1
    return np.select(
        [ranks < 0, ranks > last, ranks == 0, ranks == last],
        [0.0, np.inf, least, greatest],
        np.array([np.clip(values, lower, upper), lower, upper]),
    )


def _beside_limit(values: Floats, is_at_limit: Flags, limits: Floats) -> Floats:
    """The same three, narrowed by knowing which ranks are at the limit. Its bin is far wider."""
    estimate, lower, upper = values
    threshold = limits * LIMIT_ROUNDING
    lower = np.where(is_at_limit, np.maximum(lower, threshold), lower)
    is_below_limit = ~is_at_limit & (lower < np.inf)
    upper = np.where(is_below_limit, np.clip(threshold, lower, upper), upper)
    estimate = np.where(is_at_limit, limits, estimate)
    return np.array([np.clip(estimate, lower, upper), lower, upper])


def _interpolate(below: Floats, above: Floats, fraction: Any) -> Floats:
    """NumPy's default quantile, except that it is infinite next to an infinite value."""
    return np.where((fraction == 0) | (below == above), below, below + fraction * (above - below))


def _enclosing_ranks(trials: int, level: float, fractions: Floats) -> Integers:
    """The ranks of an interval's two ends, where only a fraction of the trials counts."""
    counts, places = np.unique(np.maximum(np.round(trials * fractions), 1), return_inverse=True)
    ends = []
    for count in map(int, counts):
        low, high = quantile_ranks(count, level)
        # Each trial that counts stands for several, of which the outermost is taken.
        low = low * trials // count if low >= 0 else -1
        high = -(-(high + 1) * trials // count) - 1 if high < count else trials
        ends.append((low, high))
    return np.array(ends)[places.reshape(fractions.shape)]


def quantiles(
    tally: Tally,
    trials: int,
    failed: Integers,
    fraction_of: Callable[[str], Floats],
    names: Sequence[str] = (*QUANTILES, *MEDIAN_OUTPUTS),
    limits: Floats | None = None,
) -> dict[str, Floats]:
    """Named quantiles with their intervals, and named outputs' medians over feasible draws.

    `failed` draws rank as infinite, but may have any value. `fraction_of` gives the fraction of the
    trials that counts for a quantile's interval. `limits` are those of each point in a component's
    tally.
    """
    feasible = tally.count("optimal")
    levels = {name: QUANTILES[name] for name in names if name in QUANTILES}
    outputs = [name for name in names if name in MEDIAN_OUTPUTS]
    positions = {name: level * (trials - 1) for name, level in levels.items()}
    wanted: dict[tuple[str, str], Any] = {}  # ranks, by what they are for
    for name, level in levels.items():
        ends = _enclosing_ranks(trials, level, fraction_of(name))
        wanted[name, "below"] = math.floor(positions[name])
        wanted[name, "above"] = math.floor(positions[name]) + 1
        low, high = np.moveaxis(ends, -1, 0)
        wanted[name, "low"], wanted[name, "high"] = low - failed, high
    for name in outputs:
        wanted[name, "below"], wanted[name, "above"] = (feasible - 1) // 2, feasible // 2

    quantities = np.array(
        [COST if name in QUANTILES else QUANTITIES.index(name) for name, _ in wanted]
    )
    ranks = np.stack(np.broadcast_arrays(*wanted.values()), axis=-1)
    places = _find_places(tally, quantities, ranks)
    extremes = tally.extremes[:, :, quantities]
    values = _order_statistics(places, extremes[..., LEAST], extremes[..., GREATEST])
    if limits is not None:
        below_limit = feasible - tally.count("at_limit")
        is_at_limit = (below_limit[..., None] <= ranks) & (ranks < feasible[..., None])
        values = _beside_limit(values, is_at_limit, limits[:, None, None])
    estimate, lower, upper = (dict(zip(wanted, np.moveaxis(x, -1, 0), strict=True)) for x in values)

    found = {}
    for name, position in positions.items():
        found[name] = _interpolate(estimate[name, "below"], estimate[name, "above"], position % 1)
        found[f"{name}_low"] = lower[name, "low"]
        found[f"{name}_high"] = upper[name, "high"]
    for name in outputs:
        median = estimate[name, "below"] / 2 + estimate[name, "above"] / 2
        # Trials from a file that lacks the output make its extremes NaN.
        is_known = tally.extremes[:, :, QUANTITIES.index(name), GREATEST] >= 0
        found[f"{name}_median"] = np.where((feasible > 0) & is_known, median, np.nan)
    return found if trials else {name: np.full(feasible.shape, np.nan) for name in found}
