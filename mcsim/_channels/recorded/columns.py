"""Which columns of a table are the links, and which way the table lies."""

import re
from collections.abc import Sequence

import numpy as np

from mcsim._base.errors import InputError
from mcsim._base.text import counted
from mcsim._model.links import LINKS

Wanted = Sequence[str | int] | None

_LINK = re.compile(r"(?<![a-z0-9])h[_ ]?([12])(?:[_ -]?([fb]))?(?![a-z0-9])", re.IGNORECASE)
_COMPLEX_PART = re.compile(r"(?<![a-z])(re|im|real|imag|phase|angle)(?![a-z])|^[iq]$", re.I)
_INDEX_NAME = re.compile(
    r"#|unnamed: 0|index|idx|id|no\.?|row|trial|draw|sample|t|time\w*(\W.*)?|date\w*", re.I
)
_MOST_LISTED = 20


def link_named(name: str) -> str | None:
    """The link in a name such as `H1F`, `h_1f`, `h1f (dB)` or, for reciprocal links, `h1`."""
    found = _LINK.findall(name)
    return "h" + "".join(found[0]).lower() if len(found) == 1 else None


def is_row_counter(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether the leading values of the first column count rows, as the second's do not."""

    def counts(column: np.ndarray) -> bool:
        return bool(np.all(column == column[0].real.round() + np.arange(len(column))))

    return len(first) >= 3 and counts(first) and not counts(second)


def has_draws_across(rows: int, width: int, wanted: Wanted) -> bool:
    """Whether a table holds one link a row, as a 4 x N array does."""
    if width in (2, 4):
        return False
    if rows in (2, 4):
        return wanted is None or width > 16
    return rows > 1 and width > 100 * rows


def choose_columns(names: Sequence[str], wanted: Wanted, first_is_index: bool = False) -> list[int]:
    """The positions of h1f, h2f, h1b and h2b, or of the first two. Unnamed columns are ""."""
    if wanted is not None:
        if len(wanted) not in (2, 4):
            raise InputError(
                "--channel-columns takes four columns (h1f,h2f,h1b,h2b), or two for "
                f"reciprocal links, not {len(wanted)}"
            )
        return [_position(names, str(column).strip()) for column in wanted]

    lowered = [name.lower() for name in names]
    if all(lowered.count(link) == 1 for link in LINKS):
        return [lowered.index(link) for link in LINKS]
    if any(_COMPLEX_PART.search(name) for name in names[first_is_index:]):
        raise InputError(
            f"the columns ({_list_columns(names)}) look like parts of complex numbers; save each "
            "link as one column of a+bi, or choose columns of gains with --channel-columns"
        )
    skipped = int(first_is_index or bool(_INDEX_NAME.fullmatch(names[0])))
    candidates = list(range(skipped, len(names)))
    links = [link_named(name) for name in names]
    for scheme in (LINKS, LINKS[:2], ("h1", "h2")):
        # A pair among further columns may be half of four links, so it is not taken unasked.
        if all(links.count(link) == 1 for link in scheme) and len(scheme) in (4, len(candidates)):
            return [links.index(link) for link in scheme]
    if len(candidates) in (2, 4) and not set(links) & set(LINKS):
        return candidates
    index_remark = ", the first of them an index" if skipped else ""
    raise InputError(
        f"found {counted(len(names), 'column')} ({_list_columns(names)}){index_remark}; choose "
        "h1f,h2f,h1b,h2b, or two columns for reciprocal links, with --channel-columns"
    )


def labels_of(names: Sequence[str], positions: Sequence[int]) -> list[str]:
    return [names[position] or str(position) for position in positions]


def listing(items: Sequence[str]) -> str:
    rest = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + (f" and {rest} more" if rest > 0 else "")


def _position(names: Sequence[str], column: str) -> int:
    if column.isdecimal() and int(column) < len(names):
        return int(column)
    for spelling in (str, str.casefold):
        matches = [at for at, name in enumerate(names) if spelling(name) == spelling(column)]
        if column and len(matches) == 1:
            return matches[0]
        if column and matches:
            raise InputError(
                f"{len(matches)} columns are named {column!r}; give --channel-columns "
                f"as positions ({_list_columns(names)})"
            )
    raise InputError(
        f"--channel-columns asks for {column!r}, but the columns are {_list_columns(names)}"
    )


def _list_columns(names: Sequence[str]) -> str:
    if len(names) > 1 and not any(names):
        return f"0 to {len(names) - 1}"
    return listing([f"{at}: {name}" if name else str(at) for at, name in enumerate(names)])
