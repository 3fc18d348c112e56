"""Rows of statistics as tables that people read."""

import dataclasses
import html
import math
import statistics
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mcsim._base.units import prefixed
from mcsim._experiment.values import is_own_parameter, show_setting
from mcsim._rows.columns import INTERVAL
from mcsim._rows.names import named_first
from mcsim._rows.parameters import is_count
from mcsim._rows.table import RowTable
from mcsim_kernels.problem.outputs import OUTPUTS, Output
from .axis_labels import distribution_column, point_of
from .dependence_notes import FAR_BELOW
from .digits import (
    NEAREST,
    Form,
    count,
    digits_between,
    number,
    percent,
    probability,
    with_interval,
)
from .marks import Marks, Omitted, Row, footnotes, split_mark

Axes = Mapping[str, Mapping[Any, str]]  # each axis's `value_words`
NOT_SET = show_setting("", None)
_WIDTH = 100  # of a terminal
_LABELS_WIDTH = 16  # a guess at what the point and the scheme take of it
_QUANTILES = {"median": "median", "5%": "p05", "95%": "p95", "99%": "p99"}


class Column(NamedTuple):
    heading: str
    cell: Callable[[Row], str]
    statistic: str = ""  # its name, if it may omit draws


@dataclasses.dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    body: list[list[str]]
    labels: int  # The first so many columns name the row.
    verbatim: frozenset[str] = frozenset()  # the user's own words among the labels and headings
    omitted: Omitted = dataclasses.field(default_factory=dict)  # for the footnotes

    def to_text(self) -> str:
        """Columns that would pass the width of a terminal go into a further block."""
        columns = []
        for place, cells in enumerate(zip(self.header, *self.body, strict=True)):
            pad = str.ljust if place < self.labels else str.rjust
            if self.omitted and place >= self.labels:
                cells = _with_marks_aligned(cells)
            width = max(map(len, cells))
            columns.append([pad(cell, width) for cell in cells])
        labels = columns[: self.labels]
        first, *others = columns[self.labels :]
        blocks = [[*labels, first]]
        for column in others:
            if sum(len(taken[0]) + 2 for taken in blocks[-1]) + len(column[0]) > _WIDTH:
                blocks.append([*labels])
            blocks[-1].append(column)
        lines = (map("  ".join, zip(*block, strict=True)) for block in blocks)
        texts = ["\n".join(map(str.rstrip, block)) for block in lines]
        return "\n".join([self.title, "\n\n".join(texts), *wrapped(self._marked_footnotes())])

    def _marked_footnotes(self) -> list[str]:
        return [f"{mark} {text}" for mark, text in footnotes(self.omitted).items()]

    def to_html(self) -> str:
        def line(cells: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(x)}</{tag}>" for x in cells) + "</tr>"

        body = "".join(line(cells, "td") for cells in self.body)
        caption = f"<caption>{html.escape(self.title)}</caption>"
        head = f"<thead>{line(self.header, 'th')}</thead>"
        below = paragraphs(self._marked_footnotes())
        return f"<table>{caption}{head}<tbody>{body}</tbody></table>{below}"


def _with_marks_aligned(cells: Sequence[str]) -> tuple[str, ...]:
    parts = list(map(split_mark, cells))
    width = max(len(mark) for _, mark in parts)
    return tuple(text + mark.ljust(width) for text, mark in parts)


def paragraphs(lines: Iterable[str]) -> str:
    return "".join(f"<p>{html.escape(line)}</p>" for line in lines)


def wrapped(notes: Iterable[str]) -> list[str]:
    return [textwrap.fill(note, _WIDTH, subsequent_indent="  ") for note in notes]


def has_delay(rows: Sequence[Row]) -> bool:
    """Whether they are of a run with a delay weight. A user's parameter may have one such name."""
    return {"delay_median_low", "delay_p95_high", "delay_mean"} <= rows[0].keys()


