"""Which columns of a table are the links, and which way the table lies."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mcsim._base.errors import InputError
from mcsim._base.text import counted
from mcsim._model.column_names import (
    JOIN,
    contradict_order,
    link_named,
    names_index,
    pair_parts,
    topics,
)
from mcsim._model.links import LINKS
from .source import LinkColumns, Locate, Read, Wanted, join_parts

# The position of a column, or those of a real and an imaginary part.
Column = tuple[int, ...]
NamedColumns = list[tuple[str, Column]]

_MOST_LISTED = 20
_LONGEST_LISTED = 100


@dataclass(frozen=True)
class Choice:
    """The columns for h1f, h2f, h1b and h2b, or for the first two."""

    columns: Sequence[Column]
    by_position: bool = False  # Only their order says that they are the links.
    is_asked_for: bool = False

    @property
    def positions(self) -> list[int]:
        return [position for column in self.columns for position in column]

    def source(
        self,
        names: Sequence[str],
        rows: int,
        read: Read,
        locate: Locate,
        notes: Sequence[str] = (),
        variable: str = "",
        units: Sequence[str] = (),
    ) -> LinkColumns:
        """`read` and `locate` work on the stored columns, in the order of `positions`."""
        labels = [JOIN.join(labels_of(names, column)) for column in self.columns]
        if len(self.positions) > len(self.columns):
            read = partial(_read_pairs, read)
            locate = partial(_locate_pair, locate)
        others = [name for at, name in enumerate(names) if at not in self.positions]
        unread = [] if self.is_asked_for else others
        return LinkColumns(
            rows, labels, read, locate, notes, variable, self.by_position, units, unread
        )


def are_link_labels(labels: Sequence[str]) -> bool:
    """Whether some words name links, or tell users and directions in another order."""
    if sum(link_named(label) is not None for label in labels) > 1:
        return True
    return len(labels) == len(LINKS) and contradict_order(labels, LINKS)


def is_row_counter(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether the leading values of the first column count rows, as the second's do not."""

    def counts(column: np.ndarray) -> bool:
        return bool(np.all(column == column[0].real.round() + np.arange(len(column))))

    return len(first) >= 3 and counts(first) and not counts(second)


def has_link_in_each_row(rows: int, width: int, wanted: Wanted) -> bool:
    """Whether a table holds one link a row, as a 4 x N array does."""
    if width in (2, 4):
        return False
    if rows in (2, 4):
        return wanted is None or width > 16
    return rows > 1 and width > 100 * rows


def choose_columns(names: Sequence[str], wanted: Wanted, first_is_index: bool = False) -> Choice:
    """By the flag, else by the names, else in order. Unnamed columns are ""."""
    if wanted is not None:
        return _asked_columns(names, wanted)
    lowered = [name.lower() for name in names]
    if all(lowered.count(link) == 1 for link in LINKS):
        return Choice([(lowered.index(link),) for link in LINKS])

    has_index = first_is_index or names_index(names[0])
    pairs = pair_parts(names)
    in_pairs = {at for _, *parts in pairs for at in parts}
    joined: NamedColumns = [(stem, (real, imaginary)) for stem, real, imaginary in pairs]
    singles: NamedColumns = [
        (names[at], (at,)) for at in range(int(has_index), len(names)) if at not in in_pairs
    ]
    has_stray_parts = any("part" in topics(name) or name in ("I", "Q") for name, _ in singles)
    # A pair among further columns may be half of four links, so it is not taken unasked.
    choice = _evident_columns(joined, are_all=not singles)
    if not choice and not has_stray_parts:
        choice = _evident_columns(singles, are_all=not joined)
    if choice:
        return choice

    found = f"found {counted(len(names), 'column')} ({_list_columns(names)})"
    if pairs or has_stray_parts:
        raise InputError(
            f"{found}, which look like parts of complex numbers; choose the links with "
            f"--channel-columns, each as one column or as REAL{JOIN}IMAGINARY"
        )
    index = ", the first of them an index" if has_index else ""
    raise InputError(
        f"{found}{index}; choose h1f,h2f,h1b,h2b, "
        "or two columns for reciprocal links, with --channel-columns"
    )


