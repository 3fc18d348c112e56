"""Where the title, the header and the data of a text table are, and what separates cells."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from mcsim._base.errors import InputError
from mcsim._model.column_names import link_named, topics
from .cells import DELIMITERS, WHITESPACE, parse_number, split_cells

_SAMPLED_LINES = 300
_SAMPLED_CHARACTERS = 2000
_BLANK = re.compile(r'[\s,;|"]*')
_TOKEN = re.compile(r"""[^\s,;|"']+""")
_DAMAGED_NUMBER = re.compile(r"[(\[+-]*\.?\d.*|#.+|n/?a|nan|null|none|[-?]+", re.IGNORECASE)
_SPLIT_DECIMALS = re.compile(r"(-?\d+,\d+(e[+-]?\d+)?(,|$))+", re.IGNORECASE)


@dataclass(frozen=True)
class TableShape:
    delimiter: str
    names: list[str]
    """One for each column, "" where there is none."""
    body: int
    """The index of the first line after the title and the header."""
    header: int | None
    units: Sequence[str] = ()
    """The cells of a row of units under the header."""
    may_be_numbered: bool = False
    """The body starts with a line such as 1,2,3,4, which may label the columns."""


def is_blank(line: str) -> bool:
    """Spreadsheets save a blank line as a row of delimiters."""
    return _BLANK.fullmatch(line) is not None


def is_comment(line: str, delimiter: str) -> bool:
    """A line that starts with # or %, unless that begins a cell such as #N/A in a row of data."""
    line = line.lstrip()
    if not line.startswith(("#", "%")):
        return False
    first, *others = split_cells(line, delimiter)
    if first[1:2].isspace() or parse_number(first[1:]) is not None:
        return True
    if len(first) == 1 and delimiter == WHITESPACE:
        return True
    return not (others and all(_DAMAGED_NUMBER.fullmatch(cell.strip()) for cell in others))


def find_table_shape(lines: Sequence[str]) -> TableShape:
    filled = (line for line in lines if not is_blank(line))
    uncommented = (line for line in filled if not line.lstrip().startswith(("#", "%")))
    sample = list(islice(uncommented, _SAMPLED_LINES))
    delimiter = max(DELIMITERS, key=lambda candidate: _amount_of_numbers(sample, candidate))
    rows = [split_cells(line, delimiter) for line in sample]

    # The data start no later than the first line that is as full as the usual row.
    width, numbers = _usual_row(rows, sample)
    first_full = next(
        at for at, line in enumerate(lines) if _is_full_row(line, delimiter, width, numbers)
    )
    above = [at for at in range(first_full) if not is_blank(lines[at])]

    if found := _find_header(lines, above, delimiter, width):
        header, names = found
        below = next((at for at in above if at > header), None)
        if below is not None and (units := _units(lines[below], delimiter)):
            return TableShape(delimiter, names, body=below + 1, header=header, units=units)
        return TableShape(delimiter, names, body=header + 1, header=header)
    for at in (*above[-1:], first_full):
        # Pandas labels unnamed columns 0, 1, 2, ..., after an empty cell if it writes its index.
        first, *labels = split_cells(lines[at], delimiter) or [""]
        if len(labels) > 1 and not first.strip() and _count_up(labels):
            return TableShape(delimiter, [""] * (len(labels) + 1), body=at + 1, header=at)
    if delimiter == ",":
        _refuse_split_decimals(lines[first_full], first_full, sample)
    # With no header to end the title, whatever resembles data is data and gets checked as such.
    body = next((at for at in above if _resembles_data(lines[at], delimiter, width)), first_full)
    may_be_numbered = _may_be_labels(split_cells(lines[body], delimiter), rows)
    return TableShape(delimiter, [""] * width, body, header=None, may_be_numbered=may_be_numbered)


def _usual_row(rows: Sequence[Sequence[str]], lines: Sequence[str]) -> tuple[int, int]:
    """The most common width, and count of numbers, among the rows of these lines."""
    shapes = Counter((_used_width(row), _numbers_in(row)) for row in rows if _numbers_in(row))
    if not shapes:
        found = f"text, starting {lines[0][:60]!r}" if lines else "blanks"
        raise InputError(f"found no rows of numbers, only {found}")
    return max(shapes, key=lambda shape: (shapes[shape], shape))


def _is_full_row(line: str, delimiter: str, width: int, numbers: int) -> bool:
    if is_comment(line, delimiter):
        return False
    cells = split_cells(line, delimiter)
    return _numbers_in(cells) >= numbers and _used_width(cells) >= width


def words_of(line: str) -> list[str]:
    """The words of a header or a title, whatever separates them."""
    return _TOKEN.findall(line.lstrip("#% "))


def _amount_of_numbers(sample: Sequence[str], delimiter: str) -> float:
    """How much of the sample a delimiter turns into numbers."""
    amount = 0.0
    for line in sample:
        cells = [cell.strip() for cell in split_cells(line[:_SAMPLED_CHARACTERS], delimiter)]
        if len(cells) > 1:
            in_numbers = sum(len(cell) for cell in cells if parse_number(cell) is not None)
            amount += in_numbers / max(1, sum(map(len, cells)))
    return amount


def _numbers_in(cells: Sequence[str]) -> int:
    return sum(parse_number(cell) is not None for cell in cells)


def _used_width(cells: Sequence[str]) -> int:
    return max((at + 1 for at, cell in enumerate(cells) if cell.strip()), default=0)


