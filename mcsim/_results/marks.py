"""The marks on a table's values that omit draws, and the footnotes that explain them."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from mcsim._stats.omitted_draws import is_low_by_omission, omitted_part
from .axis_labels import point_of
from .digits import percent

Row = dict[str, Any]
OMITS_DRAWS, LOW_BY_OMISSION = "*", "**"
_MEANINGS = {
    OMITS_DRAWS: "Omits the draws in outage, which differ between schemes: up to {}.",
    LOW_BY_OMISSION: "Below a better scheme's mean only because it omits more draws: up to {}.",
}


class Marks:
    """A mean is compared with those of the other rows at its point."""

    def __init__(self, rows: Sequence[Row], axes: Iterable[str]) -> None:
        self._rows = rows
        self._axes = list(axes)
        self._at_point: dict[Any, list[Row]] = {}
        for row in rows:
            self._at_point.setdefault(point_of(row, self._axes), []).append(row)

    def of(self, row: Row, name: str) -> str:
        if not (name and omitted_part(row, name)) or math.isnan(row[name]):
            return ""
        others = self._at_point[point_of(row, self._axes)] if name == "mean" else []
        return LOW_BY_OMISSION if any(is_low_by_omission(row, x) for x in others) else OMITS_DRAWS

    def footnotes(self, names: Sequence[str]) -> dict[str, str]:
        """For each mark that these statistics have, what it means."""
        most_omitted: dict[str, dict[str, float]] = {OMITS_DRAWS: {}, LOW_BY_OMISSION: {}}
        for row in self._rows:
            for name in names:
                if mark := self.of(row, name):
                    so_far = most_omitted[mark].get(row["scheme"], 0.0)
                    most_omitted[mark][row["scheme"]] = max(so_far, omitted_part(row, name))
        return {
            mark: _MEANINGS[mark].format(_listing(by_scheme))
            for mark, by_scheme in most_omitted.items()
            if by_scheme
        }


def _listing(omitted: dict[str, float]) -> str:
    return ", ".join(f"{percent(part)} for {scheme}" for scheme, part in omitted.items())


def split_mark(cell: str) -> tuple[str, str]:
    """A value's text, and the mark after it."""
    text = cell.rstrip("*")
    return text, cell[len(text) :]
