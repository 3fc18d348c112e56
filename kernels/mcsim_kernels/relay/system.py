"""The constants of one system, in the notation of docs/model.md. Imports no Numba."""

import math
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from mcsim_kernels.array_types import Flags, Floats

# A deadline within rounding of its limit leaves no time to transmit.
_ROUNDING = 1 + 4 * np.finfo(float).eps


class System(NamedTuple):
    deadline: float  # T
    b: float  # ln 2 / B: the time of one bit at 1 nat/s/Hz
    a: float  # a user's computing time per bit
    r: float  # the relay's computing time per bit
    bits_1: float
    bits_2: float
    total_bits: float  # S
    max_shared: float  # M: the most bits that can be broadcast
    least_shared: float  # the scheme's range of m
    most_shared: float
    user_energy: float  # a user's computing energy per bit
    relay_energy: float  # the relay's computing energy per bit
    saving: float  # D: computing energy saved per bit broadcast
    useful_rate: float  # above this broadcast rate the relay's computing hides the gain
    snr_1: float  # mean gain over noise power, for each user's links
    snr_2: float
    user_peak: float
    relay_peak: float
    feasible: float  # 1 if the scheme can meet the deadline at unlimited power, else 0


SYSTEM_SIZE = len(System._fields)
Shares = Sequence[tuple[float, float]]  # each scheme's least and greatest m / M


def shortest_deadlines(parameters: Mapping[str, Floats], shares: Shares) -> Floats:
    """The computing time that a deadline must exceed, with shape (point, scheme)."""
    names = ("cycles_per_bit", "user_cpu", "relay_cpu", "task_bits_1", "task_bits_2")
    cycles, user_cpu, relay_cpu, bits_1, bits_2 = (parameters[name][:, None] for name in names)
    least, most = (np.minimum(bits_1, bits_2) * share for share in np.transpose(shares))
    left = np.abs(bits_1 - bits_2) + 2 * (np.minimum(bits_1, bits_2) - most)
    balanced = cycles * (bits_1 + bits_2) / (relay_cpu + 2 * user_cpu)
    return np.maximum(balanced, np.maximum(cycles * least / user_cpu, cycles * left / relay_cpu))


def is_feasible(deadline: Floats, shortest: Floats) -> Flags:
    return deadline > shortest * _ROUNDING


def pack(parameters: Mapping[str, Floats], shares: Shares) -> Floats:
    """Turn columns of SI parameters into `System` rows, with shape (point, scheme, field)."""
    p: Any = SimpleNamespace(**{name: column[:, None] for name, column in parameters.items()})
    cycles, bits = p.cycles_per_bit, (p.task_bits_1, p.task_bits_2)
    b, a, r = math.log(2) / p.bandwidth, cycles / p.user_cpu, cycles / p.relay_cpu
    users = cycles * p.user_capacitance * p.user_cpu**2
    relay = cycles * p.relay_capacitance * p.relay_cpu**2
    most = np.minimum(*bits)
    with np.errstate(divide="ignore"):
        useful_rate = b * most / np.maximum(r * np.abs(bits[0] - bits[1]) - a * most, 0.0)
    sizes = *bits, bits[0] + bits[1], most, *(most * share for share in np.transpose(shares))
    costs = users, relay, 2 * (relay - users), useful_rate
    snr = p.mean_gain_1 / p.noise_power, p.mean_gain_2 / p.noise_power
    feasible = is_feasible(p.deadline, shortest_deadlines(parameters, shares))
    radios = *snr, p.user_peak_power, p.relay_peak_power
    return np.stack(np.broadcast_arrays(p.deadline, b, a, r, *sizes, *costs, *radios, feasible), -1)
