"""`Summary`: rows of statistics, and their export."""

import csv
import html
import io
import json
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from mcsim._analysis import tables
from mcsim._base.errors import public, require
from mcsim._experiment.selection import Selection
from mcsim._stats.statistics import Statistics
from .notes import mean_notes, notes

if TYPE_CHECKING:
    import pandas

_MOST_ROWS = 60


@public
class Summary(list[dict[str, Any]]):
    """A list with one dict of statistics for each point and scheme. It prints as tables.

    Values are in SI units.

    >>> summary = mcsim.run(trials=100, quiet=True).summary()
    >>> [row["scheme"] for row in summary], summary[0]["trials"]
    (['proposed', 'relay', 'local'], 100)
    """

    def __init__(self, selection: Selection, statistics: Statistics, title: str) -> None:
        experiment = selection.experiment
        varying = {name: x for name, x in experiment.columns.items() if np.any(x != x[0])}
        columns = {"deadline": experiment.columns["deadline"]} | experiment.labels | varying
        labels = {name: column.tolist() for name, column in columns.items()}
        values = {name: array.tolist() for name, array in statistics.items()}
        super().__init__(
            {
                **{name: column[point] for name, column in labels.items()},
                "scheme": experiment.scheme[scheme],
                **{name: table[point][scheme] for name, table in values.items()},
            }
            for point, scheme in selection.cells
        )
        self._title, self._axes = title, list(experiment.axes) or ["deadline"]
        self._notes = notes(experiment, statistics, selection.mask)
        self._mean_notes = mean_notes(experiment, statistics, selection.mask)

    @property
    def notes(self) -> list[str]:
        """What must be read with the numbers: infeasibility, overflows, means that do not exist."""
        return self._notes + self._mean_notes

    def to_pandas(self) -> "pandas.DataFrame":
        return require("pandas", "analysis").DataFrame(list(self))

    def to_csv(self) -> str:
        text = io.StringIO()
        writer = csv.DictWriter(text, list(self[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(self)
        return text.getvalue()

    def to_json(self) -> str:
        """Strict JSON, in which an infinite or undefined value is null."""
        rows = [
            {
                key: None if isinstance(x, float) and not math.isfinite(x) else x
                for key, x in row.items()
            }
            for row in self
        ]
        return "[\n" + ",\n".join(json.dumps(row, allow_nan=False) for row in rows) + "\n]\n"

    def brief_text(self) -> str:
        table = tables.brief(self[:_MOST_ROWS], self._axes)
        return "\n".join([table.to_text(), *self._cut_note(), *tables.wrapped(self._notes)])

    def brief_html(self) -> str:
        table = tables.brief(self[:_MOST_ROWS], self._axes)
        return table.to_html() + _paragraphs(self._cut_note() + self._notes)

    def _cut_note(self) -> list[str]:
        hidden = len(self) - _MOST_ROWS
        return [f"... and {hidden:,} more rows, which the summary has."] * (hidden > 0)

    def __repr__(self) -> str:
        texts = [table.to_text() for table in tables.full(self, self._axes)]
        return "\n\n".join([self._title, *texts, "\n".join(tables.wrapped(self.notes))]).rstrip()

    def _repr_html_(self) -> str:
        body = "".join(table.to_html() for table in tables.full(self[:_MOST_ROWS], self._axes))
        return _paragraphs([self._title]) + body + _paragraphs(self._cut_note() + self.notes)


def _paragraphs(lines: list[str]) -> str:
    return "".join(f"<p>{html.escape(line)}</p>" for line in lines)
