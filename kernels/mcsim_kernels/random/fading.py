"""Fading power gains of unit mean, and shadowing.

Each fading model is a stage that fills `out` with one link's gains, for the trials from `first` on.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from mcsim_kernels.array_types import Floats
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.tasks import Tasks, Work, share_out
from mcsim_kernels.maths.elementary import exp, log, sin
from .philox import SHADOWING_STREAMS, TRIALS_PER_TASK, signed, task_count, uniforms

USERS = 2
# The rows of `fading`: each user's forward link, and then each user's backward link.
H1F, H2F, H1B, H2B = range(4)


class _Fading(NamedTuple):
    seed: int
    first_trial: int
    shape: float  # K or m, if the model has one
    fading: Floats  # (link, trial), to be filled


class _Shadowing(NamedTuple):
    seed: int
    first_trial: int
    spread: float  # the standard deviation, in nepers
    fading: Floats  # (link, trial), to be multiplied
    scratch: Floats  # (worker, trial)


@inline
def _normal(size: float, phase: float) -> float:
    """A standard normal number from two uniform ones, by Box and Muller's method."""
    return math.sqrt(-2.0 * log(size)) * sin(math.pi * (phase - 0.5))


@stage
def rayleigh(seed: int, first: int, link: int, _shape: float, out: Floats) -> None:
    """-ln u, which is exponential."""
    for i in range(out.size):
        out[i] = uniforms(seed, first + i, link, 0)[0]
    for i in range(out.size):
        out[i] = -log(out[i])


@stage
def rician(seed: int, first: int, link: int, k_factor: float, out: Floats) -> None:
    """|sqrt(K) + w|^2 / (K + 1), where w is complex normal with unit power."""
    direct = math.sqrt(k_factor)
    for i in range(out.size):
        size, phase = uniforms(seed, first + i, link, 0)
        scattered = math.sqrt(-log(size))
        half_sine = sin(0.5 * math.pi * phase)
        # The cosine rule, in a form that cannot round below zero.
        gap = direct - scattered
        out[i] = (gap * gap + 4.0 * direct * scattered * half_sine * half_sine) / (k_factor + 1.0)


@inline
def _try_gamma(seed: int, trial: int, link: int, attempt: int, shape: float) -> float:
    """One attempt of Marsaglia and Tsang's method (ACM TOMS 26, 2000); 0 if it is rejected."""
    size, phase = uniforms(seed, trial, link, 2 * attempt)
    test, boost = uniforms(seed, trial, link, 2 * attempt + 1)
    normal = _normal(size, phase)
    # The method needs a shape of at least 1. Gamma(m) is Gamma(m + 1) times uniform^(1 / m).
    mode = (shape + 1.0 if shape < 1.0 else shape) - 1.0 / 3.0
    root = max(1.0 + normal / math.sqrt(9.0 * mode), 1e-100)
    cube = root * root * root
    is_accepted = log(test) < 0.5 * normal * normal + mode * (1.0 - cube + log(cube))
    scale = exp(log(boost) / shape) if shape < 1.0 else 1.0
    return mode * cube * scale if is_accepted else 0.0


@stage
def nakagami(seed: int, first: int, link: int, shape: float, out: Floats) -> None:
    """Gamma(m) / m. The first loop vectorises, and the second retries the few rejected draws."""
    for i in range(out.size):
        out[i] = _try_gamma(seed, first + i, link, 0, shape) / shape
    for i in range(out.size):
        attempt = 0
        while out[i] == 0.0:
            attempt += 1
            out[i] = _try_gamma(seed, first + i, link, attempt, shape) / shape


@stage
def no_fading(_seed: int, _first: int, _link: int, _shape: float, out: Floats) -> None:
    for i in range(out.size):
        out[i] = 1.0


_MODELS = {"rayleigh": rayleigh, "rician": rician, "nakagami": nakagami, "none": no_fading}


@cache
def generator(model: str) -> Tasks:
    """The threaded kernel of a fading model."""
    fill = _MODELS[model]

    @stage
    def task(job: _Fading, index: int, _worker: int) -> None:
        start = index * TRIALS_PER_TASK
        for link in range(job.fading.shape[0]):
            out = job.fading[link, start : start + TRIALS_PER_TASK]
            fill(job.seed, job.first_trial + start, link, job.shape, out)

    return Tasks(model, task)


def drawing(model: str, shape: float, seed: int, first: int, fading: Floats) -> Work:
    """The work of filling fading[link, trial] with the gains of the trials from `first` on."""
    job = _Fading(signed(seed), first, shape, fading)
    return generator(model).of(job, task_count(fading))


def draw(model: str, shape: float, seed: int, first: int, fading: Floats, threads: int) -> None:
    share_out([drawing(model, shape, seed, first, fading)], threads)


@inline
def log_shadow(seed: int, trial: int, user: int) -> float:
    """The logarithm of a user's shadowing, at a deviation of 1."""
    size, phase = uniforms(seed, trial, SHADOWING_STREAMS + user, 0)
    return _normal(size, phase)


@stage
def _draw_log_shadows(seed: int, first: int, user: int, out: Floats) -> None:
    for i in range(out.size):
        out[i] = log_shadow(seed, first + i, user)


@stage
def apply_shadowing(spread: float, logarithms: Floats, forward: Floats, backward: Floats) -> None:
    """Multiply both of a user's links by its shadowing, at a deviation of `spread` nepers."""
    for i in range(logarithms.size):
        factor = exp(spread * logarithms[i])
        forward[i] *= factor
        backward[i] *= factor


@stage
def _shadow_task(job: _Shadowing, index: int, worker: int) -> None:
    start = index * TRIALS_PER_TASK
    for user in range(USERS):
        forward = job.fading[H1F + user, start : start + TRIALS_PER_TASK]
        backward = job.fading[H1B + user, start : start + TRIALS_PER_TASK]
        logarithms = job.scratch[worker, : forward.size]
        _draw_log_shadows(job.seed, job.first_trial + start, user, logarithms)
        apply_shadowing(job.spread, logarithms, forward, backward)


_shadowing = Tasks("shadowing", _shadow_task)


def in_nepers(decibels: float) -> float:
    return decibels * math.log(10) / 10


def shadow(decibels: float, seed: int, first: int, fading: Floats, threads: int) -> None:
    """Multiply both of each user's links by one log-normal factor with a median of 1."""
    scratch = np.empty((threads, TRIALS_PER_TASK))
    job = _Shadowing(signed(seed), first, in_nepers(decibels), fading, scratch)
    _shadowing(job, task_count(fading), threads)
