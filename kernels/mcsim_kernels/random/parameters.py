"""The uniform numbers behind random parameters, and the power that a random geometry needs."""

import math
import zlib
from typing import NamedTuple

import numpy as np

from mcsim_kernels.array_types import Floats
from mcsim_kernels.compiler.jit import stage
from mcsim_kernels.compiler.tasks import Tasks, share_out
from mcsim_kernels.maths.elementary import exp, log
from .fading import TRIALS_PER_TASK, signed, uniforms

_PARAMETERS = 2**31  # The counter's links from here on are those of parameters.


class _Chances(NamedTuple):
    seed: int
    first_trial: int
    link: int
    out: Floats


class _Powers(NamedTuple):
    bases: Floats  # to be replaced
    exponents: Floats


@stage
def _chance_task(job: _Chances, index: int, _worker: int) -> None:
    start = index * TRIALS_PER_TASK
    out = job.out[start : start + TRIALS_PER_TASK]
    for i in range(out.size):
        out[i] = uniforms(job.seed, job.first_trial + start + i, job.link, 0)[0]


@stage
def _power_task(job: _Powers, index: int, _worker: int) -> None:
    start = index * TRIALS_PER_TASK
    values = job.bases[start : start + TRIALS_PER_TASK]
    exponents = job.exponents[start : start + TRIALS_PER_TASK]
    for i in range(values.size):
        values[i] = exponents[i] * log(values[i])
    for i in range(values.size):
        values[i] = exp(values[i])


_chances, _powers = Tasks("chances", _chance_task), Tasks("powers", _power_task)


def draw_chances(name: str, seed: int, first: int, out: Floats, threads: int) -> None:
    """Numbers in (0, 1) that depend on the seed, the trial and the parameter's name alone."""
    job = _Chances(signed(seed), first, _PARAMETERS | zlib.crc32(name.encode()), out)
    share_out([_chances.of(job, math.ceil(out.size / TRIALS_PER_TASK))], threads)


def power(base: Floats | float, exponent: Floats | float, threads: int) -> Floats | float:
    """For results within 1e300 of 1. Unlike NumPy's, it gives the same bits on every CPU."""
    shape = np.broadcast_shapes(np.shape(base), np.shape(exponent))
    if not shape:
        return base**exponent
    job = _Powers(np.full(shape, base), np.full(shape, exponent))
    share_out([_powers.of(job, math.ceil(shape[0] / TRIALS_PER_TASK))], threads)
    return job.bases
