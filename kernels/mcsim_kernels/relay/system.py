"""The constants of one system, in the notation of docs/model.md. Imports no Numba."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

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
    cycles, deadline = parameters["cycles_per_bit"], parameters["deadline"]
    bits_1, bits_2 = parameters["task_bits_1"], parameters["task_bits_2"]
    b = math.log(2) / parameters["bandwidth"]
    a, r = cycles / parameters["user_cpu"], cycles / parameters["relay_cpu"]
    user_energy = cycles * parameters["user_capacitance"] * parameters["user_cpu"] ** 2
    relay_energy = cycles * parameters["relay_capacitance"] * parameters["relay_cpu"] ** 2
    max_shared = np.minimum(bits_1, bits_2)
    hidden_time = np.maximum(r * np.abs(bits_1 - bits_2) - a * max_shared, 0.0)
    with np.errstate(divide="ignore"):
        useful_rate = b * max_shared / hidden_time
    fields = {
        "deadline": deadline,
        "b": b,
        "a": a,
        "r": r,
        "bits_1": bits_1,
        "bits_2": bits_2,
        "total_bits": bits_1 + bits_2,
        "max_shared": max_shared,
        "user_energy": user_energy,
        "relay_energy": relay_energy,
        "saving": 2 * (relay_energy - user_energy),
        "useful_rate": useful_rate,
        "snr_1": parameters["mean_gain_1"] / parameters["noise_power"],
        "snr_2": parameters["mean_gain_2"] / parameters["noise_power"],
        "user_peak": parameters["user_peak_power"],
        "relay_peak": parameters["relay_peak_power"],
    }
    columns = {name: column[:, None] for name, column in fields.items()}
    columns["least_shared"], columns["most_shared"] = (
        max_shared[:, None] * share for share in np.transpose(shares)
    )
    columns["feasible"] = is_feasible(deadline[:, None], shortest_deadlines(parameters, shares))
    return np.stack(np.broadcast_arrays(*(columns[name] for name in System._fields)), axis=-1)
