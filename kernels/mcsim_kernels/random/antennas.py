"""A relay with several antennas. See docs/antennas.md.

A link's vector counts only through its squared norm. The broadcast also needs the two users'
misalignment: 1 - |h_1b^H h_2b|^2 / (|h_1b|^2 |h_2b|^2), which is 0 for one antenna.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mcsim_kernels.array_types import Floats
from mcsim_kernels.compiler.intrinsics import from_bits, select
from mcsim_kernels.compiler.jit import entry, inline, stage
from mcsim_kernels.compiler.tasks import Tasks, share_out
from mcsim_kernels.maths.elementary import exp, log
from .fading import TRIALS_PER_TASK, nakagami, philox, signed, uniforms

_ONE_BITS, _LOW_WORD = 1023 << 52, 0xFFFFFFFF
_MISALIGNMENT = 16  # its link in the counter
_NEXT = np.uint64(1)
_NEARLY_ALIKE = 0.01
_FEW = 16  # Up to here, adding exponentials is quicker than drawing a gamma variable.


class _Rows(NamedTuple):
    seed: int
    first_trial: int
    antennas: int
    out: Floats  # (row, trial)


class _Beams(NamedTuple):
    fading: Floats  # (link, trial)
    misalignment: Floats
    mean_gains: Floats  # (user, trial), or (user, 1) for all trials


@inline
def _uniform(word: int) -> float:
    """One word will do: it cuts an antenna's gain off only where its chance is 1e-10."""
    return (from_bits(_ONE_BITS | (word << 20)) - 1.0) + 2.0**-33


@stage
def _draw_products(seed: int, first: int, link: int, attempt: int, count: int, out: Floats) -> None:
    """Each of up to four uniform numbers. Multiplying in place would keep the loop scalar."""
    for i in range(out.size):
        one, two, three, four = philox(seed, first + i, link & _LOW_WORD, attempt & _LOW_WORD)
        pair = _uniform(one) * select(count > 1, _uniform(two), 1.0)
        other = select(count > 2, _uniform(three), 1.0) * select(count > 3, _uniform(four), 1.0)
        out[i] = pair * other


