"""Make a result file or a checkpoint of the current format version, in memory."""

import platform
import sys
from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np

from mcsim._base.batch_means import batch_size_for, batches_of
from mcsim._base.version import __version__
from mcsim._channels.dependence import Dependence
from mcsim._experiment.experiment import Experiment, Header, array_of
from mcsim._experiment.scenario_file import format_scenario_file
from mcsim._experiment.stored_settings import settings_of
from mcsim._experiment.values import declared
from mcsim._model.links import LINKS
from mcsim._stats.batches import Batches
from mcsim._stats.statistics import Statistics, unit_of
from mcsim._stats.tally import Tally
from mcsim_kernels.driver.batch_format import BATCH_SUMS, THRESHOLD_LEVELS
from mcsim_kernels.problem.outputs import STATUSES
from . import answers
from .memory_file import MemoryFile
from .schema import (
    ANSWERS_GROUP,
    BATCH_AXES,
    CELL,
    FINDINGS,
    FORMAT_VERSION,
    LABELLED_AXES,
    LAST_AXES,
    TALLIES_GROUP,
    ArrayOffsets,
    TallyGroup,
    allocate,
    allocate_trials,
    new_file,
    stored_columns,
)

TEXT = h5py.string_dtype()


class Dimensions(dict[str, h5py.Dataset]):
    """A file's dimension scales by name, by which netCDF and xarray read its arrays."""

    def add(self, group: h5py.Group, name: str, values: Any) -> None:
        dtype = TEXT if isinstance(values[0], str) else None
        self[name] = group.create_dataset(name, data=list(values), dtype=dtype)
        self[name].make_scale(name)

    def add_bare(self, group: h5py.Group, name: str, size: int) -> None:
        """A dimension without values, which takes no space. The text is netCDF's own mark."""
        self[name] = group.create_dataset(name, (size,), "f4")
        self[name].make_scale(f"This is a netCDF dimension but not a netCDF variable.{size:10d}")

    def attach(self, array: h5py.Dataset, names: Sequence[str], unit: str | None = None) -> None:
        for axis, name in enumerate(names):
            h5py.h5ds.attach_scale(array.id, self[name].id, axis)
        if unit is not None:
            array.attrs["units"] = np.bytes_(unit or "1")


def result_file(
    header: Header, tally: Tally, statistics: Statistics
) -> tuple[MemoryFile, ArrayOffsets]:
    """A finished file, all but the values of its per-trial arrays."""
    experiment = header.experiment
    trials = header.span
    unsaved = MemoryFile()
    with new_file(unsaved) as file:
        layout = allocate_trials(file, experiment, len(trials))
        dimensions = _write_header(file, header, trials)
        dimensions.add(file, "link", LINKS)
        _write_columns(file, dimensions, experiment)
        if layout.offsets:
            dimensions.add_bare(file, "trial", len(trials))
            _describe_outputs(file, dimensions, experiment)
            _describe_draws(file, dimensions, experiment)
        if "status" in file:
            _add_flags(file["status"], STATUSES)
        summary = file.create_group("summary", track_order=True)
        for name, values in statistics.items():
            dimensions.attach(summary.create_dataset(name, data=values), CELL, unit_of(name))
        _write_tallies(file, unsaved, dimensions, header, tally)
        _write_answers(file, dimensions, header)
    return unsaved, layout


def checkpoint_file(
    header: Header, trials: range, tally: Tally, progress: dict[str, Any]
) -> MemoryFile:
    unsaved = MemoryFile()
    with new_file(unsaved) as file:
        dimensions = _write_header(file, header, trials)
        _write_tallies(file, unsaved, dimensions, header, tally)
        _write_answers(file, dimensions, header)
        file.attrs["progress"] = format_scenario_file(progress)
    return unsaved


def _versions() -> str:
    names = [name for name in ("numpy", "numba", "h5py") if name in sys.modules]
    libraries = [f"{name} {getattr(sys.modules[name], '__version__', '')}" for name in names]
    return ", ".join([f"mcsim {__version__}", f"Python {platform.python_version()}", *libraries])


def _write_header(file: h5py.File, header: Header, trials: range) -> Dimensions:
    experiment = header.experiment
    file.attrs.update(
        format="mcsim",
        format_version=FORMAT_VERSION,
        seed=np.uint64(experiment.seed) if experiment.seed >= 2**63 else experiment.seed,
        trials=len(trials),
        first_trial=trials.start,
        total_trials=header.total_trials,
        solver=experiment.solver,
        keep=experiment.keep,
        settings=format_scenario_file(settings_of(experiment)),
        versions=_versions(),
        command=header.command,
    )
    optional = {
        "shard": header.shard and str(header.shard),
        "precision": header.precision,
        "ended_by": header.ended_by,
        "in_dbm": " ".join(sorted(experiment.in_dbm)),
        "channels": format_scenario_file(header.channels),
    }
    file.attrs.update({name: value for name, value in optional.items() if value})
    dimensions = Dimensions()
    dimensions.add(file, "point", range(experiment.shape[0]))
    dimensions.add(file, "scheme", experiment.scheme)
    return dimensions


