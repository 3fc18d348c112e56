"""Whether the cost and the delay of feasible draws have a mean and a variance.

With a deadline T, a delay weight lambda adds at most lambda T to the least energy, and so leaves
its tail as it is. Without one, no draw is near an outage, and a bit over a gain g costs about 1 / g
at any power: in energy, or at a peak power in delay too. See docs/statistics.md.

The symbols are those of docs/model.md: a and r are the slower user's and the relay's seconds per
bit, M is the shorter task, and m the shared bits.
"""

import enum
import math
from collections.abc import Mapping

import numpy as np

from mcsim._channels.fading_models import FADING_MODELS, split_fading
from mcsim._experiment.experiment import Experiment
from mcsim._experiment.point_table import Channel
from mcsim._model.distributions import Distribution
from mcsim._model.parameters import PAIRS
from mcsim._model.settings import PEAK_OF
from mcsim_kernels.array_types import Flags, Floats, Integers
from mcsim_kernels.problem.system import is_feasible
from .parameter_ranges import (
    CPUS,
    GAINS,
    PEAKS,
    TASKS,
    TIMING,
    Boxes,
    Columns,
    is_open_above,
    is_open_below,
    tasks,
)

Names = tuple[str, ...]
Distributions = Mapping[str, Distribution]  # of a point's random parameters


class Tail(enum.IntEnum):
    FINITE_VARIANCE = 0
    FINITE_MEAN = 1  # The variance is infinite.
    DEEP_FADES = 2  # It grows like 1 / gain, or another power whose mean is infinite.
    EDGE_OF_OUTAGE = 3  # A radio at its peak power can leave one without a peak almost no time.
    UNKNOWN = 4  # The channel or the scheme is a user's.
    CUT_OFF = 5  # Outage on one link removes the deepest fades of its reciprocal.
    NO_TIME_LEFT = 6  # Random parameters can leave arbitrarily little time to send.
    OPEN_DISTRIBUTION = 7  # A parameter reaches values at which it has no known bound.


Cases = list[tuple[Flags, Tail]]  # by box and scheme. The first that holds decides.
_LIGHTEST_FIRST = (
    Tail.FINITE_VARIANCE,
    Tail.FINITE_MEAN,
    Tail.CUT_OFF,
    Tail.OPEN_DISTRIBUTION,
    Tail.UNKNOWN,
    Tail.DEEP_FADES,
    Tail.EDGE_OF_OUTAGE,
    Tail.NO_TIME_LEFT,
)
COST_OF_COMPUTING = (*CPUS, *PAIRS["user_capacitance"], "relay_capacitance", *PEAK_OF)
# The cost grows like a power of these, if the radios have peak powers and if they have none.
_FACTORS = (*COST_OF_COMPUTING, "user_circuit_power", "relay_circuit_power", "delay_weight")
_FACTORS_WITH_PEAKS = (*_FACTORS, *PEAKS, "deadline")
_FACTORS_WITHOUT = (*_FACTORS, *PEAKS, "noise_power", "noise_density", "bandwidth", "distance")
# With no deadline, the cost and the delay grow like a power of these, and of these ones' inverses.
_FACTORS_WITHOUT_DEADLINE = (*_FACTORS_WITHOUT, *TASKS, "cycles_per_bit")
_DIVISORS_WITHOUT_DEADLINE = ("amplifier_efficiency", "bandwidth", *GAINS, *CPUS, *PEAKS)


def _has_fading(experiment: Experiment) -> Flags:
    return np.array(
        [[channel.fading != "none" or channel.shadowing > 0] for channel in experiment.channels]
    )


def is_random(experiment: Experiment) -> Flags:
    """Whether anything differs from trial to trial, with shape (point, 1)."""
    points, _ = experiment.shape
    has_distributions = [[bool(experiment.distributions(point))] for point in range(points)]
    return _has_fading(experiment) | np.array(has_distributions)


