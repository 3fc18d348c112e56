"""The constants of a system and a scheme, in the notation of docs/model.md. Imports no Numba.

These functions are their one definition. Python runs them on floats, or on arrays over a sweep,
and `driver/varying.py` compiles them for one lane. All three give the same bits.
"""

import math
from typing import Any

import numpy as np

USER_1, USER_2, RELAY = range(3)  # The nodes.
# The four slots, tau_1 to tau_4. Each of the first three has the number of the node that sends.
UPLINK_1, UPLINK_2, BROADCAST, COMPUTING = range(4)

# What the constants follow from, in SI units. Each may differ from draw to draw.
INPUTS = (
    *("deadline", "bandwidth", "noise_power", "task_bits_1", "task_bits_2", "cycles_per_bit"),
    *("user_cpu_1", "user_cpu_2", "relay_cpu"),
    *("user_capacitance_1", "user_capacitance_2", "relay_capacitance"),
    *("mean_gain_1", "mean_gain_2"),
    *("user_peak_power_1", "user_peak_power_2", "relay_peak_power"),
    *("user_weight_1", "user_weight_2", "relay_weight"),
    *("user_circuit_power", "relay_circuit_power", "amplifier_efficiency"),
)
# These are the same for all draws. The last three are 1 or 0.
SETTINGS = (
    "least_share",  # the scheme's range of m / M
    "most_share",
    "is_binary",  # m is at either end of it
    "users_have_dvfs",  # DVFS
    "relay_has_dvfs",
)
CONSTANTS = (
    "deadline",  # T
    "per_deadline",
    "shortest_deadline",
    "b",  # ln 2 / B: the time of one bit at 1 nat/s/Hz
    "per_b",
    "a",  # the slower user's least computing time per bit
    "r",  # the relay's
    "total_bits",  # S
    "lost_bits",  # L_1 + L_2 - S, which counts where the relay is left almost nothing
    "max_shared_bits",  # M: the most bits that can be broadcast
    "user_energy",  # the cost of a bit to both users at full speed
    "relay_energy",  # and to the relay
    "saving",  # D: the cost of computing that one broadcast bit saves
    "user_dvfs_scale",  # With DVFS, a CPU's time per bit is this over the cube root of
    "relay_dvfs_scale",  # the price of time, down to its least. Without, this is 0.
    "loss",  # 1 / efficiency
    # In the fast case the broadcast acts as a slot whose rate is greater by an offset: this one
    # where m fills the users' deadline, and the next where both deadlines bind.
    "filling_offset",
    "balanced_offset",
    "balanced_fixed",  # Then tau_3 + tau_4 = fixed + load / (x_3 + offset),
    "balanced_load",
    "balanced_part",  # and the broadcast's level takes this part of theta.
)
# For each of user 1, user 2 and the relay.
NODE_CONSTANTS = (
    "bits",  # of its task; a user's only
    "load",  # the deadlines that sending them takes at 1 nat/s/Hz; a user's only
    "snr",  # its links' mean gain over the noise power; a user's only
    "cpu",  # the speed, or with DVFS its limit
    "switching",  # k eta: the energy per bit and squared speed
    "peak",
    "weight",
    "circuit",
    "per_cost",  # the watts radiated for one of cost
)
_LN_2 = math.log(2)
_TINY = 5e-324  # Dividing by this gives inf, where Python would refuse to divide by 0.
_SPLITTER = 2.0**36 + 1


def select(condition: Any, x: Any, y: Any) -> Any:
    if type(condition) is bool:
        return x if condition else y
    return np.where(condition, x, y)


def lesser(x: Any, y: Any) -> Any:
    return (x if x < y else y) if type(x) is type(y) is float else np.minimum(x, y)


def greater(x: Any, y: Any) -> Any:
    return (x if x > y else y) if type(x) is type(y) is float else np.maximum(x, y)


def inverse_cube_root(x: Any) -> Any:
    return x ** (-1 / 3)


def _cube_root(x: Any) -> Any:
    """An estimate is cut to 17 bits, whose cube is exact, and then corrected. That gives the same
    bits on every system, which libm's own root does not."""
    usable = greater(x, 1e-290)
    inverse = inverse_cube_root(usable)
    estimate = usable * inverse * inverse
    root = _SPLITTER * estimate - (_SPLITTER * estimate - estimate)
    cube = root * root * root
    e = (usable - cube) / cube
    return select(x > 0.0, root + root * (e * (1 / 3 - e * (1 / 9 - e * (5 / 81 - e / 24.3)))), 0.0)


def _computing_time(s: Any, p: Any, slower: Any, shared: Any) -> Any:
    left = abs(p.task_bits_1 - p.task_bits_2) + 2.0 * (s.max_shared_bits - shared)
    return greater(p.cycles_per_bit * shared / slower, p.cycles_per_bit * left / p.relay_cpu)


