"""`Outages`: what `mcsim.outage` returns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mcsim._base.errors import public
from mcsim._base.text import counted
from mcsim._base.units import show
from mcsim._experiment.experiment import Header
from mcsim._experiment.selection import select
from mcsim._stats.statistics import Statistics
from mcsim_kernels.array_types import Flags
from . import tables
from .notes import infeasibility_notes
from .rows import Rows
from .tables import Table


class OutageTable(Rows):
    """A list with one dict for each point and scheme. It prints as a table."""

    def tables(self, rows: Sequence[dict[str, Any]]) -> list[Table]:
        return [tables.outages(rows, self.axes)]


@public
class Outages:
    """Outage probabilities with their 95% intervals, at each point and scheme.

    >>> outages = mcsim.outage(deadline=[0.25, 0.7], scheme="proposed", quiet=True)
    >>> [(row["outage"], row["ended_by"]) for row in outages.summary()]
    [(1.0, 'exact'), (0.0, 'exact')]
    """

    def __init__(
        self, header: Header, statistics: Statistics, is_open: Flags, budget: float | None
    ) -> None:
        self._header, self._statistics, self._budget = header, statistics, budget
        self._ends = np.where(
            statistics["trials"] == 0, "exact", np.where(is_open, "trials", "precision")
        )

    def summary(self, *, scheme: Any = None, **where: Any) -> OutageTable:
        """One dict for each point and scheme: `outage`, `outage_low`, `outage_high`, `trials`, and
        `ended_by`, which is precision, trials (the cap) or exact. Points are chosen as in `Results`.
        """
        selection = select(self._header.experiment, scheme, where)
        rows = OutageTable(selection, self._statistics | {"ended_by": self._ends}, self._title())
        if capped := int((self._ends[selection.mask] == "trials").sum()):
            rows.notes.append(
                f"{counted(capped, 'row')} reached the cap of {self._header.total_trials:,} trials "
                "before the precision; the intervals hold, and a larger --trials narrows them."
            )
        rows.notes += infeasibility_notes(selection.experiment, selection.mask)
        return rows

    def plot(self, **keywords: Any) -> Any:
        """Draw the outages, and return the matplotlib axes. `x`, `style`, `ax`, `scheme` and the
        choice of points are as for `mcsim.plot`."""

        from .plots import plot_outage

        return plot_outage(self._header.experiment, self._statistics, **keywords)

    def _title(self) -> str:
        budget = "" if self._budget is None else f", or costs more than {show(self._budget, 'J')}"
        precision = f"{(self._header.precision or 0) * 100:g}%"
        return f"The chance that a draw cannot meet the deadline{budget}, to {precision}"

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
