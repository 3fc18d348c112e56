"""Whether the energy of served draws has a mean and a variance. See docs/statistics.md."""

import enum
import math
from collections.abc import Mapping

import numpy as np

from mcsim._channels.fading_models import FADING_MODELS, split_fading
from mcsim._experiment.experiment import Channel, Experiment
from mcsim._model.distributions import Distribution
from mcsim._model.parameters import PAIRS
from mcsim._model.settings import PEAK_OF
from mcsim_kernels.array_types import Flags, Floats, Integers
from mcsim_kernels.problem.system import is_feasible
from .boxes import CPUS, GAINS, PEAKS, TASKS, TIMING, Boxes, Columns, is_open_above, is_open_below

Names = tuple[str, ...]


class Tail(enum.IntEnum):
    FINITE_VARIANCE = 0
    FINITE_MEAN = 1
    DEEP_FADES = 2
    EDGE_OF_OUTAGE = 3
    UNKNOWN = 4  # The channel or the scheme is a user's.
    CUT_OFF = 5  # Outage on one link removes the deepest fades of its reciprocal.
    NO_TIME_LEFT = 6  # Random parameters can leave arbitrarily little time to send.
    OPEN_DISTRIBUTION = (
        7  # A parameter's law reaches values at which the energy has no known bound.
    )


# A mixture has the tail of its heaviest part.
_LIGHTEST_FIRST = np.array(
    [
        *(
            Tail.FINITE_VARIANCE,
            Tail.FINITE_MEAN,
            Tail.CUT_OFF,
            Tail.OPEN_DISTRIBUTION,
            Tail.UNKNOWN,
        ),
        *(Tail.DEEP_FADES, Tail.EDGE_OF_OUTAGE, Tail.NO_TIME_LEFT),
    ]
)
COST_OF_COMPUTING = (*CPUS, *PAIRS["user_capacitance"], "relay_capacitance", *PEAK_OF)
# The energy grows like a power of these, if the radios have peak powers and if they have none.
_FACTORS = (*COST_OF_COMPUTING, "user_circuit_power", "relay_circuit_power")
_FACTORS_WITH_PEAKS = (*_FACTORS, *PEAKS, "deadline")
_FACTORS_WITHOUT = (*_FACTORS, *PEAKS, "noise_power", "noise_density", "bandwidth", "distance")


def _has_fading(experiment: Experiment) -> Flags:
    return np.array([[x.fading != "none" or x.shadowing > 0] for x in experiment.channels])


def is_random(experiment: Experiment) -> Flags:
    """Whether anything differs from trial to trial, with shape (point, 1)."""
    has_distributions = [
        [bool(experiment.distributions(point))] for point in range(experiment.shape[0])
    ]
    return _has_fading(experiment) | np.array(has_distributions)


def _diversity(channel: Channel) -> float:
    name, shape = split_fading(channel.fading)
    return (
        FADING_MODELS[name].diversity(shape) * channel.antennas
        if name in FADING_MODELS
        else math.nan
    )


def diversity_of(experiment: Experiment) -> Floats:
    """The power of x by which P(gain < x) falls, with shape (point, 1); NaN if it is unknown.

    Shadowing changes none.
    """
    return np.array([[_diversity(channel)] for channel in experiment.channels])


def _lacks_moments(laws: Mapping[str, Distribution], factors: Names, divisors: Names) -> bool:
    """Whether a factor, or a divisor's inverse, may have a tail that falls like a power."""
    for name, law in laws.items():
        in_decibels = not law.is_own and "dB" in law.text
        is_heavy = law.is_own or (in_decibels and law.kind == "exponential")
        if name in factors and is_heavy and is_open_above(name, law):
            return True
        if name in divisors and not in_decibels and is_open_below(name, law):
            return True
    return False


def _is_open_with_peaks(laws: Mapping[str, Distribution]) -> bool:
    return _lacks_moments(laws, _FACTORS_WITH_PEAKS, ("amplifier_efficiency",))


def _is_open_without_peaks(laws: Mapping[str, Distribution]) -> bool:
    # The energy grows exponentially with 1 / bandwidth.
    is_narrow = "bandwidth" in laws and is_open_below("bandwidth", laws["bandwidth"])
    return is_narrow or _lacks_moments(laws, _FACTORS_WITHOUT, ("amplifier_efficiency", *GAINS))


def _time_per_bit(work: Columns, users: Columns, relay: Columns) -> tuple[Floats, Floats]:
    """a and r, each from the given end of the boxes."""
    slower = np.minimum(*(users[name] for name in PAIRS["user_cpu"]))
    return work["cycles_per_bit"] / slower, work["cycles_per_bit"] / relay["relay_cpu"]


