"""A user's table of points: from its rows as they were written, to the columns of one axis.

An empty cell is left out of its row, and takes the run's setting.
"""

import itertools
import math
import numbers
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

from mcsim._base.arrays import labelled_axes
from mcsim._base.errors import InputError, flag, suggestion
from mcsim._base.parsers import file_path, parsed
from mcsim._base.units import MAX_POINTS, as_typed, check_unit_attribute
from mcsim._model.parameters import NAMES, PAIRS, members_of
from mcsim._model.scenario import Scenario, draw_count, given_values
from mcsim._model.settings import ALTERNATIVES, expand_pairs, is_copy, override, with_defaults
from .options import OPTIONS, checked
from .own_parameters import parse_own_value
from .values import (
    CHANNEL_PARAMETERS,
    LABEL,
    OwnName,
    Setting,
    Value,
    declared,
    is_system_parameter,
    labels_of,
    parse_items,
    parse_setting,
    warn_if_unlikely_setting,
)

Row = dict[str, Any]
Columns = dict[str, tuple[Value, ...]]
_MISSING = ("nan", "<NA>", "NaT", "--")  # as NumPy, pandas and a masked array print it
_NOT_IN_A_LINE = re.compile(r"[\x00-\x1f\ud800-\udfff]")


def _refusal(fault: str) -> InputError:
    return InputError(f"in the table of points, {fault}")


def names_in(rows: Iterable[Row]) -> list[str]:
    return list(dict.fromkeys(itertools.chain.from_iterable(rows)))


