"""What the gains of a user's channel or a recording show of their dependence, before any solving.

A run's own batches cannot show that every batch holds the same draws, a dependence that outlasts
the run, or how long a fade would last that has not come yet.
See docs/internals.md. Gains have the shape (link, draw).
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

SEEDING = "seed = int(rng.integers(2**32))"
LEAST_CHECKED_ROWS = 128  # From these on, a correlation of 0.9 or more is nearly always seen.
_SMALL_POOL = 100_000  # rows. A larger one may well be meant, and matters only to a long run.
_LEAST_COMMON_ROWS = 5  # A row of zeros, say, can be in two calls by chance.
_LEAST_POOL = 32  # Fewer distinct rows are taken for a discrete distribution.
_LEAST_TELLING_PART = 0.5  # of the distinct rows, which one link's values must tell apart
_SIGMAS = 7
_TINY = 1e-300
_ROUNDING = 1e-3  # of a link's standard deviation


class Dependence(NamedTuple):
    probed_draws: float = 0.0
    inflation: float = 1.0  # So many consecutive draws count as one.
    distinct_draws: float = math.inf  # After these, counted so, the same draws come again.
    pool: float = math.inf  # The draws are picked at random from so many rows.
    fade_length: float = 1.0  # A deep fade of the slowest link would last for so many draws.


def worse_of(one: Floats, other: Floats) -> Floats:
    """Of two probes' findings, by point and field. That of an older release has seen less."""
    is_worse_if_less = np.isinf(Dependence())
    return np.where(is_worse_if_less, np.minimum(one, other), np.maximum(one, other))


class GainBatches:
    """Sums over the batches of so many draws, which are added in order."""

    # These take their shape, and the scales their values, from the first gains.
    _scales: Floats
    _sums: Floats
    _squares: Floats
    _steps: Floats  # each link's relative changes from draw to draw, added up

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
            self._steps = np.zeros(len(gains))
        levels = gains / (gains + self._scales)
        # One factor that scales all links can be weak in each, and strong in their mean.
        levels = np.vstack([levels, levels.mean(axis=0)])
        batches = batches_of(range(self._added, self._added + gains.shape[1]), self._size)
        starts = np.maximum(np.array(batches) * self._size - self._added, 0)
        self._sums[:, batches.start : batches.stop] += np.add.reduceat(levels, starts, axis=1)
        self._squares += np.einsum("ij,ij->i", levels, levels)
        middles = (gains[:, 1:] + gains[:, :-1]) / 2
        self._steps += (abs(np.diff(gains)) / np.maximum(middles, _TINY)).sum(axis=1)
        self._added += gains.shape[1]

    def _inflations(self) -> Floats:
        """Of each link, and of their mean. It is half the draws if they are too few to tell."""
        counts = np.diff([*range(0, self._draws, self._size), self._draws]).astype(float)
        independent = self._squares - self._sums.sum(axis=1) ** 2 / self._draws
        is_dependent = varies_too_much(self._sums, counts, independent)
        inflations = np.ones(len(independent))
        if is_dependent.any():
            variance, pieces = long_run_variance(self._sums[is_dependent], counts)
            # Rounded, so that shards on different systems agree.
            measured = np.ceil(variance / independent[is_dependent])
            inflations[is_dependent] = np.where(pieces < LEAST_PIECES, self._draws / 2, measured)
        return inflations

    def dependence(self) -> Dependence:
        """Without what repeats would add."""
        inflations = self._inflations()
        # A fade lasts until the gain has changed by about its own size.
        lengths = np.minimum(self._draws / np.maximum(self._steps, 1.0), inflations[:-1])
        fade_length = max(float(np.round(lengths.max())), 1.0)
        return Dependence(self._draws, float(inflations.max()), fade_length=fade_length)


def _scales_of(gains: Floats) -> Floats:
    means = gains.mean(axis=1, keepdims=True)
    return np.where(means > 0, means, 1.0)


def dependence_of_gains(gains: Floats) -> Dependence:
    batches = GainBatches(gains.shape[1])
    batches.add(gains)
    return batches.dependence()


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


