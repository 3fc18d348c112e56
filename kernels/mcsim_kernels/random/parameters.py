"""The values of random parameters, and the power that a random geometry needs."""

import math
import zlib
from typing import NamedTuple

import numpy as np

from mcsim_kernels.array_types import Floats
from mcsim_kernels.compiler.intrinsics import fma
from mcsim_kernels.compiler.jit import stage
from mcsim_kernels.compiler.tasks import Tasks, share_out
from mcsim_kernels.maths.elementary import clamp, exp, log, log1p
from mcsim_kernels.maths.normal import normal_quantile
from .distribution_form import CHOICE, EXPONENTIAL, NORMAL, DistributionForm
from .fading import TRIALS_PER_TASK, signed, uniforms

_PARAMETERS = 2**31  # The counter's links from here on are those of parameters.


class _Values(NamedTuple):
    seed: int
    first_trial: int
    link: int
    law: DistributionForm
    out: Floats


class _Powers(NamedTuple):
    bases: Floats  # to be replaced
    exponents: Floats  # as many, or one for all


@stage
def _value_task(job: _Values, index: int, _worker: int) -> None:
    start, law = index * TRIALS_PER_TASK, job.law
    out = job.out[start : start + TRIALS_PER_TASK]
    for i in range(out.size):
        chance = uniforms(job.seed, job.first_trial + start + i, job.link, 0)[0]
        out[i] = fma(law.width, chance, law.start)
    if law.curve == CHOICE:
        for i in range(out.size):
            out[i] = law.choices[np.uint64(out[i] * law.choices.size)]
        return
    for i in range(out.size if law.curve == NORMAL else 0):
        out[i] = normal_quantile(out[i])
    for i in range(out.size if law.curve == EXPONENTIAL else 0):
        out[i] = -log1p(-out[i])
    for i in range(out.size):
        out[i] = fma(law.scale, out[i], law.shift)
    for i in range(out.size if law.is_level else 0):
        out[i] = exp(clamp(out[i], -700.0, 700.0))
    for i in range(out.size):
        out[i] = clamp(out[i], law.low, law.high)


@stage
def _power_task(job: _Powers, index: int, _worker: int) -> None:
    start = index * TRIALS_PER_TASK
    values = job.bases[start : start + TRIALS_PER_TASK]
    if job.exponents.size == 1:
        exponent = job.exponents[0]
        for i in range(values.size):
            values[i] = exponent * log(values[i])
    else:
        exponents = job.exponents[start : start + TRIALS_PER_TASK]
        for i in range(values.size):
            values[i] = exponents[i] * log(values[i])
    for i in range(values.size):
        values[i] = exp(values[i])


_values, _powers = Tasks("values", _value_task), Tasks("powers", _power_task)


def draw_values(
    name: str, law: DistributionForm, seed: int, first: int, out: Floats, threads: int
) -> None:
    """The law's quantiles of numbers that depend on the seed, the trial and the name alone."""
    job = _Values(signed(seed), first, _PARAMETERS | zlib.crc32(name.encode()), law, out)
    share_out([_values.of(job, math.ceil(out.size / TRIALS_PER_TASK))], threads)


def power(base: Floats | float, exponent: Floats | float, threads: int) -> Floats | float:
    """For results within 1e300 of 1. Unlike NumPy's, it gives the same bits on every CPU."""
    shape = np.broadcast_shapes(np.shape(base), np.shape(exponent))
    if not shape:
        return base**exponent
    job = _Powers(np.full(shape, base), np.array(exponent, ndmin=1))
    share_out([_powers.of(job, math.ceil(shape[0] / TRIALS_PER_TASK))], threads)
    return job.bases
