"""The exact solver of the general model: follow the prices' path to the deadline.

A lane searches on one piece of the path. What it finds there is either its optimum, or tells it
on which piece to go on. See docs/solvers.md.
"""

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import greater, lesser
from mcsim_kernels.compiler.jit import inline, part, stage
from .block import LANES, balanced_bits, chooses_split, relay_time, rows, snr_at
from .dual import (
    BALANCED,
    BROADCAST,
    DUAL_FIELDS,
    EVEN,
    LEAST_PRICE,
    RELAY,
    SHARED,
    START,
    balanced_split,
    measure,
    prepare,
    sharing_time,
)
from .outputs import NOT_CONVERGED, OPTIMAL
from .root import ROOT_FIELDS, find_prices, guess_prices

EXACT_FIELDS = [*DUAL_FIELDS, *ROOT_FIELDS, *rows("is_open", kind=np.int64)]
_MOST_SEARCHES = 4


@part
def solve(block: Record, system: Record, may_defer: bool) -> None:
    prepare(block, system)
    _choose_piece(block, system)
    for _ in range(_MOST_SEARCHES):
        searching = 0
        for i in range(LANES):
            searching += block.is_searching[i]
        if not searching:
            break
        guess_prices(block, system)
        find_prices(block, system, may_defer)
        _go_on(block, system)
    _finish(block, system)


@stage
def _choose_piece(block: Record, system: Record) -> None:
    for i in range(LANES):
        block.piece[i] = (
            START if chooses_split(system) else SHARED if block.shared[i] > 0.0 else RELAY
        )
        block.price[i], block.step[i] = LEAST_PRICE, 0.0
        block.is_searching[i] = block.is_open[i] = block.status[i] == NOT_CONVERGED
    if not chooses_split(system):
        return
    measure(block, system)
    for i in range(LANES):
        pace = block.relay_pace[i]
        filling = 0.5 * (system.total_bits - _spare_time(block, system, i) / pace)
        most = lesser(balanced_split(block, system, i), system.max_shared)
        quickest = balanced_bits(system, block.cap[2, i])
        is_dead, is_worthwhile = block.cap[2, i] == 0.0, block.nu[i] == 0.0
        if is_dead | (~is_worthwhile & (filling <= 0.0)):
            block.piece[i], block.split[i] = RELAY, 0.0
        elif is_worthwhile:
            block.piece[i], block.split[i] = EVEN, system.max_shared
        elif filling <= most:  # The relay's deadline alone binds, and m fills it.
            block.is_searching[i], block.split[i] = 0, filling
        else:
            block.piece[i], block.split[i] = BALANCED, 0.75 * quickest  # For the first guess.


@inline
def _spare_time(block: Record, system: Record, i: int) -> float:
    first, second = system.bits[0] * block.slowness[0, i], system.bits[1] * block.slowness[1, i]
    return system.deadline - system.b * (first + second)


@stage
def _go_on(block: Record, system: Record) -> None:
    for i in range(LANES):
        # A lane that is still searching is deferred, or has not converged.
        is_open = (block.is_open[i] != 0) & (block.is_searching[i] == 0)
        block.is_open[i] = is_open = is_open & (block.status[i] == NOT_CONVERGED)
        piece, split, time = block.piece[i], block.split[i], sharing_time(block, system, i)
        following = piece
        if piece == EVEN:
            # If the users' deadline alone binds, m fills it.
            split = lesser(_spare_time(block, system, i) / time, system.max_shared)
            if split == system.max_shared:
                following = SHARED
            elif split < balanced_split(block, system, i):
                following, split = BALANCED, 0.75 * balanced_bits(system, block.cap[2, i])
        elif piece == BROADCAST:
            following = RELAY
        elif (piece == SHARED) | ((piece == BALANCED) & (block.is_between[i] == 0)):
            if split * time < relay_time(system, split):
                following = BROADCAST  # The relay is late even at full speed.
            elif (block.price[i] <= LEAST_PRICE) & (block.nu[i] > 0.0):
                following = RELAY  # The users have time to spare, and the relay can use it.
        block.piece[i], block.split[i] = following if is_open else piece, split
        block.is_searching[i] = is_open & (following != piece)


@stage
def _finish(block: Record, system: Record) -> None:
    """Apply the last step to the times themselves, so that they fill the deadline."""
    for i in range(LANES):
        step = block.step[i]
        block.is_open[i] &= block.is_searching[i] == 0
        block.user_pace[i] = greater(
            block.user_pace[i] * (1.0 - block.user_elasticity[i] * step), system.a
        )
        block.relay_pace[i] = greater(
            block.relay_pace[i] * (1.0 - block.relay_elasticity[i] * step), system.r
        )
    for slot in range(3):
        for i in range(LANES):
            rate = block.rate[slot, i] / (1.0 - block.elasticity[slot, i] * block.step[i])
            block.rate[slot, i] = rate = lesser(rate, block.cap[slot, i])
            block.slowness[slot, i] = 1.0 / rate
    for i in range(LANES):
        is_between = block.is_between[i] != 0
        balanced = lesser(balanced_split(block, system, i), system.max_shared)
        if block.is_open[i]:
            block.shared[i] = balanced if is_between else block.split[i]
            block.user_time[i], block.relay_time[i] = block.user_pace[i], block.relay_pace[i]
            block.status[i] = OPTIMAL
    for slot in range(3):
        for i in range(LANES):
            bits = system.bits[min(slot, 1)] if slot < 2 else block.shared[i]
            time, snr = system.b * bits * block.slowness[slot, i], snr_at(block.rate[slot, i])
            if block.is_open[i]:
                block.tau[slot, i], block.snr[slot, i] = (time, snr) if bits > 0.0 else (0.0, 0.0)
