"""Rows of statistics as tables that people read."""

import dataclasses
import html
import math
import statistics
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from mcsim._base.units import prefixed
from mcsim._experiment.experiment import show_setting
from mcsim_kernels.relay.outputs import OUTPUTS, Output

Row = dict[str, Any]
Column = tuple[str, Callable[[Row], str]]
_NOTHING = "-"
_QUANTILES = {"median": "median", "5%": "p05", "95%": "p95", "99%": "p99"}


@dataclasses.dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    body: list[list[str]]
    labels: int  # The first so many columns name the row.

    def to_text(self) -> str:
        lines = [self.header, *self.body]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        pads = [str.ljust] * self.labels + [str.rjust] * (len(widths) - self.labels)
        text = [
            "  ".join(pad(cell, width) for pad, cell, width in zip(pads, line, widths, strict=True))
            for line in lines
        ]
        return "\n".join([self.title, *text])

    def to_html(self) -> str:
        def line(cells: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(x)}</{tag}>" for x in cells) + "</tr>"

        body = "".join(line(cells, "td") for cells in self.body)
        caption = f"<caption>{html.escape(self.title)}</caption>"
        return (
            f"<table>{caption}<thead>{line(self.header, 'th')}</thead><tbody>{body}</tbody></table>"
        )


def wrapped(notes: Iterable[str]) -> list[str]:
    return [textwrap.fill(note, 100, subsequent_indent="  ") for note in notes]


def _number(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return _NOTHING
    if value == 0 or math.isinf(value):
        return f"{value:g}"
    if not 1e-3 <= abs(value) < 1e6:
        return f"{value:.{digits - 1 if digits > 4 else 2}e}"
    exponent = math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return f"{value:.{max(digits - 1 - exponent, 0)}f}"


def _digits(low: float, high: float, least: int) -> int:
    """Enough significant digits to tell two values apart, and to show how far apart they are."""
    if not 0 < low < high < math.inf:
        return least
    return min(
        max(least, 2 + math.floor(math.log10(high)) - math.floor(math.log10(high - low))), 16
    )


def _percent(fraction: float, digits: int = 3) -> str:
    """Rounding never makes a rare event look impossible, or a likely one certain."""
    if math.isnan(fraction):
        return _NOTHING
    if 0.999 < fraction < 1:
        digits = max(digits, 2 + math.ceil(-math.log10(1 - fraction)))
    return f"{100 * fraction:.{digits}g}%"


def _unit(rows: Sequence[Row], names: Sequence[str], unit: str) -> tuple[float, str]:
    """One multiple of the unit for whole columns, chosen by their typical value."""
    values = [row[name] for row in rows for name in names if 0 < row[name] < math.inf]
    return prefixed(statistics.median_low(values) if values else 1.0, unit)


def _value(name: str, scale: float, digits: int = 4) -> Callable[[Row], str]:
    return lambda row: _number(row[name] / scale, digits)


def _with_interval(
    name: str, form: Callable[[float, int], str], scale: float = 1.0, least: int = 3
) -> Callable[[Row], str]:
    def cell(row: Row) -> str:
        value, low, high = (row[name + end] / scale for end in ("", "_low", "_high"))
        has_interval = math.isfinite(low) and not math.isnan(high) and row["trials"]
        digits = _digits(low, high, least)
        ends = f" [{form(low, digits)}, {form(high, digits)}]" if has_interval else ""
        return form(value, digits) + ends

    return cell


def _share(name: str) -> Callable[[Row], str]:
    return lambda row: _percent(row[name])


def _trouble_columns(rows: Sequence[Row]) -> list[Column]:
    troubles = [name for name in ("overflow", "not_converged") if any(row[name] for row in rows)]
    return [(name.replace("_", " "), f"{{{name}:,}}".format_map) for name in troubles]


def _table(title: str, rows: Sequence[Row], axes: Sequence[str], columns: list[Column]) -> Table:
    body, previous = [], None
    for row in rows:
        point = [show_setting(name, row[name], 6) for name in axes]
        labels = [""] * len(axes) if point == previous else point
        body.append([*labels, row["scheme"], *(cell(row) for _, cell in columns)])
        previous = point
    return Table(title, [*axes, "scheme", *(name for name, _ in columns)], body, len(axes) + 1)


def brief(rows: Sequence[Row], axes: Sequence[str]) -> Table:
    scale, unit = _unit(rows, ["median"], "J")

    def quantile(name: str) -> Callable[[Row], str]:
        def cell(row: Row) -> str:
            return _number(row[name] / scale, _digits(row["p05"], row["median"], 4))

        return cell

    columns = [(label, quantile(_QUANTILES[label])) for label in ("median", "5%", "95%")]
    columns += [("outage", _share("outage")), *_trouble_columns(rows)]
    return _table(f"Energy in {unit}", rows, axes, columns)


def _saved_column(rows: Sequence[Row]) -> list[Column]:
    is_known = any(row["saved_by_proposed_trials"] for row in rows)
    return [("saved by proposed", _with_interval("saved_by_proposed", _percent))] * is_known


def _output_table(rows: Sequence[Row], axes: Sequence[str], outputs: Sequence[Output]) -> Table:
    columns, contents = [], []
    for output in outputs:
        names = {name: f"{name}_{output.statistic}" for name in output.columns}
        size, multiple = _unit(rows, list(names.values()), output.unit)
        columns += [(name.replace("_energy", ""), _value(x, size, 3)) for name, x in names.items()]
        words = f"{output.statistic} {output.name.replace('_', ' ')}"
        contents.append(words + f" in {multiple}" * bool(multiple))
    return _table(f"Over served draws: {', '.join(contents)}", rows, axes, columns)


def full(rows: Sequence[Row], axes: Sequence[str]) -> list[Table]:
    scale, unit = _unit(rows, ["median"], "J")
    quantiles = [
        (label, _with_interval(name, _number, scale, 4)) for label, name in _QUANTILES.items()
    ]
    outcomes = [
        ("outage", _with_interval("outage", _percent)),
        (f"mean ({unit})", _with_interval("mean", _number, scale, 4)),
        *_saved_column(rows),
        *[(name.replace("_", "-"), _share(name)) for name in ("saving", "all_relay", "all_local")],
        ("split", _share("split")),
        *_trouble_columns(rows),
    ]
    titles = (
        f"Energy quantiles in {unit} [95% interval]; an outage ranks as infinite energy",
        "Outage [95% interval]; over served draws: mean, savings, and where the computing is done",
    )
    return [
        _table(titles[0], rows, axes, quantiles),
        _table(titles[1], rows, axes, outcomes),
        *(_output_table(rows, axes, OUTPUTS[n : n + 3]) for n in range(0, len(OUTPUTS), 3)),
    ]


def for_a_paper(rows: Sequence[Row], axes: Sequence[str]) -> Table:
    scale, unit = _unit(rows, ["median"], "J")
    columns = [
        (f"median ({unit})", _with_interval("median", _number, scale, 4)),
        ("outage", _with_interval("outage", _percent)),
        *_saved_column(rows),
        *_trouble_columns(rows),
    ]
    return _table("Brackets hold 95% intervals.", rows, axes, columns)


def outages(rows: Sequence[Row], axes: Sequence[str]) -> Table:
    def probability(value: float, digits: int) -> str:
        return f"{value:g}" if value in (0, 1) else f"{value:.{digits - 1}e}"

    columns: list[Column] = [
        ("outage", _with_interval("outage", probability)),
        ("trials", "{trials:,}".format_map),
        ("ended by", "{ended_by}".format_map),
    ]
    return _table("Outage [95% interval]", rows, axes, columns)
