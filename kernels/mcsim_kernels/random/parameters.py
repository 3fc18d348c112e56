"""The values of random parameters, and the power that a random geometry needs."""

import zlib
from types import FunctionType
from typing import NamedTuple

import numpy as np

from mcsim_kernels.array_types import Floats
from mcsim_kernels.compiler.intrinsics import fma
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.tasks import Tasks
from mcsim_kernels.maths.elementary import clamp, exp, log, log1p
from mcsim_kernels.maths.normal import normal_quantile
from . import distribution_form
from .distribution_form import DistributionForm
from .philox import PARAMETER_STREAMS, TRIALS_PER_TASK, signed, task_count, uniforms


class _Values(NamedTuple):
    seed: int
    first_trial: int
    stream: int
    form: DistributionForm
    out: Floats


class _Powers(NamedTuple):
    bases: Floats  # to be replaced
    exponents: Floats  # as many, or one for all


@inline
def _indices(values: Floats) -> range:
    return range(values.size)


# These take the place of NumPy's. They vectorise, and give the same bits on every CPU.
_PRIMITIVES = {
    "indices": _indices,
    "fma": fma,
    "clamp": clamp,
    "exp": exp,
    "log1p": log1p,
    "normal_quantile": normal_quantile,
}
_to_quantiles = stage(
    FunctionType(distribution_form.to_quantiles.__code__, vars(distribution_form) | _PRIMITIVES)
)


@stage
def _value_task(job: _Values, index: int, _worker: int) -> None:
    start = index * TRIALS_PER_TASK
    form = job.form
    out = job.out[start : start + TRIALS_PER_TASK]
    for i in range(out.size):
        chance = uniforms(job.seed, job.first_trial + start + i, job.stream, 0)[0]
        out[i] = fma(form.width, chance, form.start)
    _to_quantiles(form, out)


@stage
def _power_task(job: _Powers, index: int, _worker: int) -> None:
    """Replace each base by exp(exponent * ln base)."""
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


_values = Tasks("values", _value_task)
_powers = Tasks("powers", _power_task)


def draw_values(
    name: str, form: DistributionForm, seed: int, first: int, out: Floats, threads: int
) -> None:
    """Fill `out` with quantiles of numbers that depend on the seed, trial and name alone."""
    stream = PARAMETER_STREAMS | zlib.crc32(name.encode())
    job = _Values(signed(seed), first, stream, form, out)
    _values(job, task_count(out), threads)


def power(base: Floats | float, exponent: Floats | float, threads: int) -> Floats | float:
    """For results within 1e300 of 1. Unlike NumPy's, it gives the same bits on every CPU."""
    shape = np.broadcast_shapes(np.shape(base), np.shape(exponent))
    if not shape:
        return base**exponent
    job = _Powers(np.full(shape, base), np.array(exponent, ndmin=1))
    _powers(job, task_count(job.bases), threads)
    return job.bases
