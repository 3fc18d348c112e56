"""`mcsim.plot`: one figure of one run, or of several."""

import dataclasses
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mcsim import _figures
from mcsim._base.errors import InputError, public
from mcsim._base.text import counted
from mcsim._experiment.own_parameters import rename_advice
from mcsim._experiment.selection import select_cells
from mcsim._rows.names import checked_names, named_first
from mcsim._rows.table import RowTable, side_by_side
from .outages import Outages
from .results import Results, load
from .rows import options_of, rows_of
from .summary import Summary, table_of

Loaded = Results | Outages | Summary
Source = Loaded | str | os.PathLike[str]


@public
def plot(
    results_or_paths: Source | Iterable[Source],
    kind: str | None = None,
    *,
    labels: Mapping[Any, str] | str | Iterable[str] | None = None,
    x: str | None = None,
    y: str | None = None,
    by: Any = None,
    statistic: str | None = None,
    style: str = "screen",
    ax: Any = None,
    scheme: Any = None,
    **where: Any,
) -> Any:
    """Draw a figure, and return its matplotlib axes: one, or an array for several panels.

    `results_or_paths` is a `Results`, the path of a result file, an `Outages` or a `Summary`, or a
    list of them. Each has curves of its own, unless `combine` has joined them.

    >>> results = mcsim.run(deadline=[0.7, 0.9], distance=[10, 20], trials=1000, quiet=True)
    >>> ax = results.plot(by="distance", labels={"proposed": "Optimal [5]"}, style="ieee")
    >>> ax.get_ylabel(), ax.get_legend().get_texts()[0].get_text()
    ('Median energy (mJ)', 'Optimal [5], 10 m')
    >>> ax.figure.savefig("energy.pdf")

    Keywords:
    kind         energy, cost, delay, outage, saving, split or breakdown against a swept
                 parameter; distribution, cdf or convergence at each point; map over two swept
                 parameters; or tradeoff, the median energy against the median delay along a
                 sweep of the delay weight. [energy, or with a delay weight, cost]
    labels       A dict with your names for the schemes, whose order they then take. Or a list
                 with a name for each run, which a dict also takes by its default. [as stored]
    x            The swept parameter on the x axis. [the first]
    y            The swept parameter on a map's y axis. [the next]
    by           A swept parameter, or a list, whose values get curves in one panel. [none]
    statistic    Without a kind, or for map, any column of the rows. For energy and cost, median,
                 mean, p05, p95 or p99. For delay, median, p95 or mean. For map, also best.
    style        screen, or ieee for one column of a paper. [screen]
    ax           Axes to draw in, one for each panel. What mcsim drew there stays, and sets the
                 units. [a new figure]
    scheme       A name or a list: only these schemes, in this order. [all]
    a parameter  Only these points, as in `deadline=0.7` or `deadline=[0.5, "700 ms"]`. [all]
    """
    sources = listed_sources(results_or_paths, "plot")
    asked = _figures.Asked(kind, statistic, x, y, by, style, ax)
    if isinstance(labels, Mapping):
        return plot_sources(sources, None, checked_names(labels), asked, scheme, where)
    return plot_sources(sources, labels, {}, asked, scheme, where)


def plot_sources(
    sources: Sequence[Loaded],
    labels: Any,  # of the runs
    names: Mapping[str, str],  # of the schemes
    asked: _figures.Asked,
    scheme: Any,
    where: dict[str, Any],
) -> Any:
    tables = labelled_tables(sources, labels, names)
    settings = {name for table in tables for name in table.setting_names}
    if "label" in where and "label" not in settings:
        raise InputError("label is not a keyword; did you mean labels?")
    if asked.by is not None and "by" in settings:
        if isinstance(asked.by, str) and any(asked.by in table.swept for table in tables):
            raise InputError(f"by is an argument of your own code here, so {rename_advice('by')}")
        where = where | {"by": asked.by}
        asked = asked._replace(by=None)
    return _figures.draw(chosen_rows(tables, scheme, where, names), names, asked)


def listed_sources(given: Any, caller: str) -> list[Loaded]:
    is_many = isinstance(given, Iterable) and not isinstance(given, str | Summary)
    sources = []
    for item in given if is_many else [given]:
        if not isinstance(item, Loaded | str | os.PathLike):
            raise InputError(
                f"{caller} takes Results, paths of result files, Outages or Summaries, "
                f"not {type(item).__name__}"
            )
        sources.append(item if isinstance(item, Loaded) else load(item))
    if not sources:
        raise InputError(f"there is nothing to {caller}; give at least one run")
    return sources


def run_labels(sources: Sequence[Loaded]) -> list[str]:
    """The shortest names that tell the runs apart."""
    numbers = [f"Run {number}" for number in range(1, len(sources) + 1)]
    pairs = [(getattr(x, "path", None), number) for x, number in zip(sources, numbers, strict=True)]
    stems = [path.stem if path else number for path, number in pairs]
    paths = ["/".join(path.parts[-2:]) if path else number for path, number in pairs]
    return next(names for names in (stems, paths, numbers) if len(set(names)) == len(sources))


def labelled_tables(
    sources: Sequence[Loaded], given: Any, names: Mapping[str, str]
) -> list[RowTable]:
    """All the rows of each run. `given` has a label for each, and `names` may replace a default."""
    if given is None:
        labels = [names.get(x, x) for x in run_labels(sources)] if len(sources) > 1 else [""]
    else:
        is_many = isinstance(given, Iterable) and not isinstance(given, str)
        labels = [str(label) for label in (given if is_many else [given])]
    if len(labels) != len(sources):
        found = f"{counted(len(labels), 'label')} for {counted(len(sources), 'run')}"
        raise InputError(f"--label: got {found}; give one for each, in the same order")
    if len(set(labels)) < len(labels):
        raise InputError("--label: two runs have the same label; give each its own")
    return list(map(_labelled_table, sources, labels))


def _labelled_table(source: Loaded, label: str) -> RowTable:
    if isinstance(source, Results):
        run = source.stored
        if not run.trials:
            fault = "a figure needs trials, and this run has committed none yet"
            raise InputError(f"{label}: {fault}" if label else fault)
        everything = select_cells(run.experiment, None, {})
        return rows_of(everything, run.statistics, options_of(run.header), label=label, stored=run)
    table = table_of(source.summary() if isinstance(source, Outages) else source)
    labelled = {origin: dataclasses.replace(origin, label=label) for origin in table.origins}
    rows = [dataclasses.replace(row, origin=labelled[row.origin]) for row in table.rows]
    return dataclasses.replace(table, rows=rows)


def chosen_rows(
    tables: Sequence[RowTable], scheme: Any, where: Mapping[str, Any], names: Mapping[str, str]
) -> RowTable:
    """Each run must have the points that are asked for, and some of the schemes."""
    schemes = side_by_side(tables).with_schemes(scheme).schemes
    parts = []
    for table in tables:
        try:
            parts.append(table.at_points(where))
            if not any(row.scheme in schemes for row in parts[-1].rows):
                raise InputError(f"none of these points has a row of {', '.join(schemes)}")
        except InputError as error:
            raise InputError(table.origins[0].named(str(error))) from None
    table = side_by_side(parts)
    present = {row.scheme for row in table.rows}
    if scheme is None and not tables[0].is_order_asked:
        schemes = named_first(schemes, names)
    return dataclasses.replace(table, schemes=tuple(x for x in schemes if x in present))