def _is_rounded(values: Floats) -> bool:
    """Whether these distinct gains lie a step or two apart: in dB, in amplitude or in power."""
    positive = values[values > 0]
    for scale in (np.log(positive), np.sqrt(positive), positive):
        gaps = np.diff(scale)
        with np.errstate(all="ignore"):
            steps = gaps / gaps.min()
            if np.median(steps) < 2.5 and np.median(abs(steps - steps.round())) < 0.01:
                return True
    return False


def pool_of(first: Floats, second: Floats) -> float:
    """Lincoln and Petersen's estimate of the rows that two samples were picked from.

    It is infinite unless they have rows in common that rounding does not explain.
    """
    rows, other_rows = _distinct_rows(first), _distinct_rows(second)
    common = np.intersect1d(rows, other_rows, assume_unique=True).size
    if common < _LEAST_COMMON_ROWS or rows.size < _LEAST_POOL:
        return math.inf
    # Links that have few values, or rounded ones, give the same rows by chance.
    values_of_links = map(np.unique, first)
    telling = [x for x in values_of_links if x.size >= _LEAST_TELLING_PART * rows.size]
    if all(map(_is_rounded, telling)):
        return math.inf
    return rows.size * other_rows.size / common


def dependence_of_calls(first: Floats, second: Floats) -> Dependence:
    """From two calls of a user's channel, with different generators."""
    found = dependence_of_gains(np.hstack([first, second]))
    if repeated_part := _repeated_part(first, second):
        in_one_call = first.shape[1] / dependence_of_gains(first).inflation
        return found._replace(distinct_draws=in_one_call / repeated_part)
    return found._replace(pool=pool_of(first, second))


def _as_gains(columns: Floats) -> Floats:
    """The Rayleigh fading of the same ranks, so that neither sign nor scale matters."""
    gains = np.empty(columns.shape)
    for column, row in zip(columns, gains, strict=True):
        _, places, counts = np.unique(column, return_inverse=True, return_counts=True)
        ranks = np.cumsum(counts) - counts / 2
        row[:] = -np.log1p(-ranks / column.size)[places]
    return gains


def _period_of(columns: Floats) -> int | None:
    """After so many rows a trace repeats itself, unless it has only a few different ones."""
    count = columns.shape[1]
    periods = np.arange(1, count - _LEAST_POOL + 1)
    for row in range(_LEAST_POOL if periods.size else 0):
        periods = periods[(columns[:, periods + row] == columns[:, [row]]).all(axis=0)]
    if not periods.size:
        return None
    period = int(periods[0])
    is_repeated = np.array_equal(columns[:, period:], columns[:, :-period])
    is_varied = np.unique(columns[:, :period], axis=1).shape[1] >= _LEAST_POOL
    return period if is_repeated and is_varied else None


def dependence_of_trace(columns: Floats, counts_repeats: bool) -> Dependence:
    """Rows that recur are usual, as of a few task sizes. Only a whole trace that does is not."""
    varying = columns[(columns != columns[:, :1]).any(axis=1)]
    if not varying.size:
        return Dependence(columns.shape[1])
    gains = _as_gains(varying)
    found = dependence_of_gains(gains)
    if not counts_repeats and (period := _period_of(varying)):
        inflation = dependence_of_gains(gains[:, :period]).inflation
        return found._replace(distinct_draws=period / inflation)
    return found


def repeat_warning(dependence: Dependence, is_function: bool) -> str:
    """What follows the channel's name, if its draws repeat. Otherwise nothing."""
    if is_function and dependence.distinct_draws < math.inf:
        return (
            "repeats its draws from call to call, so they count once. Draw from rng, and if "
            f"another library draws, seed it from rng in every call: {SEEDING}. "
            "Give a fixed array of draws as a recorded channel"
        )
    if dependence.pool >= _SMALL_POOL:
        return ""
    cure = "Give each row once"
    if is_function:
        cure = "Make new draws from rng, or give the rows as a recorded channel"
    return (
        f"picks its draws from about {float(f'{dependence.pool:.2g}'):,.0f} rows, so they repeat "
        f"and count once. {cure}. If these are all the values that the channel can take, "
        "as with distances on a grid, give --independent"
    )
