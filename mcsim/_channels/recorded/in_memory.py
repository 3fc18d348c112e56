"""Channels given as an array, a data frame or a mapping. All are copied, and read as files are."""

import contextlib
from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np

from mcsim._base.errors import InputError
from mcsim._model.links import as_array
from .arrays import vector_source
from .names import link_named
from .source import NUMERIC_KINDS, Flags, Source
from .variables import variable_source

_MOST_LABELS = 1000  # enough to tell names from an index of any length


def memory_source(data: Any, flags: Flags) -> Source:
    if isinstance(data, Mapping):
        return variable_source({str(name): _copy(data[name]) for name in data}, flags)
    name = ""
    if hasattr(data, "indexes") and hasattr(data, "dims"):  # xarray: coordinates are labels
        name = str(data.name or "")
        if any(map(_names_among, data.indexes.values())):
            data = _frame_of_xarray(data)
    is_pandas = hasattr(data, "iloc") and data.ndim == 2
    if is_pandas and _names_links(data.index) and not _names_links(data.columns):
        data = data.T
    labels = list(getattr(data, "column_names", getattr(data, "columns", ())))  # Arrow, or others
    if not _names_among(labels):
        return variable_source({name: _copy(data)}, flags)
    if flags.variable is not None:
        raise InputError("named columns have no variables; leave out --channel-variable")
    vectors = [_copy(data.iloc[:, at] if is_pandas else data[key]) for at, key in enumerate(labels)]
    return vector_source(name, list(map(_text, labels)), vectors, flags.columns)


def _frame_of_xarray(data: Any) -> Any:
    if data.ndim > 2:
        data = data.squeeze()
    if data.ndim > 2:
        raise InputError(f"the array has {data.ndim} axes; select two with .sel or .isel")
    return data.to_pandas()


def _text(label: Any) -> str:
    return "_".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _names_among(labels: Any) -> list[str]:
    return [
        _text(label) for label in islice(labels, _MOST_LABELS) if isinstance(label, str | tuple)
    ]


def _names_links(labels: Any) -> bool:
    return any(map(link_named, _names_among(labels)))


def _copy(data: Any) -> np.ndarray:
    array = np.array(as_array(data, ndim=64))
    if array.dtype == object:
        with contextlib.suppress(ValueError):
            numbers = np.array(array.tolist())
            return numbers if numbers.dtype.kind in NUMERIC_KINDS else array
    return array
