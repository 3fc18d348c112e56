"""Draws in which deep fades are common, with the weights that make up for it.

Outages come from one link's deep fade or from several milder ones, so no single shift finds them
all. Instead each link, and each user's shadowing, keeps its true draw with a fixed probability,
and otherwise takes one spread evenly in dB below 1. No weight can then be large.
"""

import math
import threading
from collections.abc import Callable
from functools import partial

import numpy as np

from mcsim._model.links import LINKS
from mcsim_kernels.array_types import Floats
from mcsim_kernels.random import fading as kernels
from .laws import LAWS, split_fading

_KEPT = 0.7
_BEYOND = 1e-16  # The chance of a fade deeper than any replacement.
_CELLS = 1 << 15  # Taking a weight at the middle of its cell moves an estimate by under 1e-5.
_USERS = 2
_NEPER = 10 / math.log(10)  # in dB


class _Mixture:
    """For one random factor of the gains. A depth is minus the logarithm of that factor."""

    def __init__(self, density: Callable[[Floats], Floats]) -> None:
        def of_depth(depths: Floats) -> Floats:
            with np.errstate(under="ignore"):
                return density(np.exp(-depths)) * np.exp(-depths)

        depths = np.geomspace(200, 1e-4, 1 << 13)
        beyond = np.cumsum(of_depth(depths[1:]) * -np.diff(depths))
        self._deepest = float(depths[np.searchsorted(beyond, _BEYOND)])
        # A table, since a density can take several times as long as the rest of a trial.
        relative = of_depth((np.arange(_CELLS) + 0.5) * self._deepest / _CELLS) * self._deepest
        inside = relative / (_KEPT * relative + (1 - _KEPT))
        self._weights = np.pad(inside, 1, constant_values=1 / _KEPT)

    def deepen(self, factors: Floats, chances: Floats, weights: Floats) -> None:
        """Replace some of factors[row, trial], by uniform `chances`, and scale `weights` to fit."""
        chances *= 1 / (1 - _KEPT)
        kernels.deepen(factors, chances, self._deepest)
        for row, cells in zip(factors, chances, strict=True):
            np.log(row, out=cells)
            cells *= -_CELLS / self._deepest
            cells += 1
            weights *= self._weights.take(cells.clip(0, _CELLS + 1, out=cells).astype(np.intp))


def _log_normal_density(factors: Floats) -> Floats:
    return np.asarray(np.exp(-(np.log(factors) ** 2) / 2) / factors / math.sqrt(2 * math.pi))


class WeightedChannels:
    """No weight exceeds `heaviest`, and the fades too deep to be drawn have a chance `unseen`."""

    def __init__(self, fading: str, seed: int, reciprocal: bool, shadowing: float) -> None:
        self._law, self._shape = split_fading(fading)
        self._seed, self._links = seed, _USERS if reciprocal else len(LINKS)
        density = LAWS[self._law].density
        self._fades = _Mixture(partial(density, self._shape)) if density else None
        self._shadows = _Mixture(_log_normal_density) if shadowing else None
        self._shadowing, self._own = shadowing, threading.local()
        factors = self._links * bool(density) + _USERS * bool(shadowing)
        self.heaviest, self.unseen = _KEPT**-factors, _BEYOND * factors

    def draw(self, trials: range) -> tuple[Floats, Floats]:
        """gains[link, trial] before the mean gain, and the trials' weights.

        They last until this thread's next draw: fresh memory would cost as much as the weights.
        """
        if getattr(self._own, "memory", np.empty((0, 0))).shape[1] != len(trials):
            self._own.memory = np.empty((3 * len(LINKS) + _USERS + 1, len(trials)))
        gains, factors, spare = np.split(self._own.memory, [len(LINKS), 2 * len(LINKS)])
        drawn, weights = gains[: self._links], spare[-1]
        chances = spare[: self._links + _USERS * bool(self._shadows)]
        weights.fill(1.0)
        kernels.draw(self._law, self._shape, self._seed, trials.start, drawn, 1)
        kernels.draw("mixture", 0.0, self._seed, trials.start, chances, 1)
        if self._fades:
            self._fades.deepen(drawn, chances[: self._links], weights)
        if self._links == _USERS:
            gains[_USERS:] = drawn
        if self._shadows:
            # Drawn at one deviation and then scaled, so that a slight one keeps its digits.
            factors.fill(1.0)
            kernels.shadow(_NEPER, self._seed, trials.start, factors, 1)
            self._shadows.deepen(factors[:_USERS], chances[self._links :], weights)
            by_direction = gains.reshape(2, _USERS, len(trials))
            by_direction *= factors[:_USERS] ** (self._shadowing / _NEPER)
        return gains, weights
