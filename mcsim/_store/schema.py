"""What lies where in a result file. `to_hdf5` writes one, and `from_hdf5` reads it.

See docs/file-format.md.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import h5py

from mcsim._experiment.experiment import Experiment
from mcsim._stats.tally import COUNTS
from mcsim_kernels.driver.tally_format import QUANTITIES, SUMS
from .memory_file import MemoryFile

FORMAT_VERSION = 4
ANSWERS_GROUP = "summary/answers"
BATCHES_GROUP = "summary/tallies/batches"
CELL = ("point", "scheme")
# In a file, these lie beside the other counts, and only in a run with policies.
NEAR_MISSES = COUNTS.index("near_misses")
# Each array's dimensions after those of CELL, with their labels.
TALLY_AXES: dict[str, dict[str, Sequence[str]]] = {
    "counts": {"count": [name for name in COUNTS if name != "near_misses"]},
    "sums": {"sum": SUMS, "term": ("rounded", "lost")},
    "extremes": {"quantity": QUANTITIES, "end": ("least_positive", "greatest")},
    "origins": {},
}
BATCH_AXES = {
    "sums": (*CELL, "batch_sum", "batch_start"),
    "thresholds": (*CELL, "threshold_level"),
    "dependence": ("point", "finding"),
}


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
