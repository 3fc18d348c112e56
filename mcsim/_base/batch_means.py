"""The variance of a sum of dependent draws, from its sums over consecutive batches.

The last axis of every array here runs over the batches. See docs/internals.md.
"""

from typing import NamedTuple

import numpy as np

from mcsim_kernels.array_types import Flags, Floats

MOST_BATCHES = 128
LEAST_PIECES = 10  # With fewer independent pieces, a variance is too uncertain to use.
_JOINED = (1, 2, 4, 8, 16, 32, 64)  # Longer batches show a weak dependence that lasts long.
_FALSE_ALARM_SIGMAS = 3.7  # At each length, independent draws fail once in 10,000.
_RARE_DRAWS_SLACK = 8  # what four pairs of rare events add to the squares by sharing their batches


class LongRunVariance(NamedTuple):
    variance: Floats  # of the sum over all batches
    pieces: Floats  # the number of independent pieces that the estimate rests on


def batch_size_for(trials: range) -> int:
    """The least power of 2 with which the trials touch at most MOST_BATCHES batches."""
    size = 1
    while len(batches_of(trials, size)) > MOST_BATCHES:
        size *= 2
    return size


def batches_of(trials: range, size: int) -> range:
    """Batch n starts at trial n * size, so that all parts of a run cut the same batches."""
    return range(trials.start // size, (trials.stop - 1) // size + 1)


def regrouped(sums: Floats, trials: range, wider: range) -> Floats:
    """The sums over the batches of `trials`, as those of a span that holds these."""
    size, wider_size = batch_size_for(trials), batch_size_for(wider)
    wider_batches = batches_of(wider, wider_size)
    found = np.zeros((*sums.shape[:-1], len(wider_batches)))
    if trials:
        places = np.array(batches_of(trials, size)) // (wider_size // size) - wider_batches.start
        places, starts = np.unique(places, return_index=True)
        found[..., places] = np.add.reduceat(sums, starts, axis=-1)
    return found


def _joined(values: Floats, count: int) -> Floats:
    return np.add.reduceat(values, np.arange(0, values.shape[-1], count), axis=-1)


def _residuals(sums: Floats, counts: Floats) -> Floats:
    mean = sums.sum(axis=-1, keepdims=True) / counts.sum(axis=-1, keepdims=True)
    return np.asarray(sums - mean * counts)


def _batch_count(counts: Floats) -> Floats:
    """Short and empty batches count for less."""
    return np.asarray(counts.sum(axis=-1) ** 2 / (counts**2).sum(axis=-1))


@np.errstate(all="ignore")
def varies_too_much(sums: Floats, counts: Floats, independent: Floats) -> Flags:
    """The chi-squared test of the variance that the whole sum has if the draws are `independent`.

    Each draw's term must lie from 0 to 1.
    """
    found = np.zeros(independent.shape, bool)
    for count in _JOINED:
        batch_counts = _joined(counts, count)
        squares = (_residuals(_joined(sums, count), batch_counts) ** 2).sum(axis=-1)
        freedom = _batch_count(batch_counts) - 1
        spread = 2 / (9 * freedom)  # Wilson and Hilferty's quantile of chi-squared
        limit = (1 - spread + _FALSE_ALARM_SIGMAS * np.sqrt(spread)) ** 3
        expected = independent * freedom / (freedom + 1)
        found |= (freedom >= 0.5) & (squares > limit * expected + _RARE_DRAWS_SLACK)
    return found


@np.errstate(all="ignore")
def long_run_variance(sums: Floats, counts: Floats) -> LongRunVariance:
    """Add up the batches' autocovariances in pairs while those are positive, as Geyer does."""
    residuals, batches = _residuals(sums, counts), _batch_count(counts)
    length = 2 * residuals.shape[-1]
    covariances = np.fft.irfft(abs(np.fft.rfft(residuals, length)) ** 2, length)
    pairs = _joined(covariances[..., : length // 2], 2)
    pairs = np.minimum.accumulate(pairs, axis=-1).clip(min=0)
    at_lag_0 = covariances[..., 0]
    variance = np.maximum(2 * pairs.sum(axis=-1) - at_lag_0, at_lag_0)
    # Batches that are all alike, as when every call repeats the first, depend on nothing.
    pieces = np.where(variance == 0, batches, batches * at_lag_0 / variance)
    # The mean was fitted to the same pieces, which hides a part of their variance.
    return LongRunVariance(variance * pieces / np.maximum(pieces - 2, 1), pieces)
