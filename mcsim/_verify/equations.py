"""The model's constraints and costs. An allocation that meets them bounds the optimum above."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .problem import ROUNDING, Array, Problem


class Claim(NamedTuple):
    """An allocation and its costs, with one row for each variable."""

    energy: Array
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


class Audit:
    """A claim held against the equations. Each measure is relative, and NaN if a value is."""

    def __init__(self, problem: Problem, claim: Claim) -> None:
        self._problem, self._claim = problem, claim
        self._carried = claim.tau[:3] * np.log1p(claim.power * problem.snr) / problem.time_per_nat
        self._handed = (1 - claim.alpha) * problem.bits
        # The shorter task's alpha resolves the broadcast bits best.
        self._shared = np.where(problem.bits[0] <= problem.bits[1], *self._handed)

    @cached_property
    def _cycles(self) -> Array:
        """The fewest and the most cycles of each node that the rounding of alpha allows."""
        problem = self._problem
        blur = ROUNDING * problem.shorter_task * (self._carried[2] > 0)
        low, high = np.clip([self._shared - blur, self._shared + blur], *problem.shared_range)
        blur = ROUNDING * problem.both_tasks * (problem.bits[0] != problem.bits[1])
        fewest = [low, low, np.maximum(problem.relay_bits(high) - blur, 0.0)]
        most = [high, high, problem.relay_bits(low) + blur]
        return problem.parameters["cycles_per_bit"] * np.array([fewest, most])

    @cached_property
    def _last_slot(self) -> Array:
        """The least and the most that tau_4 can be, for these cycles and speeds."""
        times = np.where(self._cycles > 0, self._cycles / self._claim.cpu, 0.0)
        return np.maximum(times[:, :2].max(axis=1), times[:, 2] - self._claim.tau[2])

    @cached_property
    def _transmit_energy(self) -> Array:
        drawn = self._claim.power / self._problem.parameters["amplifier_efficiency"]
        return self._claim.tau[:3] * (drawn + self._problem.per_node("circuit_power"))

    @cached_property
    def _computing_energy(self) -> Array:
        return self._problem.per_node("capacitance") * self._claim.cpu**2 * self._cycles

    def violation(self, tolerance: float = 0.0) -> Array:
        """The largest excess over any of the constraints.

        The deadline, and the rates that the powers allow, count as larger by `tolerance`.
        """
        problem, claim, shared = self._problem, self._claim, self._shared
        deadline, (least, most) = problem.parameters["deadline"], problem.shared_range
        peaks, limits = problem.per_node("peak_power"), problem.per_node("cpu")
        carried = self._carried * (1 + tolerance)
        excesses = [
            *(1 - carried[:2] / problem.bits),
            (shared - carried[2]) / problem.shorter_task,
            np.abs(self._handed[0] - self._handed[1]) / problem.bits.max(axis=0),
            np.maximum(least - shared, shared - most) / problem.shorter_task,
            (self._last_slot[0] - claim.tau[3]) / deadline,
            claim.tau.sum(axis=0) / deadline - (1 + tolerance),
            *-claim.alpha,
            *(claim.alpha - 1),
            *(-claim.tau / deadline),
            *excess(claim.power, peaks, peaks),
            *_distance(claim.cpu, np.where(problem.has_dvfs, 0.0, limits), limits),
            np.where((claim.power >= 0).all(axis=0), 0, np.inf),
        ]
        if problem.has_equal_slots:
            excesses.append(np.ptp(claim.tau[:3], axis=0) / claim.tau[0])
        return np.max(excesses, axis=0)

    def cost_error(self, leeway: Array) -> Array:
        weights = self._problem.per_node("weight")
        low, high = (weights * (self._transmit_energy + self._computing_energy)).sum(axis=1)
        return _distance(self._claim.energy, low - leeway, high + leeway)

    def node_error(self) -> Array:
        """The largest error in a node's energies, or in how its computing is reported."""
        problem, claim = self._problem, self._claim
        is_idle = problem.has_dvfs & (self._cycles[1] == 0)
        errors = [
            *_distance(claim.transmit_energy, self._transmit_energy, self._transmit_energy),
            *_distance(claim.computing_energy, *self._computing_energy),
            *(claim.cpu * is_idle / problem.per_node("cpu")),
            problem.has_dvfs[0] * _distance(claim.cpu[0], claim.cpu[1], claim.cpu[1]),
            excess(claim.tau[3], self._last_slot[1], problem.parameters["deadline"]),
        ]
        return np.max(errors, axis=0)
