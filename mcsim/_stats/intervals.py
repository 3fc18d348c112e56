"""95% confidence intervals. See docs/statistics.md.

Importing `scipy.special` takes a tenth as long as the default run, so it waits until it is needed.
"""

import math
import statistics

import numpy as np

from mcsim_kernels.array_types import Flags, Floats

_MISS = 0.025  # The chance of missing the truth on each side.
# A kind of draw that no trial has shown may still be as likely as this over their number.
UNSEEN = -math.log(_MISS)
_Z = NORMAL_QUANTILE = statistics.NormalDist().inv_cdf(1 - _MISS)
# Student's quantile in powers of 1 / degrees of freedom (Fisher's series), within 1e-10 from 500.
_STUDENT_SERIES = (
    _Z,
    (_Z**3 + _Z) / 4,
    (5 * _Z**5 + 16 * _Z**3 + 3 * _Z) / 96,
    (3 * _Z**7 + 19 * _Z**5 + 17 * _Z**3 - 15 * _Z) / 384,
)


def quantile_ranks(trials: int, probability: float) -> tuple[int, int]:
    """The ranks from 0 that enclose a quantile; -1 and `trials` stand for no bound."""
    # The count of draws below the quantile is binomial, and within this reach but for 1e-12.
    mean = trials * probability
    reach = 7 * math.sqrt(mean * (1 - probability)) + 20
    least, most = max(int(mean - reach), 0), min(int(mean + reach), trials)
    # Each count's probability is the one before times a ratio. The array is reused: it can be long.
    weights = np.arange(least, most + 1, dtype=float)
    weights[1:] = (trials + 1 - weights[1:]) / weights[1:] * (probability / (1 - probability))
    weights[0] = 1.0
    at_most = np.cumsum(np.cumprod(weights, out=weights), out=weights)
    low = np.searchsorted(at_most, _MISS * at_most[-1], side="right") - 1
    high = np.searchsorted(at_most, (1 - _MISS) * at_most[-1])
    return least + int(low), least + int(high)


def clopper_pearson(events: Floats, trials: Floats) -> tuple[Floats, Floats]:
    """The interval of a probability, which also holds at zero events. Counts need not be whole."""
    log_certainty = math.log(_MISS) / trials
    low = np.where(events == trials, np.exp(log_certainty), 0.0)
    high = np.where(events == 0, -np.expm1(log_certainty), 1.0)
    if (is_mixed := (events > 0) & (events < trials)).any():
        from scipy.special import betaincinv

        some, others = events[is_mixed], (trials - events)[is_mixed]
        low[is_mixed] = betaincinv(some, others + 1, _MISS)
        high[is_mixed] = betaincinv(some + 1, others, 1 - _MISS)
    return low, high


def student_quantile(freedom: Floats) -> Floats:
    quantile = np.polyval(_STUDENT_SERIES[::-1], 1 / freedom)
    if (is_few := freedom < 500).any():
        from scipy.special import stdtrit

        quantile[is_few] = stdtrit(freedom[is_few], 1 - _MISS)
    return np.asarray(quantile)


def student_margin(spread: Floats, counts: Floats, where: Flags) -> Floats:
    """Half the interval of a mean, from the mean squared deviation. NaN outside `where`."""
    freedom = np.where(where, counts - 1, np.nan)
    return np.asarray(student_quantile(freedom) * np.sqrt(spread / freedom))


def weighted_interval(
    total: Floats, squares: Floats, greatest_weight: Floats, trials: Floats
) -> tuple[Floats, Floats]:
    """The interval of a probability, from the sum of the events' weights and of their squares.

    This is Fay and Feuer's gamma interval. It holds with few events or none, because its upper
    end allows for one more of the greatest weight.
    """
    from scipy.special import gammaincinv

    def end(mean: Floats, variance: Floats, level: float) -> Floats:
        return np.asarray(gammaincinv(mean**2 / variance, level) * variance / mean / trials)

    with np.errstate(all="ignore"):
        variance = np.maximum(squares - total**2 / trials, greatest_weight**2 * (total > 0))
        low = np.where(total > 0, end(total, variance, _MISS), 0.0)
        high = end(total + greatest_weight, variance + greatest_weight**2, 1 - _MISS)
        return np.minimum(low, 1.0), np.minimum(high, 1.0)
