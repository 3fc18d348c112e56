"""The exact solver of the general model: follow the prices' path to the deadline.

A lane searches on one piece of the path. What it finds there is either its optimum, or tells it
on which piece to go on. It gets the draws that `shortcut` or `polish` leave.
See docs/solvers.md.
"""

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import greater, lesser
from mcsim_kernels.compiler.jit import inline, part, stage
from mcsim_kernels.compiler.records import lane
from mcsim_kernels.problem.block import (
    LANES,
    balanced_bits,
    chooses_share,
    relay_computing_time,
    rounded_up,
    rows,
    set_slot,
    slot_bits,
    snr_at,
)
from mcsim_kernels.problem.outputs import NOT_CONVERGED, OPTIMAL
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
    prepare,
    set_stages,
    sharing_time,
)
from .root import ROOT_FIELDS, find_prices, guess_prices

FIELDS = [*DUAL_FIELDS, *ROOT_FIELDS, *rows("is_open", kind=np.int64)]
_MOST_SEARCHES = 4


@part
def solve(block: Record, system: Record, _may_defer: bool) -> None:
    prepare(block, system)
    _choose_piece(block, system)
    for _ in range(_MOST_SEARCHES):
        searching = 0
        for i in range(LANES):
            searching += block.is_searching[i]
        if not searching:
            break
        guess_prices(block, system)
        find_prices(block, system)
        _go_on(block, system)
    _finish(block, system)


@stage
def _choose_piece(block: Record, system: Record) -> None:
    is_free = chooses_share(system)
    for i in range(LANES):
        piece = SHARED if block.shared_bits[i] > 0.0 else RELAY
        block.piece[i], block.price[i], block.step[i] = (
            START if is_free else piece,
            LEAST_PRICE,
            0.0,
        )
        block.is_searching[i] = block.is_open[i] = block.status[i] == NOT_CONVERGED
    if not is_free:
        return
    set_stages(block, system)
    for i in range(LANES):
        s = lane(system, i)
        filling = 0.5 * (s.total_bits - _spare_time(block, s, i) / block.relay_pace[i])
        most = lesser(balanced_split(block, s, i), s.max_shared_bits)
        guess, is_worthwhile = _likely_split(block, s, i), block.nu[i] == 0.0
        is_none = (block.cap[2, i] == 0.0) | (~is_worthwhile & (filling <= 0.0))
        # Then the relay's deadline alone binds, and m fills it.
        is_found = ~is_none & ~is_worthwhile & (filling <= most)
        block.piece[i] = (
            RELAY if is_none else EVEN if is_worthwhile else START if is_found else BALANCED
        )
        filling = rounded_up(s, filling)
        block.split[i] = (
            0.0
            if is_none
            else s.max_shared_bits
            if is_worthwhile
            else filling
            if is_found
            else guess
        )
        block.is_searching[i] &= ~is_found


@inline
def _likely_split(block: Record, s: Record, i: int) -> float:
    """For the first guess of a price at which both deadlines bind."""
    return 0.9 * balanced_bits(s, block.cap[2, i])


@inline
def _spare_time(block: Record, s: Record, i: int) -> float:
    first, second = s.nodes[0].bits * block.slowness[0, i], s.nodes[1].bits * block.slowness[1, i]
    return s.deadline - s.b * (first + second)


@stage
def _go_on(block: Record, system: Record) -> None:
    for i in range(LANES):
        s = lane(system, i)
        # A lane that is still searching has not converged.
        is_open = (
            (block.is_open[i] != 0)
            & (block.is_searching[i] == 0)
            & (block.status[i] == NOT_CONVERGED)
        )
        piece, split, time = block.piece[i], block.split[i], sharing_time(block, s, i)
        filling, guess = (
            lesser(_spare_time(block, s, i) / time, s.max_shared_bits),
            _likely_split(block, s, i),
        )
        is_short = filling < lesser(balanced_split(block, s, i), s.max_shared_bits)
        is_fixed = (piece == SHARED) | ((piece == BALANCED) & (block.is_between[i] == 0))
        is_idle = (block.price[i] <= LEAST_PRICE) & (block.nu[i] > 0.0)

        following = RELAY if piece == BROADCAST else piece
        # The users have time to spare, and the relay can use it.
        following = RELAY if is_fixed & is_idle else following
        # The relay is late even at full speed.
        following = (
            BROADCAST if is_fixed & (split * time < relay_computing_time(s, split)) else following
        )
        # If the users' deadline alone binds, m fills it.
        after_even = SHARED if filling == s.max_shared_bits else BALANCED if is_short else EVEN
        following = after_even if piece == EVEN else following
        block.split[i] = (guess if is_short else filling) if piece == EVEN else split
        block.is_open[i], block.piece[i] = is_open, following if is_open else piece
        block.is_searching[i] = is_open & (following != piece)


@stage
def _finish(block: Record, system: Record) -> None:
    """Apply the last step to the times themselves, so that they fill the deadline."""
    for i in range(LANES):
        s = lane(system, i)
        step = block.step[i]
        block.is_open[i] &= block.is_searching[i] == 0
        block.user_pace[i] = greater(
            block.user_pace[i] * (1.0 - block.user_elasticity[i] * step), s.a
        )
        block.relay_pace[i] = greater(
            block.relay_pace[i] * (1.0 - block.relay_elasticity[i] * step), s.r
        )
    for slot in range(3):
        for i in range(LANES):
            rate = block.rate[slot, i] / (1.0 - block.elasticity[slot, i] * block.step[i])
            block.rate[slot, i] = rate = lesser(rate, block.cap[slot, i])
            block.slowness[slot, i] = 1.0 / rate
    for i in range(LANES):
        s = lane(system, i)
        is_between, split = block.is_between[i] != 0, block.split[i]
        balanced = rounded_up(s, balanced_split(block, s, i))
        shared = balanced if is_between else split
        if block.is_open[i]:
            block.shared_bits[i] = shared
            block.user_seconds_per_bit[i], block.relay_seconds_per_bit[i] = (
                block.user_pace[i],
                block.relay_pace[i],
            )
            block.status[i] = OPTIMAL
    for slot in range(3):
        for i in range(LANES):
            s = lane(system, i)
            bits = slot_bits(block, s, slot, i)
            time, snr = s.b * bits * block.slowness[slot, i], snr_at(block.rate[slot, i])
            time, snr = (time, snr) if bits > 0.0 else (0.0, 0.0)
            set_slot(block, slot, i, block.is_open[i] != 0, time, snr)
