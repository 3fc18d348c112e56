"""The constants of a system and a scheme. Imports no Numba.

The short names a, b and r, and the capitals in the comments, are the notation of docs/model.md.
Equations are the paper's.

These functions are the constants' one definition. Python runs them on floats, or on arrays over a
sweep, and `driver/varying.py` compiles them for one lane. All three give the same bits.
"""

import math
from typing import Any

import numpy as np

USER_1, USER_2, RELAY = range(3)  # The nodes.
NODE_COUNT = 3
# The four slots, tau_1 to tau_4. Each of the first three has the number of the node that sends.
UPLINK_1, UPLINK_2, BROADCAST, COMPUTING = range(4)
SENDING_SLOTS = 3

# What the constants follow from, in SI units. Each may differ from draw to draw.
INPUTS = (
    *("deadline", "bandwidth", "noise_power", "task_bits_1", "task_bits_2", "cycles_per_bit"),
    *("user_cpu_1", "user_cpu_2", "relay_cpu"),
    *("user_capacitance_1", "user_capacitance_2", "relay_capacitance"),
    *("mean_gain_1", "mean_gain_2"),
    *("user_peak_power_1", "user_peak_power_2", "relay_peak_power"),
    *("user_weight_1", "user_weight_2", "relay_weight"),
    *("user_circuit_power", "relay_circuit_power", "amplifier_efficiency"),
    "delay_weight",
)
# These are the same for all draws.
SETTINGS = (
    "least_share",  # the scheme's range of m / M
    "most_share",
    "is_binary",  # 1 if m may only be at either end of that range, else 0
    "users_have_dvfs",  # 1 or 0
    "relay_has_dvfs",
)
CONSTANTS = (
    "deadline",  # T, which is infinite only with a delay weight
    "delay_weight",  # lambda: the cost of one second of delay
    "time_unit",  # of the guesses in float32: T, or 1 s if there is no deadline
    "per_time_unit",
    "deadline_in_units",  # 1 or inf
    "shortest_deadline",  # the least computing time that the scheme's range of m allows
    "b",  # ln 2 / B: the seconds that sending a bit takes at 1 nat/s/Hz
    "per_b",  # 1 / b
    "a",  # k / F_u: the seconds that computing a bit takes the slower user at full speed
    "r",  # k / F_r: the same for the relay
    "total_bits",  # S = L_1 + L_2, rounded
    "lost_bits",  # what that rounding lost, which counts where the relay is left almost nothing
    "max_shared_bits",  # M = min(L_1, L_2): the most bits that can be broadcast
    "user_energy",  # the weighted energy of computing a bit at both users, at full speed
    "relay_energy",  # and at the relay
    "saving",  # Delta: the weighted computing energy that one broadcast bit saves
    # With DVFS, a CPU's seconds per bit are its scale over the cube root of its deadline's
    # multiplier, mu or nu, but at least a or r. Without, the scale is 0.
    "user_dvfs_scale",
    "relay_dvfs_scale",
    "loss",  # 1 / the amplifiers' efficiency
    # The rest are for the solver `fixed_cpus`. There the broadcast acts as a slot whose rate x_3
    # is greater by an offset.
    "filling_offset",  # b / a, where m fills the users' deadline
    "balanced_offset",  # b / (a + 2r), where both deadlines bind
    # Where both bind, tau_3 + tau_4 = balanced_fixed + balanced_load / (x_3 + balanced_offset).
    "balanced_fixed",
    "balanced_load",
    "balanced_part",  # 2r / (a + 2r): the factor on theta in the broadcast's rate, where both bind
)
# For each node. The first three are 0 for the relay.
NODE_CONSTANTS = (
    "bits",  # L_i
    "load",  # b L_i / T: the time of the uplink at 1 nat/s/Hz, in that unit
    "snr",  # its links' mean gain over the noise power
    "cpu",  # F: the speed, or with DVFS its limit
    "switching",  # k eta: the energy per bit and squared speed
    "peak",  # the greatest radiated power
    "weight",  # w: of its energy in the sum that is minimised
    "circuit",  # C: the power that it spends on top, while it sends
    "per_cost",  # efficiency / w: the watts that it radiates for one weighted watt
)
_LN_2 = math.log(2)
_TINY = 5e-324  # Dividing by this gives inf, where Python would refuse to divide by 0.
_KEEP_17_BITS = 2.0**36 + 1  # the factor of Veltkamp's splitting


