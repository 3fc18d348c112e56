"""Where the title, the header and the data of a text table are, and what separates cells."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from mcsim._base.errors import InputError
from .cells import WHITESPACE, parse_number, split_cells
from .names import link_named, topics

_DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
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
    filled = (at for at, line in enumerate(lines) if not is_blank(line))
    uncommented = (at for at in filled if not lines[at].lstrip().startswith(("#", "%")))
    sample = [lines[at] for at in islice(uncommented, _SAMPLED_LINES)]
    delimiter = max(_DELIMITERS, key=lambda candidate: _share_of_numbers(sample, candidate))
    rows = [split_cells(line, delimiter) for line in sample]
    shapes = Counter((_used_width(row), _numbers_in(row)) for row in rows if _numbers_in(row))
    if not shapes:
        start = f", starting {sample[0][:60]!r}" if sample else ""
        raise InputError(f"found no rows of numbers, only {'text' if sample else 'blanks'}{start}")
    width, numbers = max(shapes, key=lambda shape: (shapes[shape], shape))
    first_sound = next(
        at
        for at, line in enumerate(lines)
        if not is_comment(line, delimiter)
        and _numbers_in(cells := split_cells(line, delimiter)) >= numbers
        and _used_width(cells) >= width
    )
    above = [at for at in range(first_sound) if not is_blank(lines[at])]

    if found := _find_header(lines, above, delimiter, width):
        header, names = found
        below = next((at for at in above if at > header), None)
        if below is not None and (units := _units(lines[below], delimiter)):
            return TableShape(delimiter, names, below + 1, header, units)
        return TableShape(delimiter, names, header + 1, header)
    for at in (*above[-1:], first_sound):
        # Pandas labels unnamed columns 0, 1, 2, ..., after an empty cell if it writes its index.
        first, *labels = split_cells(lines[at], delimiter) or [""]
        if len(labels) > 1 and not first.strip() and _counts(labels):
            return TableShape(delimiter, [""] * (len(labels) + 1), at + 1, at)
    if delimiter == ",":
        _refuse_split_decimals(lines[first_sound], first_sound, sample)
    # With no header to end the title, whatever resembles data is data and gets checked as such.
    suspects = (at for at in above if _resembles_data(lines[at], delimiter, width))
    body = next(suspects, first_sound)
    may_be_numbered = _may_be_labels(split_cells(lines[body], delimiter), rows)
    return TableShape(delimiter, [""] * width, body, None, may_be_numbered=may_be_numbered)


def words_of(line: str) -> list[str]:
    """The words of a header or a title, whatever separates them."""
    return _TOKEN.findall(line.lstrip("#% "))


def _share_of_numbers(sample: Sequence[str], delimiter: str) -> float:
    """How much of the sample a delimiter turns into numbers."""
    rows = [split_cells(line[:_SAMPLED_CHARACTERS], delimiter) for line in sample]
    return sum(
        sum(len(cell.strip()) for cell in row if parse_number(cell) is not None)
        / max(1, sum(len(cell.strip()) for cell in row))
        for row in rows
        if len(row) > 1
    )


def _numbers_in(cells: Sequence[str]) -> int:
    return sum(parse_number(cell) is not None for cell in cells)


def _used_width(cells: Sequence[str]) -> int:
    return max((at + 1 for at, cell in enumerate(cells) if cell.strip()), default=0)


def _find_header(
    lines: Sequence[str], above: Sequence[int], delimiter: str, width: int
) -> tuple[int, list[str]] | None:
    """The nearest line above the data that names links, or else one that names columns."""
    plain = []
    for at in reversed(above):
        commented = is_comment(lines[at], delimiter)
        text = lines[at].lstrip("#% ") if commented else lines[at]
        cells = [cell.strip().strip("'") for cell in split_cells(text, delimiter)]
        if commented and lines[at].startswith("#" + delimiter) and delimiter != WHITESPACE:
            cells[0] = "#"
        cells = cells[: _used_width(cells)]
        # A header written by hand need not use the delimiter of the data.
        words = _TOKEN.findall(text.rpartition(":")[2])
        if _links_in(cells) > 1 and (not commented or len(cells) == width):
            names = cells
            if delimiter == WHITESPACE and len(cells) > width:  # as in `h1f (dB)  h2f (dB)`
                names = re.findall(r"\S+(?:\s[(\[]\S*)?", text)
            return at, names
        if _links_in(words) > 1 and (len(words) == width or _links_in(words) == len(words)):
            return at, words
        if _links_in(words) == width > 1:  # as in `# gains h2f h1f h2b h1b`
            return at, [word for word in words if link_named(word)]
        named = [cell for cell in cells if cell]
        is_distinct = len(set(named)) == len(named) > 1
        is_wordy = not any(map(_DAMAGED_NUMBER.fullmatch, named)) and not _numbers_in(named)
        fits = len(cells) == width or (len(cells) > width and delimiter != WHITESPACE)
        if is_distinct and is_wordy and fits and (len(cells) == width or not commented):
            plain.append((commented, at, cells))
    if not plain:
        return None
    # Of two bare lines the upper is the header, so that the lower gets checked as data.
    bare = [candidate for candidate in plain if not candidate[0]]
    commented, at, cells = bare[-1] if bare else plain[0]
    if commented and any(_resembles_data(lines[i], delimiter, width) for i in above if i < at):
        return None
    return at, cells


def _links_in(names: Sequence[str]) -> int:
    return sum(link_named(name) is not None for name in names)


def _units(line: str, delimiter: str) -> list[str]:
    """The cells of a line such as `s,dB,dB` or `[-],[-]`. A digit could be a scale, or data."""
    cells = [cell.strip() for cell in split_cells(line, delimiter)]
    if is_comment(line, delimiter) or any(map(str.isdigit, line)):
        return []
    has_unit = any(topics(cell) & {"db", "linear", "amplitude", "power"} for cell in cells)
    return cells if has_unit or all(cell[0] in "([" for cell in cells if cell) else []


def _counts(cells: Sequence[str]) -> bool:
    labels = [cell.strip() for cell in cells[: _used_width(cells)]]
    countings = ([str(first + n) for n in range(len(labels))] for first in (0, 1))
    return len(labels) > 1 and labels in countings


def _may_be_labels(cells: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether a line counts from 0 or 1, above rows that are not small whole numbers as well."""
    if not _counts(cells):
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
    cells, tokens = split_cells(line, delimiter), _TOKEN.findall(line)
    if delimiter == WHITESPACE:
        if len(cells) == width and (_numbers_in(cells) or len(set(cells)) == 1):
            return True
    elif _numbers_in(cells) or sum(bool(cell.strip()) for cell in cells) >= width:
        return True
    return sum(bool(_DAMAGED_NUMBER.fullmatch(token)) for token in tokens) > len(tokens) / 2
