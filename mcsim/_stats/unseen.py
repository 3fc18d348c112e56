"""Widen a mean's interval for draws too rare to have been seen. See docs/statistics.md."""

import math

import numpy as np

from mcsim._experiment.experiment import Experiment
from mcsim_kernels.array_types import Flags, Floats, Integers, Record
from .intervals import UNSEEN
from .tails import diversity_of, is_bounded, is_random, methods_of

Ends = tuple[Floats, Floats]  # the least and the greatest
_LIGHT_TAIL = 3  # From this diversity on, Student's interval needs no allowance for the fading.


def _computing_costs(systems: Record) -> Ends:
    """The least and the greatest that a scheme's computing can cost."""
    s, shared = systems, np.array([systems["least_shared"], systems["most_shared"]])
    users, relay = s["user_energy"] * shared, s["relay_energy"] * (s["total_bits"] - 2 * shared)
    is_fixed = 1 - s["is_adjustable"]
    least = users * is_fixed[..., 0] + relay * is_fixed[..., 2]
    return least.min(axis=0), (users + relay).max(axis=0)


def may_cost_nothing(experiment: Experiment) -> Flags:
    """Every draw uses both uplinks, so this needs users whose energy is free."""
    s = experiment.systems
    return np.asarray(~s["weight"][..., :2].any(-1) & (_computing_costs(s)[0] == 0))


def _reach(experiment: Experiment, least: Floats, greatest: Floats) -> Floats:
    """How far above the least energy a draw beyond all that were seen may lie, on average."""
    s, diversity, seen = experiment.systems, diversity_of(experiment), greatest - least
    sending = s["weight"] * (s["peak"] * s["loss"][..., None] + s["circuit"])
    dearest = np.max(sending, -1, where=np.isfinite(sending), initial=0.0)
    ceiling = s["deadline"] * dearest + _computing_costs(s)[1] - least
    if math.isnan(diversity):
        return np.asarray(ceiling)
    # At worst, energy has a Pareto tail that ends at the ceiling.
    power, span = max(1 - diversity, 1e-9), np.log(np.maximum(ceiling / seen, 1.0))
    pareto = np.fmin(seen * (1 + np.expm1(power * span) / power), ceiling)
    return np.where(methods_of(experiment) == "policy", ceiling, pareto)


def _shadowing_factor(decibels: float, draws: Integers) -> Floats:
    """A log-normal's mean beyond the greatest of so many draws, over that greatest."""
    from scipy.special import ndtr, ndtri

    sigma, z = decibels * math.log(10) / 10, -ndtri(1 / (draws + 1))
    return np.asarray(np.exp(sigma * (sigma / 2 - z)) * ndtr(sigma - z) * (draws + 1))


def mean_margins(
    experiment: Experiment, mean: Floats, margin: Floats, served: Integers, ends: Ends
) -> tuple[Floats, Floats]:
    """Student's margin below and above a mean, each raised for draws too rare to have been seen."""
    if not is_random(experiment):
        return margin, margin
    s, unseen, (least, greatest) = experiment.systems, UNSEEN / served, ends
    if experiment.channel(0).shadowing:
        greatest = least + (greatest - least) * _shadowing_factor(
            experiment.channel(0).shadowing, served
        )
    is_skewed = not diversity_of(experiment) >= _LIGHT_TAIL or experiment.channel(0).shadowing > 0
    skewed = margin + unseen * (greatest - least) * is_skewed
    is_light = (not is_skewed) & (methods_of(experiment) != "policy")
    capped = np.maximum(margin, unseen * _reach(experiment, least, greatest))
    above = np.where(is_bounded(experiment) & ~is_light, capped, skewed)
    # A peak power can force another split or speed on a rare draw. At low noise, that costs far
    # more than any sending that was seen.
    forced, (cheapest, dearest) = unseen * np.isfinite(s["peak"]).any(-1), _computing_costs(s)
    return (
        np.hypot(margin, forced * np.maximum(mean - cheapest, 0.0)),
        np.hypot(above, forced * np.maximum(dearest - mean, 0.0)),
    )