# In a kernel, functions that vectorise take the place of these four.
def select(condition: Any, x: Any, y: Any) -> Any:
    if type(condition) is bool:
        return x if condition else y
    return np.where(condition, x, y)


def lesser(x: Any, y: Any) -> Any:
    if type(x) is type(y) is float:
        return x if x < y else y
    return np.minimum(x, y)


def greater(x: Any, y: Any) -> Any:
    if type(x) is type(y) is float:
        return x if x > y else y
    return np.maximum(x, y)


def inverse_cube_root(x: Any) -> Any:
    return x ** (-1 / 3)


def _cube_root(x: Any) -> Any:
    """An approximation is cut to 17 bits, whose cube is exact, and then corrected. That gives the
    same bits on every system, which libm's own root does not."""
    positive = greater(x, 1e-290)
    inverse = inverse_cube_root(positive)
    approximation = positive * inverse * inverse
    scaled = _KEEP_17_BITS * approximation
    root = scaled - (scaled - approximation)
    cube = root * root * root
    e = (positive - cube) / cube
    correction = e * (1 / 3 - e * (1 / 9 - e * (5 / 81 - e / 24.3)))  # (1 + e)^(1/3) - 1
    return select(x > 0.0, root + root * correction, 0.0)


# Each of the following steps sets some of the constants `s`. A kernel repeats a step only if its
# own body names an input that varies, so a step must name every input that it depends on.
def work_out_links(s: Any, inputs: Any) -> None:
    s.nodes[USER_1].snr = inputs.mean_gain_1 / inputs.noise_power
    s.nodes[USER_2].snr = inputs.mean_gain_2 / inputs.noise_power


def work_out_delay_weight(s: Any, inputs: Any) -> None:
    s.delay_weight = inputs.delay_weight


def _set_radio(node: Any, loss: Any, peak: Any, weight: Any, circuit: Any) -> None:
    node.peak = peak
    node.weight = weight
    node.circuit = circuit
    node.per_cost = 1.0 / greater(loss * weight, _TINY)


def work_out_radios(s: Any, inputs: Any) -> None:
    user_1, user_2, relay = s.nodes[USER_1], s.nodes[USER_2], s.nodes[RELAY]
    loss = 1.0 / inputs.amplifier_efficiency
    s.loss = loss
    user_circuit = inputs.user_circuit_power
    _set_radio(user_1, loss, inputs.user_peak_power_1, inputs.user_weight_1, user_circuit)
    _set_radio(user_2, loss, inputs.user_peak_power_2, inputs.user_weight_2, user_circuit)
    relay_circuit = inputs.relay_circuit_power
    _set_radio(relay, loss, inputs.relay_peak_power, inputs.relay_weight, relay_circuit)


def work_out_cpus(s: Any, inputs: Any, settings: Any) -> None:
    """The time and the energy of computing one bit: equations (7) to (10)."""
    user_1, user_2, relay = s.nodes[USER_1], s.nodes[USER_2], s.nodes[RELAY]
    k = inputs.cycles_per_bit
    slower_cpu = lesser(inputs.user_cpu_1, inputs.user_cpu_2)
    # With DVFS, the faster user gains nothing by finishing first.
    user_1.cpu = select(settings.users_have_dvfs > 0.0, slower_cpu, inputs.user_cpu_1)
    user_2.cpu = select(settings.users_have_dvfs > 0.0, slower_cpu, inputs.user_cpu_2)
    relay.cpu = inputs.relay_cpu
    user_1.switching = k * inputs.user_capacitance_1
    user_2.switching = k * inputs.user_capacitance_2
    relay.switching = k * inputs.relay_capacitance
    s.a = k / slower_cpu
    s.r = k / inputs.relay_cpu
    per_cycle_1 = inputs.user_weight_1 * inputs.user_capacitance_1 * (user_1.cpu * user_1.cpu)
    per_cycle_2 = inputs.user_weight_2 * inputs.user_capacitance_2 * (user_2.cpu * user_2.cpu)
    s.user_energy = k * (per_cycle_1 + per_cycle_2)
    s.relay_energy = k * inputs.relay_weight * inputs.relay_capacitance * (relay.cpu * relay.cpu)
    s.saving = 2.0 * s.relay_energy - s.user_energy


