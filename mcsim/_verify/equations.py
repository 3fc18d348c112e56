"""The model's constraints and costs. An allocation that meets them bounds the optimum above.

Numbers in brackets are those of the paper's equations.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .problem import (
    BROADCAST,
    COMPUTING,
    RELAY,
    ROUNDING,
    SENDING,
    UPLINK_1,
    UPLINKS,
    USER_1,
    USER_2,
    USERS,
    Array,
    Problem,
)

_BISECTIONS = 60


class Claim(NamedTuple):
    """An allocation and its costs, with one row for each variable."""

    cost: Array
    energy: Array
    delay: Array
    alpha: Array
    tau: Array
    power: Array
    cpu: Array
    transmit_energy: Array
    computing_energy: Array


def excess(value: Array, limit: Array, scale: Array) -> Array:
    """How far a value is above its limit, in units of a scale that may be 0. NaN stays NaN."""
    return np.where(value <= limit, 0.0, (value - limit) / np.abs(scale))


def _distance(value: Array, low: Array, high: Array) -> Array:
    """The relative distance from an interval."""
    return np.maximum(excess(low, value, low), excess(value, high, high))


def sum_error(cost: Array, energy: Array, delay: Array, delay_weight: Array) -> Array:
    """How far a cost is from the energy plus the weighted delay. All three may be infinite."""
    total = energy + delay_weight * delay
    is_outage = (cost == np.inf) & (energy == np.inf) & (delay == np.inf)
    error = np.where((energy >= 0) & (delay > 0), _distance(cost, total, total), np.inf)
    return np.where(is_outage, 0.0, np.where(np.isfinite(total), error, np.inf))


class Audit:
    """A claim held against the equations. Each measure is relative, and NaN if a value is."""

    def __init__(self, problem: Problem, claim: Claim) -> None:
        self._problem = problem
        self._claim = claim
        # Errors in times are relative to this, since the deadline may be far off or infinite.
        self._delay = np.abs(claim.tau).sum(axis=0)
        self._delay_weight = problem.parameters["delay_weight"]
        # The bits that each slot can carry, by (1) and (4).
        rates = np.log1p(claim.power * problem.snr)
        self._carried_bits = claim.tau[SENDING] * rates / problem.bit_time
        # The two sides of (3). The shorter task's alpha resolves m best.
        self._shared_by_task = (1 - claim.alpha) * problem.bits
        first_is_shorter = problem.bits[USER_1] <= problem.bits[USER_2]
        self._shared_bits = np.where(first_is_shorter, *self._shared_by_task)

    @cached_property
    def _cycles(self) -> Array:
        """(2, node, draw): the fewest and the most cycles that the rounding of alpha allows."""
        problem = self._problem
        rounding = ROUNDING * problem.shorter_task * (self._carried_bits[BROADCAST] > 0)
        least_shared = np.clip(self._shared_bits - rounding, *problem.shared_range)
        most_shared = np.clip(self._shared_bits + rounding, *problem.shared_range)
        tasks_differ = problem.bits[USER_1] != problem.bits[USER_2]
        rounding = ROUNDING * problem.both_tasks * tasks_differ
        least_at_relay = np.maximum(problem.relay_bits(most_shared) - rounding, 0.0)
        most_at_relay = problem.relay_bits(least_shared) + rounding
        fewest = [least_shared, least_shared, least_at_relay]
        most = [most_shared, most_shared, most_at_relay]
        return problem.parameters["cycles_per_bit"] * np.array([fewest, most])

    @cached_property
    def _computing_slot(self) -> Array:
        """The least and the most that tau_4 can be at these speeds, by (7), (9) and (12)."""
        times = np.where(self._cycles > 0, self._cycles / self._claim.cpu, 0.0)
        users = times[:, USERS].max(axis=1)
        relay = times[:, RELAY] - self._claim.tau[BROADCAST]
        return np.maximum(users, relay)

    @cached_property
    def _transmit_energy(self) -> Array:
        """(2) and (5), with the amplifier's loss and the circuit power."""
        amplifier = self._claim.power / self._problem.parameters["amplifier_efficiency"]
        return self._claim.tau[SENDING] * (amplifier + self._problem.per_node("circuit_power"))

    @cached_property
    def _computing_energy(self) -> Array:
        """(8) and (10), for the fewest and the most cycles."""
        return self._problem.per_node("capacitance") * self._claim.cpu**2 * self._cycles

    @cached_property
    def _energy(self) -> Array:
        """(14) with the nodes' weights, for the fewest and the most cycles."""
        weights = self._problem.per_node("weight")
        return (weights * (self._transmit_energy + self._computing_energy)).sum(axis=1)

    def violation(self, tolerance: float = 0.0) -> Array:
        """The largest excess over any of the constraints.

        The deadline, and the rates that the powers allow, count as larger by `tolerance`.
        """
        problem = self._problem
        claim = self._claim
        deadline = problem.parameters["deadline"]
        peaks = problem.per_node("peak_power")
        top_speeds = problem.per_node("cpu")
        least_speeds = np.where(problem.has_dvfs, 0.0, top_speeds)
        carried_bits = self._carried_bits * (1 + tolerance)
        shared_bits = self._shared_bits
        shared_by_1, shared_by_2 = self._shared_by_task
        least_shared, most_shared = problem.shared_range
        least_tau_4, _ = self._computing_slot
        excesses = [
            *(1 - carried_bits[UPLINKS] / problem.bits),  # (2)
            np.abs(shared_by_1 - shared_by_2) / problem.bits.max(axis=0),  # (3)
            (shared_bits - carried_bits[BROADCAST]) / problem.shorter_task,  # (5), (6)
            claim.tau.sum(axis=0) / deadline - (1 + tolerance),  # (11)
            (least_tau_4 - claim.tau[COMPUTING]) / self._delay,  # (12)
            *-claim.alpha,  # (13b)
            *(claim.alpha - 1),
            *(-claim.tau / self._delay),  # (13c)
            np.where((claim.power >= 0).all(axis=0), 0, np.inf),  # (13d)
            # The peak powers, the CPUs' speeds, and the scheme's range of m.
            *excess(claim.power, peaks, peaks),
            *_distance(claim.cpu, least_speeds, top_speeds),
            (least_shared - shared_bits) / problem.shorter_task,
            (shared_bits - most_shared) / problem.shorter_task,
        ]
        if problem.has_equal_slots:
            excesses.append(np.ptp(claim.tau[SENDING], axis=0) / claim.tau[UPLINK_1])
        return np.max(excesses, axis=0)

    def cost_error(self, leeway: Array) -> Array:
        """How far the claimed cost is from the allocation's energy plus its weighted delay."""
        low, high = self._energy + self._delay_weight * self._delay
        return _distance(self._claim.cost, low - leeway, high + leeway)

    def energy_error(self, leeway: Array) -> Array:
        low, high = self._energy
        return _distance(self._claim.energy, low - leeway, high + leeway)

    def finishing_gap(self) -> Array:
        """The part of the cost that other CPU speeds would save, with the same share and slots."""
        _, most_cycles = self._cycles
        slots = self._claim.tau[SENDING]
        sending = (self._problem.per_node("weight") * self._transmit_energy).sum(axis=0)
        finishing = least_finishing_cost(self._problem, most_cycles, slots)
        best = sending + self._delay_weight * slots.sum(axis=0) + finishing
        return excess(self._claim.cost, best, self._claim.cost)

    def node_error(self) -> Array:
        """The largest error in a node's energies, or in how its computing is reported."""
        problem = self._problem
        claim = self._claim
        _, most_cycles = self._cycles
        _, most_tau_4 = self._computing_slot
        is_idle = problem.has_dvfs & (most_cycles == 0)
        between_users = _distance(claim.cpu[USER_1], claim.cpu[USER_2], claim.cpu[USER_2])
        errors = [
            *_distance(claim.transmit_energy, self._transmit_energy, self._transmit_energy),
            *_distance(claim.computing_energy, *self._computing_energy),
            # With DVFS an idle CPU stands still, and both users run at one speed.
            *(claim.cpu * is_idle / problem.per_node("cpu")),
            problem.has_dvfs[USER_1] * between_users,
            excess(claim.tau[COMPUTING], most_tau_4, self._delay),
        ]
        return np.max(errors, axis=0)


def least_finishing_cost(problem: Problem, cycles: Array, slots: Array) -> Array:
    """The weighted computing energy plus the weighted tau_4, at the best speeds.

    `cycles` is by node, and `slots` holds tau_1 to tau_3. A longer tau_4 lets a CPU with DVFS run
    slower, and adds to the delay: the sum over such CPUs of w eta cycles^3 / seconds^2, plus
    lambda tau_4. That is convex, so bisection on its slope finds its least.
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
