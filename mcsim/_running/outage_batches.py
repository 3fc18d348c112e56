"""The outages of a user's channel in batches of calls, which show how dependent its draws are.

A `PIECE` of the outages' sums has the trials of one call.
"""

import numpy as np

from mcsim._base.batch_means import batch_size_for, regrouped
from mcsim._channels.dependence import Dependence
from mcsim._experiment.sampler import Sampler
from mcsim._stats.effective_trials import effective_fraction, inflation_of
from mcsim_kernels.array_types import Flags, Floats
from mcsim_kernels.driver.outage_sums import PIECE


class OutageBatches:
    """Its arrays have the shape (point, scheme), and hold what `update` found last."""

    def __init__(self, sampler: Sampler) -> None:
        shape = sampler.experiment.shape
        self._sampler, self._pieces = sampler, range(0)
        self._outages, self._trials = np.zeros((*shape, 0)), np.zeros(0)
        self.fraction = np.ones(shape)  # of the trials, which count
        self.for_interval = np.ones(shape)  # the same, less an allowance for its own error
        self.has_intervals = np.ones(shape, bool)

    def add(self, trials: range, outages: Floats) -> None:
        """`outages` has a count for each point, scheme and piece of the trials."""
        starts = np.array(trials[::PIECE])
        pieces = range(starts[-1] // PIECE + 1)
        batches = starts // PIECE // batch_size_for(pieces)
        all_outages = regrouped(self._outages, self._pieces, pieces)
        all_trials = regrouped(self._trials, self._pieces, pieces)
        np.add.at(all_outages.T, batches, outages.T)
        np.add.at(all_trials, batches, np.minimum(trials.stop - starts, PIECE))
        self._pieces, self._outages, self._trials = pieces, all_outages, all_trials

    def update(self, rows: Flags) -> None:
        """Only rows that have had all the trials so far, so that none depends on another."""
        points = range(len(self._outages))
        fields = np.array([self._sampler.dependence(point) for point in points], float)
        channel, trials = Dependence(*fields.T[..., None]), self._trials.sum()
        found = inflation_of(self._outages[:, :, None], self._trials, trials, channel)
        factor, allowance = found.factor[..., 0], found.allowance[..., 0]
        self.fraction[rows] = effective_fraction(factor, trials, channel)[rows]
        self.for_interval[rows] = effective_fraction(factor * allowance, trials, channel)[rows]
        self.has_intervals[rows] = found.has_enough_pieces[rows]
