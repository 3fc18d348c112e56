"""Draws in which deep fades are common, with the weights that make up for it.

Outages come from one link's deep fade or from several milder ones, so no single shift finds them
all. Instead each link, and each user's shadowing, keeps its true draw with a fixed probability,
and otherwise takes one spread evenly in dB below its median. No weight can then be large.
"""

import math

import numpy as np

from mcsim._model.links import LINKS
from mcsim_kernels.array_types import Flags, Floats, Integers
from .laws import LAWS, split_fading

_KEPT = 0.7
_DEEPEST_SHADOW = 8.3  # standard deviations, with 1e-16 beyond


class WeightedDraws:
    """The trials from `first` on: `gains[link, trial]`, and their `weights` on request."""

    def __init__(
        self, fading: str, seed: int, reciprocal: bool, shadowing: float, trials: range
    ) -> None:
        from mcsim_kernels.random import fading as kernels

        name, self._shape = split_fading(fading)
        self._law, self._deviation = LAWS[name], shadowing * math.log(10) / 10
        links = 2 if reciprocal else len(LINKS)
        self._fading, chances = (
            np.empty((links, len(trials))),
            np.empty((links + 2 * bool(shadowing), len(trials))),
        )
        kernels.draw(name, self._shape, seed, trials.start, self._fading, 1)
        kernels.draw("mixture", 0.0, seed, trials.start, chances, 1)
        # Below 1, this is the depth of the replacement, as a fraction of the deepest.
        depths = np.multiply(chances, 1 / (1 - _KEPT), out=chances)
        if self._law.density:
            self._span = -math.log(self._law.lowest(self._shape))
            kernels.deepen(self._fading, depths, self._span)
        self.gains = (
            np.tile(self._fading, (len(LINKS) // links, 1))
            if reciprocal or shadowing
            else self._fading
        )
        if shadowing:
            factors = np.ones((len(LINKS), len(trials)))
            kernels.shadow(shadowing, seed, trials.start, factors, 1)
            self._shadows = factors[:2]
            kernels.deepen(self._shadows, depths[links:], _DEEPEST_SHADOW * self._deviation)
            self.gains *= np.tile(self._shadows, (2, 1))

    @property
    def heaviest(self) -> float:
        """No weight exceeds this."""
        return float(
            _KEPT ** -(len(self._fading) * bool(self._law.density) + 2 * bool(self._deviation))
        )

    def weights(self, places: Integers) -> Floats:
        """The true density over that of the mixture, at some of the draws."""
        weights = np.ones(places.size)
        with np.errstate(all="ignore"):
            for gains in self._fading if self._law.density else ():
                gains = gains[places]
                inside = (gains < 1) & (gains > math.exp(-self._span))
                weights *= _ratio(
                    self._law.density(self._shape, gains) * gains * self._span, inside
                )  # type: ignore[misc]
            for factors in self._shadows if self._deviation else ():
                z = np.log(factors[places]) / self._deviation
                density = np.exp(-z * z / 2) * (_DEEPEST_SHADOW / math.sqrt(2 * math.pi))
                weights *= _ratio(density, (z < 0) & (z > -_DEEPEST_SHADOW))
        return weights


def _ratio(relative: Floats, is_inside: Flags) -> Floats:
    """`relative` is the true density over that of the replacement, inside the latter's range."""
    return np.where(is_inside, relative / (_KEPT * relative + (1 - _KEPT)), 1 / _KEPT)
