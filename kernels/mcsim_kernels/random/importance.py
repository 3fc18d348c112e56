"""Deepen some fades, and weigh each trial to make up for it. See docs/outages.md."""

import math
from typing import NamedTuple

import numpy as np

from mcsim_kernels.array_types import Floats
from mcsim_kernels.compiler.intrinsics import select
from mcsim_kernels.compiler.jit import stage
from mcsim_kernels.compiler.tasks import Tasks
from mcsim_kernels.maths.elementary import clamp, exp, log
from .fading import H1B, H1F, USERS, apply_shadowing, in_nepers, log_shadow
from .philox import MIXTURE_STREAMS, signed, uniforms

KEPT = 0.7  # The chance that a factor keeps its true draw.
_TRIALS_PER_TASK = 2048


class Mixture(NamedTuple):
    """For one random factor of the gains. A depth is minus the logarithm of that factor."""

    deepest: float  # Replacements are spread evenly from a depth of 0 to this.
    weights: Floats  # for equal cells of those depths, and one beyond each end


UNCHANGED = Mixture(0.0, np.empty(0))  # For a factor that is not random.


class _Job(NamedTuple):
    seed: int
    first_trial: int
    links: int  # that are drawn. The others are reciprocal.
    fades: Mixture
    shadows: Mixture
    spread: float  # of the shadowing, in nepers
    gains: Floats  # (link, trial)
    weights: Floats
    scratch: Floats  # (worker, 2, trial)


@stage
def _draw_depths(seed: int, first: int, factor: int, depths: Floats) -> None:
    """Fill `depths` with fractions of the deepest. From 1 on, the true draw is kept."""
    for i in range(depths.size):
        depths[i] = uniforms(seed, first + i, MIXTURE_STREAMS + factor, 0)[0] * (1 / (1 - KEPT))


@stage
def _weigh(mixture: Mixture, logarithms: Floats, weights: Floats) -> None:
    """Multiply `weights` by the table's weight for each factor, given its logarithm."""
    cells = mixture.weights.size - 2
    scale = -cells / mixture.deepest
    for i in range(weights.size):
        cell = clamp(logarithms[i] * scale + 1.0, 0.0, cells + 1.0)
        weights[i] *= mixture.weights[np.uint32(np.int32(cell))]


@stage
def _deepen_fades(mixture: Mixture, depths: Floats, gains: Floats, logarithms: Floats) -> None:
    """Replace the gains that `depths` picks, and fill `logarithms` with those of all gains."""
    for i in range(gains.size):
        gains[i] = select(depths[i] < 1.0, exp(-mixture.deepest * depths[i]), gains[i])
    for i in range(gains.size):
        logarithms[i] = log(gains[i])


@stage
def _deepen_shadows(job: _Job, first: int, user: int, depths: Floats, logarithms: Floats) -> None:
    """Fill `logarithms` with a user's shadowing: the true one, or where `depths` says, a deeper.

    It has a deviation of 1 and is scaled afterwards, so that a slight shadowing keeps its digits.
    """
    for i in range(depths.size):
        logarithms[i] = log_shadow(job.seed, first + i, user)
    for i in range(depths.size):
        logarithms[i] = select(depths[i] < 1.0, -job.shadows.deepest * depths[i], logarithms[i])


@stage
def _task(job: _Job, index: int, worker: int) -> None:
    start = index * _TRIALS_PER_TASK
    stop = min(start + _TRIALS_PER_TASK, job.weights.size)
    first = job.first_trial + start
    weights = job.weights[start:stop]
    depths = job.scratch[worker, 0, : weights.size]
    logarithms = job.scratch[worker, 1, : weights.size]
    for i in range(weights.size):
        weights[i] = 1.0
    for link in range(len(job.gains)):
        gains = job.gains[link, start:stop]
        if link >= job.links:  # It is reciprocal.
            forward = job.gains[link - job.links, start:stop]
            for i in range(gains.size):
                gains[i] = forward[i]
        elif job.fades.weights.size:
            _draw_depths(job.seed, first, link, depths)
            _deepen_fades(job.fades, depths, gains, logarithms)
            _weigh(job.fades, logarithms, weights)
    shadowed_users = USERS if job.shadows.weights.size else 0
    for user in range(shadowed_users):
        _draw_depths(job.seed, first, job.links + user, depths)
        _deepen_shadows(job, first, user, depths, logarithms)
        _weigh(job.shadows, logarithms, weights)
        forward = job.gains[H1F + user, start:stop]
        backward = job.gains[H1B + user, start:stop]
        apply_shadowing(job.spread, logarithms, forward, backward)


_deepening = Tasks("deepen", _task)


def deepen(
    fades: Mixture,
    shadows: Mixture,
    decibels: float,
    seed: int,
    first: int,
    links: int,
    gains: Floats,
    weights: Floats,
    threads: int,
) -> None:
    """From the true fading in gains[:links], fill gains[link, trial] and the trials' weights."""
    scratch = np.empty((threads, 2, _TRIALS_PER_TASK))
    spread = in_nepers(decibels)
    job = _Job(signed(seed), first, links, fades, shadows, spread, gains, weights, scratch)
    _deepening(job, math.ceil(weights.size / _TRIALS_PER_TASK), threads)
