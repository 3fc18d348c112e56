"""Carry what a user has added to a result file over into the file that extends it.

HDF5 writes to the disk here, but only to a copy that a kill or a failure discards.
"""

import io
import posixpath
from collections.abc import Callable, Container
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mcsim._base.errors import RunError
from mcsim._base.stopping import poll
from mcsim_kernels.system_calls import flush_to_disk, write_at
from .memory_file import MemoryFile
from .own_names import OwnNames
from .parts import FilePart

# These describe the dimensions of the old file. They are made anew, or are not needed.
_BOOKKEEPING = {"DIMENSION_LIST", "REFERENCE_LIST", "_Netcdf4Coordinates", "_Netcdf4Dimid"}


class _DeferredErrorFile(io.FileIO):
    """Keeps a failed write from HDF5, which recovers badly, and raises it on closing."""

    _failure: OSError | None = None

    def _attempt(self, change: Callable[[], object]) -> None:
        try:
            if self._failure is None:
                change()
        except OSError as error:
            self._failure = error

    def write(self, data: Any) -> int:
        start, size = self.tell(), memoryview(data).nbytes
        self._attempt(lambda: write_at(self, data, start))
        self.seek(start + size)
        return size

    def truncate(self, size: int | None = None) -> int:
        self._attempt(lambda: io.FileIO.truncate(self, size))
        return size or 0

    def __exit__(self, *_error: object) -> None:
        self._attempt(lambda: flush_to_disk(self.fileno()))
        self.close()
        if self._failure:
            raise self._failure


def _free_name(name: str, new: Container[str], old: Container[str] = ()) -> str:
    """The user's name, unless mcsim has since come to use it in the new file."""
    if name not in new:
        return name
    while name in new or name in old:
        name += "_user"
    return name


def _has_additions(old: h5py.HLObject, own: OwnNames) -> bool:
    if any(not own.has_attribute(old.name, name) for name in set(old.attrs) - _BOOKKEEPING):
        return True
    return isinstance(old, h5py.Group) and any(
        not own.has_object(posixpath.join(old.name, name)) or _has_additions(old[name], own)
        for name in old
    )


class _Copier:
    """Objects are copied first, and then what refers to them: attributes and dimensions."""

    def __init__(self, old: h5py.File, new: h5py.File, own: OwnNames):
        self._old, self._new = old, new
        self._own = own
        # For an object of the old file, the one that stands for it in the new file.
        self._counterparts: dict[h5py.HLObject, h5py.HLObject] = {}
        self._copies: dict[h5py.HLObject, h5py.HLObject] = {}  # the same, of the user's alone
        self._former_scales: dict[h5py.Dataset, h5py.Dataset] = {}

    def copy(self) -> None:
        self._pair_own(self._old["/"], self._new["/"])
        for old, new in list(self._counterparts.items()):
            for name in old if isinstance(old, h5py.Group) else ():
                if not self._own.has_object(posixpath.join(old.name, name)):
                    self._copy_link(old, new, name)
        for old, new in self._counterparts.items():
            for name in old.attrs:
                is_users = old in self._copies or not self._own.has_attribute(old.name, name)
                if is_users and name not in _BOOKKEEPING:
                    self._copy_attribute(old, new, name)
        for old, new in self._copies.items():
            if isinstance(old, h5py.Dataset):
                self._attach_scales(old, new)
                if old.size and h5py.check_ref_dtype(old.dtype):
                    new[...] = self._redirected(old[...])

    def _pair_own(self, old: h5py.HLObject, new: h5py.HLObject) -> None:
        self._counterparts[old] = new
        for name in old if isinstance(old, h5py.Group) else ():
            if self._own.has_object(posixpath.join(old.name, name)) and name in new:
                self._pair_own(old[name], new[name])

    def _copy_link(self, old: h5py.Group, new: h5py.Group, name: str) -> None:
        poll()
        link = old.get(name, getlink=True)
        new_name = _free_name(name, new, old)
        if not isinstance(link, h5py.HardLink):
            new[new_name] = link
        elif (item := old[name]) in self._counterparts:
            new[new_name] = self._counterparts[item]
        else:
            if isinstance(item, h5py.Group):
                is_ordered = bool(item.id.get_create_plist().get_link_creation_order())
                new.create_group(new_name, track_order=is_ordered)
            else:
                old.copy(item, new, new_name, without_attrs=True)
            self._counterparts[item] = self._copies[item] = new[new_name]
            for member in item if isinstance(item, h5py.Group) else ():
                self._copy_link(item, new[new_name], member)

    def _copy_attribute(self, old: h5py.HLObject, new: h5py.HLObject, name: str) -> None:
        source = old.attrs.get_id(name)
        kind = source.get_type().copy()
        new_name = _free_name(name, new.attrs, old.attrs)
        target = h5py.h5a.create(new.id, new_name.encode(), kind, source.get_space())
        if source.shape is None:
            return
        # What has a fixed size goes as plain bytes, which no conversion can change.
        is_fixed = not source.dtype.hasobject
        values = np.zeros(source.shape, f"V{kind.get_size()}" if is_fixed else source.dtype)
        in_memory = kind if is_fixed else h5py.h5t.py_create(source.dtype)
        source.read(values, in_memory)
        target.write(self._redirected(values), in_memory)

    def _redirected(self, values: Any) -> Any:
        """References are addresses in the old file."""
        if h5py.check_ref_dtype(values.dtype):
            for index, reference in np.ndenumerate(values):
                if reference:
                    is_region = isinstance(reference, h5py.RegionReference)
                    region = h5py.h5r.get_region(reference, self._old.id) if is_region else None
                    counterpart = self._counterparts[self._old[reference]]
                    values[index] = h5py.h5r.create(
                        counterpart.id, b".", reference.typecode, region
                    )
        return values

    def _attach_scales(self, old: h5py.Dataset, new: h5py.Dataset) -> None:
        for axis in range(old.ndim):
            for scale in old.dims[axis].values():
                counterpart = self._counterparts[scale]
                new.dims[axis].attach_scale(
                    counterpart if counterpart.shape == scale.shape else self._former_scale(scale)
                )

    def _former_scale(self, scale: h5py.Dataset) -> h5py.Dataset:
        """A dimension that has grown stays at its old length for the user's arrays."""
        if scale not in self._former_scales:
            name = _free_name(f"{scale.name}_{len(scale)}", self._new)
            self._old.copy(scale, self._new, name, without_attrs=True)
            for attribute in set(scale.attrs) - _BOOKKEEPING:
                self._copy_attribute(scale, self._new[name], attribute)
            self._former_scales[scale] = self._new[name]
        return self._former_scales[scale]


def carry_additions(old: FilePart, without_additions: MemoryFile, path: Path) -> None:
    """Copy into the result file at `path` all that `old` has and `without_additions` lacks."""
    failure = None
    with old.arrays() as source, h5py.File(without_additions, "r") as own_file:
        own = OwnNames(own_file, int(source.attrs["format_version"]), old.absent)
        try:
            if _has_additions(source["/"], own):
                with _DeferredErrorFile(path, "r+") as stream, h5py.File(stream, "r+") as target:
                    _Copier(source, target, own).copy()
        except (OSError, LookupError, ValueError, TypeError, RuntimeError) as error:
            failure = error  # Raised in here, it would be taken for damage to the old file.
    if isinstance(failure, OSError) and failure.errno:
        raise failure
    if failure:
        raise RunError(
            f"cannot keep what was added to {old.path} ({failure}), so it is left as it was; "
            "move the addition to another file, and the same command finishes the run"
        ) from failure
