"""Whether the energy of served draws has a mean and a variance. See docs/statistics.md."""

import enum
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcsim._channels.laws import LAWS, split_fading
from mcsim._experiment.experiment import Experiment
from mcsim._model.schemes import scheme_of
from mcsim_kernels.array_types import Flags, Floats, Integers
from mcsim_kernels.relay.system import is_feasible
from .intervals import UNSEEN


class Tail(enum.IntEnum):
    FINITE_VARIANCE = 0
    FINITE_MEAN = 1
    DEEP_FADES = 2
    EDGE_OF_OUTAGE = 3
    UNKNOWN = 4  # The channels are recorded, or the scheme is a user's.


def is_random(experiment: Experiment) -> bool:
    return experiment.fading != "none" or experiment.shadowing > 0


def _diversity(experiment: Experiment) -> float:
    """The power of x by which P(gain < x) falls; NaN if it is unknown. Shadowing changes none."""
    name, shape = split_fading(experiment.fading)
    return LAWS[name].diversity(shape) if name in LAWS else math.nan


def _methods(experiment: Experiment) -> NDArray[Any]:
    return np.array([scheme_of(name).method for name in experiment.scheme])


def _is_bounded(experiment: Experiment) -> Flags:
    """Whether a peak power limits every transmitter that the scheme can be driven to use."""
    s = experiment.systems
    is_capped = np.isfinite(s["peak"])
    leftover = s["r"] * (s["total_bits"] - 2 * s["max_shared"])
    # The choice of two never costs more than the relay alone, if that serves whenever users do.
    relay_is_quicker = s["r"] * s["total_bits"] <= np.maximum(s["a"] * s["max_shared"], leftover)
    falls_back = (_methods(experiment) == "binary") & relay_is_quicker
    return np.asarray(
        is_capped[..., :2].all(-1) & (is_capped[..., 2] | (s["most_shared"] == 0) | falls_back)
    )


def tails(experiment: Experiment) -> Integers:
    """The `Tail` at each point and scheme."""
    if not is_random(experiment):
        return np.full(experiment.shape, Tail.FINITE_VARIANCE)
    s, methods, diversity = experiment.systems, _methods(experiment), _diversity(experiment)
    first, second, relay = np.moveaxis(np.isfinite(s["peak"]), -1, 0)
    most = s["most_shared"]
    must_broadcast = (s["least_shared"] > 0) | ~is_feasible(s["deadline"], s["r"] * s["total_bits"])
    hides_broadcast = s["r"] * (s["total_bits"] - 2 * most) > s["a"] * most
    # A capped slot can leave an uncapped one an arbitrarily short time, unless they are equal.
    is_squeezed = (first != second) | np.where(
        first, (most > 0) & ~hides_broadcast, relay & must_broadcast & (most > 0)
    )
    cases = {
        Tail.FINITE_VARIANCE: _is_bounded(experiment),
        Tail.UNKNOWN: math.isnan(diversity) | (methods == "policy"),
        Tail.EDGE_OF_OUTAGE: is_squeezed & (methods != "equal-time"),
    }
    of_fading = (
        Tail.FINITE_VARIANCE
        if diversity > 2
        else Tail.FINITE_MEAN
        if diversity > 1
        else Tail.DEEP_FADES
    )
    return np.select(list(cases.values()), list(cases), of_fading)


def upper_margin(
    experiment: Experiment, margin: Floats, served: Integers, least: Floats, greatest: Floats
) -> Floats:
    """Student's margin, raised where draws beyond the greatest so far could outweigh it."""
    diversity, seen = _diversity(experiment), greatest - least
    if not is_random(experiment) or (
        diversity >= 3 and not experiment.shadowing and not experiment.policies
    ):
        return margin
    s = experiment.systems
    sending = s["weight"] * (s["peak"] * s["loss"][..., None] + s["circuit"])
    computing = s["user_energy"] * s["most_shared"] + s["relay_energy"] * (
        s["total_bits"] - 2 * s["least_shared"]
    )
    ceiling = (
        s["deadline"] * np.max(sending, -1, where=np.isfinite(sending), initial=0.0)
        + computing
        - least
    )
    # Beyond what was seen, energy has at worst a Pareto tail, which ends at the ceiling.
    power, span = max(1 - diversity, 1e-9), np.log(np.maximum(ceiling / seen, 1.0))
    reach = np.fmin(seen * (1 + np.expm1(power * span) / power), ceiling)
    reach = np.where(_methods(experiment) == "policy", ceiling, reach)
    is_capped = _is_bounded(experiment) & (
        (not diversity >= 3) | (_methods(experiment) == "policy")
    )
    skewed = margin + UNSEEN * seen / served * (diversity < 3 or experiment.shadowing > 0)
    return np.where(is_capped, np.maximum(margin, UNSEEN * reach / served), skewed)
