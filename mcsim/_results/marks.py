"""The marks on a table's values that omit draws, and the footnotes that explain them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mcsim._stats.omitted_draws import is_low_by_omission, omitted_part
from .axis_labels import point_of
from .digits import percent

Row = dict[str, Any]
Omitted = Mapping[str, Mapping[str, float]]  # by mark and scheme, the most that a value omits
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

    def most_omitted(self, names: Sequence[str]) -> Omitted:
        """Among these statistics."""
        most: dict[str, dict[str, float]] = {OMITS_DRAWS: {}, LOW_BY_OMISSION: {}}
        for row in self._rows:
            for name in names:
                if mark := self.of(row, name):
                    so_far = most[mark].get(row["scheme"], 0.0)
                    most[mark][row["scheme"]] = max(so_far, omitted_part(row, name))
        return {mark: by_scheme for mark, by_scheme in most.items() if by_scheme}


def footnotes(omitted: Omitted, names: Mapping[str, str] | None = None) -> dict[str, str]:
    """What each mark means, with the author's names for the schemes."""
    names = names or {}
    texts = {}
    for mark, by_scheme in omitted.items():
        parts = [f"{percent(part)} for {names.get(x, x)}" for x, part in by_scheme.items()]
        texts[mark] = _MEANINGS[mark].format(", ".join(parts))
    return texts


def split_mark(cell: str) -> tuple[str, str]:
    """A value's text, and the mark after it."""
    text = cell.rstrip("*")
    return text, cell[len(text) :]
