"""The constants of one system and scheme, in the notation of docs/model.md. Imports no Numba."""

import math
import sys
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

# A deadline within rounding of its limit leaves no time to transmit.
ROUNDING = 1 + 4 * sys.float_info.epsilon
USERS_DVFS, RELAY_DVFS = 1, 2  # The bits of the parameter dvfs.
Shares = tuple[float, float]  # a scheme's least and greatest m / M

# Where a field has three values, they are those of user 1, user 2 and the relay.
_CONSTANTS = [
    ("deadline", float),  # T
    ("b", float),  # ln 2 / B: the time of one bit at 1 nat/s/Hz
    ("a", float),  # the slower user's least computing time per bit
    ("r", float),  # the relay's
    ("bits", float, 2),
    ("total_bits", float),  # S
    ("max_shared", float),  # M: the most bits that can be broadcast
    ("least_shared", float),  # the scheme's range of m
    ("most_shared", float),
    ("cpu", float, 3),  # the speed, or with DVFS its limit
    ("switching", float, 3),  # k eta: the energy per bit and squared speed
    ("is_adjustable", float, 3),  # 1 with DVFS, else 0
    ("user_energy", float),  # the cost of a bit to both users at full speed
    ("relay_energy", float),  # and to the relay
    ("saving", float),  # D: the cost of computing that one broadcast bit saves
    ("user_stretch", float),  # With DVFS, a CPU's time per bit is this over the cube root of
    ("relay_stretch", float),  # the price of time, down to its least. Without, this is 0.
    ("snr", float, 2),  # mean gain over noise power, for each user's links
    ("peak", float, 3),
    ("weight", float, 3),
    ("circuit", float, 3),
    ("loss", float),  # 1 / efficiency
    ("shortest_deadline", float),
]
# The caller fills these in: see `methods`.
_WIRING = [(name, np.int64) for name in ("solver", "inner_solver", "fallback", "decisions")]
# `decisions` is the place of a policy's among those of a job, or else one of these.
NO_DECISIONS, SOLVERS_DECIDE = -1, -2
SYSTEM = np.dtype([*_CONSTANTS, *_WIRING])


def is_feasible(deadline: Any, shortest: Any) -> Any:
    return deadline > shortest * ROUNDING


def has_shortcut(p: Mapping[str, float]) -> bool:
    """Whether the system is the paper's but for its constants."""
    has_weights = p["user_weight_1"] and p["user_weight_2"] and p["relay_weight"]
    return bool(
        has_weights and not (p["dvfs"] or p["user_circuit_power"] or p["relay_circuit_power"])
    )


def _cube_root(x: float) -> float:
    """One exact Newton step gives the same bits on every system, which libm's own root does not."""
    root = Fraction(math.cbrt(x))
    return float((2 * root + Fraction(x) / root**2) / 3) if root else 0.0


def constants(p: Mapping[str, float], shares: Shares, is_binary: bool = False) -> tuple[Any, ...]:
    """The values of `SYSTEM`, up to its wiring, from SI parameters."""
    k, bits_1, bits_2 = p["cycles_per_bit"], p["task_bits_1"], p["task_bits_2"]
    cpu_1, cpu_2, relay_cpu = p["user_cpu_1"], p["user_cpu_2"], p["relay_cpu"]
    eta = p["user_capacitance_1"], p["user_capacitance_2"], p["relay_capacitance"]
    weight = p["user_weight_1"], p["user_weight_2"], p["relay_weight"]
    users_adjust, relay_adjusts = (
        bool(int(p["dvfs"]) & USERS_DVFS),
        bool(int(p["dvfs"]) & RELAY_DVFS),
    )
    slower = min(cpu_1, cpu_2)
    if users_adjust:
        cpu_1 = cpu_2 = slower
    a, r = k / slower, k / relay_cpu
    users = k * (weight[0] * eta[0] * cpu_1**2 + weight[1] * eta[1] * cpu_2**2)
    relay = k * weight[2] * eta[2] * relay_cpu**2

    def computing_time(shared: float) -> float:
        return max(k * shared / slower, k * (excess + 2 * (most - shared)) / relay_cpu)

    total, most, excess = bits_1 + bits_2, min(bits_1, bits_2), abs(bits_1 - bits_2)
    low, high = most * shares[0], most * shares[1]
    is_balanced = slower * total / (relay_cpu + 2 * slower) < high and low < high and not is_binary
    at_ends = min(computing_time(low), computing_time(high))
    return (
        *(p["deadline"], math.log(2) / p["bandwidth"], a, r),
        *((bits_1, bits_2), total, most, low, high),
        (cpu_1, cpu_2, relay_cpu),
        (k * eta[0], k * eta[1], k * eta[2]),
        (users_adjust, users_adjust, relay_adjusts),
        *(users, relay, 2 * relay - users),
        _cube_root(2 * users * a * a) if users_adjust else 0.0,
        _cube_root(2 * relay * r * r) if relay_adjusts else 0.0,
        (p["mean_gain_1"] / p["noise_power"], p["mean_gain_2"] / p["noise_power"]),
        (p["user_peak_power_1"], p["user_peak_power_2"], p["relay_peak_power"]),
        weight,
        (p["user_circuit_power"], p["user_circuit_power"], p["relay_circuit_power"]),
        1 / p["amplifier_efficiency"],
        k * total / (relay_cpu + 2 * slower) if is_balanced else at_ends,
    )
