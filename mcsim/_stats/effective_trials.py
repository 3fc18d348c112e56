"""How many independent trials a row's dependent ones count as. See docs/statistics.md."""

from typing import NamedTuple

import numpy as np

from mcsim._base.batch_means import LEAST_PIECES, long_run_variance, varies_too_much
from mcsim._channels.dependence import Dependence
from mcsim._experiment.experiment import Experiment
from mcsim_kernels.array_types import Flags, Floats
from mcsim_kernels.driver.batch_format import COST, FEASIBLE, PAIRED, SAVED, TRIALS
from .batches import Batches
from .intervals import NORMAL_QUANTILE, UNSEEN, student_quantile
from .quantiles import QUANTILES

_LEAST_EVENTS = 5  # independent ones, below which a count tells little of its own inflation
_FAR_LESS = 4  # An energy's inflation is commonly down to half that of the gains.
_POINTS_AT_ONCE = 64
_COUNTED = (*QUANTILES, "outage")  # the statistics whose intervals come from a count of events
_P99, _OUTAGE = _COUNTED.index("p99"), _COUNTED.index("outage")


class Inflation(NamedTuple):
    """Of some counts of events in each row. The first two have a last axis for the counts."""

    factor: Floats  # a count's variance, over what it would be with independent draws
    allowance: Floats  # a further factor, since the first is itself estimated
    is_dependent: Flags
    has_enough_pieces: Flags


class EffectiveTrials(NamedTuple):
    """Each array has the shape (point, scheme). A fraction is one of the run's trials."""

    fraction: Floats  # the least of any count; NaN where that was not checked
    has_intervals: Flags
    for_interval: Floats  # with a last axis for `_COUNTED`: the fraction that an interval takes
    distinct: Floats  # the fraction that is left when repeats count once
    mean_margin: Floats  # half an interval, from the batches; 0 for independent draws
    saved_margin: Floats

    @classmethod
    def unchecked(cls, shape: tuple[int, int]) -> "EffectiveTrials":
        """The draws are taken as independent."""
        return cls(
            fraction=np.full(shape, np.nan),
            has_intervals=np.ones(shape, bool),
            for_interval=np.ones((*shape, len(_COUNTED))),
            distinct=np.ones(shape),
            mean_margin=np.zeros(shape),
            saved_margin=np.zeros(shape),
        )

    def of(self, statistic: str) -> Floats:
        return self.for_interval[..., _COUNTED.index(statistic)]

    def at_most(self, other: "EffectiveTrials") -> "EffectiveTrials":
        """With the dependence that another quantity of the same draws has shown, too."""
        return self._replace(
            fraction=np.fmin(self.fraction, other.fraction),
            has_intervals=self.has_intervals & other.has_intervals,
            for_interval=np.minimum(self.for_interval, other.for_interval),
        )


def _allowance(pieces: Floats) -> Floats:
    """Summing autocovariances leaves about half the degrees of freedom that the pieces have."""
    return (student_quantile(np.fmax(pieces, LEAST_PIECES) / 2) / NORMAL_QUANTILE) ** 2


def _factor_of_unseen_fades(channel: Dependence, independent: Floats) -> Floats:
    """The least with which a count's interval allows for a few whole fades more or fewer.

    Where one link is slow, its deep fades are too few for the batches to be sure to hold one.
    """
    length = np.asarray(channel.fade_length)[..., None]
    variance = (UNSEEN * length / NORMAL_QUANTILE) ** 2
    return np.asarray(np.minimum(variance / independent, length))


@np.errstate(all="ignore")
def inflation_of(events: Floats, counts: Floats, trials: float, channel: Dependence) -> Inflation:
    """`events` has the shape (point, scheme, count, batch), and `counts` holds the batches' trials.

    Each field of the channel's dependence has the shape (point, 1).
    """
    checked, total = counts.sum(axis=-1), events.sum(axis=-1)
    independent = total * (1 - total / checked)
    varies = varies_too_much(events, counts, independent)
    is_dependent = np.asarray(varies.any(axis=-1) | (channel.inflation > 1))
    factor, allowance = np.ones(total.shape), np.ones(total.shape)
    has_enough_pieces = np.broadcast_to(channel.distinct_draws >= LEAST_PIECES, is_dependent.shape)
    if not is_dependent.any():
        return Inflation(factor, allowance, is_dependent, has_enough_pieces)

    variance, pieces = long_run_variance(events, counts)
    is_informative = independent > 0
    measured = np.where(is_informative, np.fmax(variance / independent, 1.0), 1.0)
    # The probe of the gains decides where a shorter run shows far less, or all trials are alike.
    shows_less = _FAR_LESS * measured.max(axis=-1) < channel.inflation
    needs_probe = ((trials < channel.probed_draws) & shows_less) | ~is_informative.any(axis=-1)
    measured = np.maximum(measured, np.where(needs_probe, channel.inflation, 1.0)[..., None])
    measured = np.maximum(measured, _factor_of_unseen_fades(channel, independent))
    factor[is_dependent] = measured[is_dependent]
    allowance[is_dependent] = _allowance(np.where(is_informative, pieces, np.inf))[is_dependent]

    least_pieces = np.min(pieces, axis=-1, where=is_informative, initial=np.inf)
    least_pieces = np.minimum(least_pieces, trials / channel.inflation)
    has_enough_pieces = has_enough_pieces & (~is_dependent | (least_pieces >= LEAST_PIECES))
    return Inflation(factor, allowance, is_dependent, has_enough_pieces)


