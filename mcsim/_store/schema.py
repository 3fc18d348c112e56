"""Format version 4: what goes where in a result file, for writing and for reading."""

import contextlib
import dataclasses
import platform
import sys
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mcsim._base.batch_means import batch_size_for, batches_of
from mcsim._base.errors import InputError
from mcsim._base.text import why_unreadable
from mcsim._base.version import __version__
from mcsim._channels.dependence import Dependence
from mcsim._experiment.experiment import Experiment, Header, array_of
from mcsim._experiment.options import KEPT, Shard
from mcsim._experiment.scenario_file import format_scenario_file
from mcsim._experiment.values import declared
from mcsim._model.links import LINKS
from mcsim._model.parameters import declaration
from mcsim._stats.batches import Batches
from mcsim._stats.statistics import Statistics, unit_of
from mcsim._stats.tally import COUNTS, Tally
from mcsim_kernels.driver.batch_format import BATCH_SUMS, THRESHOLD_LEVELS
from mcsim_kernels.driver.tally_format import QUANTITIES, SUMS
from mcsim_kernels.problem.outputs import STATUSES
from . import answers, version_1
from .columns import further_columns
from .memory_file import MemoryFile
from .old_histograms import repacked

FORMAT_VERSION = 4
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_ANSWERS = "summary/answers"
_BATCHES = "summary/tallies/batches"
_TEXT = h5py.string_dtype()
_CELL = ("point", "scheme")
# These lie beside the other counts, and only in a run with policies.
_NEAR_MISSES = COUNTS.index("near_misses")
_TALLY_AXES: dict[str, dict[str, Sequence[str]]] = {
    "counts": {"count": [name for name in COUNTS if name != "near_misses"]},
    "sums": {"sum": SUMS, "term": ("rounded", "lost")},
    "extremes": {"quantity": QUANTITIES, "end": ("least_positive", "greatest")},
    "origins": {},
}
_BATCH_AXES = {
    "sums": (*_CELL, "batch_sum", "batch_start"),
    "thresholds": (*_CELL, "threshold_level"),
    "dependence": ("point", "finding"),
}


@dataclasses.dataclass(frozen=True)
class ArrayOffsets:
    """Where the per-trial arrays of a file with room for `capacity` trials lie."""

    capacity: int
    offsets: dict[str, int]
    size: int


def _new_file(unsaved: MemoryFile) -> h5py.File:
    return h5py.File(unsaved, "w", libver=("v108", "v108"))


def _allocate(group: h5py.Group, name: str, shape: tuple[int, ...], dtype: Any) -> h5py.Dataset:
    """A contiguous dataset that has its place in the file, but whose bytes HDF5 leaves alone."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    return group.create_dataset(name, shape, dtype, dcpl=properties, fill_time="never")


def _allocate_trials(file: h5py.File, experiment: Experiment, trials: int) -> ArrayOffsets:
    """Comes first in a file, so that nothing else decides where the arrays lie."""
    offsets, size = {}, 0
    for name, (shape, dtype) in experiment.trial_arrays().items():
        array = _allocate(file, name, (*shape, trials), dtype)
        offsets[name] = array.id.get_offset()
        size = max(size, offsets[name] + array.nbytes)
    return ArrayOffsets(trials, offsets, size)


def plan_layout(experiment: Experiment, trials: int) -> ArrayOffsets:
    with _new_file(MemoryFile()) as file:
        return _allocate_trials(file, experiment, trials)


class _Dimensions(dict[str, h5py.Dataset]):
    """A file's dimension scales by name."""

    def add(self, group: h5py.Group, name: str, values: Any) -> None:
        dtype = _TEXT if isinstance(values[0], str) else None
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


def _add_flags(array: h5py.Dataset, meanings: Sequence[str]) -> None:
    array.attrs["flag_values"] = np.arange(len(meanings), dtype=array.dtype)
    array.attrs["flag_meanings"] = np.bytes_(" ".join(meanings))


