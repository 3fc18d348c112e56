"""`mcsim.combine`: the rows of several runs as one `Summary`."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from mcsim._base.errors import InputError, public
from mcsim._experiment.values import RUN_PARAMETERS, Label, public_values
from mcsim._model.distributions import Distribution
from mcsim._model.parameters import NAMES, PAIRS
from mcsim._model.schemes import OPTIMUM
from mcsim._rows.joining import joined
from mcsim._rows.table import TARGET, Row, RowTable
from .axis_labels import distribution_column, distribution_text
from .outages import Outages
from .plot import Source, listed_sources, run_labels
from .results import Results
from .summary import Summary, table_of

_OF_OUTAGES = ("trials", "outage", "outage_low", "outage_high", "ended_by", "effective_trials")
# These stand as labels.
_READ_BACK: dict[str, Callable[[str], Any]] = {
    "seed": int,
    "reciprocal": lambda word: word == "True",
}


@public
def combine(
    results_or_paths: Source | Iterable[Source], *, scheme: Any = None, **where: Any
) -> Summary:
    """Join the rows of several runs into one `Summary`, which prints and plots like any other.

    Each run is a `Results`, the path of a result file, an `Outages` or a `Summary`. Whatever
    differs between them becomes a column. Of two rows for one point and scheme, that with more
    trials stays, and two that contradict each other are refused. `scheme` and `where` choose rows,
    as in `Results`.

    >>> first = mcsim.run(deadline=[0.5, 0.7], scheme="proposed", trials=100, quiet=True)
    >>> later = mcsim.run(deadline=[0.7, 0.9], scheme="proposed", trials=500, quiet=True)
    >>> [(row["deadline"], row["trials"]) for row in mcsim.combine([first, later])]
    [(0.5, 100), (0.7, 500), (0.9, 500)]
    """
    sources = listed_sources(results_or_paths, "combine")
    names = run_labels(sources)
    summaries = [x.summary() if isinstance(x, Results | Outages) else x for x in sources]
    table = joined(dict(zip(names, map(table_of, summaries), strict=True)))
    table = table.at_points(where).with_schemes(scheme)
    rows = table.chosen_rows
    if not rows:
        raise InputError(f"no row has this scheme and this {' and '.join(where)}")
    present = {row.scheme for row in rows}
    table = dataclasses.replace(
        table, rows=rows, schemes=tuple(name for name in table.schemes if name in present)
    )
    used = {
        name: summary
        for name, summary in zip(names, summaries, strict=True)
        if not set(table_of(summary).origins).isdisjoint(table.origins)
    }
    title = "; ".join(dict.fromkeys(summary.title for summary in used.values()))
    return Summary(_with_common_columns(table), title, _notes(table, used))


def _notes(table: RowTable, summaries: Mapping[str, Summary]) -> list[str]:
    """A note that not all runs have says whose it is."""
    runs_of: dict[str, list[str]] = {}
    for name, summary in summaries.items():
        for note in summary.notes:
            runs_of.setdefault(note, []).append(name)
    notes = [
        note if len(runs) == len(summaries) else f"{', '.join(runs)}: {note}"
        for note, runs in runs_of.items()
    ]
    if any("ended_by" in row.values for row in table.rows):
        if any("median" in row.values for row in table.rows):
            notes.append("With the rows of `outage` among them, all rows have the outage alone.")
    elif not table.found and len({origin.schemes for origin in table.origins}) > 1:
        notes.append(
            "Savings compare the schemes of one run on the same draws. So `saving` is on the best "
            f"other scheme of the row's own run, and saved_by_proposed needs {OPTIMUM} in that run."
        )
    return list(dict.fromkeys(notes))


def _public(name: str, value: Any) -> Any:
    """A setting as a program reads it."""
    if value is None:
        return math.nan
    if isinstance(value, Label) and name in _READ_BACK:
        return _READ_BACK[name](str(value))
    return public_values(name, (value,), is_label=False)[0]


def _point_columns(table: RowTable) -> dict[str, list[Any]]:
    """The deadline, and each setting that differs between the rows."""
    names = [TARGET if table.found else "deadline", *table.swept]
    covered = {member for name in names for member in PAIRS.get(name, ())}
    for name in table.setting_names:
        is_implied = name in NAMES or name in RUN_PARAMETERS  # by an axis, or by a row's run
        if is_implied and name not in covered:
            names += [name] if len({row.settings.get(name) for row in table.rows}) > 1 else []
    columns: dict[str, list[Any]] = {}
    for name in dict.fromkeys(names):
        values = [row.setting(name) for row in table.rows]
        public_of = {value: _public(name, value) for value in set(values)}
        columns[name] = [public_of[value] for value in values]
        if any(isinstance(value, Distribution) for value in public_of):
            columns[distribution_column(name)] = list(map(distribution_text, values))
    return columns


def _statistic_names(rows: Sequence[Row]) -> list[str]:
    """The columns after the scheme, in any run."""
    names: dict[str, None] = {}
    for row in {row.origin: row for row in rows}.values():
        columns = list(row.values)
        names |= dict.fromkeys(columns[columns.index("scheme") :])
    if "ended_by" in names:
        return ["scheme", *(name for name in _OF_OUTAGES if name in names)]
    return list(names)


def _with_common_columns(table: RowTable) -> RowTable:
    of_point = _point_columns(table)
    names = [name for name in _statistic_names(table.rows) if name not in of_point]
    rows = []
    for place, row in enumerate(table.rows):
        values = {name: column[place] for name, column in of_point.items()}
        values |= {name: row[name] for name in names}
        if "ended_by" in names:
            values["ended_by"] = row.values.get("ended_by", "trials")
        rows.append(dataclasses.replace(row, values=values))
    return dataclasses.replace(table, rows=rows)
