"""What the gains of a user's channel or a recording show of their dependence, before any solving.

A run's own batches cannot show two things: that every batch holds the same draws, and a dependence
that outlasts the run. See docs/internals.md. Gains have the shape (link, draw).
"""

import math
from typing import NamedTuple

import numpy as np

from mcsim._base.batch_means import (
    LEAST_PIECES,
    batch_size_for,
    batches_of,
    long_run_variance,
    varies_too_much,
)
from mcsim_kernels.array_types import Floats

_LEAST_COMMON_ROWS = 5  # A row of zeros, say, can be in two calls by chance.
_LEAST_POOL = 32  # Fewer distinct rows are taken for a discrete distribution.
_SIGMAS = 7
_ROUNDING = 1e-3  # of a link's standard deviation


class Dependence(NamedTuple):
    probed_draws: float = 0.0
    inflation: float = 1.0  # So many consecutive draws count as one.
    distinct_draws: float = math.inf  # After these, counted so, the same draws come again.
    pool: float = math.inf  # The draws are picked at random from so many rows.


class GainBatches:
    """Sums over the batches of so many draws, which are added in order."""

    # These take their shape, and the scales their values, from the first gains.
    _scales: Floats
    _sums: Floats
    _squares: Floats

    def __init__(self, draws: int) -> None:
        self._draws = draws
        self._size = batch_size_for(range(draws))
        self._added = 0

    def add(self, gains: Floats) -> None:
        if not self._added:
            self._scales = _scales_of(gains)
            all_batches = batches_of(range(self._draws), self._size)
            self._sums = np.zeros((len(gains) + 1, len(all_batches)))
            self._squares = np.zeros(len(gains) + 1)
        levels = gains / (gains + self._scales)
        # One factor that scales all links can be weak in each, and strong in their mean.
        levels = np.vstack([levels, levels.mean(axis=0)])
        batches = batches_of(range(self._added, self._added + gains.shape[1]), self._size)
        starts = np.maximum(np.array(batches) * self._size - self._added, 0)
        self._sums[:, batches.start : batches.stop] += np.add.reduceat(levels, starts, axis=1)
        self._squares += np.einsum("ij,ij->i", levels, levels)
        self._added += gains.shape[1]

    def inflation(self) -> float:
        """That of the most dependent link. It is half the draws if they are too few to tell."""
        counts = np.diff([*range(0, self._draws, self._size), self._draws]).astype(float)
        independent = self._squares - self._sums.sum(axis=1) ** 2 / self._draws
        is_dependent = varies_too_much(self._sums, counts, independent)
        if not is_dependent.any():
            return 1.0
        variance, pieces = long_run_variance(self._sums[is_dependent], counts)
        if pieces.min() < LEAST_PIECES:
            return self._draws / 2
        # Rounded, so that shards on different systems agree.
        return float(np.ceil(np.max(variance / independent[is_dependent])))


def _scales_of(gains: Floats) -> Floats:
    means = gains.mean(axis=1, keepdims=True)
    return np.where(means > 0, means, 1.0)


def inflation_of_gains(gains: Floats) -> float:
    batches = GainBatches(gains.shape[1])
    batches.add(gains)
    return batches.inflation()


@np.errstate(all="ignore")
def _repeated_part(first: Floats, second: Floats) -> float:
    """The part of a link's variation that two calls share, draw by draw, or 0 if it is chance."""
    first, second = (gains / (gains + _scales_of(gains)) for gains in (first, second))
    is_varying = np.ptp(first, axis=1) > 1e-12
    if np.any(is_varying & (np.std(first - second, axis=1) < _ROUNDING * np.std(first, axis=1))):
        return 1.0
    # Steps from draw to draw are nearly uncorrelated, even where the draws are not.
    steps = np.diff([first, second])
    steps /= np.linalg.norm(steps, axis=-1, keepdims=True)
    products = steps[0] * steps[1]
    correlation = products.sum(axis=1)
    # Chance can align a few large steps, as of block fading, or the steps of two smooth curves.
    rests_on_many = correlation > _SIGMAS * np.linalg.norm(products, axis=1)
    spectra = np.fft.rfft(steps, 2 * first.shape[1])
    when_shifted = np.fft.irfft(spectra[0] * spectra[1].conj())[:, 1:].max(axis=1)
    is_shared = is_varying & rests_on_many & (correlation > 2 * when_shifted)
    return round(float(correlation[is_shared].max(initial=0.0)), 2)


def _distinct_rows(gains: Floats) -> np.ndarray:
    factors = np.array([1, 1_000_003, 998_244_353, 2**61 - 1], np.uint64)[: len(gains), None]
    return np.unique((np.ascontiguousarray(gains).view(np.uint64) * factors).sum(axis=0))


def _pool(first: Floats, second: Floats) -> float:
    """Lincoln and Petersen's estimate, from the rows that are in both calls."""
    rows, other_rows = _distinct_rows(first), _distinct_rows(second)
    common = np.intersect1d(rows, other_rows, assume_unique=True).size
    if common < _LEAST_COMMON_ROWS or rows.size < _LEAST_POOL:
        return math.inf
    # Quantised links also give the same rows, but from far fewer values of each link.
    if max(np.unique(link).size for link in first) < 0.9 * rows.size:
        return math.inf
    return rows.size * other_rows.size / common


def dependence_of_calls(first: Floats, second: Floats) -> Dependence:
    """From two calls of a user's channel, with different generators."""
    draws = first.shape[1]
    inflation = inflation_of_gains(np.hstack([first, second]))
    if repeated_part := _repeated_part(first, second):
        return Dependence(2 * draws, inflation, draws / inflation_of_gains(first) / repeated_part)
    return Dependence(2 * draws, inflation, pool=_pool(first, second))