def labels_of(names: Sequence[str], positions: Sequence[int]) -> list[str]:
    return [names[position] or str(position) for position in positions]


def listing(items: Sequence[str]) -> str:
    rest = len(items) - _MOST_LISTED
    shown = ", ".join(item[:_LONGEST_LISTED] for item in items[:_MOST_LISTED])
    return shown + (f" and {rest} more" if rest > 0 else "")


def _evident_columns(offered: NamedColumns, are_all: bool) -> Choice | None:
    """The links, if names or order tell them. `are_all` if the table has no others but an index."""
    names = [name for name, _ in offered]
    columns = [column for _, column in offered]
    links = [link_named(name) for name in names]

    # By their names. Two links are taken for reciprocal ones only if there is nothing else.
    link_sets: list[Sequence[str]] = [LINKS]
    if are_all and len(offered) == 2:
        link_sets += [("h1f", "h2f"), ("h1b", "h2b"), ("h1", "h2")]
    for link_set in link_sets:
        if all(links.count(link) == 1 for link in link_set):
            return Choice([columns[links.index(link)] for link in link_set])

    # By their order, unless the names speak against it.
    order = LINKS[: len(offered)]
    if not are_all or len(offered) not in (2, 4) or contradict_order(names, order):
        return None
    if all(link and due.startswith(link) for link, due in zip(links, order, strict=True)):
        return Choice(columns)
    if all(links) or set(links) & set(LINKS):
        return None
    return Choice(columns, by_position=True)


def _asked_columns(names: Sequence[str], wanted: Sequence[str | int]) -> Choice:
    if len(wanted) not in (2, 4):
        raise InputError(
            "--channel-columns takes four columns (h1f,h2f,h1b,h2b), or two for "
            f"reciprocal links, not {len(wanted)}"
        )
    columns = [_asked_column(names, str(column).strip()) for column in wanted]
    if len(set(map(len, columns))) > 1:
        raise InputError(f"--channel-columns takes REAL{JOIN}IMAGINARY for every link or for none")
    return Choice(columns, is_asked_for=True)


def _asked_column(names: Sequence[str], column: str) -> Column:
    if (position := _position(names, column)) is not None:
        return (position,)
    before, _, after = column.partition(JOIN)
    real = _position(names, before.strip())
    imaginary = _position(names, after.strip())
    if real is not None and imaginary is not None:
        return real, imaginary
    pairs = [(real, imag) for stem, real, imag in pair_parts(names) if stem == column.lower()]
    if len(pairs) == 1:
        return pairs[0]
    raise InputError(
        f"--channel-columns asks for {column[:_LONGEST_LISTED]!r}, "
        f"but the columns are {_list_columns(names)}"
    )


def _position(names: Sequence[str], column: str) -> int | None:
    if column.isdecimal() and float(column) < len(names):  # int refuses very long numbers.
        return int(float(column))
    for spelling in (str, str.casefold):
        asked = spelling(column)
        matches = [at for at, name in enumerate(names) if name and spelling(name) == asked]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(
                f"{len(matches)} columns are named {column!r}; give --channel-columns "
                f"as positions ({_list_columns(names)})"
            )
    return None


def _list_columns(names: Sequence[str]) -> str:
    if len(names) > 1 and not any(names):
        return f"0 to {len(names) - 1}"
    return listing([f"{at}: {name}" if name else str(at) for at, name in enumerate(names)])


def _read_pairs(read: Read, start: int, stop: int) -> list[np.ndarray]:
    parts = read(start, stop)
    if any(map(np.iscomplexobj, parts)):
        raise InputError("a real or imaginary part is itself complex; see --channel-columns")
    return list(map(join_parts, parts[::2], parts[1::2]))


def _locate_pair(locate: Locate, row: int, chosen: int) -> str:
    return f"{locate(row, 2 * chosen)}, with its imaginary part"
