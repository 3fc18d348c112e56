"""Widen a mean's interval for draws too rare to have been seen. See docs/statistics.md."""

import math

import numpy as np

from mcsim._experiment.experiment import Experiment
from mcsim._model.parameters import PAIRS
from mcsim._model.settings import PEAK_OF
from mcsim_kernels.array_types import Flags, Floats, Integers, Record
from .boxes import CPUS, PEAKS, TASKS, TIMING, Boxes
from .intervals import UNSEEN
from .tails import COST_OF_COMPUTING, diversity_of, is_bounded, is_random

Ends = tuple[Floats, Floats]  # the least and the greatest
_LIGHT_TAIL = 3  # From this diversity on, Student's interval needs no allowance for the fading.
_BEYOND_THE_SAMPLE = 0.1  # An unbounded law ends where so many of a run's draws lie beyond.
_CAPACITANCES = (*PAIRS["user_capacitance"], "relay_capacitance")
_CIRCUITS = ("user_circuit_power", "user_circuit_power", "relay_circuit_power")


def _fixed_computing_costs(systems: Record) -> Ends:
    s, shared = systems, np.array([systems["least_shared"], systems["most_shared"]])
    users, relay = s["user_energy"] * shared, s["relay_energy"] * (s["total_bits"] - 2 * shared)
    is_fixed = 1 - s["is_adjustable"]
    least = users * is_fixed[..., 0] + relay * is_fixed[..., 2]
    return least.min(axis=0), (users + relay).max(axis=0)


def _computing_varies(boxes: Boxes) -> Flags:
    names = {*TIMING, *COST_OF_COMPUTING}
    return np.array([[not names.isdisjoint(laws)] for laws in boxes.laws])


def _computing_costs(experiment: Experiment, boxes: Boxes) -> Ends:
    """The least and the greatest that a scheme's computing can cost."""
    least, greatest = _fixed_computing_costs(experiment.systems)
    high, most = boxes.high, np.zeros(1)
    shared = boxes.most_share * boxes.shorter_task[1]
    bits = shared, shared, high[TASKS[0]] + high[TASKS[1]]
    for load, cpu, capacitance, weight in zip(bits, CPUS, _CAPACITANCES, PEAK_OF, strict=True):
        # However long a task may be, a draw that is served has met its deadline.
        cycles = np.minimum(load * high["cycles_per_bit"], high["deadline"] * high[cpu])
        most = most + high[weight] * high[capacitance] * high[cpu] ** 2 * cycles
    varies = _computing_varies(boxes)
    return np.where(varies, 0.0, least), np.where(varies, boxes.greatest(most), greatest)


def may_cost_nothing(experiment: Experiment) -> Flags:
    """Every draw uses both uplinks, so this needs users whose energy is free."""
    boxes = Boxes(experiment)
    are_free = sum(boxes.low[name] for name in PAIRS["user_weight"]) == 0
    return np.asarray(boxes.greatest(are_free) & (_computing_costs(experiment, boxes)[0] == 0))


def _sending_at_peaks(boxes: Boxes) -> Floats:
    """What the dearest of the capped radios costs in a whole deadline, by box."""
    high, loss = boxes.high, 1 / boxes.low["amplifier_efficiency"]
    nodes = zip(PEAK_OF, PEAKS, _CIRCUITS, strict=True)
    sending = np.array([high[w] * (high[peak] * loss + high[c]) for w, peak, c in nodes])
    return high["deadline"] * np.max(sending, 0, where=np.isfinite(sending), initial=0.0)