def work_out_deadline_and_band(s: Any, inputs: Any) -> None:
    s.deadline = inputs.deadline
    s.b = _LN_2 / inputs.bandwidth
    s.time_unit = select(s.deadline < math.inf, s.deadline, 1.0)
    s.per_time_unit = 1.0 / s.time_unit
    s.deadline_in_units = select(s.deadline < math.inf, 1.0, math.inf)
    s.per_b = 1.0 / s.b


def _computing_time(s: Any, inputs: Any, slower_cpu: Any, shared_bits: Any) -> Any:
    """Until the users and the relay have all computed, at full speed."""
    difference = abs(inputs.task_bits_1 - inputs.task_bits_2)
    relay_bits = difference + 2.0 * (s.max_shared_bits - shared_bits)
    users_time = inputs.cycles_per_bit * shared_bits / slower_cpu
    relay_time = inputs.cycles_per_bit * relay_bits / inputs.relay_cpu
    return greater(users_time, relay_time)


def work_out_tasks(s: Any, inputs: Any, settings: Any) -> None:
    """Also reads what `work_out_cpus` and `work_out_deadline_and_band` have set."""
    user_1, user_2 = s.nodes[USER_1], s.nodes[USER_2]
    user_1.bits = inputs.task_bits_1
    user_2.bits = inputs.task_bits_2
    user_1.load = s.b / s.time_unit * user_1.bits
    user_2.load = s.b / s.time_unit * user_2.bits
    s.total_bits = user_1.bits + user_2.bits
    s.max_shared_bits = lesser(user_1.bits, user_2.bits)
    s.lost_bits = s.max_shared_bits - (s.total_bits - greater(user_1.bits, user_2.bits))

    # Computing is quickest at the m with which all finish together, if the scheme allows that m,
    # and otherwise at an end of its range.
    least_bits = s.max_shared_bits * settings.least_share
    most_bits = s.max_shared_bits * settings.most_share
    slower_cpu = lesser(inputs.user_cpu_1, inputs.user_cpu_2)
    joint_speed = inputs.relay_cpu + 2.0 * slower_cpu
    balanced_bits = slower_cpu * s.total_bits / joint_speed
    can_balance = (balanced_bits < most_bits) & (least_bits < most_bits) & (settings.is_binary == 0)
    time_at_least = _computing_time(s, inputs, slower_cpu, least_bits)
    time_at_most = _computing_time(s, inputs, slower_cpu, most_bits)
    time_at_an_end = lesser(time_at_least, time_at_most)
    balanced_time = inputs.cycles_per_bit * s.total_bits / joint_speed
    s.shortest_deadline = select(can_balance, balanced_time, time_at_an_end)

    per_joint_time = 1.0 / (s.a + 2.0 * s.r)
    relay_alone_time = s.r * s.total_bits
    s.filling_offset = s.b / s.a
    s.balanced_offset = s.b / (s.a + 2.0 * s.r)
    s.balanced_part = 2.0 * s.r * per_joint_time
    s.balanced_fixed = relay_alone_time * s.a * per_joint_time
    s.balanced_load = relay_alone_time * s.balanced_part * s.b * per_joint_time


def work_out_dvfs_scales(s: Any, settings: Any) -> None:
    """Reads what `work_out_cpus` has set. The scales are slow to find, and 0 without DVFS."""
    s.user_dvfs_scale = settings.users_have_dvfs * _cube_root(2.0 * s.user_energy * s.a * s.a)
    s.relay_dvfs_scale = settings.relay_has_dvfs * _cube_root(2.0 * s.relay_energy * s.r * s.r)


def work_out(s: Any, inputs: Any, settings: Any) -> None:
    """All the steps, as Python takes them."""
    work_out_links(s, inputs)
    work_out_delay_weight(s, inputs)
    work_out_radios(s, inputs)
    work_out_cpus(s, inputs, settings)
    work_out_deadline_and_band(s, inputs)
    work_out_tasks(s, inputs, settings)
    if type(inputs.dvfs) is float and not inputs.dvfs:
        s.user_dvfs_scale = s.relay_dvfs_scale = 0.0
    else:
        work_out_dvfs_scales(s, settings)
