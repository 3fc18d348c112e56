"""`Summary`: rows of statistics as users see them, from one run or several."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mcsim._base.errors import InputError, public, require
from mcsim._experiment.selection import Selection, select_cells
from mcsim._rows.columns import checked_column
from mcsim._rows.names import check_names_fit, checked_names, named_first
from mcsim._rows.table import TARGET, RowTable
from mcsim._store.stored_run import StoredRun
from . import exports, tables
from .axis_labels import value_words
from .dependence_notes import shortness_notes
from .exports import FileName
from .latex import to_latex
from .mean_notes import mean_notes
from .notes import cost_notes, notes
from .rows import options_of, rows_of
from .tables import Table, paragraphs, wrapped
from .wide_table import wide_csv, wide_latex

if TYPE_CHECKING:
    import pandas

MOST_ROWS = 60


@public
class Summary(list[dict[str, Any]]):
    """A list with one dict of statistics for each point and scheme. It prints as tables.

    Values are in SI units. `notes` lists what must be read with them. `plot` draws them, and
    `to_pandas`, `to_csv`, `to_json` and `to_latex` export them. With a delay weight, `median`, the
    other quantiles, `mean` and the savings are those of the cost, and `energy_median`,
    `delay_median`, `delay_p95` and `delay_mean` are added.

    >>> summary = mcsim.run(trials=100, quiet=True).summary()
    >>> [row["scheme"] for row in summary], summary[0]["trials"]
    (['proposed', 'relay', 'local'], 100)
    """

    def __init__(
        self,
        table: RowTable,
        title: str,
        notes: Sequence[str],
        brief_notes: list[str] | None = None,
        rows_in_all: int = 0,  # if the table has only the first of them
    ) -> None:
        super().__init__(row.values for row in table.rows)
        self._table = table
        self._rows_in_all = rows_in_all or len(self)
        self.title = title
        self.notes = list(notes)
        self._brief_notes = self.notes if brief_notes is None else brief_notes
        self.axes = table.axes or [TARGET if table.found else "deadline"]
        # Rows that are only numbered are told apart by their values.
        names = self.axes if table.has_labels else table.swept or self.axes
        self._axes = {name: value_words(table, name) for name in names}

    def plot(self, kind: str | None = None, **keywords: Any) -> Any:
        """Draw a figure, and return its matplotlib axes. The keywords are those of `mcsim.plot`."""
        from .plot import plot

        return plot(self, kind, **keywords)

    def to_pandas(self) -> "pandas.DataFrame":
        """The rows as a DataFrame."""
        return require("pandas", "analysis").DataFrame(list(self))

    def to_csv(self, path: FileName = None, *, statistic: str | None = None) -> str:
        """The rows as CSV text, which is also written to `path` if there is one.

        With a `statistic`, which is any column, it has that alone and in SI units: a row for each
        point, and for each scheme a column, with two more for an interval.
        """
        lines: list[list[Any]]
        if statistic is None:
            lines = [list(self[0]), *([row.get(name) for name in self[0]] for row in self)]
        else:
            name = checked_column(self._table, statistic)
            lines = wide_csv(self, self._axes, self._table.schemes, name)
        return exports.saved(exports.to_csv(lines), path)

    def to_json(self, path: FileName = None) -> str:
        """Strict JSON, in which an infinite or undefined value is null. `path` is as for CSV."""
        return exports.saved(exports.to_json(self), path)

    def to_latex(
        self,
        path: FileName = None,
        *,
        statistic: str | None = None,
        labels: Mapping[Any, str] | None = None,
    ) -> str:
        """A `tabular` of the main columns, which needs no package. `path` is as for CSV.

        With a `statistic`, which is any column, it has that alone, with a row for each point and a
        column for each scheme, to fit a paper's column. `labels` has your names for the schemes,
        whose order they then take, unless `scheme` has given them one.
        """
        names = checked_names(labels)
        schemes = self._table.schemes
        check_names_fit(names, {scheme: names.get(scheme, scheme) for scheme in schemes})
        if not self._table.is_order_asked:
            schemes = named_first(schemes, names)
        comments = [self.title, *self.notes]
        if statistic is None:
            rows = tables.in_order_of(schemes, self, self._axes)
            table = self._layout.for_a_paper(rows, self._axes)
            return exports.saved(to_latex(table, comments, names), path)
        table_of_rows = dataclasses.replace(self._table, schemes=schemes)
        name = checked_column(self._table, statistic)
        text = wide_latex(self, self._axes, table_of_rows, name, comments, names)
        return exports.saved(text, path)

    @property
    def _layout(self) -> tables.Layout:
        return tables.layout_of(self._table)

    def tables(self, rows: Sequence[dict[str, Any]]) -> list[Table]:
        return self._layout.full(rows, self._axes)

    def brief_text(self) -> str:
        """The short table that ends a run."""
        table = self._layout.brief(self[:MOST_ROWS], self._axes)
        return "\n".join([table.to_text(), *self._cut_note(), *wrapped(self._brief_notes)])

    def brief_html(self) -> str:
        """The short table that ends a run, as HTML for a notebook."""
        table = self._layout.brief(self[:MOST_ROWS], self._axes)
        return table.to_html() + paragraphs(self._cut_note() + self._brief_notes)

    def _cut_note(self) -> list[str]:
        hidden = self._rows_in_all - MOST_ROWS
        return [f"... and {hidden:,} more rows, which the summary has."] if hidden > 0 else []

    def __repr__(self) -> str:
        texts = [table.to_text() for table in self.tables(self)]
        return "\n\n".join([self.title, *texts, "\n".join(wrapped(self.notes))]).rstrip()

    def _repr_html_(self) -> str:
        body = "".join(table.to_html() for table in self.tables(self[:MOST_ROWS]))
        return paragraphs([self.title]) + body + paragraphs(self._cut_note() + self.notes)


def table_of(summary: Summary) -> RowTable:
    """Its rows as they are now. It is a list, so its user may have changed it."""
    row_of = {id(row.values): row for row in summary._table.rows}
    if not summary or any(id(values) not in row_of for values in summary):
        raise InputError(
            "this Summary is empty, or holds rows that are not its own; "
            "mcsim.combine joins the rows of several runs"
        )
    rows = [row_of[id(values)] for values in summary]
    present = {row.scheme for row in rows}
    schemes = tuple(name for name in summary._table.schemes if name in present)
    return dataclasses.replace(summary._table, rows=rows, schemes=schemes)


def run_summary(
    selection: Selection, run: StoredRun, title: str, most: int | None = None
) -> Summary:
    experiment, statistics = run.experiment, run.statistics
    brief_notes = notes(experiment, statistics, selection.mask) + shortness_notes(run)
    all_notes = [
        *cost_notes(experiment),
        *brief_notes,
        *mean_notes(experiment, statistics, selection.mask),
    ]
    table = rows_of(selection, statistics, options_of(run.header), most)
    return Summary(table, title, all_notes, brief_notes, len(selection.cells))


def brief_summary(run: StoredRun) -> Summary:
    """With only the rows that a short table shows, as a large sweep's take seconds to build."""
    return run_summary(select_cells(run.experiment, None, {}), run, "", MOST_ROWS)
