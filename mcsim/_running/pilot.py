"""What a few fixed draws show of each point and scheme, from which a run's tallies start."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from mcsim._experiment.experiment import Experiment
from mcsim._stats.batches import Batches, thresholds_of
from mcsim._stats.statistics import limits_of
from mcsim._stats.tally import Tally
from mcsim_kernels.array_types import Floats
from mcsim_kernels.driver.job import Job

PILOT_TRIALS = 256


def origins_of(cost: Floats) -> Floats:
    """Where each histogram's excess starts: just below the least of cost[point, scheme, :].

    At realistic noise the costs differ only in their last digits, above a floor that the
    computing sets. The origin is rounded coarsely, so that the pilot's own last digits do not
    move it, and separate shards agree on it.
    """
    ordered = np.sort(cost, axis=-1)
    feasible = np.isfinite(ordered).sum(axis=-1, keepdims=True)
    rank = np.minimum(ordered.shape[-1] // 20, feasible - 1)
    p05 = np.take_along_axis(ordered, rank, axis=-1)[..., 0]
    least = ordered[..., 0]
    with np.errstate(all="ignore"):
        gap = np.maximum((p05 - least) / 4, least * 2.0**-40)
        _, exponent = np.frexp(gap)
        step = np.ldexp(0.5, exponent)  # the gap, rounded down to a power of 2
        origins = np.floor(least / step - 0.01).clip(0) * step
    # It is not finite if no draw is feasible, or if some cost nothing.
    return np.where(np.isfinite(origins), origins, 0.0)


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