def _diversity(channel: Channel) -> float:
    name, shape = split_fading(channel.fading)
    if name not in FADING_MODELS:
        return math.nan
    return FADING_MODELS[name].diversity(shape) * channel.antennas


def diversity_of(experiment: Experiment) -> Floats:
    """The power of x by which P(gain < x) falls, with shape (point, 1); NaN if it is unknown.

    Shadowing changes none.
    """
    return np.array([[_diversity(channel)] for channel in experiment.channels])


def _lacks_moments(distributions: Distributions, factors: Names, divisors: Names) -> bool:
    """Whether a factor, or a divisor's inverse, may have a tail that falls like a power."""
    for name, distribution in distributions.items():
        in_decibels = not distribution.is_own and "dB" in distribution.text
        is_heavy = distribution.is_own or (in_decibels and distribution.kind == "exponential")
        if name in factors and is_heavy and is_open_above(name, distribution):
            return True
        if name in divisors and not in_decibels and is_open_below(name, distribution):
            return True
    return False


def _is_open_with_peaks(distributions: Distributions) -> bool:
    return _lacks_moments(distributions, _FACTORS_WITH_PEAKS, ("amplifier_efficiency",))


def _is_open_without_peaks(distributions: Distributions) -> bool:
    # The energy grows exponentially with 1 / bandwidth.
    if "bandwidth" in distributions and is_open_below("bandwidth", distributions["bandwidth"]):
        return True
    return _lacks_moments(distributions, _FACTORS_WITHOUT, ("amplifier_efficiency", *GAINS))


def _is_open_without_deadline(distributions: Distributions) -> bool:
    return _lacks_moments(distributions, _FACTORS_WITHOUT_DEADLINE, _DIVISORS_WITHOUT_DEADLINE)


def _has_open_deadline(distributions: Distributions) -> bool:
    return _lacks_moments(distributions, ("deadline",), ())


def _has_open_delay(distributions: Distributions) -> bool:
    """With no deadline, the delay also grows without bound as its weight nears 0."""
    nears_no_weight = _lacks_moments(distributions, (), ("delay_weight",))
    return nears_no_weight or _is_open_without_deadline(distributions)


def _users_seconds_per_bit(work: Columns, speeds: Columns) -> Floats:
    """a, with the cycles per bit from one end of the boxes and the speeds from another."""
    return work["cycles_per_bit"] / np.minimum(speeds["user_cpu_1"], speeds["user_cpu_2"])


def _relays_seconds_per_bit(work: Columns, speeds: Columns) -> Floats:
    """r, in the same way."""
    return work["cycles_per_bit"] / speeds["relay_cpu"]


def is_bounded(boxes: Boxes) -> Flags:
    """Whether peak powers and a deadline bound the cost."""
    return _power_is_bounded(boxes) & ~boxes.may_lack_deadline


def _power_is_bounded(boxes: Boxes) -> Flags:
    """Whether a peak power limits every transmitter that the scheme can be driven to use."""
    user_1_has_peak, user_2_has_peak, relay_has_peak = boxes.has_peak
    a = _users_seconds_per_bit(boxes.low, boxes.high)
    r = _relays_seconds_per_bit(boxes.low, boxes.low)
    shorter_task = boxes.least_shorter_task
    both_tasks = 2 * shorter_task + boxes.greatest_task_difference
    # `binary` never costs more than `relay`, if that is feasible whenever `local` is.
    can_do_without_broadcast = (boxes.solved_by == "binary") & (r * both_tasks <= a * shorter_task)
    broadcast_is_bounded = relay_has_peak | (boxes.most_share == 0) | can_do_without_broadcast
    return np.asarray(user_1_has_peak & user_2_has_peak & broadcast_is_bounded)