def _sending_at_worst(boxes: Boxes, shadowing: Floats) -> Floats:
    """About the most that sending costs on average, at the worst values that the laws allow."""
    low, high = boxes.low, boxes.high
    slack = low["deadline"] - boxes.hardest_deadline
    bits = high[TASKS[0]] + high[TASKS[1]] + boxes.most_share * boxes.shorter_task[1]
    longer = np.maximum(*(high[name] for name in TASKS))
    bits = np.where(boxes.methods == "equal-time", 3 * longer, bits)
    gain = np.minimum(*(low[name] for name in PAIRS["mean_gain"]))
    gain = gain * np.exp(-(boxes.of_points(_in_nepers(shadowing)) ** 2) / 2)
    power = np.expm1(math.log(2) * bits / low["bandwidth"] / slack) * high["noise_power"] / gain
    circuit, weight = (np.max([high[x] for x in names], 0) for names in (_CIRCUITS, PEAK_OF))
    cost = weight * slack * (power / low["amplifier_efficiency"] + circuit)
    cost = np.where((slack > 0) & (boxes.methods != "policy"), cost, np.inf)
    cost = np.where(is_bounded(boxes), np.fmin(cost, _sending_at_peaks(boxes)), cost)
    return np.asarray(boxes.greatest(np.where(boxes.may_serve, cost, 0.0)))


def _reach(diversity: Floats, seen: Floats, ceiling: Floats) -> Floats:
    """How far above the least energy a draw beyond all that were seen may lie, on average."""
    # At worst, energy has a Pareto tail that ends at the ceiling.
    power, span = np.maximum(1 - diversity, 1e-9), np.log(np.maximum(ceiling / seen, 1.0))
    return np.fmin(seen * (1 + np.expm1(power * span) / power), ceiling)


def _in_nepers(decibels: Floats) -> Floats:
    return decibels * math.log(10) / 10


def _shadowing_factor(decibels: Floats, draws: Integers) -> Floats:
    """A log-normal's mean beyond the greatest of so many draws, over that greatest."""
    from scipy.special import ndtr, ndtri

    sigma, z = _in_nepers(decibels), -ndtri(1 / (draws + 1))
    return np.asarray(np.exp(sigma * (sigma / 2 - z)) * ndtr(sigma - z) * (draws + 1))


def mean_margins(
    experiment: Experiment, mean: Floats, margin: Floats, served: Integers, ends: Ends
) -> tuple[Floats, Floats]:
    """Student's margin below and above a mean, each raised for draws too rare to have been seen."""
    boxes = Boxes(experiment, _BEYOND_THE_SAMPLE / max(int(served.max()), 1))
    unseen, (least, greatest) = np.where(is_random(experiment), UNSEEN / served, 0.0), ends
    shadowing = np.array([[channel.shadowing] for channel in experiment.channels])
    seen, diversity = greatest - least, diversity_of(experiment)
    if shadowing.any():
        seen = np.where(shadowing > 0, seen * _shadowing_factor(shadowing, served), seen)
    is_skewed, is_policy = ~(diversity >= _LIGHT_TAIL) | (shadowing > 0), boxes.methods == "policy"
    skewed = margin + np.where(is_skewed, unseen * seen, 0.0)

    cheapest, dearest = _computing_costs(experiment, boxes)
    ceiling = boxes.greatest(_sending_at_peaks(boxes)) + dearest - least
    reach = np.where(is_policy, ceiling, _reach(diversity, seen, ceiling))
    is_capped = ~boxes.greatest(~is_bounded(boxes))
    above = np.where(
        is_capped & (is_skewed | is_policy), np.maximum(margin, unseen * reach), skewed
    )
    if experiment.drawn:
        has_distributions = np.array([[bool(laws)] for laws in boxes.laws])
        above = np.hypot(
            above, np.where(has_distributions, unseen * _sending_at_worst(boxes, shadowing), 0)
        )

    # A peak power or a law can force another split or speed on a rare draw. At low noise, that
    # costs far more than any sending that was seen.
    has_peak = boxes.greatest(np.any(boxes.is_capped, axis=0))
    forced = np.where(has_peak | _computing_varies(boxes), unseen, 0.0)
    return (
        np.hypot(margin, forced * np.maximum(mean - cheapest, 0.0)),
        np.hypot(above, forced * np.maximum(dearest - mean, 0.0)),
    )
