"""Which variable of a container holds the channels, and how its columns are read."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from mcsim._base.errors import InputError
from . import columns
from .containers import Variables
from .source import Array, Source

_NUMERIC_KINDS = "iufc"
_CELLS_AT_ONCE = 1 << 20


def array_source(variables: Variables, variable: str | None, wanted: columns.Wanted) -> Source:
    if not variables:
        raise InputError("the file holds no arrays")
    name = _only_candidate(variables, wanted) if variable is None else _find(variables, variable)
    if name not in variables:
        return _vector_source(name, _vectors_in(variables, name), wanted)
    array = variables[name]
    subject = f"variable {name}" if name else "the array"
    if isinstance(array, str) or not _is_table(array):
        raise InputError(
            f"{subject} ({_summary(array)}) is not a table of numbers; "
            "it must be N x 4, or N x 2 for reciprocal links"
        )
    if 0 in array.shape:
        raise InputError(f"{subject} ({_summary(array)}) is empty")
    return _field_source(name, array, wanted) if array.dtype.names else _matrix(name, array, wanted)


def _find(variables: Variables, variable: str) -> str:
    """The variable, group or struct that the user names."""
    if "" in variables:
        raise InputError("a .npy file holds one unnamed array; leave out --channel-variable")
    known = {*variables, *(_group_of(name) for name in variables)}
    for spelling in (variable.strip("/"), variable.replace(".", "/")):
        if spelling in variables or (spelling in known and _vectors_in(variables, spelling)):
            return spelling
    raise InputError(
        f"--channel-variable {variable} is not an array here; the file holds {_contents(variables)}"
    )


def _only_candidate(variables: Variables, wanted: columns.Wanted) -> str:
    """The one table, or group of link vectors, that the file offers."""
    if len(variables) == 1:
        return next(iter(variables))
    groups = {group: _vectors_in(variables, group) for group in set(map(_group_of, variables))}
    candidates = []
    if wanted:
        asked = {str(column).strip().casefold() for column in wanted}
        candidates = [group for group in groups if asked <= set(map(str.casefold, groups[group]))]
    if not candidates:
        candidates = [
            group for group in groups if sum(map(bool, map(columns.link_named, groups[group]))) > 1
        ]
        candidates += [
            name
            for name, array in variables.items()
            if not isinstance(array, str) and _is_table(array) and not _is_vector(array)
        ]
    if len(candidates) != 1:
        raise InputError(
            f"the file holds {_contents(variables)}; choose a table with --channel-variable, "
            "or vectors with --channel-columns"
        )
    return candidates[0]


def _matrix(name: str, array: Array, wanted: columns.Wanted) -> Source:
    rows, width = array.shape
    # The `fading` of a result file is 4 x N even when N is 2 or 4.
    across = columns.has_draws_across(rows, width, wanted) or (name == "fading" and rows == 4)
    if across:
        rows, width = width, rows
    first_is_index = width > 1 and columns.is_row_counter(
        *_read_matrix(array, across, (0, 1), 0, min(rows, 100))
    )
    names = [""] * width
    try:
        positions = columns.choose_columns(names, wanted, first_is_index)
    except InputError as error:
        raise InputError(f"{name or 'the array'} ({_summary(array)}): {error}") from None
    labels = columns.labels_of(names, positions)
    notes = [f"variable {name}"] * bool(name) + [f"{width} x N, transposed"] * across
    read = partial(_read_matrix, array, across, positions)
    return Source(rows, labels, read, partial(_locate, name, labels, across), notes)


def _field_source(name: str, array: Array, wanted: columns.Wanted) -> Source:
    names = array.dtype.names or ()
    fields = columns.labels_of(names, columns.choose_columns(names, wanted))
    for field in fields:
        if array.dtype[field].kind not in _NUMERIC_KINDS:
            raise InputError(f"field {field} holds {array.dtype[field]}, not one number a row")
    read, locate = partial(_read_fields, array, fields), partial(_locate, name, fields, False)
    return Source(array.shape[0], fields, read, locate, [f"variable {name}"] * bool(name))


def _vector_source(group: str, vectors: dict[str, Array], wanted: columns.Wanted) -> Source:
    names = list(vectors)
    if wanted is None and not any(map(columns.link_named, names)):
        raise InputError(
            f"{group} holds the vectors {columns.listing(names)}; "
            "give their order with --channel-columns"
        )
    if wanted is None:  # scalars and other vectors beside the links are not columns
        names = [name for name in names if columns.link_named(name)]
    labels = columns.labels_of(names, columns.choose_columns(names, wanted))
    lengths = {label: math.prod(vectors[label].shape) for label in labels}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{label} has {length}" for label, length in lengths.items())
        raise InputError(f"the vectors differ in length: {found}")
    read = partial(_read_vectors, [vectors[label] for label in labels])
    locate = partial(_locate, group, labels, False)
    return Source(lengths[labels[0]], labels, read, locate, [f"variable {group}"] * bool(group))


def _read_matrix(
    array: Array, across: bool, positions: Sequence[int], start: int, stop: int
) -> Sequence[np.ndarray]:
    if across:
        return [array[position, start:stop] for position in positions]
    step = max(1, _CELLS_AT_ONCE // array.shape[1])  # keeps memory flat for wide tables too
    blocks = [
        array[first : min(first + step, stop), :][:, positions]
        for first in range(start, stop, step)
    ]
    return list(np.concatenate(blocks).T)


def _read_fields(array: Array, fields: Sequence[str], start: int, stop: int) -> list[np.ndarray]:
    block = array[start:stop]
    return [block[field] for field in fields]


def _read_vectors(vectors: Sequence[Array], start: int, stop: int) -> list[np.ndarray]:
    return [
        vector[tuple(slice(start, stop) if n > 1 else slice(None) for n in vector.shape)].ravel()
        for vector in vectors
    ]


def _locate(name: str, labels: Sequence[str], across: bool, row: int, chosen: int) -> str:
    cell = (labels[chosen], row) if across else (row, labels[chosen])
    return f"{name}{', ' if name else ''}row {cell[0]}, column {cell[1]} (counted from 0)"


def _is_table(array: Array) -> bool:
    if array.dtype.names:
        return len(array.shape) == 1
    return len(array.shape) == 2 and array.dtype.kind in _NUMERIC_KINDS


def _is_vector(array: Array) -> bool:
    is_flat = len(array.shape) == 1 or (len(array.shape) == 2 and 1 in array.shape)
    return is_flat and array.dtype.kind in _NUMERIC_KINDS


def _group_of(name: str) -> str:
    return name.rpartition("/")[0]


def _vectors_in(variables: Variables, group: str) -> dict[str, Array]:
    return {
        name.rpartition("/")[2]: array
        for name, array in variables.items()
        if _group_of(name) == group and not isinstance(array, str) and _is_vector(array)
    }


def _summary(array: Array | str) -> str:
    if isinstance(array, str):
        return array
    if array.dtype.kind in "SUO":
        return "text"
    size = " x ".join(map(str, array.shape)) or "one"
    return f"{size} {'records' if array.dtype.names else array.dtype.name}"


def _contents(variables: Variables) -> str:
    # Tables come first, so that a long list is not cut off before them.
    ordered = sorted(variables.items(), key=lambda item: -len(getattr(item[1], "shape", ())))
    return columns.listing([f"{name} ({_summary(array)})" for name, array in ordered])