def _versions() -> str:
    names = [name for name in ("numpy", "numba", "h5py") if name in sys.modules]
    libraries = [f"{name} {getattr(sys.modules[name], '__version__', '')}" for name in names]
    return ", ".join([f"mcsim {__version__}", f"Python {platform.python_version()}", *libraries])


def _write_header(file: h5py.File, header: Header, trials: range) -> _Dimensions:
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
        settings=format_scenario_file(experiment.settings()),
        versions=_versions(),
        command=header.command,
    )
    optional = {
        "shard": header.shard and str(header.shard),
        "precision": header.precision,
        "ended_by": header.ended_by,
        "channels": format_scenario_file(header.channels),
    }
    file.attrs.update({name: value for name, value in optional.items() if value})
    dimensions = _Dimensions()
    dimensions.add(file, "point", range(experiment.shape[0]))
    dimensions.add(file, "scheme", experiment.scheme)
    return dimensions


def _write_tally(
    file: h5py.File, unsaved: MemoryFile, dimensions: _Dimensions, header: Header, tally: Tally
) -> None:
    group = file.create_group("summary/tallies")
    arrays = vars(tally) | {"counts": np.delete(tally.counts, _NEAR_MISSES, axis=-1)}
    for name, axes in _TALLY_AXES.items():
        for axis, labels in axes.items():
            dimensions.add(group, axis, labels)
        dimensions.attach(group.create_dataset(name, data=arrays[name]), [*_CELL, *axes])
    if header.experiment.policies:
        near_misses = group.create_dataset("near_misses", data=tally.count("near_misses"))
        dimensions.attach(near_misses, _CELL)
    ends = np.cumsum([cell.size for cell in tally.histograms]).reshape(tally.counts.shape[:2])
    dimensions.attach(group.create_dataset("histogram_ends", data=ends), _CELL)
    # One spare byte, since netCDF takes a dimension of length 0 for an unlimited one.
    size = int(ends.max()) + 1
    dimensions.add_bare(group, "byte", size)
    packed = _allocate(group, "histograms", (size,), np.uint8)
    dimensions.attach(packed, ["byte"])
    # The histograms of a large sweep are large, so they bypass HDF5, which would copy them.
    unsaved.place(packed.id.get_offset(), [*tally.histograms, np.zeros(1, np.uint8)])
    if tally.batches:
        _write_batches(file, dimensions, tally.batches)


def _write_batches(file: h5py.File, dimensions: _Dimensions, batches: Batches) -> None:
    group = file.create_group(_BATCHES)
    group.attrs["span"] = batches.span.start, batches.span.stop
    size = batch_size_for(batches.span)
    dimensions.add(group, "batch_start", [n * size for n in batches_of(batches.span, size)])
    dimensions.add(group, "batch_sum", BATCH_SUMS)
    dimensions.add(group, "threshold_level", THRESHOLD_LEVELS)
    dimensions.add(group, "finding", Dependence._fields)
    for name, axes in _BATCH_AXES.items():
        dimensions.attach(group.create_dataset(name, data=getattr(batches, name)), axes)


def _read_batches(file: h5py.File) -> Batches | None:
    group = file.get(_BATCHES)
    if version_of(file) < 4 or not isinstance(group, h5py.Group) or "batch_start" not in group:
        return None  # Anything of that name is the user's.
    span = range(*map(int, group.attrs["span"]))
    return Batches(span, **{name: group[name][:] for name in _BATCH_AXES})


def _write_answers(file: h5py.File, dimensions: _Dimensions, header: Header) -> None:
    if header.answers:
        group = file.create_group(_ANSWERS)
        group.attrs["index"], packed = answers.to_stored(header.answers)
        dimensions.add_bare(group, "answer_byte", packed.size)
        dimensions.attach(group.create_dataset("packed", data=packed), ["answer_byte"])