def _write_tallies(
    file: h5py.File, unsaved: MemoryFile, dimensions: Dimensions, header: Header, tally: Tally
) -> None:
    _write_tally(file, unsaved, dimensions, TallyGroup.of_cost(header.experiment), tally)
    for name, component in tally.components.items():
        _write_tally(file, unsaved, dimensions, TallyGroup(name, is_component=True), component)
    if header.experiment.policies:
        near_misses = tally.count("near_misses")
        dimensions.attach(file[TALLIES_GROUP].create_dataset("near_misses", data=near_misses), CELL)


def _write_tally(
    file: h5py.File, unsaved: MemoryFile, dimensions: Dimensions, form: TallyGroup, tally: Tally
) -> None:
    group = file.create_group(form.path)
    for name, (axis, labels) in LABELLED_AXES.items():
        stored = form.stored(labels)
        axes = {form.axis(axis): [form.label(labels[place]) for place in stored]}
        if name in LAST_AXES:
            last_axis, last_labels = LAST_AXES[name]
            axes[form.axis(last_axis)] = list(last_labels)
        for dimension, values in axes.items():
            dimensions.add(group, dimension, values)
        array = group.create_dataset(name, data=getattr(tally, name)[:, :, stored])
        dimensions.attach(array, [*CELL, *axes])
    dimensions.attach(group.create_dataset("origins", data=tally.origins), CELL)
    _write_histograms(group, unsaved, dimensions, form, tally)
    if tally.batches:
        _write_batches(group.create_group("batches"), dimensions, form, tally.batches)


def _write_histograms(
    group: h5py.Group, unsaved: MemoryFile, dimensions: Dimensions, form: TallyGroup, tally: Tally
) -> None:
    ends = np.cumsum([cell.size for cell in tally.histograms]).reshape(tally.counts.shape[:2])
    dimensions.attach(group.create_dataset("histogram_ends", data=ends), CELL)
    # One spare byte, since netCDF takes a dimension of length 0 for an unlimited one.
    size = int(ends.max()) + 1
    dimensions.add_bare(group, form.axis("byte"), size)
    packed = allocate(group, "histograms", (size,), np.uint8)
    dimensions.attach(packed, [form.axis("byte")])
    # The histograms of a large sweep are large, so they bypass HDF5, which would copy them.
    unsaved.place(packed.id.get_offset(), [*tally.histograms, np.zeros(1, np.uint8)])


def _write_batches(
    group: h5py.Group, dimensions: Dimensions, form: TallyGroup, batches: Batches
) -> None:
    group.attrs["span"] = batches.span.start, batches.span.stop
    size = batch_size_for(batches.span)
    dimensions.add(group, "batch_start", [n * size for n in batches_of(batches.span, size)])
    dimensions.add(group, "batch_sum", [form.label(label) for label in BATCH_SUMS])
    dimensions.add(group, "threshold_level", THRESHOLD_LEVELS)
    dimensions.add(group, "finding", FINDINGS)
    for name, axes in BATCH_AXES.items():
        dimensions.attach(group.create_dataset(name, data=getattr(batches, name)), axes)
    found = Dependence(*batches.dependence.T)._asdict()
    columns = np.transpose([found.pop(name) for name in FINDINGS])
    dependence = group.create_dataset("dependence", data=columns)
    dependence.attrs.update(found)
    dimensions.attach(dependence, ["point", "finding"])


def _write_answers(file: h5py.File, dimensions: Dimensions, header: Header) -> None:
    if header.answers:
        group = file.create_group(ANSWERS_GROUP)
        group.attrs["index"], packed = answers.to_stored(header.answers)
        dimensions.add_bare(group, "answer_byte", packed.size)
        dimensions.attach(group.create_dataset("packed", data=packed), ["answer_byte"])


def _write_columns(file: h5py.File, dimensions: Dimensions, experiment: Experiment) -> None:
    for name, column in stored_columns(experiment).items():
        is_text = column.dtype == object
        array = file.create_dataset(name, data=column, dtype=TEXT if is_text else None)
        dimensions.attach(array, ["point"], None if is_text else declared(name).unit)
        if choices := declared(name).choices:
            _add_flags(array, choices)


def _describe_outputs(file: h5py.File, dimensions: Dimensions, experiment: Experiment) -> None:
    for name in experiment.kept:
        if name != "fading":
            dimensions.attach(file[name], [*CELL, "trial"], unit_of(name))


def _describe_draws(file: h5py.File, dimensions: Dimensions, experiment: Experiment) -> None:
    """Where points differ in their draws, the array has rows, and each point an index into them."""
    for name, groups in experiment.groups.items():
        array = array_of(name)
        leading = []
        if len(groups.first_points) > 1:
            row_dimension = "channel" if name == "fading" else f"{array}_variant"
            leading = [row_dimension]
            dimensions.add(file, row_dimension, range(len(groups.first_points)))
            dimensions.attach(file.create_dataset(f"{array}_row", data=groups.of_point), ["point"])
        if name == "fading":
            dimensions.attach(file[array], [*leading, "link", "trial"], unit_of(name))
        else:
            dimensions.attach(file[array], [*leading, "trial"], declared(name).unit)


def _add_flags(array: h5py.Dataset, meanings: Sequence[str]) -> None:
    array.attrs["flag_values"] = np.arange(len(meanings), dtype=array.dtype)
    array.attrs["flag_meanings"] = np.bytes_(" ".join(meanings))
