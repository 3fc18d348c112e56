"""The rows of `find`, and what must be read with them."""

import dataclasses
from collections.abc import Mapping

from mcsim._base.text import counted
from mcsim._experiment.experiment import Experiment
from mcsim._experiment.selection import select_cells
from mcsim._experiment.values import Label
from mcsim._model.parameters import members_of
from mcsim._rows.table import TARGET, RowTable
from mcsim._stats import crossing
from mcsim._stats.crossing import Found
from .axis_labels import distribution_column
from .rows import rows_of

COLUMNS = (TARGET, "target_met", "crossing", "reaches_end")  # that only such rows have
_NOTES = {
    crossing.JUMP: "the statistic jumps across the target, as where a scheme becomes feasible or "
    "from one whole number to the next. The value is on the side where the target is met",
    crossing.NO_CROSSING: "the statistic does not cross the target in the range",
    crossing.SEVERAL: "the statistic crosses the target more than once; choose a narrower range",
    crossing.NO_INTERVAL: "the statistic has no interval near the target, so there is no value. "
    "Many means have none, nor has anything of a sorted trace or a drifting recording",
    crossing.TOO_FEW: "no outage occurred in part of the range, but so few trials cannot show "
    "that it is below the target",
    crossing.UNFINISHED: "the search was interrupted, and any interval is its bracket so far",
}


def found_rows(
    points: Experiment,
    options: Mapping[str, object],
    name: str,
    found: Mapping[tuple[int, int], Found],
    trials: int,
    target: Label,
) -> RowTable:
    """`points` has some value for the parameter, so nothing that may follow from it is kept."""
    table = rows_of(select_cells(points, None, {}), {}, dict(options))
    given = (points.table.keys() | options.keys()) - {name, *members_of(name)}
    columns = [x for axis in points.sweep for x in (axis, distribution_column(axis))]
    origin = dataclasses.replace(table.origins[0], given=frozenset({*given, TARGET}))
    rows = []
    for row in table.rows:
        result = found[row.cell]
        values = {column: row.values[column] for column in columns if column in row.values}
        values |= {TARGET: str(target), "scheme": row.scheme, "trials": trials}
        values |= {name: result.value, f"{name}_low": result.low, f"{name}_high": result.high}
        values |= {"target_met": result.target_met, "crossing": result.crossing}
        values["reaches_end"] = result.reaches_end
        settings = {x: row.settings[x] for x in row.settings if x in given} | {TARGET: target}
        changes = {"values": values, "settings": settings, "origin": origin, "is_feasible": True}
        rows.append(dataclasses.replace(row, **changes))  # type: ignore[arg-type]
    return dataclasses.replace(table, rows=rows, found=name)


def found_notes(table: RowTable) -> list[str]:
    schemes_of: dict[str, list[str]] = {}  # for each note, with a name for each row
    for row in table.rows:
        if note := _NOTES.get(row["crossing"]):
            schemes_of.setdefault(note, []).append(row.scheme)
        if (row["crossing"], row["target_met"]) == (crossing.NO_CROSSING, "unknown"):
            note = "the target lies within the statistic's interval somewhere; take more trials"
            schemes_of.setdefault(note, []).append(row.scheme)
        if row["reaches_end"]:
            note = "the interval reaches the end of the range, and may go beyond it"
            schemes_of.setdefault(note, []).append(row.scheme)
    return [
        f"In {counted(len(schemes), 'row')} of {', '.join(dict.fromkeys(schemes))}, {note}."
        for note, schemes in schemes_of.items()
    ]
