"""Read a table of points from a text file, as a spreadsheet or pandas saves it."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mcsim._base.errors import InputError
from mcsim._base.text import counted, read_text
from mcsim._base.units import is_other_than_a_ratio
from mcsim._channels.recorded.cells import DELIMITERS, Spellings, parse_number, split_cells
from mcsim._channels.recorded.table_shape import are_consecutive, is_blank, is_comment
from .values import LABEL

_MOST_TITLE_LINES = 100
_HEADING = re.compile(r"(?P<name>.*?)\s*(?:[(\[](?P<unit>.*)[)\]])?")
_INDEX = ("", "#", "unnamed:_0")  # as pandas and R head one
_NO_UNIT = ("", "-", "1")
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
            "nor does another; start with a header such as label,deadline,task_bits"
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
                f"{line[:100]!r}; correct it, or start it with # if it is not a point"
            )
        rows[number] = cells[:width]
    return rows


def _are_units(cells: Sequence[str]) -> bool:
    """Whether they are such as `-,ms,[kbit]`, and not a point such as `s,rayleigh,inf`."""
    units = [cell.strip("()[]") for cell in cells]
    return all(unit in ("", "-") or is_other_than_a_ratio(unit) for unit in units) and any(
        units[1:]
    )


def _with_decimal_points(cells: dict[int, str], name: str, spellings: Spellings) -> list[str]:
    numbers = list(cells)
    # A unit may follow a number, and must not hide that 1,500 can be read in two ways.
    bare = [re.sub(r"\s*[a-zµμ%/]+$", "", cell, flags=re.IGNORECASE) for cell in cells.values()]
    spellings.note(bare, lambda row: f"line {numbers[row]}, column {name}")
    for number, cell in zip(numbers, bare, strict=True):
        if spellings.delimiter == ";" and _POINT_FOR_THOUSANDS.fullmatch(cell):
            raise InputError(
                f"the point in {cell!r} at line {number}, column {name} may mark decimals or "
                f"thousands; write {cell}0, or {cell.replace('.', '')}"
            )
    return [_DECIMAL_COMMA.sub(".", cell) for cell in cells.values()]


def _labels(cells: Sequence[str]) -> Sequence[Any]:
    """Numbers, unless that could lose something, as of 007, 1,500, or 1.1 beside 1.10."""
    if len(cells) > 2 and re.fullmatch(r"(grand )?totals?|sum", cells[-1], re.IGNORECASE):
        raise InputError(f"the last row is labelled {cells[-1]!r}, so it is no point; remove it")
    plain = r"[+-]?(0|[1-9]\d*)?(\.\d+|,(?!\d{3}$)\d+)?(e[+-]?\d+)?"
    numbers = [parse_number(cell) if re.fullmatch(plain, cell, re.I) else None for cell in cells]
    are_numbers = None not in numbers and len(set(numbers)) == len(set(cells))
    # mcsim's own CSV has an apostrophe before what a spreadsheet would take for a formula.
    return numbers if are_numbers else [re.sub("^'(?=[=+@-])", "", cell) for cell in cells]


def _columns(lines: Sequence[str], known: Collection[str]) -> list[tuple[str, Sequence[Any]]]:
    header, delimiter = _find_header(lines, known)
    headings = _headings(lines[header], delimiter, known)
    while not headings[-1].name:
        headings.pop()
    rows = _data_rows(lines, header, delimiter, len(headings))
    if rows and _are_units(rows[min(rows)]):
        units = (cell.strip("()[]") for cell in rows.pop(min(rows)))
        headings = [
            _Heading(x.name, unit or x.unit) for x, unit in zip(headings, units, strict=True)
        ]
    spellings = Spellings(delimiter)
    columns: list[tuple[str, Sequence[Any]]] = []
    for place, (name, unit) in enumerate(headings):
        cells = {number: row[place] for number, row in rows.items()}
        texts = list(cells.values())
        if name in _INDEX and (are_consecutive(texts) or not any(texts)):
            continue
        if name == LABEL or (name in _INDEX and place == 0):
            columns.append((LABEL, _labels(texts)))
            continue
        texts = _with_decimal_points(cells, name, spellings)
        if unit not in _NO_UNIT:
            texts = [_with_unit(text, unit) for text in texts]
        columns.append((name, texts))
    spellings.refuse_ambiguous_commas()
    return columns


def _with_unit(text: str, unit: str) -> str:
    """The heading's unit, on each bare number of a cell."""
    parts = text.split(":")
    return ":".join(x if parse_number(x) is None else f"{x} {unit}" for x in parts)


def read_points_file(path: Path, known: Collection[str]) -> list[tuple[str, Sequence[Any]]]:
    """Each column's name and cells. `known` are the names that a header may have."""
    lines = read_text(path).split("\n")
    try:
        return _columns(lines, known)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