@stage
def _add_exponentials(job: _Rows, first: int, link: int, out: Floats, spare: Floats) -> None:
    _draw_products(job.seed, first, link, 0, job.antennas, out)
    for attempt in range(1, (job.antennas + 3) // 4):
        _draw_products(job.seed, first, link, attempt, job.antennas - 4 * attempt, spare)
        for i in range(out.size):
            out[i] *= spare[i]
    for i in range(out.size):
        out[i] = -log(out[i])


@stage
def _norm_task(work: tuple[_Rows, Floats], index: int, worker: int) -> None:
    (job, spare), start = work, index * TRIALS_PER_TASK
    for link in range(len(job.out)):
        out = job.out[link, start : start + TRIALS_PER_TASK]
        if job.antennas <= _FEW:
            _add_exponentials(job, job.first_trial + start, link, out, spare[worker, : out.size])
            continue
        nakagami(job.seed, job.first_trial + start, link, np.float64(job.antennas), out)
        for i in range(out.size):
            out[i] *= job.antennas


@stage
def _misalignment_task(job: _Rows, index: int, _worker: int) -> None:
    """Under Rayleigh fading it is Beta(N - 1, 1), whatever the norms."""
    start, root = index * TRIALS_PER_TASK, 1.0 / (job.antennas - 1)
    out = job.out[0, start : start + TRIALS_PER_TASK]
    for i in range(out.size):
        out[i] = uniforms(job.seed, job.first_trial + start + i, _MISALIGNMENT, 0)[0]
    for i in range(out.size):
        out[i] = exp(root * log(out[i]))


@inline
def _kept(first: float, second: float, apart: float) -> tuple[float, float]:
    """The fractions of the users' gains that the best beam keeps."""
    aligned = 1.0 - apart
    root_1, root_2 = math.sqrt(first), math.sqrt(second)
    # This is A + B - 2C, in a form that does not cancel when the channels are nearly alike.
    gap = root_1 - root_2
    share = apart / (gap * gap + 2.0 * root_1 * root_2 * apart / (1.0 + math.sqrt(aligned)))
    follows_1, follows_2 = aligned * second >= first, aligned * first >= second
    return (
        select(follows_1, 1.0, select(follows_2, aligned, share * second)),
        select(follows_1, aligned, select(follows_2, 1.0, share * first)),
    )


@inline
def _steer(one: Floats, other: Floats, i: int, mean_1: float, mean_2: float, apart: float) -> None:
    kept_1, kept_2 = _kept(mean_1 * one[i], mean_2 * other[i], apart)
    one[i] *= kept_1
    other[i] *= kept_2


@stage
def _beam_task(job: _Beams, index: int, _worker: int) -> None:
    start = index * TRIALS_PER_TASK
    stop = start + TRIALS_PER_TASK
    one, other = job.fading[2, start:stop], job.fading[3, start:stop]
    apart = job.misalignment[start:stop]
    if job.mean_gains.shape[1] == 1:
        mean_1, mean_2 = job.mean_gains[0, 0], job.mean_gains[1, 0]
        for i in range(one.size):
            _steer(one, other, i, mean_1, mean_2, apart[i])
        return
    means_1, means_2 = job.mean_gains[0, start:stop], job.mean_gains[1, start:stop]
    for i in range(one.size):
        _steer(one, other, i, means_1[i], means_2[i], apart[i])


_norms = Tasks("norms", _norm_task)
_misalignments = Tasks("misalignments", _misalignment_task)
_beams = Tasks("beams", _beam_task)


def _tasks_for(rows: Floats) -> int:
    return math.ceil(rows.shape[-1] / TRIALS_PER_TASK)


def draw_norms(antennas: int, seed: int, first: int, fading: Floats, threads: int) -> None:
    """Fill fading[link, trial] with |h|^2, for Rayleigh fading of unit mean at each antenna."""
    job = _Rows(signed(seed), first, antennas, fading), np.empty((threads, TRIALS_PER_TASK))
    share_out([_norms.of(job, _tasks_for(fading))], threads)


def draw_misalignment(antennas: int, seed: int, first: int, out: Floats, threads: int) -> None:
    job = _Rows(signed(seed), first, antennas, out[None])
    share_out([_misalignments.of(job, _tasks_for(out))], threads)


def steer(fading: Floats, misalignment: Floats, mean_gains: Floats, threads: int) -> None:
    """Turn the broadcast's norms into the gains of the beam that best serves the weaker user."""
    share_out([_beams.of(_Beams(fading, misalignment, mean_gains), _tasks_for(fading))], threads)


@inline
def _left_beside(parts: Floats, one: Any, other: Any, count: int, factor: complex) -> float:
    """The squared norm of the other vector less `factor` times the one."""
    left = 0.0
    for antenna in range(count):
        i, j = one + np.uint64(2 * antenna), other + np.uint64(2 * antenna)
        x = parts[j] - (factor.real * parts[i] - factor.imag * parts[i + _NEXT])
        y = parts[j + _NEXT] - (factor.real * parts[i + _NEXT] + factor.imag * parts[i])
        left += x * x + y * y
    return left


@inline
def _measure_pair(parts: Floats, one: Any, count: int) -> tuple[float, float, float, float]:
    """Of the vector at `one` and the next: their squared norms, and their inner product."""
    norm_1 = norm_2 = real = imaginary = 0.0
    for antenna in range(count):
        i, j = one + np.uint64(2 * antenna), one + np.uint64(2 * (count + antenna))
        a, b, c, d = parts[i], parts[i + _NEXT], parts[j], parts[j + _NEXT]
        norm_1, norm_2 = norm_1 + (a * a + b * b), norm_2 + (c * c + d * d)
        real, imaginary = real + (a * c + b * d), imaginary + (a * d - b * c)
    return norm_1, norm_2, real, imaginary


@entry
def measure(parts: Floats, count: int, broadcast: int, norms: Floats, misalignment: Floats) -> None:
    """`parts` runs over trials, four links, so many antennas, and the real and imaginary part.
    The broadcast goes over the link `broadcast` and the next."""
    for trial in range(misalignment.size):
        for link in range(0, 4, 2):
            one = np.uint64(2 * count * (4 * trial + link))
            norm_1, norm_2, real, imaginary = _measure_pair(parts, one, count)
            norms[link, trial], norms[link + 1, trial] = norm_1, norm_2
            if link != broadcast:
                continue
            apart = 1.0 - (real * real + imaginary * imaginary) / (norm_1 * norm_2)
            if apart < _NEARLY_ALIKE:  # What is left of one beside the other keeps its digits.
                factor, other = (
                    complex(real / norm_1, imaginary / norm_1),
                    one + np.uint64(2 * count),
                )
                apart = _left_beside(parts, one, other, count, factor) / norm_2
            misalignment[trial] = apart if apart <= 1.0 else 0.0  # A dead link gives NaN.