def _read_answers(file: h5py.File) -> dict[str, answers.Answers]:
    group = file.get(_ANSWERS)
    if version_of(file) < 3 or not isinstance(group, h5py.Group) or "answer_byte" not in group:
        return {}  # Anything of that name is the user's.
    return answers.from_stored(group.attrs["index"], group["packed"][:])


def checkpoint_file(
    header: Header, trials: range, tally: Tally, progress: dict[str, Any]
) -> MemoryFile:
    unsaved = MemoryFile()
    with _new_file(unsaved) as file:
        dimensions = _write_header(file, header, trials)
        _write_tally(file, unsaved, dimensions, header, tally)
        _write_answers(file, dimensions, header)
        file.attrs["progress"] = format_scenario_file(progress)
    return unsaved


def _write_columns(file: h5py.File, dimensions: _Dimensions, experiment: Experiment) -> None:
    for name, column in (experiment.columns | further_columns(experiment)).items():
        is_text = column.dtype == object
        array = file.create_dataset(name, data=column, dtype=_TEXT if is_text else None)
        dimensions.attach(array, ["point"], None if is_text else declared(name).unit)
        if choices := declared(name).choices:
            _add_flags(array, choices)


def _describe_draws(file: h5py.File, dimensions: _Dimensions, experiment: Experiment) -> None:
    """Where points differ in their draws, the array has rows, and each point an index into them."""
    for name, groups in experiment.groups.items():
        array, leading = array_of(name), []
        if len(groups.first_points) > 1:
            leading = ["channel" if name == "fading" else f"{array}_variant"]
            dimensions.add(file, leading[0], range(len(groups.first_points)))
            dimensions.attach(file.create_dataset(f"{array}_row", data=groups.of_point), ["point"])
        if name == "fading":
            dimensions.attach(file[array], [*leading, "link", "trial"], unit_of(name))
        else:
            dimensions.attach(file[array], [*leading, "trial"], declaration(name).unit)


def result_file(
    header: Header, tally: Tally, statistics: Statistics
) -> tuple[MemoryFile, ArrayOffsets]:
    """A finished file, all but the values of its per-trial arrays."""
    experiment, trials, unsaved = header.experiment, header.span, MemoryFile()
    with _new_file(unsaved) as file:
        layout = _allocate_trials(file, experiment, len(trials))
        dimensions = _write_header(file, header, trials)
        dimensions.add(file, "link", LINKS)
        _write_columns(file, dimensions, experiment)
        if layout.offsets:
            dimensions.add_bare(file, "trial", len(trials))
        for name in layout.offsets:
            if name in KEPT["all"] and name != "fading":
                dimensions.attach(file[name], [*_CELL, "trial"], unit_of(name))
        if layout.offsets:
            _describe_draws(file, dimensions, experiment)
        if "status" in file:
            _add_flags(file["status"], STATUSES)
        summary = file.create_group("summary", track_order=True)
        for name, values in statistics.items():
            dimensions.attach(summary.create_dataset(name, data=values), _CELL, unit_of(name))
        _write_tally(file, unsaved, dimensions, header, tally)
        _write_answers(file, dimensions, header)
    return unsaved, layout


def _check_version(file: h5py.File, path: Path) -> None:
    name = file.attrs.get("format")
    if not isinstance(name, str) or name != "mcsim":
        raise InputError(f"{path} is an HDF5 file, but not an mcsim result file")
    version = version_of(file)
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this "
            f"mcsim {__version__} reads; upgrade mcsim"
        )


