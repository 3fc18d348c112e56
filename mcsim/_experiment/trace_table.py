"""Read a trace: a table with a row for each trial, and a column for each parameter that varies."""

import difflib
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcsim._base.arrays import as_array, labelled_axes
from mcsim._base.errors import InputError, warn
from mcsim._base.parsers import file_path, parsed
from mcsim._model.column_names import link_named, names_index
from mcsim._model.distributions import Distribution
from mcsim._model.parameters import NAMES, Parameter, declaration, parse_array, warn_if_unlikely
from mcsim._model.scenario import Scenario, given_values
from mcsim._model.trace import trace_of
from mcsim_kernels.array_types import Floats
from .own_parameters import OWN_PARAMETER
from .values import CHANNEL_PARAMETERS, LABEL

Traces = dict[str, Distribution]
_LIKE_A_MISSPELLING = 0.75  # the least similarity to a parameter's name


def _parameter(name: str) -> Parameter:
    return declaration(name) if name in NAMES else OWN_PARAMETER


def _is_beside_the_parameters(name: str) -> bool:
    """Such as the time, or the gains of a file that also serves as --channels."""
    return name in ("", LABEL, "unnamed:_0") or names_index(name) or bool(link_named(name))


def _chosen(names: Sequence[str], known: Collection[str]) -> list[str]:
    """The columns to read. Refuses those that were surely meant to be read, but cannot be."""
    chosen, unread = [], []
    for name in names:
        if name in chosen:
            raise InputError(f"two columns are named {name}")
        if name in CHANNEL_PARAMETERS or (name in NAMES and declaration(name).choices):
            raise InputError(f"{name} cannot differ by trial; remove that column, and sweep it")
        if name in known:
            chosen.append(name)
        elif nearest := difflib.get_close_matches(name, known, 1, _LIKE_A_MISSPELLING):
            raise InputError(f"the column {name} is no parameter; did you mean {nearest[0]}?")
        elif not _is_beside_the_parameters(name):
            unread.append(name)
    if not chosen:
        raise InputError("no column is named after a parameter, such as task_bits_1")
    if unread:
        warn(f"these columns of the trace name no parameter, and are not read: {', '.join(unread)}")
    return chosen


def _check_range(name: str, values: Floats, noun: str, places: Sequence[int]) -> None:
    is_valid = _parameter(name).admits(values)
    if not is_valid.all():
        row = int(is_valid.argmin())
        raise InputError(
            f"{name} is {values[row]:g} at {noun} {places[row]}, "
            f"and must be from {_parameter(name).allowed}"
        )


def _columns_of_file(path: Path, known: Collection[str]) -> dict[str, Floats]:
    from .table_file import read_table

    columns = {}
    with read_table(path, [*known, *CHANNEL_PARAMETERS]) as table:
        for name in _chosen(table.names, known):
            columns[name] = values = table.numbers(table.names.index(name), _parameter(name).unit)
            _check_range(name, values, "line", table.line_numbers)
            if name in NAMES and values.size:
                ends = float(values.min()), float(values.max())
                warn_if_unlikely(name, list(ends), ends)
    return columns


def _own_column(name: str, column: Any) -> Floats:
    values = as_array(column, OWN_PARAMETER.unit, 1)
    if values.ndim != 1 or values.dtype.kind not in "fiub":
        raise InputError(f"{name} must be real numbers of shape (n,)")
    _check_range(name, values, "index", range(values.size))
    return values.astype(float)


def _columns_in_memory(table: Any, known: Collection[str]) -> dict[str, Floats]:
    if not any(labelled_axes(table)):
        raise InputError("it must be the path of a CSV file, a DataFrame or a dict of arrays")
    names, take = next(iter(labelled_axes(table)))
    return {
        name: (parse_array if name in NAMES else _own_column)(name, take(names.index(name)))
        for name in _chosen(names, known)
    }


def _traces_of(columns: Mapping[str, Floats]) -> Traces:
    if not all(column.size for column in columns.values()):
        raise InputError("the trace has no rows")
    if len({column.size for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name} has {column.size:,}" for name, column in columns.items())
        raise InputError(f"the columns of a trace need one length, but {lengths} values")
    return {name: trace_of(column, _parameter(name)) for name, column in columns.items()}


def read_trace(table: Any, own_names: Collection[str]) -> Traces:
    """From a file or named columns, which may include the user's own parameters."""
    known = [*NAMES, *own_names]
    if isinstance(table, str | os.PathLike):
        return _traces_of(_columns_of_file(parsed("trace", table, file_path), known))
    try:
        columns = _columns_in_memory(table, known)
    except InputError as error:
        raise InputError(f"in the trace, {error}") from None
    return _traces_of(columns)


def settings_of_scenario(scenario: Scenario) -> dict[str, Any]:
    """What it was given, with each array as a trace."""
    given = given_values(scenario)
    return given | _traces_of({name: x for name, x in given.items() if isinstance(x, np.ndarray)})
