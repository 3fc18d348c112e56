"""Bring draws and decisions from a system's rows into a block."""

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.integers import smaller
from mcsim_kernels.compiler.intrinsics import lesser
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.records import floats_at, lane
from mcsim_kernels.problem.block import LANES, opening_status


@inline
def is_consecutive(scratch: Record, count: int) -> bool:
    """Whether the block is a full run of trials, which can be moved as vectors. Trials rise."""
    return count == LANES and scratch.trial[LANES - 1] - scratch.trial[0] == LANES - 1


@inline
def set_gains(
    block: Record, s: Record, i: int, h1f: float, h2f: float, h1b: float, h2b: float
) -> None:
    first, second = s.nodes[0].snr, s.nodes[1].snr
    block.gain[0, i], block.gain[1, i] = first * h1f, second * h2f
    block.gain[2, i] = lesser(first * h1b, second * h2b)


@stage
def load(block: Record, scratch: Record, rows: Record, system: Record, count: int) -> None:
    """Take the draws of the first `count` of `scratch.trial`. The other lanes repeat the last.

    `rows` is the job's system, which has the addresses, and `system` is that or its wide form.
    """
    h1f, h2f = floats_at(rows.links[0]), floats_at(rows.links[1])
    h1b, h2b = floats_at(rows.links[2]), floats_at(rows.links[3])
    if is_consecutive(scratch, count):
        first = scratch.trial[0]
        for i in range(LANES):
            n = first + np.uint64(i)
            set_gains(block, lane(system, i), i, h1f[n], h2f[n], h1b[n], h2b[n])
    else:
        for i in range(LANES):
            n = scratch.trial[smaller(i, count - 1)]
            set_gains(block, lane(system, i), i, h1f[n], h2f[n], h1b[n], h2b[n])
    for i in range(LANES):
        block.status[i] = opening_status(system, i, i < count)
        block.shared_bits[i] = lane(system, i).max_shared_bits * system.most_share
    for i in range(count if rows.decisions > 0 else 0):
        block.shared_bits[i] = (
            floats_at(rows.decided[0])[scratch.trial[i]] * lane(system, i).max_shared_bits
        )
    for slot in range(rows.decisions - 1):
        for i in range(count):
            block.tau[slot, i] = floats_at(rows.decided[1 + slot])[scratch.trial[i]]
