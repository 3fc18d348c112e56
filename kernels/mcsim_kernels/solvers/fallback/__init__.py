"""The fallback solver: the general model's optimum for any draw, in plain scalar code.

It gets the few draws that a fast solver leaves, and is the place to learn the method of all exact
solvers. Read `activities`, then `cases`; `root` is the search that they use, and `delay_weight`
adds a cost of delay. See docs/solvers.md.
"""

import math
from typing import Any

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import lesser
from mcsim_kernels.compiler.jit import inline, part, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.problem.block import LANES, chooses_share, snr_at
from mcsim_kernels.problem.constants import BROADCAST, UPLINK_1, UPLINK_2
from mcsim_kernels.problem.outputs import NOT_CONVERGED, OPTIMAL, OVERFLOW
from .activities import Cpu, Draw, Radio, Schedule
from .cases import optimum, optimum_for_shared_bits, overflows

FIELDS: list[Any] = []


@part
def solve(block: Record, system: Record, _may_defer: bool) -> None:
    """Solve the unsolved lanes one by one. Reads `gain`, `cap` and, if m is given, `shared_bits`.

    The caller has marked the outages, so every draw here is feasible.
    """
    for i in range(LANES):
        if block.status[i] != NOT_CONVERGED:
            continue
        draw = read_draw(block, lane(system, i), i)
        if chooses_share(system):
            shared_bits, schedule = optimum(draw)
        else:
            shared_bits = block.shared_bits[i]
            schedule = optimum_for_shared_bits(draw, shared_bits)
        block.status[i] = OVERFLOW if overflows(draw, schedule) else OPTIMAL
        write_schedule(block, i, draw, shared_bits, schedule)


@inline
def write_schedule(
    block: Record, i: int, draw: Draw, shared_bits: float, schedule: Schedule
) -> None:
    block.shared_bits[i] = shared_bits
    block.user_seconds_per_bit[i] = schedule.users
    block.relay_seconds_per_bit[i] = schedule.relay
    _write_slot(block, UPLINK_1, i, draw.b, draw.bits_1, schedule.uplink_1)
    _write_slot(block, UPLINK_2, i, draw.b, draw.bits_2, schedule.uplink_2)
    _write_slot(block, BROADCAST, i, draw.b, shared_bits, schedule.broadcast)


@inline
def read_draw(block: Record, s: Record, i: int) -> Draw:
    return Draw(
        deadline=s.deadline,
        b=s.b,
        bits_1=s.nodes[UPLINK_1].bits,
        bits_2=s.nodes[UPLINK_2].bits,
        total_bits=s.total_bits,
        lost_bits=s.lost_bits,
        max_shared_bits=s.max_shared_bits,
        uplink_1=_read_radio(block, s, UPLINK_1, i),
        uplink_2=_read_radio(block, s, UPLINK_2, i),
        broadcast=_read_radio(block, s, BROADCAST, i),
        users=Cpu(s.a, s.user_energy, s.user_dvfs_scale),
        relay=Cpu(s.r, s.relay_energy, s.relay_dvfs_scale),
    )


@inline
def _read_radio(block: Record, s: Record, slot: int, i: int) -> Radio:
    sender = s.nodes[slot]
    # A gain of 0 with a weight of 0 gives NaN, which `lesser` passes over.
    snr_per_cost = lesser(block.gain[slot, i] * sender.per_cost, math.inf)
    return Radio(snr_per_cost, sender.weight * sender.circuit, block.cap[slot, i])


@stage
def _write_slot(
    block: Record, slot: int, i: int, b: float, bits: float, seconds_per_bit: float
) -> None:
    if bits > 0.0:
        block.tau[slot, i] = bits * seconds_per_bit
        block.snr[slot, i] = snr_at(b / seconds_per_bit)
    else:
        block.tau[slot, i] = 0.0
        block.snr[slot, i] = 0.0