def is_bounded(boxes: Boxes) -> Flags:
    """Whether a peak power limits every transmitter that the scheme can be driven to use."""
    first, second, relay = boxes.is_capped
    a, r = _time_per_bit(boxes.low, boxes.high, boxes.low)
    shorter, difference = boxes.shorter_task[0], boxes.task_difference[1]
    # The choice of two never costs more than the relay alone, if that serves whenever users do.
    falls_back = (boxes.methods == "binary") & (r * (2 * shorter + difference) <= a * shorter)
    return np.asarray(first & second & (relay | (boxes.most_share == 0) | falls_back))


def _must_broadcast(boxes: Boxes, work: Columns, means: Columns) -> Flags:
    """At the corner that has the work of one end, and the time and speed of the other."""
    _, r = _time_per_bit(work, means, means)
    relay_suffices = is_feasible(means["deadline"], r * (work[TASKS[0]] + work[TASKS[1]]))
    return np.asarray((boxes.least_share > 0) | ~relay_suffices)


def _is_squeezed(boxes: Boxes) -> Flags:
    """Whether a capped slot can leave an uncapped one an arbitrarily short time."""
    first, second, relay = boxes.is_capped
    a, r = _time_per_bit(boxes.low, boxes.low, boxes.high)
    shorter, difference = boxes.shorter_task[1], boxes.task_difference[0]
    most = boxes.most_share * shorter
    hides_broadcast = r * (difference + 2 * shorter - 2 * most) > a * most
    squeezes_relay = first & second & (most > 0) & ~hides_broadcast
    squeezes_users = (first != second) | (relay & _must_broadcast(boxes, boxes.high, boxes.low))
    return np.asarray((squeezes_relay | squeezes_users) & (boxes.methods != "equal-time"))


def _is_cut_off(boxes: Boxes) -> Flags:
    """Whether reciprocity ties each uncapped link to a capped one that every draw uses."""
    first, second, relay = boxes.is_capped
    return np.asarray((first & second) | (relay & _must_broadcast(boxes, boxes.low, boxes.high)))


def _runs_out_of_time(boxes: Boxes) -> Flags:
    """Whether a tight box is sure to drive an uplink's rate without bound."""
    first, second, relay = boxes.is_capped
    is_free = ~first & ~second & ~(relay & (boxes.methods == "equal-time"))
    # A user's own law may be discrete, and so may choices that were too many to tell apart.
    is_continuous = np.ones_like(first)
    for name in TIMING:
        has_gaps = [name in x and (x[name].is_own or bool(x[name].choices)) for x in boxes.laws]
        is_continuous &= ~boxes.of_points(has_gaps) | (boxes.low[name] == boxes.high[name])
    return np.asarray(is_free & is_continuous)


def tails(experiment: Experiment) -> Integers:
    """The `Tail` at each point and scheme."""
    boxes = Boxes(experiment)
    diversity = boxes.of_points(diversity_of(experiment))
    is_capped, is_squeezed = is_bounded(boxes), _is_squeezed(boxes)
    is_cut_off = experiment.reciprocal & _is_cut_off(boxes)
    cases = [(~boxes.of_points(is_random(experiment)), Tail.FINITE_VARIANCE)]
    is_open = is_doomed = np.zeros_like(is_capped)
    if experiment.drawn:
        is_open = boxes.is_tight | boxes.of_points([*map(_is_open_without_peaks, boxes.laws)])
        is_doomed = boxes.is_tight & _runs_out_of_time(boxes)
        cases += [
            (~boxes.may_serve & boxes.of_points([*map(bool, boxes.laws)]), Tail.FINITE_VARIANCE),
            (
                is_capped & boxes.of_points([*map(_is_open_with_peaks, boxes.laws)]),
                Tail.OPEN_DISTRIBUTION,
            ),
        ]
    cases += [  # The first that holds decides.
        (is_capped, Tail.FINITE_VARIANCE),
        (is_doomed & (boxes.methods != "policy"), Tail.NO_TIME_LEFT),
        (np.isnan(diversity) | (boxes.methods == "policy"), Tail.UNKNOWN),
        (is_squeezed & boxes.of_points(_has_fading(experiment)), Tail.EDGE_OF_OUTAGE),
        ((diversity <= 1) & ~is_cut_off, Tail.DEEP_FADES),
        (is_squeezed | is_open, Tail.OPEN_DISTRIBUTION),
        (diversity > 2, Tail.FINITE_VARIANCE),
        (is_cut_off, Tail.CUT_OFF),
    ]
    found = np.select([holds for holds, _ in cases], [tail for _, tail in cases], Tail.FINITE_MEAN)
    return np.asarray(_LIGHTEST_FIRST[boxes.greatest(np.argsort(_LIGHTEST_FIRST)[found])])
