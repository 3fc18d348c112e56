"""The arrays in an HDF5 file, which may be one of netCDF-4 or MATLAB v7.3."""

import importlib
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from mcsim._base.attributes import ENCODING, decoded, texts_in, unit_attribute
from mcsim._base.errors import InputError
from mcsim._base.shortages import missing_filter
from .columns import are_link_labels
from .containers import explaining_damage
from .source import Array, LazyArray, Variables, join_parts

_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))
_MATLAB_NUMBERS = ("double", "single", "int", "uint")
_MOST_CHARACTERS = 10_000  # in a dataset of text that may label the links


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    import h5py

    # Through a Python file, HDF5 takes no lock.
    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        yield file


def _read(dataset: Any, key: Any) -> Any:
    if missing_filter(dataset):
        with suppress(ImportError):
            importlib.import_module("hdf5plugin")  # That loads the common filters.
    if missing := missing_filter(dataset):
        raise InputError(
            f"variable {dataset.name.lstrip('/')} {missing}; "
            "run `pip install hdf5plugin`, or save the file without that filter"
        )
    return dataset[key]


def _lazy_array(path: Path, dataset: Any, axes_reversed: bool) -> Array:
    """MATLAB stores the axes in reverse."""
    name = dataset.name
    encoding = {key: dataset.attrs[key] for key in ENCODING if key in dataset.attrs}
    is_complex = tuple(map(str.lower, dataset.dtype.names or ())) in _COMPLEX_FIELDS

    def read(key: Any) -> np.ndarray:
        if axes_reversed and isinstance(key, tuple):
            key = key[::-1]
        with explaining_damage("HDF5"), _open(path) as file:
            block = decoded(_read(file[name], key), encoding)
        if block.dtype.names and is_complex:
            real, imaginary = block.dtype.names
            block = join_parts(block[real], block[imaginary])
        return block.T if axes_reversed else block

    shape = dataset.shape[::-1] if axes_reversed else dataset.shape
    dtype = np.dtype(complex) if is_complex else dataset.dtype
    return LazyArray(shape, dtype, read, unit_attribute(dataset.attrs))


def _text_array(dataset: Any) -> np.ndarray:
    stored = _read(dataset, ())
    if dataset.dtype == "S1" and dataset.ndim == 2:  # Classic netCDF has a row of letters a word.
        stored = [b"".join(letters) for letters in stored]
    return np.array(texts_in(stored))


def _array_of(path: Path, dataset: Any, is_matlab: bool) -> Array | str:
    import h5py

    attributes = dataset.attrs
    matlab_class = np.asarray(attributes.get("MATLAB_class", "")).astype(str).item()
    if dataset.shape is None or "MATLAB_empty" in attributes:
        return "empty"
    if matlab_class and not matlab_class.startswith(_MATLAB_NUMBERS):
        return f"MATLAB {matlab_class}"
    if dataset.is_virtual or dataset.external:
        return "a link to other files"
    if "pandas_type" in dataset.parent.attrs:  # its blocks do not keep the column order
        return "part of a pandas frame"
    if h5py.check_string_dtype(dataset.dtype) and dataset.size <= _MOST_CHARACTERS:
        return _text_array(dataset)
    return _lazy_array(path, dataset, axes_reversed=is_matlab or bool(matlab_class))


def _link_labels_in_attributes(name: str, dataset: Any) -> Variables:
    """As in columns = ["h1f", "h1b", ...], or "h1f,h1b,..."."""
    import h5py

    found: Variables = {}
    for key in dataset.attrs:
        if h5py.check_string_dtype(dataset.attrs.get_id(key).dtype):
            labels = re.split(r"\s*[,;]\s*", ",".join(texts_in(dataset.attrs[key])))
            if are_link_labels(labels):
                found[f"{name}.{key}"] = np.array(labels)
    return found


def hdf5_variables(path: Path) -> Variables:
    import h5py

    with path.open("rb") as raw:
        is_matlab = raw.read(6) == b"MATLAB"
    variables: Variables = {}

    def add(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):  # MATLAB's own groups
            variables[name] = _array_of(path, item, is_matlab)
            variables.update(_link_labels_in_attributes(name, item))

    with _open(path) as file:
        file.visititems(add)
    return variables
