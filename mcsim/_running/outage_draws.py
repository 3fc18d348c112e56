"""The weighted draws of an outage search, for each point's own channel and parameters."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from mcsim._channels.importance import WeightedChannels
from mcsim._experiment.sampler import Sampler
from mcsim._model.draws import Draws
from mcsim._model.links import LINKS
from mcsim._user_code.channel_function import Links
from mcsim_kernels.array_types import Floats, aligned


class OutageDraws:
    """A fading law is sampled by importance. Parameters and a user's channel are drawn plainly.

    At each point no weight exceeds `heaviest`, and `unseen` is the chance of what is never drawn.
    """

    def __init__(self, sampler: Sampler, most_trials: int, threads: int) -> None:
        self._sampler, self._threads, run = sampler, threads, sampler.experiment
        self._memory = aligned(np.dtype(float), (len(LINKS) + 1) * most_trials)
        self._channel_of, first_points = run.groups["fading"]
        self._channels = [] if sampler.function else list(map(self._weighted, first_points))
        limits = [(x.heaviest, x.unseen) for x in self._channels] or [(1, 0)] * len(first_points)
        self.heaviest, self.unseen = np.array(limits, float)[self._channel_of].T[..., None]

    def _weighted(self, point: int) -> WeightedChannels:
        run = self._sampler.experiment
        fading, shadowing, antennas = run.channels[point]
        if antennas > 1:  # The mean over the antennas has this law.
            fading = f"nakagami:{antennas}"
        return WeightedChannels(fading, run.seed, run.reciprocal, shadowing)

    def at(self, points: Iterable[int], trials: range) -> Iterator[tuple[int, Draws, Floats]]:
        """Each point's draws and their weights, which last until the next are asked for."""
        plain = self._sampler.round(trials, self._threads)
        ordered = sorted(points, key=self._channel_of.__getitem__)
        if self._sampler.function:
            ones = np.ones(len(trials))
            yield from ((point, plain.at([point])[0], ones) for point in ordered)
            return
        for channel, (first, *others) in itertools.groupby(ordered, self._channel_of.__getitem__):
            gains, weights = self._channels[channel].draw(trials, self._threads, self._memory)
            antennas = self._sampler.experiment.channels[first].antennas
            if antennas > 1:
                gains *= antennas
                plain.steer(first, Links(gains, plain.misalignment(antennas)), plain.values(first))
            yield from ((x, Draws(gains, plain.values(x)), weights) for x in (first, *others))
