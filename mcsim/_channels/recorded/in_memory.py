"""Channels given as an array, a data frame or a mapping. All are copied, and read as files are."""

import contextlib
from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np

from mcsim._base.arrays import as_array, label_text, labelled_axes
from mcsim._base.attributes import attributes_of, unit_attribute
from mcsim._base.errors import InputError
from mcsim._base.quantities import split_unit
from mcsim._model.column_names import link_named
from .arrays import vector_source
from .columns import are_link_labels
from .source import NUMERIC_KINDS, Array, Flags, LazyArray, LinkColumns, Variables
from .variables import variable_source

_MOST_LABELS = 1000  # enough to tell names from an index of any length


def memory_source(data: Any, flags: Flags) -> LinkColumns:
    if isinstance(data, Mapping):
        return variable_source(_variables(data), flags)
    name = ""
    if hasattr(data, "indexes") and hasattr(data, "dims"):  # xarray: coordinates are labels
        name = str(data.name or "")
        if any(map(_names_among, data.indexes.values())):
            data = _frame_of_xarray(data)
    is_pandas = hasattr(data, "iloc") and getattr(data, "ndim", 0) == 2
    if is_pandas and _names_links(data.index) and not _names_links(data.columns):
        data = data.T
    labels = list(getattr(data, "column_names", getattr(data, "columns", ())))  # Arrow, or others
    if not _names_among(labels):
        return variable_source(_variables({name: data}), flags)
    if flags.variable is not None:
        raise InputError("named columns have no variables; leave out --channel-variable")
    vectors = [_copy(data.iloc[:, at] if is_pandas else data[key]) for at, key in enumerate(labels)]
    return vector_source(name, list(map(label_text, labels)), vectors, flags.columns)


def _variables(arrays: Mapping[Any, Any]) -> Variables:
    """Each array, and beside it any labels of its own that name links."""
    variables: Variables = {}
    for name in arrays:
        variables[str(name)] = array = _copy(arrays[name])
        for axis in labelled_axes(arrays[name]) if len(array.shape) > 1 else ():
            if are_link_labels(axis.labels):
                variables[f"the labels of {name or 'the array'}"] = np.array(axis.labels)
    return variables


def _frame_of_xarray(data: Any) -> Any:
    if data.ndim > 2:
        data = data.squeeze()
    if data.ndim > 2:
        raise InputError(f"the array has {data.ndim} axes; select two with .sel or .isel")
    frame = data.copy(data=as_array(data, None)).to_pandas()
    frame.attrs = {"units": _unit_of(data)}  # Its columns inherit them.
    return frame


def _names_among(labels: Any) -> list[str]:
    return [
        label_text(label)
        for label in islice(labels, _MOST_LABELS)
        if isinstance(label, str | tuple)
    ]


def _names_links(labels: Any) -> bool:
    return any(map(link_named, _names_among(labels)))


def _unit_of(data: Any) -> str:
    _, unit = split_unit(data)
    return unit or unit_attribute(attributes_of(data))


def _copy(data: Any) -> Array:
    """Its unit is left to `evidence`, as a file's is, since --channel-values may overrule it."""
    array = np.array(as_array(data, None))
    if array.dtype == object:
        with contextlib.suppress(ValueError):
            items = np.array(array.tolist())
            array = items if items.dtype.kind in f"{NUMERIC_KINDS}U" else array
    unit = _unit_of(data)
    return LazyArray(array.shape, array.dtype, array.__getitem__, unit) if unit else array
