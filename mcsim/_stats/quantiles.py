"""Quantiles and their intervals, from histograms."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from mcsim_kernels.array_types import Floats, Integers
from mcsim_kernels.driver.tally_format import QUANTITIES
from .intervals import quantile_ranks
from .tally import Tally, bin_edges

QUANTILES = {"median": 0.5, "p05": 0.05, "p95": 0.95, "p99": 0.99}
_ACCURACY = 0.99e-3
# A bin that was moved from the excess to the energy can reach this far beyond its new one.
_OVERHANG = 1 + 2.0**-12
_ULPS = 4 * sys.float_info.epsilon  # Taking an excess, and adding the origin back, both round.


def _order_statistics(
    low: Floats, high: Floats, counts: Integers, extremes: Floats, ranks: Integers
) -> Floats:
    """The positive values at these ranks: estimates within 0.1%, lower bounds and upper bounds.

    All three are 0 below the values and inf above them.
    """
    if not counts.size:
        return np.array([np.where(ranks < 0, 0.0, np.inf)] * 3)
    ends = np.cumsum(counts)
    place = np.minimum(np.searchsorted(ends, ranks, side="right"), counts.size - 1)
    bottom, top = np.maximum(low[place], extremes[0]), np.minimum(high[place], extremes[1])
    within = np.clip((ranks - ends[place] + counts[place] + 0.5) / counts[place], 0, 1)
    # Stay within 0.1% of anything in the bin.
    values = np.clip(
        bottom + within * (top - bottom), top * (1 - _ACCURACY), bottom * (1 + _ACCURACY)
    )
    if np.any(high[1:] < high[:-1]):  # Bins overlap, so the upper edges have an order of their own.
        order = np.argsort(high, kind="stable")
        top = high[
            order[
                np.minimum(
                    np.searchsorted(np.cumsum(counts[order]), ranks, "right"), counts.size - 1
                )
            ]
        ]
    bounds = np.clip([bottom * (1 - _ULPS), top * (1 + _ULPS)], *extremes)
    conditions = [ranks < 0, ranks >= ends[-1], ranks == 0, ranks == ends[-1] - 1]
    return np.select(conditions, [0.0, np.inf, *extremes], [np.clip(values, *bounds), *bounds])


def _interpolate(below: Floats, above: Floats, fraction: Any) -> Floats:
    """NumPy's default quantile, except that it is infinite next to an infinite value."""
    return np.where((fraction == 0) | (below == above), below, below + fraction * (above - below))


def quantiles(tally: Tally, trials: int, poll: Callable[[], None]) -> dict[str, Floats]:
    """Quantiles of energy with their intervals, and the outputs' medians over served draws."""
    positions = np.array(list(QUANTILES.values())) * (trials - 1)
    below = np.floor(positions).astype(np.int64)
    bounds = np.array([quantile_ranks(trials, q) for q in QUANTILES.values()]).T
    ranks = np.stack([below, below + 1, *bounds])
    served = tally.count("optimal")
    energies = np.full((*served.shape, *ranks.shape), np.inf)
    energies[..., ranks < 0] = 0.0
    medians = np.full((*served.shape, len(QUANTITIES)), np.nan)
    for point, scheme in np.argwhere(served):
        poll()
        cell, bins = (point, scheme), tally.bins(point, scheme)
        low, high, counts = tally.energy_bins(point, scheme, bins)
        if not np.isnan(tally.origins[cell]):
            high = np.where(high - low > low * 2.0**-11.5, high * _OVERHANG, high)
        zeros = served[cell] - counts.sum()
        values, lower, upper = _order_statistics(
            low, high, counts, tally.extremes[cell][0], ranks - zeros
        )
        energies[cell] = *values[:2], lower[2], upper[3]
        for quantity in range(1, len(QUANTITIES)):
            occupied, counts = bins[quantity]
            middle = np.array([served[cell] - 1, served[cell]]) // 2 - (served[cell] - counts.sum())
            edges, extremes = bin_edges(quantity, occupied), tally.extremes[cell][quantity]
            medians[cell][quantity] = (
                _order_statistics(*edges, counts, extremes, middle)[0] / 2
            ).sum()
    found = {}
    for index, name in enumerate(QUANTILES):
        lower, upper, low, high = np.moveaxis(energies[..., index], -1, 0)
        found[name] = _interpolate(lower, upper, positions[index] - below[index])
        found[f"{name}_low"], found[f"{name}_high"] = low, high
    found |= {f"{name}_median": medians[..., n] for n, name in enumerate(QUANTITIES) if n}
    return found if trials else {name: np.full(served.shape, np.nan) for name in found}
