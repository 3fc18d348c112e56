"""The cheapest end of an exchange whose share and sending slots are given.

Only tau_4 is left to choose. A longer one lets a CPU with DVFS run slower, and adds to the delay:

    the sum over such CPUs of w eta cycles^3 / seconds^2  +  lambda tau_4

That is convex, so bisection on its slope finds its least.
"""

import numpy as np

from .problem import BROADCAST, RELAY, ROUNDING, Array, Problem

_BISECTIONS = 60


def least_finishing_cost(problem: Problem, cycles: Array, slots: Array) -> Array:
    """The weighted computing energy plus the weighted tau_4, at the best speeds.

    `cycles` is by node, and `slots` holds tau_1 to tau_3.
    """
    delay_weight = problem.parameters["delay_weight"]
    capacitances = problem.per_node("weight") * problem.per_node("capacitance")
    users_limit, relay_limit = problem.top_speeds
    limits = np.array([users_limit, users_limit, relay_limit])
    head_start = np.zeros_like(cycles)
    head_start[RELAY] = slots[BROADCAST]  # The relay computes while it broadcasts.

    def speeds(tau_4: Array) -> Array:
        seconds = np.maximum(head_start + tau_4, cycles / limits)
        return np.where(cycles > 0, cycles / seconds, 0.0)

    shortest = (cycles / limits - head_start).max(axis=0)
    room = problem.parameters["deadline"] * (1 - ROUNDING) - slots.sum(axis=0)
    # Beyond this, a second costs more than it would save even without the head start.
    too_long = np.cbrt(2 * (capacitances * cycles**3).sum(axis=0) / delay_weight)
    high = np.minimum(room, np.fmax(too_long, shortest))
    low = np.minimum(shortest, high)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        saving = (2 * capacitances * speeds(middle) ** 3 * problem.has_dvfs).sum(axis=0)
        is_too_short = saving > delay_weight
        low = np.where(is_too_short, middle, low)
        high = np.where(is_too_short, high, middle)

    best_speeds: Array = np.where(problem.has_dvfs, speeds(high), problem.per_node("cpu"))
    energy = (capacitances * best_speeds**2 * cycles).sum(axis=0)
    # A decision may be late within its tolerance, and then pays for that time too.
    return energy + delay_weight * np.maximum(high, shortest)
