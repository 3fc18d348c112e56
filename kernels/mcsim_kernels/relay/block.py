"""A block of draws, and the steps that every solver takes before and after its search.

A block is a record of short rows with one lane for each draw. Every stage is a loop over the
lanes without calls, which the compiler turns into vector instructions. No lane reads another,
so a draw's result does not depend on its neighbours. Slots 0 and 1 are the users' uplinks, and
slot 2 is the relay's broadcast. Rates are in nats/s/Hz.

A solver gets the lanes whose status is NOT_CONVERGED. It sets their status, `shared`, the first
three rows of `tau`, `snr` and the CPUs' times, and leaves the other lanes as they are.
"""

import math
from typing import Any

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import fma, greater, lesser, overwrite
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.maths.elementary import expm1, log1p
from .outputs import INFEASIBLE, NOT_CONVERGED, OUTPUTS
from .system import NO_DECISIONS, ROUNDING

LANES = 128
UNUSED = -1  # The status of the lanes beyond the last draw.
# A rate above this needs an SNR of 1e295, and counts as an overflow.
MAX_RATE = 680.0
MAX_LEVEL = 1e300
# A user's decision this close to a limit meets it, so that rounding alone makes none infeasible.
SLACK = 1.0 + 1e-12


def rows(*names: str, count: int = 0, kind: type = np.float64) -> list[tuple[Any, ...]]:
    """Fields of a block: a row of lanes for each name, or `count` rows."""
    return [(name, kind, (count, LANES) if count else (LANES,)) for name in names]


BLOCK_FIELDS = [
    *rows("status", kind=np.int64),
    *rows("gain", count=3),  # SNR per watt
    *rows("cap", count=3),  # the rate at peak power
    *rows("snr", count=3),
    *rows("shared"),  # m: the bits broadcast
    *rows("user_time", "relay_time"),  # per bit; read only for a CPU with DVFS
    *rows("energy"),
    *(field for output in OUTPUTS for field in rows(output.name, count=len(output.columns))),
]


@inline
def left_bits(system: Record, shared: float) -> float:
    """The bits that the relay computes."""
    return system.total_bits - 2.0 * shared


@inline
def relay_time(system: Record, shared: float) -> float:
    return system.r * left_bits(system, shared)


@inline
def useful_rate(system: Record, shared: float) -> float:
    """Above this broadcast rate the relay's computing hides the gain."""
    hidden_time = relay_time(system, shared) - system.a * shared
    return system.b * shared / hidden_time if hidden_time > 0.0 else math.inf


@inline
def balanced_bits(system: Record, rate: float) -> float:
    """The bits to broadcast at this rate, so that the users and the relay finish together."""
    balanced = system.r * system.total_bits / (system.b / rate + system.a + 2.0 * system.r)
    is_all = (useful_rate(system, system.max_shared) <= rate) & (
        rate < math.inf
    )  # Even if rounded.
    return system.max_shared if is_all else lesser(balanced, system.max_shared)


@inline
def rounded_up(system: Record, shared: float) -> float:
    """An m on which the relay's deadline binds. A slow relay would feel its last digit."""
    return lesser(shared * ROUNDING, system.max_shared)


@inline
def broadcast_time(system: Record, shared: float, rate: float) -> float:
    return system.b * shared / rate if shared > 0.0 else 0.0


@inline
def busy_time(system: Record, shared: float, rate: float) -> float:
    """tau_3 + tau_4 at full speed: the time from the end of the uplinks until all have computed."""
    users = broadcast_time(system, shared, rate) + system.a * shared
    return greater(users, relay_time(system, shared))


@inline
def uplink_time(system: Record, rate_1: float, rate_2: float) -> float:
    return system.b * (system.bits[0] / rate_1 + system.bits[1] / rate_2)


@inline
def slot_bits(block: Record, system: Record, slot: int, i: int) -> float:
    """A sum, since the compiler would make a choice between addresses, one lane at a time."""
    return fma(np.float64(slot == 2), block.shared[i], system.bits[min(slot, 1)] * (slot < 2))


@inline
def set_slot(block: Record, slot: int, i: int, is_taken: bool, time: float, snr: float) -> None:
    block.tau[slot, i] = overwrite(is_taken, time, block.tau[slot, i])
    block.snr[slot, i] = overwrite(is_taken, snr, block.snr[slot, i])


@inline
def snr_at(rate: float) -> float:
    return expm1(lesser(rate, MAX_RATE)) if rate <= MAX_RATE else math.inf


@inline
def chooses_split(system: Record) -> bool:
    """Whether the solver is to choose m. If not, it finds m in `shared`."""
    return system.least_shared < system.most_shared and system.decisions == NO_DECISIONS


@stage
def count_unsolved(block: Record) -> int:
    count = 0
    for i in range(LANES):
        count += block.status[i] == NOT_CONVERGED
    return count


@stage
def mark_outages(block: Record, system: Record) -> None:
    """Set the caps. A draw is in outage if it misses the deadline with every slot at its cap."""
    limited = 0
    for i in range(LANES):
        first, second, third = block.gain[0, i], block.gain[1, i], block.gain[2, i]
        limited += lesser(lesser(first, second), third) == 0.0
        block.cap[0, i] = block.cap[1, i] = block.cap[2, i] = math.inf
    for slot in range(3):
        peak = system.peak[slot]
        for i in range(LANES if limited or peak < math.inf else 0):
            gain = block.gain[slot, i]
            cap = log1p(peak * gain) if peak < math.inf else math.inf
            block.cap[slot, i] = cap if gain > 0.0 else 0.0
    if (
        limited
        or lesser(lesser(system.peak[0], system.peak[1]), system.peak[2]) < math.inf
        or system.decisions != NO_DECISIONS
    ):
        _mark_late_draws(block, system)


@stage
def _mark_late_draws(block: Record, system: Record) -> None:
    is_free = chooses_split(system)
    deadline = system.deadline * (SLACK if system.decisions >= 0 else 1.0)
    for i in range(LANES):
        cap = block.cap[2, i]
        shared = balanced_bits(system, cap) if is_free else block.shared[i]
        uplinks = uplink_time(system, block.cap[0, i], block.cap[1, i])
        is_late = not uplinks + busy_time(system, shared, cap) < deadline
        is_limited = lesser(lesser(block.cap[0, i], block.cap[1, i]), cap) < math.inf
        # The caller has checked the computing time of the scheme's own m, and of no other.
        has_other_split = (system.decisions != NO_DECISIONS) | (is_free & (cap == 0.0))
        is_too_much = has_other_split & (
            busy_time(system, shared, math.inf) * ROUNDING >= system.deadline
        )
        is_outage = ((is_late & is_limited) | is_too_much) & (block.status[i] != UNUSED)
        block.status[i] = INFEASIBLE if is_outage else block.status[i]
