"""Rows of statistics, one for each point and scheme, and their export."""

import abc
import csv
import io
import json
import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from mcsim._base.errors import InputError, bad_value, require
from mcsim._base.parsers import file_path, one_of, parsed
from mcsim._experiment.selection import Selection
from mcsim._experiment.values import LABEL
from mcsim._stats.statistics import Statistics
from .axis_labels import point_columns, value_words
from .latex import to_latex
from .tables import Table, paragraphs, wrapped
from .wide_table import ENERGY_AND_DELAY, STATISTICS, wide_table

if TYPE_CHECKING:
    import pandas

MOST_ROWS = 60
FileName = str | os.PathLike[str] | None


class Rows(list[dict[str, Any]]):
    """A list of dicts that prints as tables. `notes` must be read with the numbers."""

    def __init__(
        self, selection: Selection, statistics: Statistics, title: str, most: int | None = None
    ) -> None:
        experiment = selection.experiment
        labels = point_columns(experiment)
        every_cell = selection.cells
        self._count = len(every_cell)
        cells = every_cell[:most]
        points, schemes = np.transpose(cells)
        # A user's own parameter keeps its name, if a later release has taken it for a statistic.
        values = {
            name: array[points, schemes].tolist()
            for name, array in statistics.items()
            if name not in experiment.own_parameters
        }
        super().__init__(
            {
                **{name: column[point] for name, column in labels.items()},
                "scheme": experiment.scheme[scheme],
                **{name: column[row] for name, column in values.items()},
            }
            for row, (point, scheme) in enumerate(cells)
        )
        self._statistic_names = list(values)
        self._cost_name = experiment.cost_name
        self.title = title
        self.axes = list(experiment.axes) or ["deadline"]
        # Rows that are only numbered are told apart by their values.
        names = self.axes if experiment.has_labels else list(experiment.sweep) or self.axes
        self._axes = {name: value_words(experiment, name) for name in names}
        self.notes: list[str] = []

    @abc.abstractmethod
    def tables(self, rows: Sequence[dict[str, Any]]) -> list[Table]:
        """Some of the rows, as people read them."""

    def to_pandas(self) -> "pandas.DataFrame":
        """The rows as a DataFrame."""
        return require("pandas", "analysis").DataFrame(list(self))

    def to_csv(self, path: FileName = None) -> str:
        """The rows as CSV text, which is also written to `path` if there is one."""
        text = io.StringIO()
        writer = csv.DictWriter(text, list(self[0]), lineterminator="\n")
        writer.writerow({name: _no_formula(name) for name in self[0]})
        names = [name for name in ("scheme", LABEL) if isinstance(self[0].get(name), str)]
        for row in self:
            writer.writerow(row | {name: _no_formula(row[name]) for name in names})
        return _saved(text.getvalue(), path)

    def to_json(self, path: FileName = None) -> str:
        """Strict JSON, in which an infinite or undefined value is null. `path` is as for CSV."""
        rows = [
            {
                key: None if isinstance(x, float) and not math.isfinite(x) else x
                for key, x in row.items()
            }
            for row in self
        ]
        lines = ",\n".join(json.dumps(row, allow_nan=False) for row in rows)
        return _saved(f"[\n{lines}\n]\n", path)

    def to_latex(self, path: FileName = None, *, statistic: str | None = None) -> str:
        """A `tabular` of the main columns, which needs no package. `path` is as for CSV.

        With a `statistic` (median, mean, p05, p95, p99, outage or saved_by_proposed), it has that
        alone, with a row for each point and a column for each scheme, to fit a paper's column.
        A run with a delay weight also has energy_median, delay_median, delay_p95 and delay_mean.
        """
        notes = [self.title, *self.notes]
        if statistic is None:
            return _saved(to_latex(self._paper_table(), notes), path)
        known = [name for name in STATISTICS if name in self._statistic_names]
        if statistic in tuple(ENERGY_AND_DELAY) and statistic not in known:
            raise bad_value("statistic", statistic, "needs a run with a --delay-weight above 0")
        name = parsed("statistic", statistic, one_of(*known))
        return _saved(wide_table(self, self._axes, name, notes, self._cost_name), path)

    def _paper_table(self) -> Table:
        return self.tables(self)[0]

    def _cut_note(self) -> list[str]:
        hidden = self._count - MOST_ROWS
        return [f"... and {hidden:,} more rows, which the summary has."] if hidden > 0 else []

    def __repr__(self) -> str:
        texts = [table.to_text() for table in self.tables(self)]
        return "\n\n".join([self.title, *texts, "\n".join(wrapped(self.notes))]).rstrip()

    def _repr_html_(self) -> str:
        body = "".join(table.to_html() for table in self.tables(self[:MOST_ROWS]))
        return paragraphs([self.title]) + body + paragraphs(self._cut_note() + self.notes)


def _no_formula(text: str) -> str:
    """An apostrophe keeps a spreadsheet from taking a name for a formula."""
    return f"'{text}" if text.startswith(tuple("=+-@")) else text


def _saved(text: str, path: FileName) -> str:
    if path is None:
        return text
    try:
        file = file_path(path)
        if file.is_file() and h5py.is_hdf5(file):
            raise ValueError("it is an HDF5 file, which a table must not replace")
        file.write_bytes(text.encode())
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot write {path}: {getattr(error, 'strerror', '') or error}"
        ) from None
    return text