def _unit(rows: Sequence[Row], names: Sequence[str], unit: str) -> tuple[float, str]:
    """One multiple of the unit for whole columns, chosen by their typical value."""
    values = [row[name] for row in rows for name in names if 0 < row[name] < math.inf]
    return prefixed(statistics.median_low(values) if values else 1.0, unit)


def _value(name: str, scale: float, digits: int = 4) -> Callable[[Row], str]:
    return lambda row: number(row[name] / scale, digits)


def _with_interval(
    name: str, form: Form, scale: float = 1.0, least: int = 3
) -> Callable[[Row], str]:
    is_of_cost = name in (*_QUANTILES.values(), "mean")

    def cell(row: Row) -> str:
        value, low, high = (row[name + end] / scale for end in ("", "_low", "_high"))
        if not (math.isfinite(low) and not math.isnan(high) and row["trials"]):
            return form(value, _cost_digits(row) if is_of_cost else least, NEAREST)
        if name.startswith("delay") and math.isclose(low, high, rel_tol=1e-10):
            # Where the deadline binds, delays differ from it by rounding alone.
            value = low = high = float(f"{value:.10g}")
        return with_interval(value, low, high, form, least)

    return cell


def _cost_digits(row: Row) -> int:
    """Those that tell this row's draws apart."""
    return digits_between(row["p05"], row["median"], 4)


def _percentage(name: str) -> Callable[[Row], str]:
    return lambda row: percent(row[name])


def _unsolved_columns(rows: Sequence[Row]) -> list[Column]:
    statuses = [name for name in ("overflow", "not_converged") if any(row[name] for row in rows)]
    return [Column(name.replace("_", " "), f"{{{name}:,}}".format_map) for name in statuses]


def _trials_column(rows: Sequence[Row]) -> list[Column]:
    """The rows of several runs may differ in it."""
    differs = len({row["trials"] for row in rows}) > 1
    return [Column("trials", "{trials:,}".format_map)] if differs else []


def _effective_trials_column(rows: Sequence[Row], axes: Axes) -> list[Column]:
    if "effective_trials" in axes:  # It is the user's own parameter.
        return []
    if not any(row.get("effective_trials", math.inf) < FAR_BELOW * row["trials"] for row in rows):
        return []
    return [Column("effective trials", lambda row: count(row["effective_trials"]))]


def point_texts(name: str, rows: Sequence[Row], axes: Axes) -> list[str]:
    """Each row's value of an axis, with enough digits to tell the points apart."""
    keys = [row.get(distribution_column(name), row[name]) for row in rows]
    if axes[name]:
        return [axes[name].get(key, NOT_SET) for key in keys]
    values = {key for key in keys if key == key}  # NaN is a setting that the row's run lacks.
    for digits in (6, 10, 15):
        texts = {value: show_setting(name, value, digits) for value in values}
        if len(set(texts.values())) == len(values):
            break
    return [texts.get(key, NOT_SET) for key in keys]


def _table(title: str, rows: Sequence[Row], axes: Axes, columns: list[Column]) -> Table:
    marks = Marks(rows, axes)
    body = []
    previous = None  # A point is named in its first row alone.
    for row, *point in zip(rows, *(point_texts(name, rows, axes) for name in axes), strict=True):
        values = point_of(row, axes)
        labels = [""] * len(axes) if values == previous else point
        cells = [column.cell(row) + marks.of(row, column.statistic) for column in columns]
        body.append([*labels, row["scheme"], *cells])
        previous = values
    header = [*axes, "scheme", *(column.heading for column in columns)]
    distributions = (x for axis in axes.values() for key, x in axis.items() if isinstance(key, str))
    verbatim = frozenset([*filter(is_own_parameter, axes), *distributions])
    omitted = marks.most_omitted([column.statistic for column in columns if column.statistic])
    return Table(title, header, body, len(axes) + 1, verbatim, omitted)


def _energy_and_delay_units(rows: Sequence[Row]) -> tuple[tuple[float, str], tuple[float, str]]:
    return _unit(rows, ["energy_median"], "J"), _unit(rows, ["delay_median"], "s")


