"""Widen a mean's interval for draws too rare to have been seen. See docs/internals.md."""

import math

import numpy as np

from mcsim._experiment.experiment import Experiment
from mcsim._model.parameters import PAIRS
from mcsim._model.settings import PEAK_OF
from mcsim_kernels.array_types import Flags, Floats, Record
from .intervals import UNSEEN
from .parameter_ranges import CPUS, PEAKS, TIMING, Boxes, tasks
from .tails import COST_OF_COMPUTING, diversity_of, is_bounded, is_random

Ends = tuple[Floats, Floats]  # the least and the greatest
_LIGHT_TAIL = 3  # From this diversity on, Student's interval needs no allowance for the fading.
_BEYOND_THE_SAMPLE = 0.1  # An unbounded distribution ends where so many draws lie beyond.
# For user 1, user 2 and the relay.
_WEIGHTS = tuple(PEAK_OF)
_CAPACITANCES = (*PAIRS["user_capacitance"], "relay_capacitance")
_CIRCUITS = ("user_circuit_power", "user_circuit_power", "relay_circuit_power")


def _fixed_computing_costs(systems: Record) -> Ends:
    """The cost is linear in m, so its extremes are at the ends. With DVFS it can be near 0."""
    constants = systems["lanes"]
    shares = np.array([systems["least_share"], systems["most_share"]])
    shared_bits = constants["max_shared_bits"] * shares
    users = constants["user_energy"] * shared_bits
    relay = constants["relay_energy"] * (constants["total_bits"] - 2 * shared_bits)
    least = users * (1 - systems["users_have_dvfs"]) + relay * (1 - systems["relay_has_dvfs"])
    return least.min(axis=0), (users + relay).max(axis=0)


def _computing_varies(boxes: Boxes) -> Flags:
    names = {*TIMING, *COST_OF_COMPUTING, "delay_weight"}
    return np.array([[not names.isdisjoint(of_point)] for of_point in boxes.distributions])


def _computing_costs(experiment: Experiment, boxes: Boxes) -> Ends:
    """The least and the greatest that a scheme's computing can cost, with its delay."""
    high = boxes.high
    task_1, task_2 = tasks(high)
    most_bits = boxes.most_shared_bits, boxes.most_shared_bits, task_1 + task_2
    most = longest = np.zeros(1)
    for bits, cpu, capacitance, weight in zip(
        most_bits, CPUS, _CAPACITANCES, _WEIGHTS, strict=True
    ):
        # However long a task may be, a feasible draw has met its deadline.
        cycles = np.minimum(bits * high["cycles_per_bit"], high["deadline"] * high[cpu])
        most = most + high[weight] * high[capacitance] * high[cpu] ** 2 * cycles
        longest = np.maximum(longest, bits * high["cycles_per_bit"] / boxes.low[cpu])
    # A CPU with DVFS may take longer, but only where that lowers the cost.
    cost_of_waiting = boxes.greatest(high["delay_weight"] * np.minimum(longest, high["deadline"]))
    least, greatest = _fixed_computing_costs(experiment.systems)
    varies = _computing_varies(boxes)
    greatest = np.where(varies, boxes.greatest(most), greatest) + cost_of_waiting
    return np.where(varies, 0.0, least), greatest


def may_cost_nothing(experiment: Experiment) -> Flags:
    """Every draw uses both uplinks, so this needs users whose energy and time are free."""
    boxes = Boxes(experiment)
    users_are_free = sum(boxes.low[name] for name in (*PAIRS["user_weight"], "delay_weight")) == 0
    least_computing, _ = _computing_costs(experiment, boxes)
    return np.asarray(boxes.greatest(users_are_free) & (least_computing == 0))


def _sending_at_peaks(boxes: Boxes) -> Floats:
    """By box: what a whole deadline costs in delay, and at the costliest radio with a peak."""
    high = boxes.high
    loss = 1 / boxes.low["amplifier_efficiency"]
    watts = np.array(
        [
            high[weight] * (high[peak] * loss + high[circuit])
            for weight, peak, circuit in zip(_WEIGHTS, PEAKS, _CIRCUITS, strict=True)
        ]
    )
    most_watts = np.max(watts, axis=0, where=np.isfinite(watts), initial=0.0)
    return high["deadline"] * (most_watts + high["delay_weight"])


def _unhurried_rate(boxes: Boxes, gain: Floats, weight: Floats, circuit: Floats) -> Floats:
    """In nats/s/Hz, about that at which a slot sends if only the delay weight hurries it.

    At this rate a bit costs less than twice the least that it can.
    """
    low, high = boxes.low, boxes.high
    snr_per_watt = gain / high["noise_power"]
    watts = (high["delay_weight"] / weight + circuit) * low["amplifier_efficiency"]
    # A radio whose peak power is 0 sends in no feasible draw.
    peaks = np.array([end[name] for end in (low, high) for name in PEAKS])
    least_peak = np.min(peaks, axis=0, where=peaks > 0, initial=np.inf)
    rate = np.log1p(np.fmin(np.sqrt(2 * watts * snr_per_watt), least_peak * snr_per_watt))
    return np.where(high["delay_weight"] > 0, rate, 0.0)


