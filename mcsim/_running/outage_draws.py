"""The weighted draws of an outage search, for each point's own channel and parameters."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from mcsim._channels.function import Links
from mcsim._channels.importance import WeightedChannels
from mcsim._experiment.sampler import Sampler
from mcsim._model.draws import Draws
from mcsim._model.links import LINKS
from mcsim_kernels.array_types import Floats, aligned


class OutageDraws:
    """A fading model is sampled by importance. Parameters and a user's channel are drawn plainly.

    No weight exceeds `greatest_weight`, and `unseen` is the chance of what is never drawn. Both
    have the shape (point, 1).
    """

    def __init__(self, sampler: Sampler, most_trials: int, threads: int) -> None:
        self._sampler = sampler
        self._threads = threads
        self._memory = aligned(np.dtype(float), (len(LINKS) + 1) * most_trials)
        groups = sampler.experiment.groups["fading"]
        self._channel_of = groups.of_point
        self._channels = [] if sampler.function else list(map(self._weighted, groups.first_points))

        self.greatest_weight = np.ones((len(groups.of_point), 1))
        self.unseen = np.zeros((len(groups.of_point), 1))
        if self._channels:
            for point, channel in enumerate(groups.of_point):
                self.greatest_weight[point] = self._channels[channel].greatest_weight
                self.unseen[point] = self._channels[channel].unseen

    def _weighted(self, point: int) -> WeightedChannels:
        experiment = self._sampler.experiment
        fading, shadowing, antennas = experiment.channels[point]
        if antennas > 1:  # The mean gain over the antennas has this distribution.
            fading = f"nakagami:{antennas}"
        return WeightedChannels(fading, experiment.seed, experiment.reciprocal, shadowing)

    def at(self, points: Iterable[int], trials: range) -> Iterator[tuple[int, Draws, Floats]]:
        """Each point's draws and their weights, which last until the next are asked for."""
        plain = self._sampler.round(trials, self._threads)
        ordered = sorted(points, key=self._channel_of.__getitem__)
        if self._sampler.function:
            ones = np.ones(len(trials))
            for point in ordered:
                yield point, plain.at([point])[0], ones
            return
        for channel, (first, *others) in itertools.groupby(ordered, self._channel_of.__getitem__):
            gains, weights = self._channels[channel].draw(trials, self._threads, self._memory)
            antennas = self._sampler.experiment.channels[first].antennas
            if antennas > 1:
                gains *= antennas
                plain.steer(first, Links(gains, plain.misalignment(antennas)), plain.values(first))
            for point in (first, *others):
                yield point, Draws(gains, plain.values(point)), weights