def _must_broadcast(boxes: Boxes, work: Columns, resources: Columns) -> Flags:
    """At the corner that has the work of one end, and the deadline and speed of the other."""
    task_1, task_2 = tasks(work)
    relay_alone = _relays_seconds_per_bit(work, resources) * (task_1 + task_2)
    return np.asarray((boxes.least_share > 0) | ~is_feasible(resources["deadline"], relay_alone))


def _peak_can_take_all_time(boxes: Boxes) -> Flags:
    """Whether a radio at its peak power can leave one without a peak an arbitrarily short slot."""
    user_1_has_peak, user_2_has_peak, relay_has_peak = boxes.has_peak
    a = _users_seconds_per_bit(boxes.low, boxes.low)
    r = _relays_seconds_per_bit(boxes.low, boxes.high)
    shared_bits = boxes.most_shared_bits
    relay_bits = boxes.least_task_difference + 2 * boxes.greatest_shorter_task - 2 * shared_bits
    # The broadcast has time in any case if the relay computes for longer than the users do.
    broadcast_has_time = r * relay_bits > a * shared_bits
    from_relay = user_1_has_peak & user_2_has_peak & (shared_bits > 0) & ~broadcast_has_time
    from_a_user = user_1_has_peak != user_2_has_peak
    from_users = relay_has_peak & _must_broadcast(boxes, boxes.high, boxes.low)
    return np.asarray((from_relay | from_a_user | from_users) & (boxes.solved_by != "equal_time"))


def _is_cut_off(boxes: Boxes) -> Flags:
    """Whether reciprocity ties each link without a peak to one with, which every draw uses."""
    user_1_has_peak, user_2_has_peak, relay_has_peak = boxes.has_peak
    always_broadcasts = _must_broadcast(boxes, boxes.low, boxes.high)
    return np.asarray((user_1_has_peak & user_2_has_peak) | (relay_has_peak & always_broadcasts))


def _uplink_rate_is_unbounded(boxes: Boxes) -> Flags:
    """Whether the random parameters are sure to drive an uplink's rate without bound."""
    user_1_has_peak, user_2_has_peak, relay_has_peak = boxes.has_peak
    relay_bounds_slots = relay_has_peak & (boxes.solved_by == "equal_time")
    has_no_peak = ~user_1_has_peak & ~user_2_has_peak & ~relay_bounds_slots
    # A user's distribution or trace may be discrete, as are choices too many to separate.
    is_continuous = np.ones_like(user_1_has_peak)
    for name in TIMING:
        of_points = [distributions.get(name) for distributions in boxes.distributions]
        may_have_gaps = [x is not None and (not x.form or bool(x.choices)) for x in of_points]
        is_continuous &= ~boxes.of_points(may_have_gaps) | (boxes.low[name] == boxes.high[name])
    return np.asarray(boxes.may_leave_no_time & has_no_peak & is_continuous)


def _cost_with_deadline(experiment: Experiment, boxes: Boxes) -> Cases:
    diversity = boxes.of_points(diversity_of(experiment))
    has_fading = boxes.of_points(_has_fading(experiment))
    is_policy = boxes.solved_by == "given_share"
    bounded = _power_is_bounded(boxes)
    peak_takes_all_time = _peak_can_take_all_time(boxes)
    is_cut_off = experiment.reciprocal & _is_cut_off(boxes)

    never_feasible = open_with_peaks = open_without_peaks = no_time_left = np.zeros_like(bounded)
    if experiment.drawn:
        never_feasible = boxes.where_distributions(bool) & ~boxes.may_be_feasible
        open_with_peaks = boxes.where_distributions(_is_open_with_peaks)
        open_without_peaks = boxes.where_distributions(_is_open_without_peaks)
        open_without_peaks = open_without_peaks | boxes.may_leave_no_time
        no_time_left = _uplink_rate_is_unbounded(boxes)

    return [
        (never_feasible, Tail.FINITE_VARIANCE),
        (bounded & open_with_peaks, Tail.OPEN_DISTRIBUTION),
        (bounded, Tail.FINITE_VARIANCE),
        (no_time_left & ~is_policy, Tail.NO_TIME_LEFT),
        (np.isnan(diversity) | is_policy, Tail.UNKNOWN),
        (peak_takes_all_time & has_fading, Tail.EDGE_OF_OUTAGE),
        ((diversity <= 1) & ~is_cut_off, Tail.DEEP_FADES),
        (peak_takes_all_time | open_without_peaks, Tail.OPEN_DISTRIBUTION),
        (diversity > 2, Tail.FINITE_VARIANCE),
        (is_cut_off, Tail.CUT_OFF),
    ]


