"""Draws in which deep fades are common, with the weights that make up for it.

Outages come from one link's deep fade or from several milder ones, so no single shift finds them
all. Instead each link, and each user's shadowing, keeps its true draw with a fixed probability,
and otherwise takes one spread evenly in dB below 1. No weight can then be large.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np

from mcsim._model.links import LINKS
from mcsim_kernels.array_types import Floats, aligned
from mcsim_kernels.random import fading as true_fading
from mcsim_kernels.random.fading import USERS
from mcsim_kernels.random.importance import KEPT, UNCHANGED, Mixture, deepen
from .fading_models import FADING_MODELS, split_fading

_BEYOND = 1e-16  # The chance of a fade deeper than any replacement.
_CELLS = 1 << 15  # Taking a weight at the middle of its cell moves an estimate by under 1e-5.


def _mixture(density: Callable[[Floats], Floats]) -> Mixture:
    """For a factor of this density. Its depth is minus its logarithm."""

    def density_of_depth(depths: Floats) -> Floats:
        with np.errstate(under="ignore"):
            return density(np.exp(-depths)) * np.exp(-depths)

    depths = np.geomspace(200, 1e-4, 1 << 13)
    chances_beyond = np.cumsum(density_of_depth(depths[1:]) * -np.diff(depths))
    deepest = float(depths[np.searchsorted(chances_beyond, _BEYOND)])
    # A weight is the true density over the mixture's, in which a replacement has 1 / deepest.
    # They form a table, since a density can take several times as long as the rest of a trial.
    middles = (np.arange(_CELLS) + 0.5) * deepest / _CELLS
    relative = density_of_depth(middles) * deepest
    weights = relative / (KEPT * relative + (1 - KEPT))
    # No replacement lies beyond either end.
    return Mixture(deepest, np.pad(weights, 1, constant_values=1 / KEPT))


def _log_normal_density(factors: Floats) -> Floats:
    return np.asarray(np.exp(-(np.log(factors) ** 2) / 2) / factors / math.sqrt(2 * math.pi))


@lru_cache(maxsize=256)
def _fades(model: str, shape: float) -> Mixture:
    density = FADING_MODELS[model].density
    return _mixture(partial(density, shape)) if density else UNCHANGED


@cache
def _shadows() -> Mixture:
    return _mixture(_log_normal_density)


class WeightedChannels:
    """No weight exceeds `greatest_weight`. Fades too deep to be drawn have a chance `unseen`."""

    def __init__(self, fading: str, seed: int, reciprocal: bool, shadowing: float) -> None:
        self._model, self._shape = split_fading(fading)
        self._seed = seed
        self._drawn_links = USERS if reciprocal else len(LINKS)
        self._shadowing = shadowing
        random_factors = 0
        if FADING_MODELS[self._model].density:
            random_factors += self._drawn_links
        if shadowing:
            random_factors += USERS
        self.greatest_weight = KEPT**-random_factors
        self.unseen = _BEYOND * random_factors

    def draw(
        self, trials: range, threads: int = 1, memory: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """gains[link, trial] before the mean gain, and the trials' weights.

        They lie in `memory` if it is given: fresh pages would cost as much as the weights.
        """
        size = (len(LINKS) + 1) * len(trials)
        if memory is None:
            memory = aligned(np.dtype(float), size)
        rows = memory[:size].reshape(len(LINKS) + 1, len(trials))
        gains = rows[:-1]
        weights = rows[-1]
        seed = self._seed
        links = self._drawn_links
        true_fading.draw(self._model, self._shape, seed, trials.start, gains[:links], threads)
        fades = _fades(self._model, self._shape)
        shadows = _shadows() if self._shadowing else UNCHANGED
        deepen(fades, shadows, self._shadowing, seed, trials.start, links, gains, weights, threads)
        return gains, weights
