"""The arrays in .npy, .npz, HDF5 and MATLAB files, by name."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mcsim._base.errors import InputError
from .mat5_tags import check_tags
from .source import Variables, join_parts

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))
_MATLAB_NUMBERS = ("double", "single", "int", "uint")


@contextmanager
def explaining_damage(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # the libraries raise nearly every type on damaged bytes
        detail = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(f"the {kind} file is truncated or damaged ({detail})") from error


@dataclass(frozen=True)
class _NpyArray:
    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        # Mapped pages count as resident memory, so a map lasts for one block only.
        return np.array(np.load(self.path, mmap_mode="r", allow_pickle=False)[key])


def _holds_objects(error: ValueError) -> bool:
    return "object" in str(error).lower() and "header" not in str(error).lower()


def npy_variables(path: Path) -> Variables:
    try:
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    except ValueError as error:
        if _holds_objects(error):
            return {"": "pickled objects"}
        raise
    if path.stat().st_size > mapped.offset + mapped.nbytes:
        raise InputError(
            "the .npy file has data after its array, as when several are saved to one file; "
            "join them and save one array"
        )
    return {"": _NpyArray(path, mapped.shape, mapped.dtype)}


def npz_variables(path: Path) -> Variables:
    variables: Variables = {}
    with zipfile.ZipFile(path) as archive:
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            raise InputError("this is a spreadsheet; save it as CSV")
        for member in archive.namelist():
            if not member.endswith(".npy"):
                raise InputError(f"this is a zip archive that holds {member!r}; unpack it first")
            name = member.removesuffix(".npy")
            with archive.open(member) as file:
                try:
                    variables[name] = np.lib.format.read_array(file, allow_pickle=False)
                except ValueError as error:
                    if not _holds_objects(error):
                        raise
                    variables[name] = "pickled objects"
                file.read()  # the checksum is verified at the end of a member
    return variables


@contextmanager
def _open_hdf5(path: Path) -> Iterator[Any]:
    import h5py

    # Through a Python file, HDF5 takes no lock.
    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        yield file


@dataclass(frozen=True)
class _Hdf5Array:
    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    axes_reversed: bool  # as MATLAB stores them

    def __getitem__(self, key: Any) -> np.ndarray:
        if self.axes_reversed and isinstance(key, tuple):
            key = key[::-1]
        with explaining_damage("HDF5"), _open_hdf5(self.path) as file:
            block = file[self.name][key]
        if block.dtype.names and self.dtype.kind == "c":
            real, imaginary = block.dtype.names
            block = join_parts(block[real], block[imaginary])
        return block.T if self.axes_reversed else block


def hdf5_variables(path: Path) -> Variables:
    import h5py

    with path.open("rb") as raw:
        is_matlab = raw.read(6) == b"MATLAB"
    variables: Variables = {}

    def add(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#"):  # MATLAB's own groups
            return
        matlab_class = np.asarray(item.attrs.get("MATLAB_class", "")).astype(str).item()
        if item.shape is None or "MATLAB_empty" in item.attrs:
            variables[name] = "empty"
        elif matlab_class and not matlab_class.startswith(_MATLAB_NUMBERS):
            variables[name] = f"MATLAB {matlab_class}"
        elif item.is_virtual or item.external:
            variables[name] = "a link to other files"
        elif "pandas_type" in item.parent.attrs:  # its blocks do not keep the column order
            variables[name] = "part of a pandas frame"
        else:
            is_complex = tuple(map(str.lower, item.dtype.names or ())) in _COMPLEX_FIELDS
            dtype = np.dtype(complex) if is_complex else item.dtype
            axes_reversed = is_matlab or bool(matlab_class)
            shape = item.shape[::-1] if axes_reversed else item.shape
            variables[name] = _Hdf5Array(path, name, shape, dtype, axes_reversed)

    with _open_hdf5(path) as file:
        file.visititems(add)
    return variables


def mat5_variables(path: Path) -> Variables:
    import scipy.io

    variables: Variables = {}

    def add(name: str, value: Any) -> None:
        if type(value) is not np.ndarray:
            variables[name] = "a sparse matrix or MATLAB object"
        elif value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                add(f"{name}/{field}", value[field].item())
        elif value.dtype.hasobject:
            variables[name] = "a MATLAB cell or struct array"
        else:
            variables[name] = value

    with path.open("rb") as file:
        check_tags(file)
        for name, value in scipy.io.loadmat(file).items():
            if not name.startswith("__"):
                add(name, value)
    return variables