def _sending_at_worst(boxes: Boxes, shadowing: Floats) -> Floats:
    """About the most that sending costs on average, at the worst values of the parameters.

    All bits are sent at one rate, over the weaker link, in the time that computing leaves, or
    in less if the delay weight makes that worthwhile.
    """
    low, high = boxes.low, boxes.high
    time = low["deadline"] - boxes.hardest_deadline
    task_1, task_2 = tasks(high)
    bits = task_1 + task_2 + boxes.most_shared_bits
    bits = np.where(boxes.solved_by == "equal_time", 3 * np.maximum(task_1, task_2), bits)
    sigma = boxes.of_points(_in_nepers(shadowing))
    gain = np.minimum(low["mean_gain_1"], low["mean_gain_2"]) * np.exp(-(sigma**2) / 2)
    circuit = np.max([high[name] for name in _CIRCUITS], axis=0)
    weight = np.max([high[name] for name in _WEIGHTS], axis=0)
    time_at_unit_rate = math.log(2) * bits / low["bandwidth"]
    time = np.fmin(time, time_at_unit_rate / _unhurried_rate(boxes, gain, weight, circuit))
    power = np.expm1(time_at_unit_rate / time) * high["noise_power"] / gain
    cost = weight * time * (power / low["amplifier_efficiency"] + circuit)
    cost += high["delay_weight"] * time
    cost = np.where((time > 0) & (time < np.inf) & (boxes.solved_by != "given_share"), cost, np.inf)
    cost = np.where(is_bounded(boxes), np.fmin(cost, _sending_at_peaks(boxes)), cost)
    return np.asarray(boxes.greatest(np.where(boxes.may_be_feasible, cost, 0.0)))


def _pareto_mean(diversity: Floats, start: Floats, end: Floats) -> Floats:
    """The mean of a Pareto tail that is cut off at `end`, and whose exponent is at most 1."""
    power = np.maximum(1 - diversity, 1e-9)
    span = np.log(np.maximum(end / start, 1.0))
    return np.fmin(start * (1 + np.expm1(power * span) / power), end)


def _in_nepers(decibels: Floats) -> Floats:
    return decibels * math.log(10) / 10


def _shadowing_factor(decibels: Floats, draws: Floats) -> Floats:
    """A log-normal's mean beyond the greatest of so many draws, over that greatest."""
    from scipy.special import ndtr, ndtri

    sigma = _in_nepers(decibels)
    z = -ndtri(1 / (draws + 1))
    return np.asarray(np.exp(sigma * (sigma / 2 - z)) * ndtr(sigma - z) * (draws + 1))


def mean_margins(
    experiment: Experiment, mean: Floats, margin: Floats, feasible: Floats, ends: Ends
) -> tuple[Floats, Floats]:
    """Student's margin below and above a mean, each raised for draws too rare to have been seen.

    Each allowance is the chance of such a draw, times how far its energy may lie from the others.
    `ends` are the least and the greatest energy of the `feasible` draws.
    """
    boxes = Boxes(experiment, _BEYOND_THE_SAMPLE / max(int(feasible.max()), 1))
    chance = np.where(is_random(experiment), UNSEEN / feasible, 0.0)
    least, greatest = ends
    least_computing, most_computing = _computing_costs(experiment, boxes)
    diversity = diversity_of(experiment)
    shadowing = np.array([[channel.shadowing] for channel in experiment.channels])
    is_policy = boxes.solved_by == "given_share"

    # A deeper fade costs as much as the greatest seen, or with shadowing somewhat more.
    is_skewed = ~(diversity >= _LIGHT_TAIL) | (shadowing > 0)  # An unknown diversity is NaN.
    distance = greatest - least
    if shadowing.any():
        distance = np.where(
            shadowing > 0, distance * _shadowing_factor(shadowing, feasible), distance
        )
    above = margin + np.where(is_skewed, chance * distance, 0.0)

    # Where peak powers bound the energy, it may cost anything up to that bound.
    to_bound = boxes.greatest(_sending_at_peaks(boxes)) + most_computing - least
    distance = np.where(is_policy, to_bound, _pareto_mean(diversity, distance, to_bound))
    has_bound = ~boxes.greatest(~is_bounded(boxes))
    above = np.where(
        has_bound & (is_skewed | is_policy), np.maximum(margin, chance * distance), above
    )

    # The random parameters may all take their worst values together.
    if experiment.drawn:
        has_distributions = np.array([[bool(of_point)] for of_point in boxes.distributions])
        at_worst = _sending_at_worst(boxes, shadowing)
        above = np.hypot(above, np.where(has_distributions, chance * at_worst, 0))

    # A peak power or a random parameter can force another share or speed on a rare draw. At low
    # noise, that costs far more than any sending that was seen.
    has_peak = boxes.greatest(np.any(boxes.has_peak, axis=0))
    chance_of_other_computing = np.where(has_peak | _computing_varies(boxes), chance, 0.0)
    below = np.hypot(margin, chance_of_other_computing * np.maximum(mean - least_computing, 0.0))
    above = np.hypot(above, chance_of_other_computing * np.maximum(most_computing - mean, 0.0))
    return below, above
