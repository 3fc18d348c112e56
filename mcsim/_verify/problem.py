"""The problem that a scheme poses for some draws, and the shortest time in which it can be met.

This module, `equations` and `dual` use NumPy and SciPy alone, and share nothing with the kernels.
The problem is the paper's (13), with the generalisations and symbols of docs/model.md.
"""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

Array = Any  # The draws are on the last axis. What they all share may be a number.

ROUNDING = 8 * np.finfo(float).eps

USER_1, USER_2, RELAY = range(3)  # The nodes.
# The four slots. Each of the first three has the number of the node that sends in it.
UPLINK_1, UPLINK_2, BROADCAST, COMPUTING = range(4)
USERS = UPLINKS = slice(2)
SENDING = slice(3)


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
        """By node."""
        relay, users = divmod(self.parameters["dvfs"], 2)  # 0 none, 1 users, 2 relay, 3 all
        return self._rows(users, users, relay) > 0

    @cached_property
    def snr(self) -> Array:
        """g_n: the SNR per radiated watt of the three slots. The weaker link limits a broadcast."""
        h1f, h2f, h1b, h2b = self.gains / self.parameters["noise_power"]
        return np.array([h1f, h2f, np.minimum(h1b, h2b)])

    @cached_property
    def peak_rates(self) -> Array:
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
        return self.bits[USER_1] + self.bits[USER_2]

    @property
    def shared_range(self) -> tuple[Array, Array]:
        """The least and the most bits that the scheme may broadcast."""
        least, greatest = self.shares
        return self.shorter_task * least, self.shorter_task * greatest

    def relay_bits(self, shared: Array) -> Array:
        """What is left for the relay to compute, in a form that is exact when all is shared."""
        return (self.bits[USER_1] - shared) + (self.bits[USER_2] - shared)

    @property
    def bit_time(self) -> Array:
        """b = ln 2 / B: the seconds per bit at a rate of 1 nat/s/Hz."""
        return np.log(2) / self.parameters["bandwidth"]

    @cached_property
    def top_speeds(self) -> Array:
        """Those of the slower user and of the relay."""
        limits = self.per_node("cpu")
        return np.array([limits[USERS].min(axis=0), limits[RELAY]])


def least_time(problem: Problem, highest_rate: float = np.inf) -> Array:
    """The shortest exchange, with every transmitter at its peak or at the given rate."""
    # Seconds per bit: of each slot, of the slower user's CPU and of the relay's.
    sending = problem.bit_time / np.minimum(problem.peak_rates, highest_rate)
    a, r = problem.parameters["cycles_per_bit"] / problem.top_speeds
    uplinks = sending[UPLINKS] * problem.bits
    shortest_slot = uplinks.max(axis=0) if problem.has_equal_slots else 0.0
    # With more shared bits than these, the users finish last.
    relay_alone = r * problem.both_tasks
    balanced = np.minimum(
        relay_alone / (sending[BROADCAST] + a + 2 * r), (relay_alone - shortest_slot) / (a + 2 * r)
    )

    def total_time(wanted_bits: Array) -> Array:
        shared_bits = np.clip(np.nan_to_num(wanted_bits), *problem.shared_range)
        broadcast = np.where(shared_bits > 0, sending[BROADCAST] * shared_bits, 0.0)
        broadcast = np.maximum(broadcast, shortest_slot)
        users_time = broadcast + a * shared_bits
        # At the balance the relay's time is a difference of large numbers, so the users' counts.
        relay_is_last = (shared_bits < balanced) | (shared_bits == 0)
        relay_time = relay_is_last * r * problem.relay_bits(shared_bits)
        both_uplinks = 2 * broadcast if problem.has_equal_slots else uplinks.sum(axis=0)
        return both_uplinks + np.maximum(users_time, relay_time)

    if not problem.has_equal_slots:
        return total_time(balanced)
    # Beyond the bits that fit into the uplinks' slot, all three slots grow.
    fitting = np.fmin(shortest_slot / sending[BROADCAST], balanced)
    return np.minimum(total_time(balanced), total_time(fitting))
