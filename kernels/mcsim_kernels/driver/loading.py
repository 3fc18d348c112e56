"""Bring draws and a user's decisions into a block, from the rows whose addresses a system has."""

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import lesser, smaller
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import floats_at, lane
from mcsim_kernels.problem.block import LANES, is_users_decision, opening_status
from mcsim_kernels.problem.constants import (
    BROADCAST,
    SENDING_SLOTS,
    UPLINK_1,
    UPLINK_2,
    USER_1,
    USER_2,
)
from mcsim_kernels.problem.system import H1B, H1F, H2B, H2F


@inline
def is_consecutive(scratch: Record, count: int) -> bool:
    """Whether the block is a full run of trials, which can be moved as vectors. Trials rise."""
    return count == LANES and scratch.trial[LANES - 1] - scratch.trial[0] == LANES - 1


@inline
def set_gains(
    block: Record, s: Record, i: int, h1f: float, h2f: float, h1b: float, h2b: float
) -> None:
    """The paper's gamma for each slot, from the four links' fading. The broadcast must reach the
    user with the weaker link."""
    snr_1, snr_2 = s.nodes[USER_1].snr, s.nodes[USER_2].snr
    block.gain[UPLINK_1, i] = snr_1 * h1f
    block.gain[UPLINK_2, i] = snr_2 * h2f
    block.gain[BROADCAST, i] = lesser(snr_1 * h1b, snr_2 * h2b)


@stage
def load(block: Record, scratch: Record, source: Record, system: Record, count: int) -> None:
    """Writes `gain`, `status`, `shared_bits` and any given `tau`, for the first `count` trials of
    `scratch.trial`. The spare lanes repeat the last draw.

    `source` is the job's system, which has the addresses, and `system` is that or its wide form.
    """
    h1f, h2f = floats_at(source.links[H1F]), floats_at(source.links[H2F])
    h1b, h2b = floats_at(source.links[H1B]), floats_at(source.links[H2B])
    if is_consecutive(scratch, count):
        first = scratch.trial[0]
        for i in range(LANES):
            trial = first + np.uint64(i)
            set_gains(block, lane(system, i), i, h1f[trial], h2f[trial], h1b[trial], h2b[trial])
    else:
        for i in range(LANES):
            trial = scratch.trial[smaller(i, count - 1)]
            set_gains(block, lane(system, i), i, h1f[trial], h2f[trial], h1b[trial], h2b[trial])
    for i in range(LANES):
        block.status[i] = opening_status(system, i, i < count)
        block.shared_bits[i] = lane(system, i).max_shared_bits * system.most_share
    if is_users_decision(source):
        shares = floats_at(source.given_shares)
        for i in range(count):
            block.shared_bits[i] = shares[scratch.trial[i]] * lane(system, i).max_shared_bits
    if source.times_are_given:
        for slot in range(SENDING_SLOTS):
            times = floats_at(source.given_times[slot])
            for i in range(count):
                block.tau[slot, i] = times[scratch.trial[i]]