def _power_of_fading(boxes: Boxes, exponent: Floats, is_open: Flags) -> Cases:
    """For a quantity that exceeds x with a chance that falls like x to the minus `exponent`."""
    return [
        (np.isnan(exponent) | (boxes.solved_by == "given_share"), Tail.UNKNOWN),
        (exponent <= 1, Tail.DEEP_FADES),
        (is_open, Tail.OPEN_DISTRIBUTION),
        (exponent > 2, Tail.FINITE_VARIANCE),
    ]


def _heaviness(cases: Cases) -> Integers:
    """The place in `_LIGHTEST_FIRST`. Where no case holds, there is a mean but no variance."""
    return np.select(
        [holds for holds, _ in cases],
        [_LIGHTEST_FIRST.index(tail) for _, tail in cases],
        default=_LIGHTEST_FIRST.index(Tail.FINITE_MEAN),
    )


def _heaviest(
    experiment: Experiment, boxes: Boxes, with_deadline: Cases, without_deadline: Cases
) -> Integers:
    """A point is a mixture of its boxes, and has the heaviest of their tails."""
    is_constant = ~boxes.of_points(is_random(experiment))
    first = [(is_constant, Tail.FINITE_VARIANCE), (boxes.is_solver, Tail.UNKNOWN)]
    heaviness = np.maximum(
        _heaviness([*first, (~boxes.may_have_deadline, Tail.FINITE_VARIANCE), *with_deadline]),
        _heaviness([*first, (~boxes.may_lack_deadline, Tail.FINITE_VARIANCE), *without_deadline]),
    )
    return np.array(_LIGHTEST_FIRST)[boxes.greatest(heaviness)]


def tails(experiment: Experiment) -> Integers:
    """The cost's `Tail` at each point and scheme."""
    boxes = Boxes(experiment)
    diversity = boxes.of_points(diversity_of(experiment))
    is_open = boxes.where_distributions(_is_open_without_deadline)
    without_deadline = _power_of_fading(boxes, diversity, is_open)
    return _heaviest(experiment, boxes, _cost_with_deadline(experiment, boxes), without_deadline)


def delay_tails(experiment: Experiment) -> Integers:
    """The delay's `Tail` at each point and scheme.

    It is FINITE_VARIANCE, FINITE_MEAN, DEEP_FADES, UNKNOWN or OPEN_DISTRIBUTION.
    """
    boxes = Boxes(experiment)
    has_open_deadline = boxes.where_distributions(_has_open_deadline)
    with_deadline = [
        (has_open_deadline, Tail.OPEN_DISTRIBUTION),
        (~has_open_deadline, Tail.FINITE_VARIANCE),
    ]
    # In a deep fade a slot lasts 1 / g at a peak power, and otherwise 1 / sqrt(g). A scheme that
    # is free to choose does without such a broadcast.
    user_1_has_peak, user_2_has_peak, relay_has_peak = boxes.has_peak
    meets_peak = user_1_has_peak | user_2_has_peak | (relay_has_peak & (boxes.least_share > 0))
    exponent = boxes.of_points(diversity_of(experiment)) * np.where(meets_peak, 1, 2)
    is_open = boxes.where_distributions(_has_open_delay)
    return _heaviest(experiment, boxes, with_deadline, _power_of_fading(boxes, exponent, is_open))