def brief(rows: Sequence[Row], axes: Axes) -> Table:
    scale, unit = _unit(rows, ["median"], "J")

    def quantile(name: str) -> Callable[[Row], str]:
        return lambda row: number(row[name] / scale, _cost_digits(row))

    title = f"Energy in {unit}"
    columns = [Column(label, quantile(_QUANTILES[label])) for label in ("median", "5%", "95%")]
    if has_delay(rows):
        (joules, energy_unit), (seconds, delay_unit) = _energy_and_delay_units(rows)
        title = (
            f"Median cost in {unit} with its 5% and 95% quantiles, "
            f"median energy in {energy_unit} and median delay in {delay_unit}"
        )
        columns[0] = Column("cost", quantile("median"))
        columns.append(Column("energy", _value("energy_median", joules)))
        columns.append(Column("delay", _value("delay_median", seconds)))
    columns += [Column("outage", _percentage("outage")), *_unsolved_columns(rows)]
    columns += _effective_trials_column(rows, axes)
    return _table(title, rows, axes, columns)


def _saved_column(rows: Sequence[Row]) -> list[Column]:
    name = "saved_by_proposed"
    is_known = any(row[f"{name}_trials"] for row in rows)
    return [Column("saved by proposed", _with_interval(name, percent), name)] if is_known else []


def _output_table(rows: Sequence[Row], axes: Axes, outputs: Sequence[Output]) -> Table:
    columns, contents = [], []
    for output in outputs:
        names = {name: f"{name}_{output.statistic}" for name in output.columns}
        size, multiple = _unit(rows, list(names.values()), output.unit)
        for name, statistic in names.items():
            heading = name.replace("_energy", "")
            columns.append(Column(heading, _value(statistic, size, 3), statistic))
        words = f"{output.statistic} {output.name.replace('_', ' ')}"
        contents.append(f"{words} in {multiple}" if multiple else words)
    return _table(f"Over feasible draws: {', '.join(contents)}", rows, axes, columns)


def _output_tables(rows: Sequence[Row], axes: Axes) -> Iterator[Table]:
    """As many outputs in each as are likely to fit beside the labels."""
    group: list[Output] = []
    for output in OUTPUTS:
        names = [name.replace("_energy", "") for x in (*group, output) for name in x.columns]
        if group and sum(max(len(name), 5) + 2 for name in names) > _WIDTH - _LABELS_WIDTH:
            yield _output_table(rows, axes, group)
            group = []
        group.append(output)
    yield _output_table(rows, axes, group)


def _energy_and_delay_quantiles(rows: Sequence[Row]) -> list[Column]:
    """The two medians come first."""
    (joules, energy_unit), (seconds, delay_unit) = _energy_and_delay_units(rows)
    return [
        Column(
            f"median energy ({energy_unit})", _with_interval("energy_median", number, joules, 4)
        ),
        Column(f"median delay ({delay_unit})", _with_interval("delay_median", number, seconds, 4)),
        Column(f"95% delay ({delay_unit})", _with_interval("delay_p95", number, seconds, 4)),
    ]


def _mean_columns(rows: Sequence[Row]) -> list[Column]:
    scale, unit = _unit(rows, ["median"], "J")
    mean = _with_interval("mean", number, scale, 4)
    if not has_delay(rows):
        return [Column(f"mean ({unit})", mean, "mean")]
    _, (seconds, delay_unit) = _energy_and_delay_units(rows)
    return [
        Column(f"mean cost ({unit})", mean, "mean"),
        Column(f"mean delay ({delay_unit})", _value("delay_mean", seconds), "delay_mean"),
    ]


def _quantile_tables(rows: Sequence[Row], axes: Axes) -> Iterator[Table]:
    scale, unit = _unit(rows, ["median"], "J")
    cost = "cost" if has_delay(rows) else "energy"
    ranking = "[95% interval]; an outage ranks as infinite"
    columns = [
        Column(label, _with_interval(name, number, scale, 4)) for label, name in _QUANTILES.items()
    ]
    yield _table(f"{cost.capitalize()} quantiles in {unit} {ranking} {cost}", rows, axes, columns)
    if has_delay(rows):
        columns = _energy_and_delay_quantiles(rows)
        yield _table(f"Energy and delay quantiles {ranking} in both", rows, axes, columns)


