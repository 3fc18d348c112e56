"""Fading power gains of unit mean, from a counter-based generator.

A gain is a function of the seed, the trial and the link alone, so any split of the trials gives
the same draws. The generator is Philox4x32-10 (Salmon et al., "Parallel random numbers: as easy
as 1, 2, 3", SC 2011), with the seed as its key and (trial, link, attempt) as its counter.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from mcsim_kernels.array_types import Floats
from mcsim_kernels.compiler.intrinsics import from_bits
from mcsim_kernels.compiler.jit import inline, stage
from mcsim_kernels.compiler.tasks import Tasks, Work, share_out
from mcsim_kernels.maths.elementary import exp, log, sin

_LOW_WORD = 0xFFFFFFFF
_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
_ONE_BITS = 1023 << 52
TRIALS_PER_TASK = 8192
# Other draws take the counter's link from beyond the four links, and so leave their fading alone.
SHADOWING, MIXTURE = 4, 8
USERS = 2


class Draws(NamedTuple):
    seed: int  # as a signed 64-bit integer
    first_trial: int
    shape: float  # the law's parameter
    fading: Floats  # (link, trial), to be filled


@inline
def _high_word(value: int) -> int:
    return (value >> 32) & _LOW_WORD


@inline
def philox(seed: int, trial: int, link: int, attempt: int) -> tuple[int, int, int, int]:
    """Four random 32-bit words."""
    key_0, key_1 = seed & _LOW_WORD, _high_word(seed)
    word_0, word_1, word_2, word_3 = trial & _LOW_WORD, _high_word(trial), link, attempt
    for _ in range(10):
        product_0, product_1 = _MULTIPLIERS[0] * word_0, _MULTIPLIERS[1] * word_2
        word_0 = ((product_1 >> 32) ^ word_1 ^ key_0) & _LOW_WORD
        word_2 = ((product_0 >> 32) ^ word_3 ^ key_1) & _LOW_WORD
        word_1, word_3 = product_1, product_0
        key_0, key_1 = key_0 + _KEY_STEPS[0], key_1 + _KEY_STEPS[1]
    return word_0, word_1 & _LOW_WORD, word_2, word_3 & _LOW_WORD


@inline
def _to_uniform(high: int, low: int) -> float:
    """The top 52 bits of two words, as the midpoint of their step in (0, 1)."""
    return (from_bits(_ONE_BITS | (high << 20) | (low >> 12)) - 1.0) + 2.0**-53


@inline
def uniforms(seed: int, trial: int, link: int, attempt: int) -> tuple[float, float]:
    word_0, word_1, word_2, word_3 = philox(seed, trial, link & _LOW_WORD, attempt & _LOW_WORD)
    return _to_uniform(word_0, word_1), _to_uniform(word_2, word_3)


@inline
def _normal(size: float, phase: float) -> float:
    return math.sqrt(-2.0 * log(size)) * sin(math.pi * (phase - 0.5))


@stage
def rayleigh(seed: int, first: int, link: int, _shape: float, out: Floats) -> None:
    for i in range(out.size):
        out[i] = uniforms(seed, first + i, link, 0)[0]
    for i in range(out.size):
        out[i] = -log(out[i])


@stage
def rician(seed: int, first: int, link: int, k_factor: float, out: Floats) -> None:
    direct = math.sqrt(k_factor)
    for i in range(out.size):
        size, phase = uniforms(seed, first + i, link, 0)
        scattered, half_sine = math.sqrt(-log(size)), sin(0.5 * math.pi * phase)
        # The law of cosines, in a form that cannot round below zero.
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
    for i in range(out.size):
        out[i] = _try_gamma(seed, first + i, link, 0, shape) / shape
    for i in range(out.size):
        attempt = 0
        while out[i] == 0.0:
            attempt += 1
            out[i] = _try_gamma(seed, first + i, link, attempt, shape) / shape


@stage
def none(_seed: int, _first: int, _link: int, _shape: float, out: Floats) -> None:
    for i in range(out.size):
        out[i] = 1.0


@inline
def log_shadow(seed: int, trial: int, user: int) -> float:
    """The logarithm of a user's shadowing, at a deviation of 1."""
    size, phase = uniforms(seed, trial, SHADOWING + user, 0)
    return _normal(size, phase)


@stage
def _draw_log_shadows(seed: int, first: int, user: int, out: Floats) -> None:
    for i in range(out.size):
        out[i] = log_shadow(seed, first + i, user)


@stage
def shade(spread: float, logarithms: Floats, forward: Floats, backward: Floats) -> None:
    """Multiply both of a user's links by its shadowing, at a deviation of `spread` nepers."""
    for i in range(logarithms.size):
        factor = exp(spread * logarithms[i])
        forward[i] *= factor
        backward[i] *= factor


@stage
def _shadow_task(job: tuple[Draws, Floats], index: int, worker: int) -> None:
    draws, scratch = job
    start = index * TRIALS_PER_TASK
    for user in range(USERS):
        forward = draws.fading[user, start : start + TRIALS_PER_TASK]
        backward = draws.fading[USERS + user, start : start + TRIALS_PER_TASK]
        logarithms = scratch[worker, : forward.size]
        _draw_log_shadows(draws.seed, draws.first_trial + start, user, logarithms)
        shade(draws.shape, logarithms, forward, backward)


_shadowing = Tasks("shadowing", _shadow_task)


@cache
def generator(law: str) -> Tasks:
    """The threaded kernel of a law, which is the stage of its name above."""
    fill = globals()[law]

    @stage
    def task(draws: Draws, index: int, _worker: int) -> None:
        start = index * TRIALS_PER_TASK
        for link in range(draws.fading.shape[0]):
            out = draws.fading[link, start : start + TRIALS_PER_TASK]
            fill(draws.seed, draws.first_trial + start, link, draws.shape, out)

    return Tasks(law, task)


def signed(seed: int) -> int:
    return seed - 2**64 if seed >= 2**63 else seed


def _task_count(fading: Floats) -> int:
    return math.ceil(fading.shape[1] / TRIALS_PER_TASK)


def drawing(law: str, shape: float, seed: int, first: int, fading: Floats) -> Work:
    """The work of filling fading[link, trial] with the gains of the trials from `first` on."""
    return generator(law).of(Draws(signed(seed), first, shape, fading), _task_count(fading))


def draw(law: str, shape: float, seed: int, first: int, fading: Floats, threads: int) -> None:
    share_out([drawing(law, shape, seed, first, fading)], threads)


def shadow(decibels: float, seed: int, first: int, fading: Floats, threads: int) -> None:
    """Multiply both of each user's links by one log-normal factor with a median of 1."""
    draws = Draws(signed(seed), first, decibels * math.log(10) / 10, fading)
    _shadowing((draws, np.empty((threads, TRIALS_PER_TASK))), _task_count(fading), threads)
