"""The arrays in .npy, .npz and MATLAB v5 files, by name."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mcsim._base.errors import InputError
from .mat5_tags import check_tags
from .source import LazyArray, Variables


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


def _read_npy(path: Path, key: Any) -> np.ndarray:
    # Mapped pages count as resident memory, so a map lasts for one block only.
    return np.array(np.load(path, mmap_mode="r", allow_pickle=False)[key])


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
    return {"": LazyArray(mapped.shape, mapped.dtype, partial(_read_npy, path))}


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


def _is_word(cell: Any) -> bool:
    return type(cell) is np.ndarray and cell.dtype.kind == "U" and cell.size == 1


def mat5_variables(path: Path) -> Variables:
    import scipy.io

    variables: Variables = {}

    def add(name: str, value: Any) -> None:
        if type(value) is not np.ndarray:
            variables[name] = "a sparse matrix or MATLAB object"
        elif value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                add(f"{name}/{field}", value[field].item())
        elif value.dtype == object and all(map(_is_word, value.flat)):
            variables[name] = np.array([word.item() for word in value.flat], str)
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