def effective_fraction(factor: Floats, trials: float, channel: Dependence) -> Floats:
    """The fraction of the trials that count, given their inflation and the channel's repeats."""
    fraction = np.minimum(1 / factor, channel.distinct_draws / trials)
    return np.asarray(fraction / (1 + fraction * trials / channel.pool))


def _events(sums: Floats) -> Floats:
    """For each of `_COUNTED`: the counts at the threshold nearest its quantile, or the outages."""
    up_to = sums[:, :, :FEASIBLE]
    levels = up_to.sum(axis=-1) / sums[:, :, TRIALS].sum(axis=-1, keepdims=True)
    wanted = np.array(list(QUANTILES.values()))[:, None]
    log_odds_ratio = np.log(levels[:, :, None] / (1 - levels[:, :, None]) * (1 - wanted) / wanted)
    nearest = abs(log_odds_ratio).argmin(axis=-1)
    outages = sums[:, :, TRIALS] - sums[:, :, FEASIBLE]
    chosen = np.take_along_axis(up_to, nearest[..., None], axis=2)
    return np.concatenate([chosen, outages[:, :, None]], axis=2)


def _with_rare_events(factor: Floats, events: Floats, checked: Floats) -> Floats:
    """A rare count takes the row's greatest factor, and rare outages that of the 99% quantile."""
    total = events.sum(axis=-1)
    is_rare = np.minimum(total, checked[..., None] - total) < _LEAST_EVENTS * factor
    raised = np.where(is_rare, factor.max(axis=-1, keepdims=True), factor)
    of_rare_outages = np.maximum(factor[..., _OUTAGE], raised[..., _P99])
    raised[..., _OUTAGE] = np.where(is_rare[..., _OUTAGE], of_rare_outages, factor[..., _OUTAGE])
    return raised


def _margin(sums: Floats, counts: Floats, checked_part: Floats, where: Flags) -> Floats:
    """Half the 95% interval of a mean over all trials, of which a part is in the batches."""
    if not where.any():
        return np.zeros(where.shape)
    variance, pieces = long_run_variance(sums, counts)
    margin = NORMAL_QUANTILE * np.sqrt(variance * _allowance(pieces) * checked_part)
    return np.where(where, np.nan_to_num(margin / counts.sum(axis=-1), posinf=np.inf), 0.0)


def _of_points(sums: Floats, dependence: Floats, trials: int) -> EffectiveTrials:
    channel = Dependence(*dependence.T[..., None])
    counts, events = sums[:, :, TRIALS], _events(sums)
    checked = counts.sum(axis=-1)
    inflation = inflation_of(events, counts[:, :, None], trials, channel)
    factor = _with_rare_events(inflation.factor, events, checked)

    by_count = Dependence(*dependence.T[..., None, None])
    fractions = effective_fraction(factor, trials, by_count)
    for_interval = effective_fraction(factor * inflation.allowance, trials, by_count)
    distinct = effective_fraction(np.ones(checked.shape), trials, channel)

    # A dependence that was found stands. That none was found takes half of the trials to believe.
    is_checked = (2 * checked >= trials) | (fractions.min(axis=-1) < 1)
    # A saving also depends on links that only the optimum, the first scheme, may use.
    either_is_dependent = inflation.is_dependent | inflation.is_dependent[:, :1]
    part = checked / trials
    return EffectiveTrials(
        np.where(is_checked, fractions.min(axis=-1), np.nan),
        inflation.has_enough_pieces,
        for_interval,
        distinct,
        _margin(sums[:, :, COST], sums[:, :, FEASIBLE], part, inflation.is_dependent),
        _margin(sums[:, :, SAVED], sums[:, :, PAIRED], part, either_is_dependent),
    )


@np.errstate(all="ignore")
def effective_trials(
    experiment: Experiment, batches: Batches | None, trials: int
) -> EffectiveTrials:
    found = EffectiveTrials.unchecked(experiment.shape)
    if batches is None:
        return found
    for first in range(0, experiment.shape[0], _POINTS_AT_ONCE):
        points = slice(first, first + _POINTS_AT_ONCE)
        # Where the deadline is too short for any draw, the outage is certain.
        is_random = experiment.is_feasible[points]
        some = _of_points(batches.sums[points], batches.dependence[points], trials)
        for whole, part in zip(found, some, strict=True):
            whole[points][is_random] = part[is_random]
    found.fraction[~experiment.is_feasible] = 1.0
    return found