@contextlib.contextmanager
def open_file(path: Path) -> Iterator[h5py.File]:
    """Open a result file or a checkpoint, and turn whatever is wrong with it into an InputError.

    Going through a Python file takes no HDF5 lock, and shares nothing with the user's h5py.
    """
    try:
        stream = path.open("rb", buffering=0)
    except OSError as error:
        raise InputError(f"{path}: {why_unreadable(path, error)}") from error
    with stream:
        start = stream.read(len(_SIGNATURE))
        if not start:
            raise InputError(f"{path} is empty: truncated, or not an mcsim result file")
        if not _SIGNATURE.startswith(start):
            raise InputError(f"{path} is not an mcsim result file, nor HDF5 at all")
        try:
            with h5py.File(stream, "r") as file:
                _check_version(file, path)
                yield file
        except InputError:
            raise
        except (OSError, LookupError, ValueError, TypeError, RuntimeError, OverflowError) as error:
            is_short = "truncated" in str(error) or stream.seek(0, 2) < 512
            cause = "truncated; copy it again" if is_short else f"damaged: {error}"
            raise InputError(f"{path} is {' '.join(cause.split())}") from error


def read_header(file: h5py.File) -> tuple[Header, range]:
    """The run's header, and the trials that the file holds."""
    attrs = file.attrs
    header = Header(
        Experiment.from_settings(tomllib.loads(attrs["settings"])),
        int(attrs["total_trials"]),
        Shard(*map(int, attrs["shard"].split("/"))) if "shard" in attrs else None,
        float(attrs["precision"]) if "precision" in attrs else None,
        attrs.get("ended_by", ""),
        attrs["command"],
        tomllib.loads(attrs.get("channels", "")),
        _read_answers(file),
    )
    first = int(attrs["first_trial"])
    return header, range(first, first + int(attrs["trials"]))


def read_progress(file: h5py.File) -> dict[str, Any]:
    return tomllib.loads(file.attrs["progress"])


def read_tally(file: h5py.File) -> Tally:
    group = file["summary/tallies"]
    histograms = np.split(group["histograms"][:], group["histogram_ends"][:].ravel())[:-1]
    if (version := version_of(file)) < 3:
        histograms = [repacked(cell, version) for cell in histograms]
    if is_version_1(file):
        return version_1.upgraded_tally(group, histograms, read_header(file)[0].experiment)
    counts, sums, extremes, origins = (group[name][:] for name in _TALLY_AXES)
    counts = np.insert(counts, _NEAR_MISSES, 0, axis=-1)
    if version_of(file) >= 3 and _has_policies(file):
        counts[..., _NEAR_MISSES] = group["near_misses"][:]
    return Tally(counts, sums, extremes, origins, histograms, _read_batches(file))


def read_statistics(file: h5py.File, experiment: Experiment) -> Statistics:
    found = {
        name: array[:] for name, array in file["summary"].items() if _is_statistic(file, array)
    }
    if is_version_1(file):
        found = version_1.upgraded_statistics(found, experiment, read_tally(file))
    if version_of(file) == 2 and _has_policies(file):
        found.pop("near_misses", None)  # It would be the user's.
        found["near_misses"] = np.zeros_like(found["trials"])
    if version_of(file) < 4 and experiment.may_be_dependent:
        found.pop("effective_trials", None)  # It would be the user's.
        found["effective_trials"] = np.full(experiment.shape, np.nan)
    return found


def policy_hashes(file: h5py.File) -> dict[str, str]:
    """Version 2 knew each policy by a hash of its code."""
    if version_of(file) != 2:
        return {}
    return dict(tomllib.loads(file.attrs["settings"]).get("policies", {}))


def _has_policies(file: h5py.File) -> bool:
    return bool(tomllib.loads(file.attrs["settings"]).get("policies"))


def _is_statistic(file: h5py.File, item: Any) -> bool:
    """A user may have added groups and datasets of their own."""
    return (
        isinstance(item, h5py.Dataset)
        and item.shape == file["summary/trials"].shape
        and "units" in item.attrs
    )


def version_of(file: h5py.File) -> int:
    return int(file.attrs["format_version"])


def is_version_1(file: h5py.File) -> bool:
    return version_of(file) == 1