def _find_header(
    lines: Sequence[str], above: Sequence[int], delimiter: str, width: int
) -> tuple[int, list[str]] | None:
    """The nearest line above the data that names links, or else one that names columns."""
    # The lines that may name the columns, from the nearest up.
    bare: list[tuple[int, list[str]]] = []
    commented: list[tuple[int, list[str]]] = []
    for at in reversed(above):
        line = _header_line(lines[at], delimiter)
        if names := _link_names(line, delimiter, width):
            return at, names
        if _may_name_columns(line, delimiter, width):
            candidates = commented if line.is_commented else bare
            candidates.append((at, line.cells))
    if bare:
        return bare[-1]  # The upper is the header, so that a lower one gets checked as data.
    if not commented:
        return None
    header, names = commented[0]
    if any(_resembles_data(lines[at], delimiter, width) for at in above if at < header):
        return None
    return header, names


class _HeaderLine(NamedTuple):
    text: str  # without its comment sign
    cells: list[str]
    is_commented: bool


def _header_line(line: str, delimiter: str) -> _HeaderLine:
    is_commented = is_comment(line, delimiter)
    text = line.lstrip("#% ") if is_commented else line
    cells = [cell.strip().strip("'") for cell in split_cells(text, delimiter)]
    if is_commented and line.startswith("#" + delimiter) and delimiter != WHITESPACE:
        cells[0] = "#"  # It names a column of row numbers.
    return _HeaderLine(text, cells[: _used_width(cells)], is_commented)


def _link_names(line: _HeaderLine, delimiter: str, width: int) -> list[str]:
    """The columns' names, if the line names links."""
    if _links_in(line.cells) > 1 and (not line.is_commented or len(line.cells) == width):
        if delimiter == WHITESPACE and len(line.cells) > width:  # as in `h1f (dB)  h2f (dB)`
            return re.findall(r"\S+(?:\s[(\[]\S*)?", line.text)
        return line.cells
    # A header written by hand need not use the delimiter of the data.
    words = _TOKEN.findall(line.text.rpartition(":")[2])
    links = [word for word in words if link_named(word)]
    if len(links) < 2:
        return []
    if len(words) in (width, len(links)):
        return words
    return links if len(links) == width else []  # as in `# gains h2f h1f h2b h1b`


def _may_name_columns(line: _HeaderLine, delimiter: str, width: int) -> bool:
    named = [cell for cell in line.cells if cell]
    are_distinct = len(set(named)) == len(named) > 1
    are_words = not any(map(_DAMAGED_NUMBER.fullmatch, named)) and not _numbers_in(named)
    may_be_wider = delimiter != WHITESPACE and not line.is_commented
    fits = len(line.cells) == width or (len(line.cells) > width and may_be_wider)
    return are_distinct and are_words and fits


def _links_in(names: Sequence[str]) -> int:
    return sum(link_named(name) is not None for name in names)


def _units(line: str, delimiter: str) -> list[str]:
    """The cells of a line such as `s,dB,dB` or `[-],[-]`. A digit could be a scale, or data."""
    cells = [cell.strip() for cell in split_cells(line, delimiter)]
    if is_comment(line, delimiter) or any(map(str.isdigit, line)):
        return []
    has_unit = any(topics(cell) & {"db", "linear", "amplitude", "power"} for cell in cells)
    are_bracketed = all(cell[0] in "([" for cell in cells if cell)
    return cells if has_unit or are_bracketed else []


def _count_up(cells: Sequence[str]) -> bool:
    labels = [cell.strip() for cell in cells[: _used_width(cells)]]
    return len(labels) > 1 and are_consecutive(labels)


def are_consecutive(labels: list[str]) -> bool:
    """Whether they are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(labels == [str(first + n) for n in range(len(labels))] for first in (0, 1))


def _may_be_labels(cells: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether a line counts from 0 or 1, above rows that are not small whole numbers as well."""
    if not _count_up(cells):
        return False
    first = next((at for at, row in enumerate(rows) if row == cells), 0)
    below = [cell for row in rows[first + 1 :] for cell in map(str.strip, row) if cell.strip("0")]
    unlike = sum(not cell.isdecimal() or (len(cell) > 1 and len(rows) > 5) for cell in below)
    return unlike > len(below) / 2


def _refuse_split_decimals(line: str, at: int, sample: Sequence[str]) -> None:
    has_fraction_digits = any(re.search(r",(0\d|\d\d+[eE])", line) for line in sample)
    if has_fraction_digits and all(_SPLIT_DECIMALS.fullmatch(line.strip()) for line in sample):
        raise InputError(
            f"line {at + 1} ({line.strip()[:60]}) seems to use commas both between columns and "
            "in numbers; save it with decimal points, or with semicolons between columns"
        )


def _resembles_data(line: str, delimiter: str, width: int) -> bool:
    if is_comment(line, delimiter):
        return False
    cells = split_cells(line, delimiter)
    if delimiter == WHITESPACE:
        if len(cells) == width and (_numbers_in(cells) or len(set(cells)) == 1):
            return True
    elif _numbers_in(cells) or sum(bool(cell.strip()) for cell in cells) >= width:
        return True
    tokens = _TOKEN.findall(line)
    return sum(bool(_DAMAGED_NUMBER.fullmatch(token)) for token in tokens) > len(tokens) / 2