# Each of these sets some of the constants `s` from the inputs `p`. A kernel repeats only those
# that name an input that varies.
def work_out_links(s: Any, p: Any) -> None:
    s.nodes[0].snr, s.nodes[1].snr = p.mean_gain_1 / p.noise_power, p.mean_gain_2 / p.noise_power


def _set_radio(node: Any, loss: Any, peak: Any, weight: Any, circuit: Any) -> None:
    node.peak, node.weight, node.circuit = peak, weight, circuit
    node.per_cost = 1.0 / greater(loss * weight, _TINY)


def work_out_radios(s: Any, p: Any) -> None:
    s.loss = loss = 1.0 / p.amplifier_efficiency
    _set_radio(s.nodes[0], loss, p.user_peak_power_1, p.user_weight_1, p.user_circuit_power)
    _set_radio(s.nodes[1], loss, p.user_peak_power_2, p.user_weight_2, p.user_circuit_power)
    _set_radio(s.nodes[2], loss, p.relay_peak_power, p.relay_weight, p.relay_circuit_power)


def work_out_costs(s: Any, p: Any, settings: Any) -> None:
    k, slower = p.cycles_per_bit, lesser(p.user_cpu_1, p.user_cpu_2)
    first, second, relay = s.nodes[0], s.nodes[1], s.nodes[2]
    first.cpu = select(settings.users_have_dvfs > 0.0, slower, p.user_cpu_1)
    second.cpu = select(settings.users_have_dvfs > 0.0, slower, p.user_cpu_2)
    first.switching, second.switching = k * p.user_capacitance_1, k * p.user_capacitance_2
    relay.cpu, relay.switching = p.relay_cpu, k * p.relay_capacitance
    s.a, s.r = k / slower, k / p.relay_cpu
    s.user_energy = k * (
        p.user_weight_1 * p.user_capacitance_1 * (first.cpu * first.cpu)
        + p.user_weight_2 * p.user_capacitance_2 * (second.cpu * second.cpu)
    )
    s.relay_energy = k * p.relay_weight * p.relay_capacitance * (relay.cpu * relay.cpu)
    s.saving = 2.0 * s.relay_energy - s.user_energy


def work_out_band(s: Any, p: Any) -> None:
    s.deadline, s.b = p.deadline, _LN_2 / p.bandwidth
    s.per_deadline, s.per_b = 1.0 / s.deadline, 1.0 / s.b


# These two also read constants that those above have set.
def work_out_times(s: Any, p: Any, settings: Any) -> None:
    first, second = s.nodes[0], s.nodes[1]
    first.bits, second.bits = p.task_bits_1, p.task_bits_2
    first.load, second.load = s.b / s.deadline * first.bits, s.b / s.deadline * second.bits
    s.total_bits, s.max_shared_bits = first.bits + second.bits, lesser(first.bits, second.bits)
    s.lost_bits = s.max_shared_bits - (s.total_bits - greater(first.bits, second.bits))

    low, high = s.max_shared_bits * settings.least_share, s.max_shared_bits * settings.most_share
    slower = lesser(p.user_cpu_1, p.user_cpu_2)
    speed = p.relay_cpu + 2.0 * slower
    can_balance = (slower * s.total_bits / speed < high) & (low < high) & (settings.is_binary == 0)
    at_ends = lesser(_computing_time(s, p, slower, low), _computing_time(s, p, slower, high))
    s.shortest_deadline = select(can_balance, p.cycles_per_bit * s.total_bits / speed, at_ends)

    per_time, work = 1.0 / (s.a + 2.0 * s.r), s.r * s.total_bits
    s.filling_offset, s.balanced_offset = s.b / s.a, s.b / (s.a + 2.0 * s.r)
    s.balanced_part = 2.0 * s.r * per_time
    s.balanced_fixed = work * s.a * per_time
    s.balanced_load = work * s.balanced_part * s.b * per_time


def work_out_stretches(s: Any, settings: Any) -> None:
    """These are slow to find, and 0 without DVFS."""
    s.user_dvfs_scale = settings.users_have_dvfs * _cube_root(2.0 * s.user_energy * s.a * s.a)
    s.relay_dvfs_scale = settings.relay_has_dvfs * _cube_root(2.0 * s.relay_energy * s.r * s.r)


def work_out(s: Any, p: Any, settings: Any) -> None:
    work_out_links(s, p)
    work_out_radios(s, p)
    work_out_costs(s, p, settings)
    work_out_band(s, p)
    work_out_times(s, p, settings)
    s.user_dvfs_scale = s.relay_dvfs_scale = 0.0
    if type(p.dvfs) is not float or p.dvfs:
        work_out_stretches(s, settings)
