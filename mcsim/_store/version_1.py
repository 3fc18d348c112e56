"""Read what format version 1 stored as if it were of today's. Such a file is never rewritten,
unless it is extended. Its runs are all of the paper's model."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from mcsim._experiment.experiment import Experiment
from mcsim._stats.statistics import Statistics, summarise
from mcsim._stats.tally import COUNTS, Tally
from mcsim_kernels.array_types import Bytes, Floats, Record
from mcsim_kernels.driver.tally_format import SUM_SCALES, SUMS
from mcsim_kernels.problem.outputs import COLUMNS, OPTIMAL

ADDED_ARRAYS = tuple(name for name, x in COLUMNS.items() if x.name not in ("alpha", "tau", "power"))
_NODES = {"1": 0, "2": 1, "relay": 2}


@np.errstate(all="ignore")
def _derived(name: str, systems: Record, values: Callable[[str], Floats], draws: Any) -> Floats:
    """An added output, or its sum over so many draws, from the stored ones."""
    kind, _, node = name.rpartition("_")
    index = _NODES[node]
    if kind == "transmit_energy":
        return values(f"tau_{index + 1}") * values(f"power_{node}")
    if kind == "cpu":
        return systems["cpu"][..., index] * draws
    kept = values("alpha_1") * systems["bits"][..., 0], values("alpha_2") * systems["bits"][..., 1]
    bits = sum(kept) if node == "relay" else systems["bits"][..., index] * draws - kept[index]
    return (
        np.maximum(bits, 0.0) * systems["switching"][..., index] * systems["cpu"][..., index] ** 2
    )


class AddedArray:
    """A per-trial array that version 1 did not store, indexed by point, scheme and trials."""

    def __init__(self, arrays: Any, experiment: Experiment, name: str) -> None:
        self._arrays, self._experiment, self._name = arrays, experiment, name

    def __getitem__(self, key: tuple[Any, ...]) -> Floats:
        served = np.where(self._arrays["status"][key] == OPTIMAL, 1.0, np.nan)
        system = self._experiment.systems[key[0], key[1], ...]
        return _derived(self._name, system, lambda name: self._arrays[name][key], served)


def upgraded_tally(group: Any, histograms: list[Bytes], experiment: Experiment) -> Tally:
    """It has no origin, no draws paired with `proposed`, and no transmit energy for each node."""
    tally = Tally.empty(experiment.shape)
    counts, sums = group["counts"][:], group["sums"][:]
    tally.counts[..., : counts.shape[-1]] = counts
    served = tally.counts[..., COUNTS.index("rebinned")] = tally.count("optimal")
    for index, name in enumerate(group["sum"].asstr()):
        place = SUMS.index("excess_squared" if name == "energy_squared" else name)
        tally.sums[..., place, :] = sums[..., index, :]
    for name in ADDED_ARRAYS:
        total = np.where(served, np.nan, 0.0)
        if not name.startswith("transmit"):
            total = _derived(name, experiment.systems, tally.total, served)
        tally.sums[..., SUMS.index(name), 0] = total * SUM_SCALES[SUMS.index(name)]
    return dataclasses.replace(tally, extremes=group["extremes"][:], histograms=histograms)


def upgraded_statistics(stored: Statistics, experiment: Experiment, tally: Tally) -> Statistics:
    """The stored values, but with the energies' intervals worked out again: theirs could miss."""
    kept = {
        name: x
        for name, x in stored.items()
        if name.startswith("outage") or not name.endswith(("_low", "_high"))
    }
    return summarise(experiment, tally) | kept
