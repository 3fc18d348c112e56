"""What lies where in a result file. `to_hdf5` writes one, and `from_hdf5` reads it.

See docs/file-format.md.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from mcsim._channels.fading_models import FADING_MODELS, split_fading
from mcsim._experiment.experiment import Experiment
from mcsim._experiment.stored_settings import is_stored
from mcsim._experiment.values import LABEL
from mcsim._model.distributions import Distribution, mean_of
from mcsim._stats.tally import COUNTS
from mcsim_kernels.driver.tally_format import QUANTITIES, SUMS
from .memory_file import MemoryFile

FORMAT_VERSION = 5
ANSWERS_GROUP = "summary/answers"
TALLIES_GROUP = "summary/tallies"
CELL = ("point", "scheme")
# The labels of a tally's arrays along the axis after those of CELL, with that axis's name.
LABELLED_AXES = {
    "counts": ("count", COUNTS),
    "sums": ("sum", SUMS),
    "extremes": ("quantity", QUANTITIES),
}
LAST_AXES = {
    "sums": ("term", ("rounded", "lost")),
    "extremes": ("end", ("least_positive", "greatest")),
}
# What a tally calls the labels that a file has otherwise. Only version 1 has the last.
LABELS_IN_TALLY = {"energy": "cost", "delay": "cost", "energy_squared": "excess_squared"}
# A component's tally fills no more than these.
_OF_COMPONENTS = ("optimal", "at_limit", "rebinned", "cost", "excess_squared")
# Near misses lie beside the other counts, and only in a run with policies.
_NOT_OF_COST = ("near_misses", "at_limit")
BATCH_AXES = {
    "sums": (*CELL, "batch_sum", "batch_start"),
    "thresholds": (*CELL, "threshold_level"),
}
# The fields of `Dependence` that are columns of its dataset. The later ones are its attributes.
FINDINGS = ("probed_draws", "inflation", "distinct_draws", "pool")


@dataclasses.dataclass(frozen=True)
class TallyGroup:
    """How a file holds one tally: the cost's, or in a group within that one a component's."""

    quantity: str  # "cost", "energy" or "delay"
    is_component: bool = False

    @classmethod
    def of_cost(cls, experiment: Experiment) -> "TallyGroup":
        return cls(experiment.cost_name)

    @property
    def path(self) -> str:
        return f"{TALLIES_GROUP}/{self.quantity}" if self.is_component else TALLIES_GROUP

    def axis(self, name: str) -> str:
        """A dimension must not have the name of another in a group around it."""
        return f"{self.quantity}_{name}" if self.is_component else name

    def stored(self, labels: Sequence[str]) -> list[int]:
        """The places along a tally's axis that the file has."""
        if self.is_component:
            return [place for place, label in enumerate(labels) if label in _OF_COMPONENTS]
        return [place for place, label in enumerate(labels) if label not in _NOT_OF_COST]

    def label(self, label: str) -> str:
        """A tally calls its main quantity the cost, but a file calls it what it is."""
        return self.quantity if label == "cost" else label


@dataclasses.dataclass(frozen=True)
class ArrayOffsets:
    """Where the per-trial arrays of a file with room for `capacity` trials lie."""

    capacity: int
    offsets: dict[str, int]  # in bytes, by the array's name
    size: int  # the bytes up to the end of the last


def new_file(unsaved: MemoryFile) -> h5py.File:
    return h5py.File(unsaved, "w", libver=("v108", "v108"))


def allocate(group: h5py.Group, name: str, shape: tuple[int, ...], dtype: Any) -> h5py.Dataset:
    """A contiguous dataset that has its place in the file, but whose bytes HDF5 leaves alone."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    return group.create_dataset(name, shape, dtype, dcpl=properties, fill_time="never")


def allocate_trials(file: h5py.File, experiment: Experiment, trials: int) -> ArrayOffsets:
    """Comes first in a file, so that nothing else decides where the arrays lie."""
    offsets, size = {}, 0
    for name, (shape, dtype) in experiment.trial_arrays().items():
        array = allocate(file, name, (*shape, trials), dtype)
        offsets[name] = array.id.get_offset()
        size = max(size, offsets[name] + array.nbytes)
    return ArrayOffsets(trials, offsets, size)


def plan_layout(experiment: Experiment, trials: int) -> ArrayOffsets:
    with new_file(MemoryFile()) as file:
        return allocate_trials(file, experiment, trials)


def stored_columns(experiment: Experiment) -> dict[str, NDArray[Any]]:
    """Distributions, the channel and the user's parameters have one only if the run uses them."""
    table = experiment.table
    columns = {name: x for name, x in experiment.columns.items() if is_stored(experiment, name)}
    for name in filter(experiment.is_random, experiment.values):
        texts = [value.text if isinstance(value, Distribution) else "" for value in table[name]]
        columns[f"{name}_law"] = np.array(texts, object)
    if "fading" in experiment.sweep:
        models = list(map(split_fading, table["fading"]))
        shapes = [shape if FADING_MODELS[name].symbol else np.nan for name, shape in models]
        columns["fading_law"] = np.array([name for name, _ in models], object)
        columns["fading_parameter"] = np.array(shapes)
    if "shadowing" in experiment.sweep:
        columns["shadowing"] = np.array(table["shadowing"], float)
    if experiment.values["relay_antennas"] != 1:
        columns["relay_antennas"] = np.array(table["relay_antennas"], np.int64)
    if experiment.listed:
        labels = np.array(experiment.public(LABEL))[experiment.places[LABEL]]
        columns[LABEL] = labels.astype(object) if labels.dtype.kind == "U" else labels
    for name in experiment.own_parameters:
        columns[name] = np.array(list(map(mean_of, table[name])), float)
    return columns
