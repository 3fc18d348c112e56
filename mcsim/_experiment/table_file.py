"""Read a table of parameters from a text file, as a spreadsheet or pandas saves it."""

import contextlib
import re
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcsim._base.errors import InputError
from mcsim._base.text import counted, read_text
from mcsim._base.units import in_si_units, is_other_than_a_ratio, parse_value
from mcsim._channels.recorded.cells import (
    DELIMITERS,
    Spellings,
    parse_number,
    parse_uniform,
    split_cells,
)
from mcsim._channels.recorded.table_shape import are_consecutive, is_blank, is_comment
from mcsim_kernels.array_types import Floats
from .values import LABEL

_MOST_TITLE_LINES = 100
_HEADING = re.compile(r"(?P<name>.*?)\s*(?:[(\[](?P<unit>.*)[)\]])?")
_INDEX = ("", "#", "unnamed:_0")  # as pandas and R head one
_NO_UNIT = ("", "-", "1")
_NEED_NO_UNIT = ("0", "inf")
_UNIT_AT_THE_END = re.compile(r"\s*[a-zµμ%/]+$", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?totals?|sum", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
_POINT_FOR_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")


class _Heading(NamedTuple):
    name: str
    unit: str


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in split_cells(line, delimiter)]


def _headings(line: str, delimiter: str, known: Collection[str]) -> list[_Heading]:
    """`Task bits (kbit)` is task_bits, in kbit. The line may be a comment, as NumPy writes it."""
    headings = []
    for cell in _cells(re.sub(r"^\s*# ", "", line), delimiter):
        match = _HEADING.fullmatch(cell.strip("'"))
        assert match
        name = re.sub(r"[\s-]+", "_", match["name"].removeprefix("--"))
        headings.append(_Heading(name if name in known else name.lower(), match["unit"] or ""))
    return headings


def _find_header(lines: Sequence[str], known: Collection[str]) -> tuple[int, str]:
    """The first line, and its delimiter, that has the most names of columns and the fewest words
    besides."""

    def fit(candidate: tuple[int, str]) -> int:
        at, delimiter = candidate
        names = [heading.name for heading in _headings(lines[at], delimiter, known)]
        is_prose = delimiter == " " and not set(names) <= set(known)
        return 0 if is_prose else sum(name in known for name in names)

    filled = [at for at, line in enumerate(lines) if not is_blank(line)][:_MOST_TITLE_LINES]
    if not filled:
        raise InputError("the file is empty")
    candidates = [(at, delimiter) for at in filled for delimiter in DELIMITERS]
    best = max(candidates, key=fit)
    if not fit(best):
        raise InputError(
            f"line {filled[0] + 1} ({lines[filled[0]].strip()[:60]}) names no parameter, "
            "nor does another; start with a header such as deadline,task_bits_1,task_bits_2"
        )
    return best


def _data_rows(
    lines: Sequence[str], header: int, delimiter: str, width: int
) -> dict[int, list[str]]:
    """By the numbers of their lines. Joined files may repeat the header."""
    rows = {}
    for number, line in enumerate(lines[header + 1 :], header + 2):
        is_remark = is_comment(line, delimiter) and len(_cells(line, delimiter)) != width
        if is_blank(line) or is_remark or line.startswith(("# ", "% ")) or line == lines[header]:
            continue
        cells = _cells(line, delimiter)
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"line {number} has {counted(len(cells), 'column')} but the header has {width}: "
                f"{line[:100]!r}; correct it, or start it with # if it is a remark"
            )
        rows[number] = cells[:width]
    return rows


def _are_units(cells: Sequence[str]) -> bool:
    """Whether they are such as `-,ms,[kbit]`, and not a point such as `s,rayleigh,inf`."""
    units = [cell.strip("()[]") for cell in cells]
    return all(unit in ("", "-") or is_other_than_a_ratio(unit) for unit in units) and any(
        units[1:]
    )


def _one_unit(heading: _Heading, below: str) -> str:
    """Of a column that has a row of units below its heading."""
    if below in _NO_UNIT:
        return heading.unit
    if heading.unit not in (*_NO_UNIT, below):
        raise InputError(f"{heading.name} has two units, {heading.unit} and {below}; give one")
    return below


def _labels(cells: Sequence[str]) -> Sequence[Any]:
    """Numbers, unless that could lose something, as of 007, 1,500, or 1.1 beside 1.10."""
    plain = r"[+-]?(0|[1-9]\d*)?(\.\d+|,(?!\d{3}$)\d+)?(e[+-]?\d+)?"
    numbers = [parse_number(cell) if re.fullmatch(plain, cell, re.I) else None for cell in cells]
    are_numbers = None not in numbers and len(set(numbers)) == len(set(cells))
    # mcsim's own CSV has an apostrophe before what a spreadsheet would take for a formula.
    return numbers if are_numbers else [re.sub("^'(?=[=+@-])", "", cell) for cell in cells]


