"""Quantiles and their intervals, from histograms."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mcsim_kernels.array_types import Floats, Integers
from mcsim_kernels.driver.tally_format import QUANTITIES
from .intervals import quantile_ranks
from .packing import Ranking, locate
from .tally import EDGE_ROUNDING, EXCESS, Tally, bin_edges

QUANTILES = {"median": 0.5, "p05": 0.05, "p95": 0.95, "p99": 0.99}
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


def _find_places(
    tally: Tally, quantities: Integers, ranks: Integers, poll: Callable[[], None]
) -> _Places:
    """`ranks` count among all draws, and `quantities` says of what each is a rank."""
    served, is_energy = tally.count("optimal"), quantities == 0
    ranks, within = ranks.copy(), np.zeros(ranks.shape)
    totals, histograms, bins = np.zeros((3, *ranks.shape), np.int64)
    every = np.flatnonzero(served)
    for first in range(0, every.size, _CELLS_AT_ONCE):
        some = every[first : first + _CELLS_AT_ONCE]
        cells, ranking = (
            np.divmod(some, served.shape[1]),
            Ranking([tally.histograms[cell] for cell in some], poll),
        )
        plain, excess = ranking.totals[:, :1], ranking.totals[:, EXCESS, None]
        totals[cells] = ranking.totals[:, quantities] + np.where(is_energy, excess, 0)
        ranks[cells] -= served[cells][:, None] - totals[cells]
        is_excess = is_energy & (ranks[cells] >= plain)
        histograms[cells] = np.where(is_excess, EXCESS, quantities)
        inner = ranks[cells] - np.where(is_excess, plain, 0)
        bins[cells], within[cells] = ranking.find(histograms[cells], inner)
    low, high = bin_edges(histograms, bins, tally.origins[..., None])
    ceiling = high.copy()
    for point, scheme in np.argwhere(tally.is_mixed & (totals[..., 0] > 0)).tolist():
        poll()
        key, (lows, highs, counts) = (point, scheme, is_energy), tally.energy_bins(point, scheme)
        places, within[key] = locate(np.cumsum(counts), ranks[key])
        low[key], high[key] = lows[places], highs[places]
        order = np.argsort(highs, kind="stable")
        ceiling[key] = highs[order[locate(np.cumsum(counts[order]), ranks[key])[0]]]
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


def _interpolate(below: Floats, above: Floats, fraction: Any) -> Floats:
    """NumPy's default quantile, except that it is infinite next to an infinite value."""
    return np.where((fraction == 0) | (below == above), below, below + fraction * (above - below))


def quantiles(tally: Tally, trials: int, poll: Callable[[], None]) -> dict[str, Floats]:
    """Quantiles of energy with their intervals, and the outputs' medians over served draws."""
    positions = np.array(list(QUANTILES.values())) * (trials - 1)
    below = np.floor(positions).astype(np.int64)
    bounds = np.array([quantile_ranks(trials, q) for q in QUANTILES.values()]).T
    served, others = tally.count("optimal")[..., None], np.arange(1, len(QUANTITIES))
    # Four ranks for each quantile of the energy, then the middle two of each other quantity.
    of_energy = np.concatenate([below, below + 1, *bounds]) + np.zeros_like(served)
    middles = np.tile((served - [1, 0]) // 2, others.size)
    quantities = np.append(np.zeros(of_energy.shape[-1], np.int64), others.repeat(2))
    places = _find_places(tally, quantities, np.concatenate([of_energy, middles], -1), poll)
    values = _order_statistics(places, *np.moveaxis(tally.extremes[:, :, quantities], -1, 0))
    energies = values[..., quantities == 0].reshape(*values.shape[:-1], -1, len(QUANTILES))
    found = {}
    for index, name in enumerate(QUANTILES):
        estimates, lower, upper = np.moveaxis(energies[..., index], -1, 1)
        found[name] = _interpolate(estimates[0], estimates[1], positions[index] - below[index])
        found[f"{name}_low"], found[f"{name}_high"] = lower[2], upper[3]
    for quantity in others:
        median = (values[0][..., quantities == quantity] / 2).sum(axis=-1)
        found[f"{QUANTITIES[quantity]}_median"] = np.where(served[..., 0], median, np.nan)
    return found if trials else {name: np.full(served.shape[:-1], np.nan) for name in found}