def _columns_of_frame(frame: Any) -> list[tuple[str, Any]]:
    """Of a DataFrame or the like. An index that says more than the order is a column too."""
    if hasattr(frame, "reset_index"):
        if any(frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        elif LABEL not in frame and all(isinstance(word, str) for word in frame.index):
            frame = frame.reset_index(names=LABEL)
    names, take = next(iter(labelled_axes(frame)))
    columns = []
    for place, name in enumerate(names):
        try:
            check_unit_attribute(take(place), declared(name).unit)
        except ValueError as error:
            raise _refusal(f"the column {name}: {error}") from None
        columns.append((name, as_typed(take(place))))
    return columns


def _rows_of_columns(columns: Sequence[tuple[str, Any]]) -> list[Row]:
    names = [name for name, _ in columns]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise _refusal(f"two columns are named {repeated[0]}")
    cells = [column for _, column in columns]
    are_lists = all(hasattr(x, "__len__") and not isinstance(x, str) for x in cells)
    if not are_lists or len(set(map(len, cells))) > 1:
        raise _refusal("the columns must be lists of one length")
    return [dict(zip(names, row, strict=True)) for row in zip(*cells, strict=True)]


def _row_of(item: Any) -> Row:
    if isinstance(item, Scenario) and draw_count(item) is None:
        return given_values(item)
    if not isinstance(item, Mapping):
        raise InputError(
            'sweep must map names to values, as in {"deadline": [0.5, 0.7]}, or be a table of '
            "points, whose rows are dicts or Scenarios without arrays"
        )
    return {str(name).replace("-", "_"): cell for name, cell in item.items()}


def _is_empty(cell: Any) -> bool:
    if isinstance(cell, float):
        return math.isnan(cell)
    return not cell.strip() if isinstance(cell, str) else cell is None or str(cell) in _MISSING


def rows_of(table: Any, own_names: Collection[str], claimed: Collection[str]) -> list[Row]:
    """From a file, rows or columns. Of the user's `own_names`, the `claimed` hide mcsim's."""
    known = [LABEL, *NAMES, *CHANNEL_PARAMETERS, *own_names]
    if isinstance(table, str | os.PathLike):
        from .table_file import read_points_file

        table = _rows_of_columns(read_points_file(parsed("points", table, file_path), known))
    elif any(labelled_axes(table)):
        table = _rows_of_columns(_columns_of_frame(table))
    items = table if isinstance(table, Iterable) else [table]
    rows = list(map(_row_of, itertools.islice(items, MAX_POINTS + 1)))
    if not 0 < len(rows) <= MAX_POINTS:
        raise _refusal(f"there must be 1 to {MAX_POINTS:,} rows")
    for name in names_in(rows):
        if name not in known:
            advice = "it cannot differ by point" if name in OPTIONS else suggestion(name, known)
            raise _refusal(f"the column {name} is no parameter; {advice}")
    if LABEL in own_names:
        raise _refusal(f"{LABEL} names the rows, but it is an argument of your code; rename that")
    key_of = {name: OwnName(name) if name in claimed else name for name in known}
    return [{key_of[x]: cell for x, cell in row.items() if not _is_empty(cell)} for row in rows]


def _parse_cell(name: str, cell: Any, row: int) -> Any:
    try:
        if is_system_parameter(name):
            value = parse_setting(name, cell)
        else:
            value = (checked if name in CHANNEL_PARAMETERS else parse_own_value)(name, cell)
    except InputError as error:
        raise _refusal(f"row {row + 1}: {error}") from None
    if isinstance(value, tuple):
        raise _refusal(f"row {row + 1}: {name} has several values, and a cell takes one")
    return value


def _parse_column(name: str, cells: Mapping[int, Any], is_factor: bool) -> dict[int, Value]:
    """By their rows. Equal cells are read once."""
    first_rows: dict[Any, int] = {}
    source = {
        row: first_rows.setdefault(cell if isinstance(cell, str | float) else (id(cell),), row)
        for row, cell in cells.items()
    }
    values = {row: _parse_cell(name, cells[row], row) for row in first_rows.values()}
    if is_system_parameter(name):
        # As one list, the text 800 is refused beside 700ms, and two distributions get two titles.
        bare = [row for row in values if isinstance(cells[row], numbers.Real)]
        if others := [row for row in values if not isinstance(cells[row], numbers.Real)]:
            values |= zip(others, parse_items(name, [cells[row] for row in others]), strict=True)
        for rows in () if is_factor else filter(None, (bare, others)):
            warn_if_unlikely_setting(name, [cells[x] for x in rows], tuple(values[x] for x in rows))
    return {row: values[first] for row, first in source.items()}


def _without_two_ways(rows: Sequence[Row]) -> Iterator[Row]:
    """With a density as such. Refuses a row that sets something twice."""
    checked_names = set()
    for number, row in enumerate(rows):
        if tuple(row) not in checked_names or "noise_power" in row or is_copy(row):
            checked_names.add(tuple(row))
            system = {name: cell for name, cell in row.items() if is_system_parameter(name)}
            try:
                row = {name: x for name, x in row.items() if name not in system} | override(
                    {}, system
                )
            except InputError as error:
                raise _refusal(f"row {number + 1}: {error}") from None
        yield row


def parse_rows(rows: Sequence[Row], factors: Collection[str]) -> list[Row]:
    """In SI units, and without labels. `factors` are the gains that may well exceed 1."""
    rows = list(_without_two_ways(rows))
    values: list[Row] = [{} for _ in rows]
    for name in names_in(rows):
        if name != LABEL:
            cells = {number: row[name] for number, row in enumerate(rows) if name in row}
            for number, value in _parse_column(name, cells, name in factors).items():
                values[number][name] = value
    return values


def _refuse_swept(names: Iterable[str], settings: Mapping[str, Setting]) -> None:
    for name, (other, setting) in itertools.product(names, settings.items()):
        same = {name, *ALTERNATIVES.get(name, ())}
        if isinstance(setting, tuple) and (other in same or name in members_of(other)):
            raise _refusal(f"the column {name} sets what {flag(other)} sweeps; give one of them")


def system_columns(rows: Sequence[Row], system: Mapping[str, Setting]) -> Columns:
    """`system` has the run's parameters as they were given, for the empty cells."""
    names = list(filter(is_system_parameter, names_in(rows)))
    _refuse_swept(names, system)
    in_use: dict[tuple[str, ...], Row] = {}  # beside each set of filled cells
    members = [member for name in names for member in members_of(name)]
    filled = []
    for number, row in enumerate(rows):
        cells = {name: row[name] for name in names if name in row}
        if tuple(cells) not in in_use:
            in_use[tuple(cells)] = values = with_defaults(expand_pairs(override(system, cells)))
            if unshared := values.keys() ^ next(iter(in_use.values())).keys():
                noun = "noise" if "noise_power" in unshared else "mean gains"
                raise _refusal(
                    f"rows 1 and {number + 1} set the {noun} in two ways; use one in all"
                )
        given, defaults = expand_pairs(cells), in_use[tuple(cells)]
        filled.append(tuple(given.get(member, defaults[member]) for member in members))
    columns = dict(zip(members, zip(*filled, strict=True), strict=True))
    for pair, (first, second) in PAIRS.items():
        if pair in names and columns[first] == columns[second]:
            columns[pair] = columns.pop(first)
            del columns[second]
    return columns


def other_columns(rows: Sequence[Row], settings: Mapping[str, Setting]) -> Columns:
    """Those of the channel and of the user, whose `settings` the empty cells take."""
    names = [name for name in names_in(rows) if not is_system_parameter(name)]
    _refuse_swept(names, settings)
    for name in names:
        for number, row in enumerate(rows):
            if name not in row and name not in settings:
                raise _refusal(f"row {number + 1} needs a value for {name}")
    return {name: tuple((row if name in row else settings)[name] for row in rows) for name in names}


def checked_labels(rows: Sequence[Row], columns: Columns) -> tuple[Value, ...]:
    """They count from 0 where they are absent. Refuses rows that repeat a label, or all else."""
    labels = labels_of([as_typed(x[LABEL]) if LABEL in x else n for n, x in enumerate(rows)])
    for number, label in enumerate(labels):
        if (
            _NOT_IN_A_LINE.search(label)
            if isinstance(label, str)
            else label in (math.inf, -math.inf)
        ):
            raise _refusal(f"row {number + 1}: a label is a finite number or one line of text")
    points = list(zip(*columns.values(), strict=True)) or [()] * len(rows)
    for keys, noun in ((points, "values"), (labels, "label")):
        first_rows: dict[Any, int] = {}
        for number, key in enumerate(keys):
            if (first := first_rows.setdefault(key, number)) != number:
                raise _refusal(f"row {number + 1} repeats the {noun} of row {first + 1}")
    return labels
