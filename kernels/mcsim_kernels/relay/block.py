"""A block of draws, and the steps that both solvers take before and after their search.

A block is a record of short rows with one lane for each draw. Every stage is a loop over the
lanes without calls, which the compiler turns into vector instructions. No lane reads another,
so a draw's result does not depend on its neighbours. Slots 0 and 1 are the users' uplinks, and
slot 2 is the relay's broadcast. Rates are in nats/s/Hz.
"""

import math

import numpy as np

from mcsim_kernels.array_types import Floats, Record
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.maths.elementary import clamp, expm1, log1p
from .outputs import INFEASIBLE, NOT_CONVERGED, OPTIMAL, OUTPUTS, OVERFLOW
from .system import System

LANES = 128
ROW = (np.float64, (LANES,))
SLOT_ROWS = (np.float64, (3, LANES))
INTEGER_ROW = (np.int64, (LANES,))

BLOCK_FIELDS = [
    ("trial", np.uint64, (LANES,)),  # each lane's column in the job's arrays
    ("gain", *SLOT_ROWS),  # SNR per watt
    ("cap", *SLOT_ROWS),  # the rate at peak power
    ("rate", *SLOT_ROWS),
    ("shared", *ROW),  # m: the bits broadcast
    ("status", *INTEGER_ROW),
    ("energy", *ROW),
    *[(output.name, np.float64, (len(output.columns), LANES)) for output in OUTPUTS],
]

UNUSED = -1  # The status of the lanes beyond the last draw.

# A rate above this needs an SNR of 1e295, and counts as an overflow.
MAX_RATE = 680.0
MAX_LEVEL = 1e300


@inline
def balanced_bits(system: System, rate: float) -> float:
    """The bits to broadcast at this rate, so that the users and the relay finish together."""
    work = system.r * system.total_bits
    balanced = work / (system.b / rate + system.a + 2.0 * system.r)
    is_all = system.useful_rate <= rate < math.inf  # Exactly, whatever the rounding.
    return system.max_shared if is_all else min(balanced, system.max_shared)


@inline
def relay_time(system: System, shared: float) -> float:
    return system.r * (system.total_bits - 2.0 * shared)


@inline
def broadcast_time(system: System, shared: float, rate: float) -> float:
    return system.b * shared / rate if shared > 0.0 else 0.0


@inline
def busy_time(system: System, shared: float, rate: float) -> float:
    """tau_3 + tau_4: the time from the end of the uplinks until all have computed."""
    users = broadcast_time(system, shared, rate) + system.a * shared
    return max(users, relay_time(system, shared))


@inline
def uplink_time(system: System, rate_1: float, rate_2: float) -> float:
    return system.b * (system.bits_1 / rate_1 + system.bits_2 / rate_2)


@inline
def computing_energy(system: System, shared: float) -> float:
    left = system.total_bits - 2.0 * shared
    return 2.0 * shared * system.user_energy + left * system.relay_energy


@stage
def load_draws(block: Record, system: System, fading: Floats, count: int) -> None:
    """Take the draws of the first `count` of `block.trial`, and mark those in outage."""
    if is_consecutive(block, count):
        first = block.trial[0]
        for i in range(LANES):
            _load_draw(block, system, i, fading, first + np.uint64(i))
    else:
        for i in range(count):
            _load_draw(block, system, i, fading, block.trial[i])
    _cap_rates(block, system)
    if min(system.user_peak, system.relay_peak) < math.inf:
        _mark_late_draws(block, system)
    else:
        _mark_dead_links(block, system)
    for i in range(count, LANES):
        block.status[i] = UNUSED


@inline
def is_consecutive(block: Record, count: int) -> bool:
    """Whether the block is a full run of trials, which can be moved as vectors. Trials rise."""
    return count == LANES and block.trial[LANES - 1] - block.trial[0] == LANES - 1


@inline
def _load_draw(block: Record, system: System, i: int, fading: Floats, trial: np.uint64) -> None:
    block.gain[0, i] = system.snr_1 * fading[0, trial]
    block.gain[1, i] = system.snr_2 * fading[1, trial]
    block.gain[2, i] = min(system.snr_1 * fading[2, trial], system.snr_2 * fading[3, trial])


@stage
def _cap_rates(block: Record, system: System) -> None:
    for slot in range(3):
        peak = system.user_peak if slot < 2 else system.relay_peak
        if peak < math.inf:
            for i in range(LANES):
                block.cap[slot, i] = log1p(peak * block.gain[slot, i])
        else:
            for i in range(LANES):
                block.cap[slot, i] = math.inf if block.gain[slot, i] > 0.0 else 0.0
    for i in range(LANES):
        block.cap[2, i] = min(block.cap[2, i], system.useful_rate)


@stage
def _mark_late_draws(block: Record, system: System) -> None:
    """A draw is in outage if it misses the deadline with every slot at its cap."""
    for i in range(LANES):
        cap = block.cap[2, i]
        shared = clamp(balanced_bits(system, cap), system.least_shared, system.most_shared)
        busy = busy_time(system, shared, cap)
        least_time = uplink_time(system, block.cap[0, i], block.cap[1, i]) + busy
        block.status[i] = NOT_CONVERGED if least_time < system.deadline else INFEASIBLE


@stage
def _mark_dead_links(block: Record, system: System) -> None:
    """At unlimited power, only a gain of zero on a link that must be used is an outage."""
    must_broadcast = system.least_shared > 0.0 or system.deadline <= relay_time(system, 0.0)
    for i in range(LANES):
        weakest = min(block.gain[0, i], block.gain[1, i])
        weakest = min(weakest, block.gain[2, i]) if must_broadcast else weakest
        block.status[i] = NOT_CONVERGED if weakest > 0.0 else INFEASIBLE


@stage
def allocate(block: Record, system: System) -> None:
    """Turn rates and shared bits into the energy and the allocation of the paper's variables."""
    for i in range(LANES):
        shared = block.shared[i]
        block.rate[2, i] = block.rate[2, i] if shared > 0.0 else 0.0
        broadcast = broadcast_time(system, shared, block.rate[2, i])
        block.alpha[0, i] = 1.0 - shared / system.bits_1
        block.alpha[1, i] = 1.0 - shared / system.bits_2
        block.tau[0, i] = system.b * system.bits_1 / block.rate[0, i]
        block.tau[1, i] = system.b * system.bits_2 / block.rate[1, i]
        block.tau[2, i] = broadcast
        computing = max(system.a * shared, relay_time(system, shared) - broadcast)
        block.tau[3, i] = computing
        block.energy[i] = computing_energy(system, shared)
    for slot in range(3):
        peak = system.user_peak if slot < 2 else system.relay_peak
        for i in range(LANES):
            power = transmit_power(block.rate[slot, i], block.gain[slot, i])
            power = min(power, peak) if power < math.inf else power  # Only rounding is cut.
            block.power[slot, i] = power
            block.energy[i] += power * block.tau[slot, i]
    for i in range(LANES):
        overflowed = (block.status[i] == OPTIMAL) & (not block.energy[i] < math.inf)
        block.status[i] = OVERFLOW if overflowed else block.status[i]
        block.energy[i] = block.energy[i] if block.status[i] == OPTIMAL else math.inf


@inline
def transmit_power(rate: float, gain: float) -> float:
    power = expm1(min(rate, MAX_RATE)) / gain if rate > 0.0 else 0.0
    return power if rate <= MAX_RATE else math.inf
