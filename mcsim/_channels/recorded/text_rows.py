"""Which lines of a text table are draws."""

from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from mcsim._base.errors import InputError
from mcsim._base.text import counted
from .cells import parse_number
from .slices import as_slice, parse_slice, split_slice
from .table_shape import TableShape, find_table_shape, is_blank, is_comment, words_of

_NUMBER_STARTS = frozenset("0123456789-(")


@dataclass(frozen=True)
class TextRows:
    table: TableShape
    line_numbers: Sequence[int]
    """Of the draws, counted from 1."""
    factor: float | None
    """What MATLAB or Octave printed above the numbers, as in `1.0e-06 *`."""
    notes: list[str]


def find_rows(lines: list[str], variable: str | None) -> TextRows:
    factor_at, factor = _find_factor(lines)
    if factor is not None:
        lines = [*lines[:factor_at], "", *lines[factor_at + 1 :]]
    table = find_table_shape(lines)
    # Files joined with `cat` repeat their heading. Pasted output would not share one factor.
    heading = set(lines[: table.body]) if factor is None else set()
    numbers: Sequence[int] = array("q", _data_line_numbers(lines, table, heading))
    if not numbers:
        raise InputError("found a header but no rows of numbers")
    if factor is not None and factor_at >= numbers[0]:
        raise InputError(f"the factor on line {factor_at + 1} covers only some rows; save the data")

    filled_lines = sum(map(bool, map(str.strip, lines)))
    header_lines = 0 if table.header is None else 1
    skipped = filled_lines - header_lines - len(numbers)
    notes = []
    if skipped > 0:
        notes.append(f"skipped {counted(skipped, 'line')} of title, comments or empty cells")
    if factor is not None:
        notes.append(f"multiplied by the printed factor {factor:g}")
    if variable is not None:
        numbers = numbers[_row_slice(variable, len(numbers))]
        notes.append(f"rows {variable}")
    elif table.may_be_numbered:
        raise InputError(
            f"line {table.body + 1} ({lines[table.body].strip()[:60]}) may be column labels or "
            'a draw; skip it with --channel-variable "[1:]", or keep it with "[:]"'
        )
    return TextRows(table, numbers, factor, notes)


def _find_factor(lines: Sequence[str]) -> tuple[int, float | None]:
    """The index of a line such as `1.0e-06 *`, and its number."""
    for at, line in enumerate(lines):
        if "*" in line:
            number, _, rest = line.partition("*")
            if is_blank(rest) and isinstance(factor := parse_number(number), float):
                return at, factor
    return 0, None


def _data_line_numbers(lines: Sequence[str], table: TableShape, heading: set[str]) -> Iterator[int]:
    header = [] if table.header is None else words_of(lines[table.header].casefold())
    sorted_header = sorted(header)
    for number, line in enumerate(islice(lines, table.body, None), table.body + 1):
        if line in heading:
            continue
        if line.lstrip()[:1] in _NUMBER_STARTS:
            yield number
        elif not is_blank(line):
            words = words_of(line.casefold())
            if words != header and sorted(words) == sorted_header:
                raise InputError(
                    f"line {number} names the columns in another order than the header; "
                    "give the joined files one order"
                )
            # A header with no name in it, such as pandas writes, could equal a draw.
            is_header = bool(heading) and any(table.names) and words == header
            if not is_header and not is_comment(line, table.delimiter):
                yield number


def _row_slice(variable: str, rows: int) -> slice:
    _, inside = split_slice(variable)
    if inside is None or "," in inside or ":" not in inside:
        raise InputError(
            "a text table has no variables; leave out --channel-variable or give it rows, as in "
            '"[1:]", and choose columns with --channel-columns'
        )
    (picked,) = parse_slice(inside, (rows,))
    if not isinstance(picked, range) or not picked:
        raise InputError(f"--channel-variable {variable} leaves no rows")
    return as_slice(picked)
