"""Where the title, the header and the data of a text table are, and what separates cells."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from mcsim._base.errors import InputError
from .cells import WHITESPACE, parse_number, split_cells
from .columns import link_named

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
        return TableShape(delimiter, names, header + 1, header)
    for at in (*above[-1:], first_sound):
        if labels := _numbered_header(lines[at], at, rows, delimiter):
            return TableShape(delimiter, labels, at + 1, at)
    if delimiter == ",":
        _refuse_split_decimals(lines[first_sound], first_sound, sample)
    # With no header to end the title, whatever resembles data is data and gets checked as such.
    suspects = (at for at in above if _resembles_data(lines[at], delimiter, width))
    return TableShape(delimiter, [""] * width, next(suspects, first_sound), None)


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


def _numbered_header(
    line: str, at: int, rows: Sequence[Sequence[str]], delimiter: str
) -> list[str] | None:
    """Pandas labels unnamed columns 0, 1, 2, ..., after an empty cell if it writes its index."""
    cells = [cell.strip() for cell in split_cells(line, delimiter)]
    counting = list(map(str, range(len(cells))))
    if len(cells) > 2 and cells == ["", *counting[:-1]]:
        return [""] * len(cells)
    has_fractions = any(not cell.strip().isdecimal() for row in rows[1:] for cell in row)
    if len(cells) > 1 and cells == counting and has_fractions:
        raise InputError(
            f"line {at + 1} ({line.strip()[:60]}) may be column labels or a draw; "
            "delete it if it is labels, or write its 0 as 0.0 if it is a draw"
        )
    return None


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