def _with_unit(text: str, unit: str) -> str:
    """The heading's unit, on each bare number of a cell."""
    if unit in _NO_UNIT:
        return text
    parts = text.split(":")
    return ":".join(x if parse_number(x) is None else f"{x} {unit}" for x in parts)


class Table:
    """`known` are the names that a header may have. A column is chosen by its place."""

    def __init__(self, lines: Sequence[str], known: Collection[str]) -> None:
        header, delimiter = _find_header(lines, known)
        headings = _headings(lines[header], delimiter, known)
        while not headings[-1].name:
            headings.pop()
        rows = _data_rows(lines, header, delimiter, len(headings))
        self.names = [heading.name for heading in headings]
        self._units = [heading.unit for heading in headings]
        if rows and _are_units(rows[min(rows)]):
            below = (cell.strip("()[]") for cell in rows.pop(min(rows)))
            self._units = list(map(_one_unit, headings, below))
        self.line_numbers = list(rows)
        self._rows = list(rows.values())
        self.spellings = Spellings(delimiter)
        if len(rows) > 2 and (totals := list(filter(_TOTAL.fullmatch, self._rows[-1]))):
            raise InputError(f"the last row is labelled {totals[0]!r}; remove it")

    def cells(self, place: int) -> list[str]:
        return [row[place] for row in self._rows]

    def _locate(self, place: int, row: int) -> str:
        return f"line {self.line_numbers[row]}, column {self.names[place]}"

    def _with_decimal_points(self, place: int) -> list[str]:
        cells = self.cells(place)
        locate = partial(self._locate, place)
        has_semicolons = self.spellings.delimiter == ";"
        if not has_semicolons and "," not in "".join(cells):
            self.spellings.note(cells, locate)
            return cells
        # A unit may follow a number, and must not hide that 1,500 can be read in two ways.
        bare = [_UNIT_AT_THE_END.sub("", cell) for cell in cells]
        self.spellings.note(bare, locate)
        with_point = {row: cell for row, cell in enumerate(bare) if "." in cell}
        if has_semicolons and all(map(_POINT_FOR_THOUSANDS.fullmatch, with_point.values())):
            for row, cell in with_point.items():
                raise InputError(
                    f"the point in {cell!r} at {locate(row)} may mark decimals or "
                    f"thousands; write {cell}0, or {cell.replace('.', '')}"
                )
        # Beside a point, a comma marks no decimals, and the cell is refused as it was written.
        return [cell if "." in cell else _DECIMAL_COMMA.sub(".", cell) for cell in cells]

    def texts(self, place: int) -> list[str]:
        """As a flag would take them."""
        return [_with_unit(text, self._units[place]) for text in self._with_decimal_points(place)]

    def numbers(self, place: int, si_unit: str) -> Floats:
        """In SI units. Every cell must hold one."""
        cells = self._with_decimal_points(place)
        unit = self._units[place]
        bare = parse_uniform(cells)
        if bare is not None and bare.dtype.kind == "f":
            with contextlib.suppress(ValueError):  # The slow way names the cell.
                return bare if unit in _NO_UNIT else in_si_units(bare, unit, si_unit)
        has_unit = [parse_number(cell) is None for cell in cells if cell not in _NEED_NO_UNIT]
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                if not cell:
                    raise ValueError("every trial needs a value")
                values[row] = parse_value(_with_unit(cell, unit), si_unit)
            except ValueError as error:
                raise InputError(f"{self._locate(place, row)} is {cell!r}: {error}") from None
        if unit in _NO_UNIT and any(has_unit) and not all(has_unit):
            raise InputError(f"only some cells of {self.names[place]} have a unit; give all one")
        return values


@contextlib.contextmanager
def read_table(path: Path, known: Collection[str]) -> Iterator[Table]:
    """An error within names the file. At the end, what was read must be unambiguous."""
    lines = read_text(path).split("\n")
    try:
        table = Table(lines, known)
        yield table
        table.spellings.refuse_ambiguous_commas()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_points_file(path: Path, known: Collection[str]) -> list[tuple[str, Sequence[Any]]]:
    """Each column's name and cells."""
    columns: list[tuple[str, Sequence[Any]]] = []
    with read_table(path, known) as table:
        for place, name in enumerate(table.names):
            cells = table.cells(place)
            if name in _INDEX and (are_consecutive(cells) or not any(cells)):
                continue
            if name == LABEL or (name in _INDEX and place == 0):
                columns.append((LABEL, _labels(cells)))
            else:
                columns.append((name, table.texts(place)))
    return columns
