"""The chosen columns of a matrix, a structured array or a set of vectors."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from mcsim._base.errors import InputError
from mcsim._model.column_names import link_named
from .columns import choose_columns, has_link_in_each_row, is_row_counter, labels_of
from .slices import split_slice, squeezed
from .source import NUMERIC_KINDS, Array, LazyArray, LinkColumns, Wanted, unit_of

_CELLS_AT_ONCE = 1 << 20
_LEADING_ROWS = 100


def _field(records: Array, name: str) -> Array:
    return LazyArray(records.shape, records.dtype[name], lambda key: records[key][name])


def table_source(
    name: str, array: Array | str, wanted: Wanted, link_labels: Sequence[Sequence[str]]
) -> LinkColumns:
    """`link_labels` are lists of words beside the array, which may name its columns or rows."""
    noun = f"variable {name}" if name else "the array"
    subject = f"{noun} ({summary(array)})"
    if isinstance(array, str) or not is_table(table := squeezed(array)):
        raise InputError(
            f"{subject} is not a table of numbers; it must be N x 4, or N x 2 for reciprocal links"
            + _hint_to_slice(name, array)
        )
    if 0 in table.shape:
        raise InputError(f"{subject} is empty")
    if fields := table.dtype.names:
        return vector_source(name, fields, [_field(table, field) for field in fields], wanted)
    try:
        return _matrix_source(name, table, wanted, link_labels)
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def _hint_to_slice(name: str, array: Array | str) -> str:
    if isinstance(array, str) or len(array.shape) <= 2:
        return ""
    bare_name, _ = split_slice(name)
    middle = "0," * (len(array.shape) - 2)
    return f'; take a slice, as in --channel-variable "{bare_name}[:,{middle}:]"'


def vector_source(
    group: str, names: Sequence[str], vectors: Sequence[Array], wanted: Wanted
) -> LinkColumns:
    """A table that keeps each column apart."""
    first_is_index = (
        len(names) > 1
        and not link_named(names[0])
        and all(is_vector(vector) and 0 not in vector.shape for vector in vectors[:2])
        and is_row_counter(*_read_vectors(vectors[:2], 0, _LEADING_ROWS))
    )
    choice = choose_columns(names, wanted, first_is_index)
    labels = labels_of(names, choice.positions)
    chosen = [vectors[at] for at in choice.positions]
    for label, vector in zip(labels, chosen, strict=True):
        if vector.dtype.kind not in NUMERIC_KINDS:
            raise InputError(
                f"column {label} holds {vector.dtype}, not one number a row; "
                "convert it, or choose others with --channel-columns"
            )
    lengths = [math.prod(vector.shape) for vector in chosen]
    if len(set(lengths)) > 1:
        found = ", ".join(map("{} has {}".format, labels, lengths))
        raise InputError(f"the vectors differ in length: {found}")
    read = partial(_read_vectors, chosen)
    locate = partial(_locate, group, labels, False)
    return choice.source(names, lengths[0], read, locate, (), group, list(map(unit_of, chosen)))


def is_table(array: Array) -> bool:
    if array.dtype.names:
        return len(array.shape) == 1
    return len(array.shape) == 2 and array.dtype.kind in NUMERIC_KINDS


def is_vector(array: Array) -> bool:
    is_flat = len(array.shape) == 1 or (len(array.shape) == 2 and 1 in array.shape)
    return is_flat and array.dtype.kind in NUMERIC_KINDS


def summary(array: Array | str) -> str:
    if isinstance(array, str):
        return array
    if array.dtype.kind in "SUO":
        return "objects" if array.dtype.hasobject else "text"
    size = " x ".join(map(str, array.shape)) or "one"
    return f"{size} {'records' if array.dtype.names else array.dtype.name}"


def _column_names(width: int, link_labels: Sequence[Sequence[str]], wanted: Wanted) -> list[str]:
    fitting = {tuple(labels) for labels in link_labels if len(labels) == width}
    if len(fitting) > 1 and wanted is None:
        orders = " or ".join(sorted(",".join(labels) for labels in fitting))
        raise InputError(f"its links may be {orders}; give their positions with --channel-columns")
    return list(fitting.pop()) if len(fitting) == 1 else [""] * width


def _matrix_source(
    name: str, array: Array, wanted: Wanted, link_labels: Sequence[Sequence[str]]
) -> LinkColumns:
    rows, width = array.shape
    # The `fading` of a result file is 4 x N even when N is 2 or 4.
    is_fading = split_slice(name)[0] == "fading" and rows == 4
    lengths = set(map(len, link_labels))
    has_labelled_rows = rows in lengths and width not in lengths
    is_transposed = has_link_in_each_row(rows, width, wanted) or is_fading or has_labelled_rows
    if is_transposed:
        rows, width = width, rows
    first_is_index = width > 1 and is_row_counter(
        *_read_matrix(array, is_transposed, (0, 1), 0, min(rows, _LEADING_ROWS))
    )
    names = _column_names(width, link_labels, wanted)
    choice = choose_columns(names, wanted, first_is_index)
    read = partial(_read_matrix, array, is_transposed, choice.positions)
    locate = partial(_locate, name, labels_of(names, choice.positions), is_transposed)
    notes = [f"{width} x N, transposed"] if is_transposed else []
    return choice.source(names, rows, read, locate, notes, name, [unit_of(array)])


def _read_matrix(
    array: Array, is_transposed: bool, positions: Sequence[int], start: int, stop: int
) -> Sequence[np.ndarray]:
    if is_transposed:
        return [array[position, start:stop] for position in positions]
    step = max(1, _CELLS_AT_ONCE // array.shape[1])  # keeps memory flat for wide tables too
    blocks = [
        array[first : min(first + step, stop), :][:, positions]
        for first in range(start, stop, step)
    ]
    return list(np.concatenate(blocks).T)


def _read_vectors(vectors: Sequence[Array], start: int, stop: int) -> list[np.ndarray]:
    def rows_of(vector: Array) -> np.ndarray:
        """It may be N, N x 1 or 1 x N."""
        key = tuple(slice(start, stop) if length > 1 else slice(None) for length in vector.shape)
        return vector[key].ravel()

    return [rows_of(vector) for vector in vectors]


def _locate(name: str, labels: Sequence[str], is_transposed: bool, draw: int, chosen: int) -> str:
    row, column = (labels[chosen], draw) if is_transposed else (draw, labels[chosen])
    cell = f"row {row}, column {column} (counted from 0)"
    return f"{name}, {cell}" if name else cell
