"""Read what older format versions stored as if it were of the current one.

Such a file is never rewritten, unless it is extended. Version 1 has only the paper's model.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mcsim._experiment.experiment import Experiment
from mcsim._stats.packed_pages import read_leb128
from mcsim._stats.packing import Bins, add_bins, pack, unpack
from mcsim._stats.statistics import Statistics, summarise
from mcsim._stats.tally import ROUNDED, Tally
from mcsim_kernels.array_types import Bytes, Floats, Record
from mcsim_kernels.driver.tally_format import HISTOGRAMS, SUM_SCALES, SUMS, starts_of
from mcsim_kernels.problem.constants import RELAY, USER_1, USER_2
from mcsim_kernels.problem.outputs import COLUMNS, OPTIMAL

_DERIVED_OUTPUTS = ("cpu", "transmit_energy", "computing_energy")
# Version 1 did not store these, which follow from the others.
DERIVED = tuple(name for name, output in COLUMNS.items() if output.name in _DERIVED_OUTPUTS)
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


class AbsentArray:
    """An output that a part lacks, by point, scheme and trials: derived, or else NaN."""

    def __init__(self, arrays: Any, experiment: Experiment, name: str) -> None:
        self._arrays = arrays
        self._experiment = experiment
        self._name = name

    def __getitem__(self, key: tuple[Any, ...]) -> Floats:
        point, scheme, trials = key
        if self._name not in DERIVED:
            return np.full(trials.stop - trials.start, np.nan)
        one_if_feasible = np.where(self._arrays["status"][key] == OPTIMAL, 1.0, np.nan)
        system = self._experiment.systems[point, scheme, ...]
        return _derived(self._name, system, lambda name: self._arrays[name][key], one_if_feasible)


def complete_tally(tally: Tally, experiment: Experiment) -> None:
    """Version 1 binned without an origin. Each node's transmit energy cannot be derived."""
    feasible = tally.count("optimal")
    tally.count("rebinned")[...] = feasible
    for name in DERIVED:
        if not name.startswith("transmit"):
            place = SUMS.index(name)
            total = _derived(name, experiment.systems, tally.total, feasible)
            tally.sums[..., place, :] = 0.0
            tally.sums[..., place, ROUNDED] = total * SUM_SCALES[place]


def upgraded_statistics(stored: Statistics, experiment: Experiment, tally: Tally) -> Statistics:
    """The stored values, but with the energies' intervals worked out again: theirs could miss."""
    kept = {
        name: x
        for name, x in stored.items()
        if name.startswith("outage") or not name.endswith(("_low", "_high"))
    }
    return summarise(experiment, tally) | kept


def repacked(cell: Bytes, version: int, names: Sequence[str]) -> Bytes:
    """A cell that holds the named histograms, as one that holds today's."""
    if not cell.size:
        return cell
    histograms = unpack(cell, starts_of(names)) if version >= 3 else _from_streams(cell, len(names))
    by_name = dict(zip(names, histograms, strict=True))
    return pack([by_name.get(name, add_bins([])) for name in HISTOGRAMS])


def _from_streams(cell: Bytes, count: int) -> list[Bins]:
    """In versions 1 and 2 a histogram was a stream of LEB128 integers, from bin 0 upwards.

    2n counts n values in the next bin, 2n + 1 skips n bins, and 0 ends it. Further sets of `count`
    histograms add to the first.
    """
    numbers = read_leb128(cell)
    histograms = []
    for stream in np.split(numbers, np.flatnonzero(numbers == 0) + 1)[:-1]:
        is_skip = stream & 1 == 1
        is_count = ~is_skip & (stream > 0)
        amounts = stream >> 1
        bins_passed = np.cumsum(np.where(is_skip, amounts, 1))
        histograms.append((bins_passed[is_count] - 1, amounts[is_count]))
    return [add_bins(histograms[first::count]) for first in range(count)]
