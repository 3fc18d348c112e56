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
from mcsim_kernels.relay.outputs import OUTPUTS

Row = dict[str, Any]
Column = tuple[str, Callable[[Row], str]]
_NOTHING = "-"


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
        return f"{value:.2e}"
    exponent = math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return f"{value:.{max(digits - 1 - exponent, 0)}f}"


def _percent(fraction: float) -> str:
    """Rounding never makes a rare event look impossible, or a likely one certain."""
    if math.isnan(fraction):
        return _NOTHING
    digits = 3 if not 0.999 < fraction < 1 else 3 + math.ceil(-math.log10(1 - fraction)) - 1
    return f"{100 * fraction:.{digits}g}%"


def _unit(rows: Sequence[Row], names: Sequence[str], unit: str) -> tuple[float, str]:
    """One multiple of the unit for whole columns, chosen by their typical value."""
    values = [row[name] for row in rows for name in names if 0 < row[name] < math.inf]
    return prefixed(statistics.median_low(values) if values else 1.0, unit)


def _value(name: str, scale: float, digits: int = 4) -> Callable[[Row], str]:
    return lambda row: _number(row[name] / scale, digits)


def _with_interval(name: str, form: Callable[[float], str]) -> Callable[[Row], str]:
    def cell(row: Row) -> str:
        low, high = row[f"{name}_low"], row[f"{name}_high"]
        has_interval = math.isfinite(low) and not math.isnan(high) and row["trials"]
        return form(row[name]) + (f" [{form(low)}, {form(high)}]" if has_interval else "")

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
    columns = [
        ("median", _value("median", scale)),
        ("5%", _value("p05", scale)),
        ("95%", _value("p95", scale)),
        ("outage", _share("outage")),
        *_trouble_columns(rows),
    ]
    return _table(f"Energy in {unit}", rows, axes, columns)


def full(rows: Sequence[Row], axes: Sequence[str]) -> list[Table]:
    scale, unit = _unit(rows, ["median"], "J")

    def energy(name: str) -> Callable[[Row], str]:
        def cell(row: Row) -> str:
            # Enough digits to tell the ends of a narrow interval apart.
            width = (row[f"{name}_high"] - row[f"{name}_low"]) / row[name] if row[name] else 1.0
            digits = 4 + (0 < width < 1e-3) + (0 < width < 1e-4)
            return _with_interval(name, lambda value: _number(value / scale, digits))(row)

        return cell

    quantiles = {"median": "median", "5%": "p05", "95%": "p95", "99%": "p99"}
    outcomes = [
        ("outage", _with_interval("outage", _percent)),
        (f"mean ({unit})", energy("mean")),
        *[(name.replace("_", "-"), _share(name)) for name in ("saving", "all_relay", "all_local")],
        ("split", _share("split")),
        *_trouble_columns(rows),
    ]
    allocation, contents = [], []
    for output in OUTPUTS:
        names = {name: f"{name}_{output.statistic}" for name in output.columns}
        size, multiple = _unit(rows, list(names.values()), output.unit)
        allocation += [(name, _value(column, size, 3)) for name, column in names.items()]
        contents.append(f"{output.statistic} {output.name}" + f" in {multiple}" * bool(multiple))
    titles = (
        f"Energy quantiles in {unit} [95% interval]; an outage ranks as infinite energy",
        "Outage [95% interval]; over served draws: mean, saving on the better baseline, optimum",
        f"Over served draws: {', '.join(contents)}",
    )
    columns = [[(label, energy(name)) for label, name in quantiles.items()], outcomes, allocation]
    return [_table(title, rows, axes, cells) for title, cells in zip(titles, columns, strict=True)]
