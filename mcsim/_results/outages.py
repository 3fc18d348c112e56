"""`Outages`: what `mcsim.outage` returns."""

import math
from typing import Any

from mcsim._base.errors import public
from mcsim._base.text import counted
from mcsim._base.units import show
from mcsim._channels.fading_models import FUNCTION
from mcsim._experiment.experiment import Header
from mcsim._experiment.selection import select_cells
from mcsim._stats.statistics import Statistics
from .dependence_notes import dependence_notes
from .notes import infeasibility_notes
from .rows import options_of, rows_of
from .summary import Summary


@public
class Outages:
    """What `outage` returns: probabilities from 0 to 1 with 95% intervals, by point and scheme.

    >>> outages = mcsim.outage(deadline=[0.25, 0.7], scheme="proposed", quiet=True)
    >>> [(row["outage"], row["ended_by"]) for row in outages.summary()]
    [(1.0, 'exact'), (0.0, 'exact')]
    """

    def __init__(self, header: Header, statistics: Statistics, budget: float | None) -> None:
        self._header, self._statistics, self._budget = header, statistics, budget

    def summary(self, *, scheme: Any = None, **where: Any) -> Summary:
        """A list with one dict for each point and scheme.

        Each has the swept parameters in SI units, `scheme`, `trials`, `outage`, `outage_low`,
        `outage_high` and `ended_by`: precision, trials (the cap) or exact. With a channel of your
        own it also has `effective_trials`. Points are chosen as in `Results`.
        """
        experiment = self._header.experiment
        selection = select_cells(experiment, scheme, where)
        options = options_of(self._header, self._budget)
        rows = Summary(rows_of(selection, self._statistics, options), self._title(), notes=[])
        if capped := sum(row["ended_by"] == "trials" for row in rows):
            rows.notes.append(
                f"{counted(capped, 'row')} reached the cap of "
                f"{counted(self._header.total_trials, 'trial')} before the precision; "
                "the intervals hold, and a larger --trials narrows them."
            )
        sampled = [row["scheme"] for row in rows if row["trials"]]
        if sampled and experiment.fading == FUNCTION:
            rows.notes.append(
                "A channel of your own is sampled plainly, with no importance sampling, "
                "so a rare outage needs many trials."
            )
        elif sampled and experiment.drawn:
            rows.notes.append(
                "Random parameters are sampled plainly, so an outage that only their rare values "
                "cause needs many trials."
            )
        if experiment.fading != FUNCTION and not set(sampled).isdisjoint(experiment.policies):
            rows.notes.append(
                "Only weak channels are made more common, so a policy's rare failures on strong "
                "ones can go unseen."
            )
        if any(row["deadline"] == math.inf for row in rows):
            rows.notes.append(
                "Without a deadline, a draw is infeasible only if a gain or a peak power is 0, "
                "or if a policy's own times need more than a peak power."
            )
        rows.notes += infeasibility_notes(experiment, selection.mask)
        rows.notes += dependence_notes(experiment, self._statistics, selection.mask)
        return rows

    def plot(self, **keywords: Any) -> Any:
        """Draw the outages, and return the matplotlib axes. The keywords are `mcsim.plot`'s."""
        from .plot import plot

        return plot(self, **keywords)

    def _title(self) -> str:
        budget = "" if self._budget is None else f", or costs more than {show(self._budget, 'J')}"
        if self._budget is not None and self._header.experiment.has_delay_weight:
            budget = f", or needs an energy above {show(self._budget, 'J')}"
        precision = f"{(self._header.precision or 0) * 100:g}%"
        return f"The chance that a draw cannot meet the deadline{budget}; precision {precision}"

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
