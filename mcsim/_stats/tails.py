"""Whether the energy of served draws has a mean and a variance. See docs/statistics.md."""

import enum

import numpy as np

from mcsim._channels.laws import LAWS, split_fading
from mcsim._experiment.experiment import Experiment
from mcsim_kernels.array_types import Integers
from mcsim_kernels.relay import system


class Tail(enum.IntEnum):
    FINITE_VARIANCE = 0
    FINITE_MEAN = 1
    DEEP_FADES = 2
    EDGE_OF_OUTAGE = 3
    UNKNOWN = 4


EXPLANATIONS = {
    Tail.FINITE_MEAN: (
        "Under this fading the mean energy exists but its variance is infinite, "
        "so the sample mean has no interval."
    ),
    Tail.DEEP_FADES: (
        "The true mean energy is infinite, because energy grows like 1/gain in a deep fade, "
        "so the sample mean climbs with the trial count and has no interval."
    ),
    Tail.EDGE_OF_OUTAGE: (
        "The true mean energy is infinite, because next to an outage the transmitter with no "
        "peak power spends without bound, so the sample mean has no interval."
    ),
    Tail.UNKNOWN: (
        "The true mean energy may not exist, because the law of recorded channels is unknown, "
        "so the sample mean has no interval."
    ),
}


def _fading_tail(fading: str) -> Tail:
    """The tail of 1/gain."""
    name, shape = split_fading(fading)
    if name not in LAWS:
        return Tail.UNKNOWN
    if (diversity := LAWS[name].diversity(shape)) > 1:
        return Tail.FINITE_VARIANCE if diversity > 2 else Tail.FINITE_MEAN
    return Tail.DEEP_FADES


def tails(experiment: Experiment) -> Integers:
    """The `Tail` at each point and scheme."""
    if experiment.fading == "none":
        return np.full(experiment.shape, Tail.FINITE_VARIANCE)
    columns = experiment.columns
    systems = system.System(*np.moveaxis(system.pack(columns, experiment.shares), -1, 0))
    users_capped, relay_capped = np.isfinite(systems.user_peak), np.isfinite(systems.relay_peak)
    relay_only = system.shortest_deadlines(columns, [(0, 0)])
    relay_suffices = system.is_feasible(columns["deadline"][:, None], relay_only)
    may_broadcast = systems.most_shared > 0
    must_broadcast = may_broadcast & ((systems.least_shared > 0) | ~relay_suffices)

    is_bounded = users_capped & (relay_capped | ~may_broadcast)
    # A capped slot can leave an uncapped one an arbitrarily short time.
    squeezes_relay = users_capped & may_broadcast & np.isinf(systems.useful_rate)
    squeezes_users = relay_capped & must_broadcast
    is_squeezed = (squeezes_relay | squeezes_users) & (experiment.fading != "recorded")
    cases = [Tail.FINITE_VARIANCE, Tail.EDGE_OF_OUTAGE]
    return np.select([is_bounded, is_squeezed], cases, _fading_tail(experiment.fading))
