"""The chosen columns of a CSV, TSV or whitespace-separated file, as numbers."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from mcsim._base.errors import InputError
from mcsim._base.text import counted, read_text
from mcsim._model.column_names import link_named
from .cells import Spellings, parse_number, parse_uniform, split_cells
from .columns import choose_columns, has_link_in_each_row, is_row_counter, labels_of
from .source import Flags, LinkColumns, Locate
from .table_shape import TableShape, are_consecutive
from .text_rows import find_rows

_ROWS_AT_ONCE = 512
_LEADING_ROWS = 100
_SUMMARY = re.compile(r"\W*(grand )?(totals?|sum|mean|average|avg|median|std|min|max)\W*", re.I)


def text_source(path: Path, flags: Flags) -> LinkColumns:
    lines = read_text(path).split("\n")
    found = find_rows(lines, flags.variable)
    table = found.table
    line_numbers = found.line_numbers
    notes = found.notes
    leading_lines = [lines[number - 1] for number in line_numbers[:_LEADING_ROWS]]
    names = _names_with_row_labels(table, leading_lines)
    rows: Iterator[Sequence[str]] = _rows(lines, line_numbers, table, len(names))
    head = list(islice(rows, _LEADING_ROWS))

    rows_name_links = len(head) > 1 and all(link_named(row[0]) for row in head)
    is_transposed = rows_name_links or (
        table.header is None and has_link_in_each_row(len(line_numbers), len(names), flags.columns)
    )
    first_draw = 1 if rows_name_links else 0
    if is_transposed:
        link_rows = [*head, *rows]
        names = [row[0].strip() if rows_name_links else "" for row in link_rows]
        rows = islice(zip(*link_rows, strict=True), first_draw, None)
        head = list(islice(rows, _LEADING_ROWS))
        notes.insert(0, f"{len(names)} x N, transposed")

    has_index = _starts_with_index(head, names, table)
    choice = choose_columns(names, flags.columns, has_index)
    positions = choice.positions
    if has_index and 0 in positions and table.header is not None and not names[0]:
        raise InputError(
            "--channel-columns asks for column 0, which is the unnamed index; "
            "the data start at position 1"
        )
    locate: Locate
    if is_transposed:
        locate = partial(_locate_transposed, [line_numbers[at] for at in positions], first_draw)
    else:
        locate = partial(_locate, line_numbers, labels_of(names, positions))

    columns = _parse(chain(head, rows), positions, locate, table.delimiter, flags.values)
    if found.factor is not None:
        columns *= found.factor
    if not is_transposed:
        _refuse_summary_row(lines, line_numbers, table)
        last_column = len(names) - 1
        lacks_line_break = line_numbers[-1] == len(lines)
        if lacks_line_break and last_column in positions:
            _refuse_cut_number(columns, positions.index(last_column), locate)
        # The units of a column are evidence, as its name is.
        for at, unit in zip(range(len(names))[-len(table.units) :], table.units, strict=False):
            names[at] = f"{names[at]} {unit}".strip()
    return choice.source(names, columns.shape[1], partial(_read, columns), locate, notes)


def _names_with_row_labels(table: TableShape, lines: Sequence[str]) -> list[str]:
    """R writes row labels with no name above them, which leaves the header one cell short."""
    rows = [split_cells(line, table.delimiter) for line in lines]
    if all(len(row) == len(table.names) + 1 and row[-1].strip() for row in rows):
        labels = [row[0].strip() for row in rows]
        if are_consecutive(labels) or all(parse_number(label) is None for label in labels):
            return ["", *table.names]
    return list(table.names)


def _rows(
    lines: Sequence[str], line_numbers: Sequence[int], table: TableShape, width: int
) -> Iterator[list[str]]:
    for row, number in enumerate(line_numbers):
        cells = split_cells(lines[number - 1], table.delimiter)
        if len(cells) != width:
            if len(cells) < width or "".join(cells[width:]).strip():
                model = "the other rows have" if table.header is None else "the header has"
                raise InputError(
                    f"line {number} (data row {row + 1}) has {counted(len(cells), 'column')} but "
                    f"{model} {width}: {lines[number - 1][:100]!r}; correct it, or start it "
                    "with # if it is not data"
                )
            del cells[width:]
        yield cells


def _starts_with_index(
    head: Sequence[Sequence[str]], names: Sequence[str], table: TableShape
) -> bool:
    if len(names) < 2 or link_named(names[0]):
        return False
    first = [parse_number(row[0]) for row in head]
    second = [parse_number(row[1]) for row in head]
    if all(value is None for value in first):
        return len(names) not in (2, 4)  # else it is better reported as a column of bad cells
    if table.header is not None and not names[0] and (names[-1] or not any(names)):
        return True
    return is_row_counter(np.array(first, complex), np.array(second, complex))


def _parse(
    rows: Iterator[Sequence[str]],
    positions: Sequence[int],
    locate: Locate,
    delimiter: str,
    values: str | None,
) -> np.ndarray:
    """The chosen columns, one a row, checked for spellings that could be read two ways."""
    blocks: list[np.ndarray] = []
    spellings = Spellings(delimiter)
    rows_done = complex_cells = 0
    while block := list(islice(rows, _ROWS_AT_ONCE)):
        columns = []
        for chosen, position in enumerate(positions):
            cells = [row[position] for row in block]
            locate_row = partial(_locate_in_block, locate, rows_done, chosen)
            column, complex_in_column = _parse_cells(cells, locate_row)
            spellings.note(cells, locate_row)
            columns.append(column)
            complex_cells += complex_in_column
        blocks.append(np.array(columns))
        rows_done += len(block)

    spellings.refuse_ambiguous_commas()
    # One stray letter must not turn a file of power gains into coefficients.
    if values != "amplitude" and 0 < complex_cells <= rows_done * len(positions) / 2:
        raise InputError(
            f"{spellings.first_complex} is complex but many values are real; "
            "correct it, or give --channel-values amplitude if all are coefficients"
        )
    return np.concatenate(blocks, axis=1)


def _parse_cells(cells: Sequence[str], locate_row: Callable[[int], str]) -> tuple[np.ndarray, int]:
    """Their numbers, and how many of those are written as complex."""
    column = parse_uniform(cells)
    if column is not None:
        return column, len(column) if np.iscomplexobj(column) else 0
    numbers = list(map(parse_number, cells))
    if None in numbers:
        row = numbers.index(None)
        raise InputError(f"{locate_row(row)}: {_fault(cells[row])}")
    return np.array(numbers), sum(isinstance(number, complex) for number in numbers)


def _fault(cell: str) -> str:
    if not cell.strip():
        return "the cell is empty; fill it in or remove the row"
    return (
        f"{cell.strip()[:60]!r} is not a number; correct it, "
        "or start the line with # if it is not data"
    )


def _refuse_summary_row(
    lines: Sequence[str], line_numbers: Sequence[int], table: TableShape
) -> None:
    """A spreadsheet's closing total would pass for a draw, its label being in an unread column."""
    first, last = (
        split_cells(lines[line_numbers[at] - 1], table.delimiter)[0].strip() for at in (0, -1)
    )
    if _SUMMARY.fullmatch(last) and not _SUMMARY.fullmatch(first):
        raise InputError(
            f"line {line_numbers[-1]} is labelled {last!r}, so it looks like a summary and not "
            'a draw; remove it, or skip it with --channel-variable "[:-1]"'
        )


def _refuse_cut_number(columns: np.ndarray, chosen: int, locate: Locate) -> None:
    """A file that breaks off inside 1.5e-07 still ends in a number, but a far larger one."""
    sizes = np.abs(columns[chosen])
    if len(sizes) > 10 and sizes[-1] / 100 > sizes[:-1].max() > 0:
        raise InputError(
            f"{locate(len(sizes) - 1, chosen)}: the file seems cut off inside its last number, "
            f"{columns[chosen, -1]:g}; if that is right, add a line break after it"
        )


def _read(columns: np.ndarray, start: int, stop: int) -> list[np.ndarray]:
    return list(columns[:, start:stop])


def _locate(line_numbers: Sequence[int], labels: Sequence[str], row: int, chosen: int) -> str:
    return f"line {line_numbers[row]} (data row {row + 1}), column {labels[chosen]}"


def _locate_transposed(line_numbers: Sequence[int], first_draw: int, row: int, chosen: int) -> str:
    return f"line {line_numbers[chosen]}, column {first_draw + row}"


def _locate_in_block(locate: Locate, first_row: int, chosen: int, row: int) -> str:
    return locate(first_row + row, chosen)
