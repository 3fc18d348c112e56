"""Read a result file or a checkpoint of any format version."""

import contextlib
import dataclasses
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mcsim._base.errors import InputError
from mcsim._base.shortages import missing_filter
from mcsim._base.text import why_unreadable
from mcsim._base.version import __version__
from mcsim._channels.dependence import Dependence
from mcsim._experiment.experiment import Experiment, Header
from mcsim._experiment.options import Shard
from mcsim._experiment.stored_settings import experiment_of
from mcsim._stats.batches import Batches
from mcsim._stats.statistics import Statistics, statistic_of
from mcsim._stats.tally import Tally
from mcsim_kernels.array_types import Bytes, Floats
from mcsim_kernels.driver.tally_format import HISTOGRAMS
from mcsim_kernels.problem.outputs import COLUMNS
from . import answers, old_formats
from .schema import (
    ANSWERS_GROUP,
    BATCH_AXES,
    FINDINGS,
    FORMAT_VERSION,
    LABELLED_AXES,
    LABELS_IN_TALLY,
    TALLIES_GROUP,
    TallyGroup,
)

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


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
def _explaining_filters(file: h5py.File, path: Path) -> Iterator[None]:
    """mcsim compresses nothing, but a user may have repacked the file."""
    try:
        yield
    except OSError:
        items: list[Any] = []
        file.visititems(lambda _, item: items.append(item))
        datasets = (item for item in items if isinstance(item, h5py.Dataset))
        if missing := next(filter(None, map(missing_filter, datasets)), ""):
            raise InputError(
                f"{path} {missing}; undo that with `h5repack -f NONE`, or in Python "
                "import hdf5plugin first"
            ) from None
        raise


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
                with _explaining_filters(file, path):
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
    settings = tomllib.loads(attrs["settings"])
    if version_of(file) >= 5:
        settings["in_dbm"] = attrs.get("in_dbm", "").split()
    header = Header(
        experiment=experiment_of(settings),
        total_trials=int(attrs["total_trials"]),
        shard=Shard(*map(int, attrs["shard"].split("/"))) if "shard" in attrs else None,
        precision=float(attrs["precision"]) if "precision" in attrs else None,
        ended_by=attrs.get("ended_by", ""),
        command=attrs["command"],
        channels=tomllib.loads(attrs.get("channels", "")),
        answers=_read_answers(file),
    )
    first = int(attrs["first_trial"])
    return header, range(first, first + int(attrs["trials"]))


def _read_answers(file: h5py.File) -> dict[str, answers.Answers]:
    group = file.get(ANSWERS_GROUP)
    if version_of(file) < 3 or not isinstance(group, h5py.Group) or "answer_byte" not in group:
        return {}  # Anything of that name is the user's.
    return answers.from_stored(group.attrs["index"], group["packed"][:])


def read_progress(file: h5py.File) -> dict[str, Any]:
    return tomllib.loads(file.attrs["progress"])


def read_tally(file: h5py.File, experiment: Experiment) -> Tally:
    tally = _read_one_tally(file, TallyGroup.of_cost(experiment))
    if is_version_1(file):
        old_formats.complete_tally(tally, experiment)
    if version_of(file) >= 3 and experiment.policies:
        tally.count("near_misses")[...] = file[TALLIES_GROUP]["near_misses"][:]
    components = {
        name: _read_one_tally(file, TallyGroup(name, is_component=True))
        for name in experiment.cost_components
    }
    return dataclasses.replace(tally, components=components)


def _labels(group: h5py.Group, axis: str) -> list[str]:
    return [LABELS_IN_TALLY.get(label, label) for label in group[axis].asstr()[:]]


def absent_outputs(file: h5py.File) -> frozenset[str]:
    """Those that the mcsim that wrote the file did not have. A dataset so named is the user's."""
    group = file[TALLIES_GROUP]
    return frozenset(COLUMNS).difference(_labels(group, "sum"), _labels(group, "quantity"))


def _read_one_tally(file: h5py.File, form: TallyGroup) -> Tally:
    """An absent count is 0, and an absent output is NaN wherever a draw had it."""
    group = file[form.path]
    tally = Tally.empty(group["histogram_ends"].shape)
    for name, (axis, labels) in LABELLED_AXES.items():
        stored = _labels(group, form.axis(axis))
        array = getattr(tally, name)
        array[:, :, [labels.index(label) for label in stored]] = group[name][:]
        for place in form.stored(labels):
            if labels[place] in COLUMNS and labels[place] not in stored:
                array[tally.count("optimal") > 0, place] = np.nan
    if not is_version_1(file):
        tally.origins[...] = group["origins"][:]
    histograms = _read_histograms(group)
    return dataclasses.replace(tally, histograms=histograms, batches=_read_batches(group))


def _read_histograms(group: h5py.Group) -> list[Bytes]:
    *cells, _spare_byte = np.split(group["histograms"][:], group["histogram_ends"][:].ravel())
    version = version_of(group.file)
    names = _labels(group.file[TALLIES_GROUP], "quantity")
    if version >= 2:
        names.append("excess")
    if version >= 3 and tuple(names) == HISTOGRAMS:
        return cells
    return [old_formats.repacked(cell, version, names) for cell in cells]


def _read_batches(tally_group: h5py.Group) -> Batches | None:
    group = tally_group.get("batches")
    version = version_of(tally_group.file)
    if version < 4 or not isinstance(group, h5py.Group) or "batch_start" not in group:
        return None  # Anything of that name is the user's.
    span = range(*map(int, group.attrs["span"]))
    arrays = {name: group[name][:] for name in BATCH_AXES}
    return Batches(span, dependence=_read_dependence(group["dependence"]), **arrays)


def _read_dependence(dataset: h5py.Dataset) -> Floats:
    """A finding that an older file lacks has its default."""
    found = dict(zip(FINDINGS, dataset[:].T, strict=True))
    found |= {name: dataset.attrs[name] for name in Dependence._fields if name in dataset.attrs}
    return np.column_stack(np.broadcast_arrays(*Dependence(**found)))


def read_statistics(file: h5py.File, experiment: Experiment, absent: Iterable[str]) -> Statistics:
    found = {
        name: array[:] for name, array in file["summary"].items() if _is_statistic(file, array)
    }
    if is_version_1(file):
        found = old_formats.upgraded_statistics(found, experiment, read_tally(file, experiment))
        absent = set(absent) - set(old_formats.DERIVED)
    for name in sorted(absent):
        found[statistic_of(name)] = np.full(experiment.shape, np.nan)
    if version_of(file) == 2 and experiment.policies:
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
