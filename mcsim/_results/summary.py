"""`Summary`: the statistics of a run."""

from collections.abc import Sequence
from typing import Any

from mcsim._base.errors import public
from mcsim._experiment.selection import Selection, select_cells
from mcsim._store.stored_run import StoredRun
from . import tables
from .dependence_notes import shortness_notes
from .mean_notes import mean_notes
from .notes import cost_notes, notes
from .rows import MOST_ROWS, Rows
from .tables import Table, paragraphs


@public
class Summary(Rows):
    """A list with one dict of statistics for each point and scheme. It prints as tables.

    Values are in SI units. `notes` lists what must be read with them. `to_pandas`, `to_csv`,
    `to_json` and `to_latex` export them. With a delay weight, `median`, the other quantiles,
    `mean` and the savings are those of the cost, and `energy_median`, `delay_median`, `delay_p95`
    and `delay_mean` are added.

    >>> summary = mcsim.run(trials=100, quiet=True).summary()
    >>> [row["scheme"] for row in summary], summary[0]["trials"]
    (['proposed', 'relay', 'local'], 100)
    """

    def __init__(
        self, selection: Selection, run: StoredRun, title: str, most: int | None = None
    ) -> None:
        experiment, statistics = run.experiment, run.statistics
        super().__init__(selection, statistics, title, most)
        self._brief_notes = notes(experiment, statistics, selection.mask) + shortness_notes(run)
        self.notes = [
            *cost_notes(experiment),
            *self._brief_notes,
            *mean_notes(experiment, statistics, selection.mask),
        ]

    def tables(self, rows: Sequence[dict[str, Any]]) -> list[Table]:
        return tables.full(rows, self._axes)

    def _paper_table(self) -> Table:
        return tables.for_a_paper(self, self._axes)

    def brief_text(self) -> str:
        """The short table that ends a run."""
        table = tables.brief(self[:MOST_ROWS], self._axes)
        return "\n".join([table.to_text(), *self._cut_note(), *tables.wrapped(self._brief_notes)])

    def brief_html(self) -> str:
        """The short table that ends a run, as HTML for a notebook."""
        table = tables.brief(self[:MOST_ROWS], self._axes)
        return table.to_html() + paragraphs(self._cut_note() + self._brief_notes)


def brief_summary(run: StoredRun) -> Summary:
    """With only the rows that a short table shows, as a large sweep's take seconds to build."""
    return Summary(select_cells(run.experiment, None, {}), run, "", MOST_ROWS)
