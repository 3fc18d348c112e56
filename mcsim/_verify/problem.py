"""The problem that a scheme poses for some draws, and the shortest time in which it can be met.

This module, `equations` and `dual` use NumPy and SciPy alone, and share nothing with the kernels.
Nodes 0, 1 and 2 are user 1, user 2 and the relay, and node n sends in slot n.
"""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

Array = Any  # The draws are on the last axis. What they all share may be a number.

ROUNDING = 8 * np.finfo(float).eps


@dataclasses.dataclass(frozen=True)
class Problem:
    """Draws of one scheme. `gains` is |h|^2 with shape (link, draw).

    A numeric parameter is one number, or an array with a value for each draw.
    """

    parameters: Mapping[str, Array]
    gains: Array
    shares: tuple[float, float]  # the scheme's least and greatest m / M
    has_equal_slots: bool = False

    def of_draws(self, draws: Array) -> "Problem":
        """These draws alone. One index gives a problem with no axis of draws."""
        parameters = {
            name: value[draws] if isinstance(value, np.ndarray) else value
            for name, value in self.parameters.items()
        }
        return dataclasses.replace(self, parameters=parameters, gains=self.gains[:, draws])

    def _rows(self, *values: Array) -> Array:
        rows = np.empty((len(values), *self.gains.shape[1:]))
        for row, value in enumerate(values):
            rows[row] = value
        return rows

    def per_node(self, name: str) -> Array:
        """A parameter's values at the three nodes, with shape (node, draw)."""
        p = self.parameters
        users = [p.get(f"user_{name}_{n}", p.get(f"user_{name}")) for n in (1, 2)]
        return self._rows(*users, p[f"relay_{name}"])

    @cached_property
    def has_dvfs(self) -> Array:
        code = self.parameters["dvfs"]  # 0 none, 1 users, 2 relay, 3 all
        return self._rows(code % 2, code % 2, code // 2) > 0

    @cached_property
    def snr(self) -> Array:
        """SNR per radiated watt of the three slots."""
        forward_1, forward_2, *back = self.gains / self.parameters["noise_power"]
        return np.array([forward_1, forward_2, np.minimum(*back)])

    @cached_property
    def caps(self) -> Array:
        """The three slots' rates at peak power, in nats/s/Hz."""
        return np.where(self.snr > 0, np.log1p(self.snr * self.per_node("peak_power")), 0.0)

    @cached_property
    def bits(self) -> Array:
        """The two tasks' lengths, with shape (user, draw)."""
        return self._rows(self.parameters["task_bits_1"], self.parameters["task_bits_2"])

    @cached_property
    def shorter_task(self) -> Array:
        return self.bits.min(axis=0)

    @property
    def both_tasks(self) -> Array:
        return self.bits[0] + self.bits[1]

    @property
    def shared_range(self) -> tuple[Array, Array]:
        """The least and the most bits that the scheme may broadcast."""
        return self.shorter_task * self.shares[0], self.shorter_task * self.shares[1]

    def relay_bits(self, shared: Array) -> Array:
        """What is left for the relay to compute, in a form that is exact when all is shared."""
        return (self.bits[0] - shared) + (self.bits[1] - shared)

    @property
    def time_per_nat(self) -> Array:
        return np.log(2) / self.parameters["bandwidth"]

    @cached_property
    def top_speeds(self) -> Array:
        """Those of the slower user and of the relay."""
        limits = self.per_node("cpu")
        return np.array([limits[:2].min(axis=0), limits[2]])


def least_time(problem: Problem, highest_rate: float = np.inf) -> Array:
    """The shortest exchange, with every transmitter at its peak or at the given rate."""
    per_bit = problem.time_per_nat / np.minimum(problem.caps, highest_rate)
    user, relay = problem.parameters["cycles_per_bit"] / problem.top_speeds
    uplinks = per_bit[:2] * problem.bits
    shortest_slot = uplinks.max(axis=0) if problem.has_equal_slots else 0.0
    # Sharing more than this makes the users finish last.
    work = relay * problem.both_tasks
    balanced = np.minimum(
        work / (per_bit[2] + user + 2 * relay), (work - shortest_slot) / (user + 2 * relay)
    )

    def exchange(wanted: Array) -> Array:
        shared = np.clip(np.nan_to_num(wanted), *problem.shared_range)
        slot = np.maximum(np.where(shared > 0, per_bit[2] * shared, 0.0), shortest_slot)
        # At the balance the relay's time is a difference of large numbers, so the users' counts.
        relay_is_last = (shared < balanced) | (shared == 0)
        busy = np.maximum(slot + user * shared, relay_is_last * relay * problem.relay_bits(shared))
        return busy + (2 * slot if problem.has_equal_slots else uplinks.sum(axis=0))

    if not problem.has_equal_slots:
        return exchange(balanced)
    # Beyond the bits that fit into the uplinks' slot, all three slots grow.
    return np.minimum(exchange(balanced), exchange(np.fmin(shortest_slot / per_bit[2], balanced)))
