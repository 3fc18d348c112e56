"""What a few fixed draws show of each point and scheme, from which a run's tallies start."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from mcsim._experiment.experiment import Experiment
from mcsim._stats.batches import Batches, thresholds_of
from mcsim._stats.components import limits_of
from mcsim._stats.origins import origins_of
from mcsim._stats.tally import Tally
from mcsim_kernels.array_types import Floats
from mcsim_kernels.driver.job import Job


class Pilot:
    """`tiles` are the points and their solved draws, one tile after the other."""

    def __init__(self, experiment: Experiment, tiles: Iterable[tuple[range, Job]]) -> None:
        names = ("cost", *experiment.cost_components)
        origins: dict[str, list[Floats]] = {name: [] for name in names}
        thresholds: dict[str, list[Floats]] = {name: [] for name in names}
        for points, job in tiles:
            for name in names:
                values = getattr(job, name)
                limits = limits_of(experiment, name)[points.start : points.stop, None, None]
                origins[name].append(origins_of(values))
                thresholds[name].append(thresholds_of(values, limits))
        self._origins = {name: np.concatenate(origins[name]) for name in names}
        self._thresholds = {name: np.concatenate(thresholds[name]) for name in names}

    def prepared(self, tally: Tally, dependence: Floats | None, name: str = "cost") -> Tally:
        """With the origins that it lacks, and given a `dependence`, with batches that have it."""
        origins = np.where(np.isnan(tally.origins), self._origins[name], tally.origins)
        batches = tally.batches
        if dependence is not None:
            batches = batches or Batches.empty(self._thresholds[name], dependence)
            batches = dataclasses.replace(batches, dependence=dependence)
        components = {x: self.prepared(each, dependence, x) for x, each in tally.components.items()}
        tally = tally.with_origins(origins)
        return dataclasses.replace(tally, batches=batches, components=components)
