"""Whether the energy of served draws has a mean and a variance. See docs/statistics.md."""

import enum
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcsim._channels.laws import LAWS, split_fading
from mcsim._experiment.experiment import Experiment
from mcsim._model.schemes import scheme_of
from mcsim_kernels.array_types import Flags, Integers, Record
from mcsim_kernels.relay.system import is_feasible


class Tail(enum.IntEnum):
    FINITE_VARIANCE = 0
    FINITE_MEAN = 1
    DEEP_FADES = 2
    EDGE_OF_OUTAGE = 3
    UNKNOWN = 4  # The channels are recorded, or the scheme is a user's.
    CUT_OFF = 5  # Outage on one link removes the deepest fades of its reciprocal.


def is_random(experiment: Experiment) -> bool:
    return experiment.fading != "none" or experiment.channel(0).shadowing > 0


def diversity_of(experiment: Experiment) -> float:
    """The power of x by which P(gain < x) falls; NaN if it is unknown. Shadowing changes none."""
    name, shape = split_fading(experiment.channel(0).fading)
    return LAWS[name].diversity(shape) if name in LAWS else math.nan


def methods_of(experiment: Experiment) -> NDArray[Any]:
    return np.array([scheme_of(name).method for name in experiment.scheme])


def is_bounded(experiment: Experiment) -> Flags:
    """Whether a peak power limits every transmitter that the scheme can be driven to use."""
    s = experiment.systems
    is_capped = np.isfinite(s["peak"])
    leftover = s["r"] * (s["total_bits"] - 2 * s["max_shared"])
    # The choice of two never costs more than the relay alone, if that serves whenever users do.
    relay_is_quicker = s["r"] * s["total_bits"] <= np.maximum(s["a"] * s["max_shared"], leftover)
    falls_back = (methods_of(experiment) == "binary") & relay_is_quicker
    return np.asarray(
        is_capped[..., :2].all(-1) & (is_capped[..., 2] | (s["most_shared"] == 0) | falls_back)
    )


def _must_broadcast(systems: Record) -> Flags:
    relay_suffices = is_feasible(systems["deadline"], systems["r"] * systems["total_bits"])
    return np.asarray((systems["least_shared"] > 0) | ~relay_suffices)


def _is_squeezed(experiment: Experiment) -> Flags:
    """Whether a capped slot can leave an uncapped one an arbitrarily short time."""
    s = experiment.systems
    first, second, relay = np.moveaxis(np.isfinite(s["peak"]), -1, 0)
    most = s["most_shared"]
    hides_broadcast = s["r"] * (s["total_bits"] - 2 * most) > s["a"] * most
    squeezes_relay = first & second & (most > 0) & ~hides_broadcast
    squeezes_users = (first != second) | (relay & _must_broadcast(s))
    return np.asarray((squeezes_relay | squeezes_users) & (methods_of(experiment) != "equal-time"))


def _is_cut_off(experiment: Experiment) -> Flags:
    """Whether each uncapped link is the reciprocal of a capped one that every draw uses."""
    s = experiment.systems
    first, second, relay = np.moveaxis(np.isfinite(s["peak"]), -1, 0)
    return np.asarray(experiment.reciprocal & ((first & second) | (relay & _must_broadcast(s))))


def tails(experiment: Experiment) -> Integers:
    """The `Tail` at each point and scheme."""
    if not is_random(experiment):
        return np.full(experiment.shape, Tail.FINITE_VARIANCE)
    diversity = diversity_of(experiment)
    cases = [  # The first that holds decides.
        (is_bounded(experiment), Tail.FINITE_VARIANCE),
        (math.isnan(diversity) | (methods_of(experiment) == "policy"), Tail.UNKNOWN),
        (_is_squeezed(experiment), Tail.EDGE_OF_OUTAGE),
        (diversity > 2, Tail.FINITE_VARIANCE),
        (_is_cut_off(experiment), Tail.CUT_OFF),
        (diversity > 1, Tail.FINITE_MEAN),
    ]
    return np.select([holds for holds, _ in cases], [tail for _, tail in cases], Tail.DEEP_FADES)