def full(rows: Sequence[Row], axes: Axes) -> list[Table]:
    outcomes = [
        Column("outage", _with_interval("outage", percent)),
        *_mean_columns(rows),
        *_saved_column(rows),
        *_unsolved_columns(rows),
        *_trials_column(rows),
        *_effective_trials_column(rows, axes),
    ]
    fractions = ("saving", "all_relay", "all_local", "split")
    contents = {
        "Outage, and means over feasible draws [95% interval]": outcomes,
        "Over feasible draws: saving on the best other scheme, and where the computing is done": [
            Column(name.replace("_", "-"), _percentage(name), name) for name in fractions
        ],
    }
    return [
        *_quantile_tables(rows, axes),
        *(_table(title, rows, axes, columns) for title, columns in contents.items()),
        *_output_tables(rows, axes),
    ]


def for_a_paper(rows: Sequence[Row], axes: Axes) -> Table:
    scale, unit = _unit(rows, ["median"], "J")
    median = _with_interval("median", number, scale, 4)
    medians, saved = [Column(f"median ({unit})", median)], _saved_column(rows)
    if has_delay(rows):
        saved = []  # A page has no room for it beside three medians.
        medians = [Column(f"median cost ({unit})", median), *_energy_and_delay_quantiles(rows)[:2]]
    columns = [
        *medians,
        Column("outage", _with_interval("outage", percent)),
        *saved,
        *_unsolved_columns(rows),
    ]
    return _table("Brackets hold 95% intervals.", rows, axes, columns)


def outages(rows: Sequence[Row], axes: Axes) -> Table:
    columns = [
        Column("outage", _with_interval("outage", probability)),
        Column("trials", "{trials:,}".format_map),
        *_effective_trials_column(rows, axes),
        Column("ended by", "{ended_by}".format_map),
    ]
    return _table("Outage [95% interval]", rows, axes, columns)


def found_values(table: RowTable, rows: Sequence[Row], axes: Axes) -> Table:
    name, unit = table.found, table.found_unit

    def cell(row: Row) -> str:
        with np.errstate(divide="ignore"):
            value, low, high = unit.from_si(np.array([row[name + end] for end in ("", *INTERVAL)]))
        if math.isnan(low):
            return number(value)
        if all(is_count(name, x) for x in (value, low, high)):
            return f"{value:.0f} [{low:.0f}, {high:.0f}]"
        return with_interval(value, low, high, number, 4)

    columns = [
        Column(f"{name} ({unit.name})" if unit.name else name, cell),
        Column("target met", "{target_met}".format_map),
        Column("crossing", "{crossing}".format_map),
        *_trials_column(rows),
    ]
    return _table("The value that meets the target [95% interval]", rows, axes, columns)


class Layout(NamedTuple):
    """The tables for rows of one kind."""

    full: Callable[[Sequence[Row], Axes], list[Table]]
    brief: Callable[[Sequence[Row], Axes], Table]
    for_a_paper: Callable[[Sequence[Row], Axes], Table]


def layout_of(table: RowTable) -> Layout:
    if table.found or "ended_by" in table.rows[0].values:
        only = partial(found_values, table) if table.found else outages
        return Layout(lambda rows, axes: [only(rows, axes)], only, only)
    return Layout(full, brief, for_a_paper)


def by_point(rows: Iterable[Row], axes: Axes) -> list[dict[str, Row]]:
    """Each point's rows, by their schemes."""
    points: dict[Any, dict[str, Row]] = {}
    for row in rows:
        points.setdefault(point_of(row, axes), {})[row["scheme"]] = row
    return list(points.values())


def in_order_of(schemes: Sequence[str], rows: Iterable[Row], axes: Axes) -> list[Row]:
    """Within each point."""
    points = by_point(rows, axes)
    return [point[name] for point in points for name in named_first(list(point), schemes)]
