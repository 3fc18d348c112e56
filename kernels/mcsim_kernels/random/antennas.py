"""A relay with several antennas. See docs/antennas.md.

A link's vector counts only through its squared norm. The broadcast also needs the two users'
misalignment: 1 - |h_1b^H h_2b|^2 / (|h_1b|^2 |h_2b|^2), which is 0 for one antenna.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mcsim_kernels.array_types import Floats
from mcsim_kernels.compiler.intrinsics import select
from mcsim_kernels.compiler.jit import entry, inline, stage
from mcsim_kernels.compiler.tasks import Tasks
from mcsim_kernels.maths.elementary import exp, log
from .fading import H1B, H2B, USERS, nakagami
from .philox import (
    LOW_WORD,
    MISALIGNMENT_STREAM,
    TRIALS_PER_TASK,
    coarse_uniform,
    philox,
    signed,
    task_count,
    uniforms,
)

_FEW_ANTENNAS = 16  # Up to here, adding exponentials is quicker than drawing a gamma variable.
_NEARLY_ALIKE = 0.01  # Below this misalignment, its plain formula loses digits.
_LINKS = 2 * USERS
_IMAGINARY = np.uint64(1)  # An imaginary part follows its real part.


class _Rows(NamedTuple):
    seed: int
    first_trial: int
    antennas: int
    out: Floats  # (row, trial)


class _Beams(NamedTuple):
    fading: Floats  # (link, trial)
    misalignment: Floats
    mean_gains: Floats  # (user, trial), or (user, 1) for all trials


# Rayleigh fading, drawn without its vectors


@stage
def _draw_products(seed: int, first: int, link: int, attempt: int, count: int, out: Floats) -> None:
    """Fill `out` with products of `count` uniform numbers, but at most four.

    Coarse numbers will do: they cut an antenna's gain off only where its chance is 1e-10.
    Multiplying `out` in place would keep the loop scalar.
    """
    for i in range(out.size):
        one, two, three, four = philox(seed, first + i, link & LOW_WORD, attempt & LOW_WORD)
        factor_1 = coarse_uniform(one)
        factor_2 = select(count > 1, coarse_uniform(two), 1.0)
        factor_3 = select(count > 2, coarse_uniform(three), 1.0)
        factor_4 = select(count > 3, coarse_uniform(four), 1.0)
        out[i] = (factor_1 * factor_2) * (factor_3 * factor_4)


@stage
def _add_exponentials(job: _Rows, first: int, link: int, out: Floats, spare: Floats) -> None:
    """Fill `out` with -ln(u_1 ... u_N), which is the sum of N antennas' exponential gains."""
    _draw_products(job.seed, first, link, 0, job.antennas, out)
    for attempt in range(1, (job.antennas + 3) // 4):
        _draw_products(job.seed, first, link, attempt, job.antennas - 4 * attempt, spare)
        for i in range(out.size):
            out[i] *= spare[i]
    for i in range(out.size):
        out[i] = -log(out[i])


@stage
def _norm_task(work: tuple[_Rows, Floats], index: int, worker: int) -> None:
    """Each link's |h|^2 is Gamma(N)."""
    job, spare = work
    start = index * TRIALS_PER_TASK
    for link in range(len(job.out)):
        out = job.out[link, start : start + TRIALS_PER_TASK]
        if job.antennas <= _FEW_ANTENNAS:
            _add_exponentials(job, job.first_trial + start, link, out, spare[worker, : out.size])
        else:
            nakagami(job.seed, job.first_trial + start, link, np.float64(job.antennas), out)
            for i in range(out.size):
                out[i] *= job.antennas


@stage
def _misalignment_task(job: _Rows, index: int, _worker: int) -> None:
    """u^(1 / (N - 1)), since the misalignment is Beta(N - 1, 1), whatever the norms."""
    start = index * TRIALS_PER_TASK
    exponent = 1.0 / (job.antennas - 1)
    out = job.out[0, start : start + TRIALS_PER_TASK]
    for i in range(out.size):
        out[i] = uniforms(job.seed, job.first_trial + start + i, MISALIGNMENT_STREAM, 0)[0]
    for i in range(out.size):
        out[i] = exp(exponent * log(out[i]))


_norms = Tasks("norms", _norm_task)
_misalignments = Tasks("misalignments", _misalignment_task)


def draw_norms(antennas: int, seed: int, first: int, fading: Floats, threads: int) -> None:
    """Fill fading[link, trial] with |h|^2, for Rayleigh fading of unit mean at each antenna."""
    job = _Rows(signed(seed), first, antennas, fading)
    spare = np.empty((threads, TRIALS_PER_TASK))
    _norms((job, spare), task_count(fading), threads)


def draw_misalignment(antennas: int, seed: int, first: int, out: Floats, threads: int) -> None:
    job = _Rows(signed(seed), first, antennas, out[None])
    _misalignments(job, task_count(out), threads)


# The broadcast beam


@inline
def _kept_by_beam(gain_1: float, gain_2: float, misalignment: float) -> tuple[float, float]:
    """The fractions of the users' gains A and B that the best beam keeps.

    With C = |h_1b^H h_2b|, it follows the weaker user if C is at least that user's gain. Otherwise
    it gives both (A B - C^2) / (A + B - 2 C).
    """
    alignment = 1.0 - misalignment  # C^2 / (A B)
    root_1 = math.sqrt(gain_1)
    root_2 = math.sqrt(gain_2)
    gap = root_1 - root_2
    # This is A + B - 2 C, in a form that does not cancel when the channels are nearly alike.
    divisor = gap * gap + 2.0 * root_1 * root_2 * misalignment / (1.0 + math.sqrt(alignment))
    balanced = misalignment / divisor
    follows_1 = alignment * gain_2 >= gain_1
    follows_2 = alignment * gain_1 >= gain_2
    kept_1 = select(follows_1, 1.0, select(follows_2, alignment, balanced * gain_2))
    kept_2 = select(follows_1, alignment, select(follows_2, 1.0, balanced * gain_1))
    return kept_1, kept_2


@inline
def _steer(
    h1b: Floats, h2b: Floats, i: int, mean_1: float, mean_2: float, misalignment: float
) -> None:
    kept_1, kept_2 = _kept_by_beam(mean_1 * h1b[i], mean_2 * h2b[i], misalignment)
    h1b[i] *= kept_1
    h2b[i] *= kept_2


@stage
def _beam_task(job: _Beams, index: int, _worker: int) -> None:
    """Reads the misalignment and the mean gains, and scales the fading of h1b and h2b."""
    start = index * TRIALS_PER_TASK
    stop = start + TRIALS_PER_TASK
    h1b = job.fading[H1B, start:stop]
    h2b = job.fading[H2B, start:stop]
    misalignment = job.misalignment[start:stop]
    if job.mean_gains.shape[1] == 1:
        mean_1 = job.mean_gains[0, 0]
        mean_2 = job.mean_gains[1, 0]
        for i in range(h1b.size):
            _steer(h1b, h2b, i, mean_1, mean_2, misalignment[i])
        return
    means_1 = job.mean_gains[0, start:stop]
    means_2 = job.mean_gains[1, start:stop]
    for i in range(h1b.size):
        _steer(h1b, h2b, i, means_1[i], means_2[i], misalignment[i])


_beams = Tasks("beams", _beam_task)


def steer(fading: Floats, misalignment: Floats, mean_gains: Floats, threads: int) -> None:
    """Turn the broadcast's norms into the gains of the beam that is best for the weaker user."""
    _beams(_Beams(fading, misalignment, mean_gains), task_count(fading), threads)


# A user's own vectors. Unsigned indices spare Numba's test for negative ones.


@inline
def _residual_norm(parts: Floats, first: Any, second: Any, antennas: int, factor: complex) -> float:
    """|y - factor x|^2, for the vectors x and y that start at `first` and `second`."""
    norm = 0.0
    for antenna in range(antennas):
        x = first + np.uint64(2 * antenna)
        y = second + np.uint64(2 * antenna)
        x_real, x_imaginary = parts[x], parts[x + _IMAGINARY]
        real = parts[y] - (factor.real * x_real - factor.imag * x_imaginary)
        imaginary = parts[y + _IMAGINARY] - (factor.real * x_imaginary + factor.imag * x_real)
        norm += real * real + imaginary * imaginary
    return norm


@inline
def _measure_pair(parts: Floats, first: Any, antennas: int) -> tuple[float, float, float, float]:
    """|x|^2, |y|^2 and the two parts of x^H y, for the vector x at `first` and the next one, y."""
    norm_1 = norm_2 = real = imaginary = 0.0
    for antenna in range(antennas):
        x = first + np.uint64(2 * antenna)
        y = first + np.uint64(2 * (antennas + antenna))
        x_real, x_imaginary = parts[x], parts[x + _IMAGINARY]
        y_real, y_imaginary = parts[y], parts[y + _IMAGINARY]
        norm_1 += x_real * x_real + x_imaginary * x_imaginary
        norm_2 += y_real * y_real + y_imaginary * y_imaginary
        real += x_real * y_real + x_imaginary * y_imaginary
        imaginary += x_real * y_imaginary - x_imaginary * y_real
    return norm_1, norm_2, real, imaginary


@entry
def measure(
    parts: Floats, antennas: int, broadcast: int, norms: Floats, misalignment: Floats
) -> None:
    """Fill norms[link, trial] with |h|^2, and misalignment[trial] with that of the broadcast.

    `parts` is flat, and runs over (trial, link, antenna, real or imaginary part). The broadcast
    goes over the link `broadcast` and the next.
    """
    for trial in range(misalignment.size):
        for link in range(0, _LINKS, USERS):  # the forward pair, then the backward one
            first = np.uint64(2 * antennas * (_LINKS * trial + link))
            norm_1, norm_2, real, imaginary = _measure_pair(parts, first, antennas)
            norms[link, trial] = norm_1
            norms[link + 1, trial] = norm_2
            if link != broadcast:
                continue
            found = 1.0 - (real * real + imaginary * imaginary) / (norm_1 * norm_2)
            if found < _NEARLY_ALIKE:  # The part of y that is orthogonal to x keeps its digits.
                projection = complex(real / norm_1, imaginary / norm_1)
                second = first + np.uint64(2 * antennas)
                found = _residual_norm(parts, first, second, antennas, projection) / norm_2
            misalignment[trial] = found if found <= 1.0 else 0.0  # A link of no gain gives NaN.
