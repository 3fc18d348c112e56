"""What each activity of one draw does when a second of its time costs a multiplier p.

There are five activities: two uplinks, the broadcast, the users' CPUs as one, and the relay's CPU.
Each picks the seconds per bit s that minimise its energy per bit + p s. That minimum is its cost
per bit, c(p). mu is the multiplier of the users' deadline and nu that of the relay's:

    users   L_1 s_1 + L_2 s_2 + m (s_3 + s_u)  <= T
    relay   L_1 s_1 + L_2 s_2 + (S - 2m) s_r   <= T

So the broadcast and the users have p = mu, the relay has nu, and the uplinks theta = mu + nu.
"""

import math
from typing import NamedTuple

from mcsim_kernels.compiler.intrinsics import greater, lesser
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.maths.elementary import clamp, expm1, inverse_cube_root
from mcsim_kernels.maths.lambert import inverse_u
from mcsim_kernels.problem.block import MAX_LEVEL

# The range of a multiplier. The least stands for 0, and keeps every time finite.
ZERO, GREATEST = 1e-200, MAX_LEVEL
LEAST_LEVEL = 1e-280


class Radio(NamedTuple):
    snr_per_cost: float  # epsilon g / w: infinite for a weight of 0, which sends at its cap
    circuit_cost: float  # w C, for each second of sending
    cap: float  # the rate at peak power


class Cpu(NamedTuple):
    least_time: float  # seconds per bit at full speed: a for the users, r for the relay
    energy: float  # weighted, per bit at full speed
    dvfs_scale: float  # (2 energy least_time^2)^(1/3), or 0 without DVFS


class Draw(NamedTuple):
    """The numbers have the names that they have in `problem.constants`."""

    deadline: float  # T
    b: float  # ln 2 / B
    bits_1: float  # L_1
    bits_2: float  # L_2
    total_bits: float  # S
    lost_bits: float
    max_shared_bits: float  # M
    uplink_1: Radio
    uplink_2: Radio
    broadcast: Radio
    users: Cpu
    relay: Cpu


class Schedule(NamedTuple):
    """Two multipliers, and the seconds per bit of each activity."""

    mu: float
    nu: float
    uplink_1: float  # s_1
    uplink_2: float  # s_2
    broadcast: float  # s_3
    users: float  # s_u
    relay: float  # s_r


@stage
def best_rate(radio: Radio, p: float) -> float:
    """x = U(epsilon g (p / w + C)) up to the cap, in nats/s/Hz. A bit then takes b / x.

    In the paper's model this is equation (36).
    """
    level = radio.snr_per_cost * (p + radio.circuit_cost)
    rate = inverse_u(clamp(level, LEAST_LEVEL, MAX_LEVEL))
    return lesser(rate, radio.cap)


@stage
def best_cpu_time(cpu: Cpu, p: float) -> float:
    """Seconds per bit at the best speed. With DVFS, a bit's energy falls as 1 / s^2."""
    if cpu.dvfs_scale == 0.0:
        return cpu.least_time
    return greater(cpu.dvfs_scale * inverse_cube_root(p), cpu.least_time)


@stage
def best_schedule(draw: Draw, mu: float, nu: float) -> Schedule:
    theta = mu + nu
    return Schedule(
        mu,
        nu,
        uplink_1=draw.b / best_rate(draw.uplink_1, theta),
        uplink_2=draw.b / best_rate(draw.uplink_2, theta),
        broadcast=draw.b / best_rate(draw.broadcast, mu),
        users=best_cpu_time(draw.users, mu),
        relay=best_cpu_time(draw.relay, nu),
    )


@inline
def radio_cost(radio: Radio, b: float, p: float) -> float:
    """c(p): a bit's seconds, times the cost of radiating, of the circuits and of the time."""
    rate = best_rate(radio, p)
    radiating = expm1(rate) / radio.snr_per_cost
    return b / rate * (radiating + radio.circuit_cost + p)


@inline
def cpu_cost(cpu: Cpu, p: float) -> float:
    """c(p): a bit's energy at the best speed, and the cost of its time."""
    time = best_cpu_time(cpu, p)
    speed = cpu.least_time / time  # as a fraction of full speed
    return cpu.energy * speed * speed + p * time


@inline
def cpu_multiplier_for_cost(cpu: Cpu, cost: float) -> float:
    """The inverse of `cpu_cost`. ZERO if a bit costs more even when time is free."""
    # Below full speed, the time of a bit costs twice what its energy does.
    if cpu.dvfs_scale > 0.0 and cost < 3.0 * cpu.energy:
        speed = math.sqrt(cost / (3.0 * cpu.energy))
        p = 2.0 / 3.0 * cost * speed / cpu.least_time
    else:
        p = (cost - cpu.energy) / cpu.least_time
    return clamp(p, ZERO, GREATEST)


@inline
def cpu_multiplier_for_time(cpu: Cpu, time: float) -> float:
    """The least multiplier at which a bit takes at most `time`, or else the CPU is at its limit."""
    root = cpu.dvfs_scale / greater(time, cpu.least_time)
    return greater(root * root * root, ZERO)
