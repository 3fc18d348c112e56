"""Read what format version 1 stored as if it were of the current version.

Such a file is never rewritten, unless it is extended. Its runs are all of the paper's model.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from mcsim._experiment.experiment import Experiment
from mcsim._stats.statistics import Statistics, summarise
from mcsim._stats.tally import COUNTS, ROUNDED, Tally
from mcsim_kernels.array_types import Bytes, Floats, Record
from mcsim_kernels.driver.tally_format import SUM_SCALES, SUMS
from mcsim_kernels.problem.constants import RELAY, USER_1, USER_2
from mcsim_kernels.problem.outputs import COLUMNS, OPTIMAL

_DERIVED_OUTPUTS = ("cpu", "transmit_energy", "computing_energy")
ADDED_ARRAYS = tuple(name for name, output in COLUMNS.items() if output.name in _DERIVED_OUTPUTS)
_RENAMED_SUMS = {"energy": "cost", "energy_squared": "excess_squared"}
_NODES = {"1": USER_1, "2": USER_2, "relay": RELAY}


@np.errstate(all="ignore")
def _derived(name: str, systems: Record, values: Callable[[str], Floats], draws: Any) -> Floats:
    """An added output, or its sum over so many draws, from the stored ones."""
    kind, _, suffix = name.rpartition("_")
    node = _NODES[suffix]
    if kind == "transmit_energy":  # Each node sends in the slot of its own number.
        return values(f"tau_{node + 1}") * values(f"power_{suffix}")
    nodes = systems["lanes"]["nodes"]
    cpu = nodes["cpu"][..., node]
    if kind == "cpu":
        return cpu * draws
    task_bits = nodes["bits"]
    at_relay = {
        USER_1: values("alpha_1") * task_bits[..., USER_1],
        USER_2: values("alpha_2") * task_bits[..., USER_2],
    }
    if node == RELAY:
        computed_bits = at_relay[USER_1] + at_relay[USER_2]
    else:
        computed_bits = task_bits[..., node] * draws - at_relay[node]
    return np.maximum(computed_bits, 0.0) * nodes["switching"][..., node] * cpu**2


class AddedArray:
    """A per-trial array that version 1 did not store, indexed by point, scheme and trials."""

    def __init__(self, arrays: Any, experiment: Experiment, name: str) -> None:
        self._arrays = arrays
        self._experiment = experiment
        self._name = name

    def __getitem__(self, key: tuple[Any, ...]) -> Floats:
        point, scheme, _ = key
        one_if_feasible = np.where(self._arrays["status"][key] == OPTIMAL, 1.0, np.nan)
        system = self._experiment.systems[point, scheme, ...]
        return _derived(self._name, system, lambda name: self._arrays[name][key], one_if_feasible)


def upgraded_tally(group: Any, histograms: list[Bytes], experiment: Experiment) -> Tally:
    """It has no origin, no draws paired with `proposed`, and no transmit energy for each node."""
    tally = Tally.empty(experiment.shape)
    counts, sums = group["counts"][:], group["sums"][:]
    tally.counts[..., : counts.shape[-1]] = counts
    feasible = tally.count("optimal")
    tally.counts[..., COUNTS.index("rebinned")] = feasible
    for index, name in enumerate(group["sum"].asstr()):
        place = SUMS.index(_RENAMED_SUMS.get(name, name))
        tally.sums[..., place, :] = sums[..., index, :]
    for name in ADDED_ARRAYS:
        total = np.where(feasible, np.nan, 0.0)
        if not name.startswith("transmit"):
            total = _derived(name, experiment.systems, tally.total, feasible)
        tally.sums[..., SUMS.index(name), ROUNDED] = total * SUM_SCALES[SUMS.index(name)]
    return dataclasses.replace(tally, extremes=group["extremes"][:], histograms=histograms)


def upgraded_statistics(stored: Statistics, experiment: Experiment, tally: Tally) -> Statistics:
    """The stored values, but with the energies' intervals worked out again: theirs could miss."""
    kept = {
        name: x
        for name, x in stored.items()
        if name.startswith("outage") or not name.endswith(("_low", "_high"))
    }
    return summarise(experiment, tally) | kept
