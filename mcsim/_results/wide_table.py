"""One statistic as a LaTeX table for a column of a paper: a row a point, a column a scheme."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcsim._base.units import prefixed
from mcsim._figures.parameters import distinct_texts, parameter_words, unit_for
from mcsim._model.schemes import OPTIMUM
from mcsim_kernels.array_types import Floats
from .axis_labels import distribution_column
from .digits import UP, number
from .latex import comments, escaped, footnote_lines, line, typeset, with_mark
from .marks import Marks
from .tables import Axes, Row, point_texts


class Statistic(NamedTuple):
    title: str
    unit: str  # empty for a fraction


ENERGY_AND_DELAY = {  # Only a run with a delay weight has these.
    "energy_median": Statistic("Median energy", "J"),
    "delay_median": Statistic("Median delay", "s"),
    "delay_p95": Statistic("95% delay", "s"),
    "delay_mean": Statistic("Mean delay of feasible draws", "s"),
}
STATISTICS = {
    "median": Statistic("Median {cost}", "J"),
    "mean": Statistic("Mean {cost} of feasible draws", "J"),
    "p05": Statistic("5% quantile of {cost}", "J"),
    "p95": Statistic("95% quantile of {cost}", "J"),
    "p99": Statistic("99% quantile of {cost}", "J"),
    "outage": Statistic("Outage", ""),
    "saved_by_proposed": Statistic("Saved by proposed", ""),
    **ENERGY_AND_DELAY,
}
_SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-3, 1e5  # Other values need a power of ten.
# In points. A column of IEEEtran has 252, and widths are estimated for its 10 pt text.
_COLUMN = 242
_USUAL_GAP, _GOOD_GAP, _LEAST_GAP = 12, 8, 5  # between columns


class _Estimates(NamedTuple):
    """A statistic and the ends of its interval, each of shape (point, scheme)."""

    value: Floats
    low: Floats
    high: Floats

    def in_units_of(self, size: float) -> "_Estimates":
        return _Estimates(self.value / size, self.low / size, self.high / size)


def _decimals(estimates: _Estimates, digits: int) -> int:
    """Enough for the least value, and to tell apart in a row or a column what differs for sure."""
    value = estimates.value
    plain = value[(value > 0) & (value < _LARGEST_PLAIN)]
    if not plain.size:
        return 0
    steps = [max(plain.min(), _SMALLEST_PLAIN) / 10 ** (digits - 1)]
    for axis in (0, 1):
        order = np.argsort(value, axis)
        middle, start, end = (
            np.moveaxis(np.take_along_axis(x, order, axis), axis, 0) for x in estimates
        )
        with np.errstate(invalid="ignore"):
            is_apart = start[1:] > end[:-1] * (1 + 1e-10)
            steps += np.diff(middle, axis=0)[is_apart & (middle[1:] < _LARGEST_PLAIN)].tolist()
    return max(-math.floor(math.log10(min(steps))), 0)


def _cell(value: float, decimals: int | None) -> str:
    """With no decimals, in scientific notation."""
    if math.isnan(value):
        return "-"
    if decimals is None:
        return f"{value:g}" if value in (0, 1) else f"{value:.2e}"
    is_lost = value > 0 and not round(value, decimals)
    return f"{value:.1e}" if value >= _LARGEST_PLAIN or is_lost else f"{value:.{decimals}f}"


def _cells(statistic: Statistic, estimates: _Estimates) -> tuple[list[list[str]], str]:
    """The text of each value, and the unit."""
    values = estimates.value
    positive = values[(values > 0) & (values < np.inf)]
    decimals: int | None
    if statistic.unit:
        typical = np.quantile(positive, 0.25, method="lower") if positive.size else 1
        size, unit = prefixed(typical, statistic.unit)
        decimals = _decimals(estimates.in_units_of(size), digits=3)
    elif statistic is STATISTICS["outage"] and (100 * positive < _SMALLEST_PLAIN).any():
        size, unit, decimals = 1.0, "", None
    else:
        size, unit = 0.01, "%"
        decimals = max(_decimals(estimates.in_units_of(size), digits=2), 1)
        # Rounding must not make a likely event certain.
        nearest = 100 * (1 - positive[positive < 1].max(initial=0))
        decimals = max(decimals, -math.floor(math.log10(nearest)))
    cells = [[_cell(value / size, decimals) for value in row] for row in values.tolist()]
    return cells, unit


def _interval_note(estimates: _Estimates) -> str:
    is_finite = np.isfinite(estimates.value)
    value, low, high = (x[is_finite] for x in estimates)
    has_interval = ~np.isnan(low + high)
    is_bounded = np.isfinite(high) & (value > 0)
    parts = []
    if is_bounded.any():
        reach = np.maximum(high - value, value - low)[is_bounded] / value[is_bounded]
        parts.append(
            f"Each 95% interval lies within {_rounded_up(100 * reach.max())}% of its value."
        )
    if bound := high[(value == 0) & has_interval].max(initial=0):
        parts.append(f"A value of 0 is below {_rounded_up(bound)}, with 95% confidence.")
    if count := np.count_nonzero(high == np.inf):
        parts.append(f"For {count} of the values, the interval has no upper end.")
    if count := np.count_nonzero(~has_interval):
        parts.append(f"For {count} of the values, there is no interval.")
    return " ".join(parts)


def _rounded_up(value: float) -> str:
    return f"{float(number(value, 2, UP)):g}"


def _axis_column(name: str, rows: Sequence[Row], axes: Axes) -> tuple[str, list[str]]:
    """The unit and the cells. Numbers share one unit, and their decimals."""
    values = [row[name] for row in rows]
    if distribution_column(name) in rows[0] or isinstance(values[0], str):
        return "", [escaped(text) for text in point_texts(name, rows, axes)]
    unit = unit_for(name, values)
    distinct = list(dict.fromkeys(values))
    with np.errstate(divide="ignore"):
        texts = distinct_texts(unit.number, distinct)
    if not any("e" in text for text in texts):
        decimals = max(len(text.partition(".")[2]) for text in texts)
        # From the values again, or the rounded 562.3 would be padded to a false 562.300.
        with np.errstate(divide="ignore"):
            texts = [f"{float(unit.number(value, 15)):.{decimals}f}" for value in distinct]
    return unit.name, [typeset(texts[distinct.index(value)]) for value in values]


def _width(cell: str) -> float:
    """Roughly, in points: a digit is half an em, and most other characters are narrower."""
    symbols = re.sub(r"\\[a-z]+", "\N{EM SPACE}", cell)
    printed = re.sub(r"[${}^\\]", "", symbols)
    return sum(map(_character_width, printed))


def _character_width(character: str) -> float:
    if character in " .:-()ijlt":
        return 2.7
    return 5.0 if character.isascii() else 10.0


def _broken(text: str, room: float) -> list[str]:
    """A heading in as many lines as its words need."""
    lines = [""]
    for word in filter(None, re.findall(r"[^ _:-]*[ _:-]?", text)):
        if lines[-1] and _width((lines[-1] + word).rstrip()) > room:
            lines.append("")
        lines[-1] += word
    return [escaped(part.strip()) for part in lines]


def _stacked(lines: list[str]) -> str:
    if len(lines) == 1:
        return lines[0]
    return r"\begin{tabular}[b]{@{}r@{}}" + r"\\".join(lines) + r"\end{tabular}"


def _fitted(names: list[str], body: list[list[str]]) -> tuple[list[str], int, float]:
    """The headings and the gap between columns with which the table fits if it can, and its width.

    Both lengths are in points.
    """
    needed = [max(map(_width, column)) for column in zip(*body, strict=True)]
    for room in range(_COLUMN, 0, -4):
        headings = [_broken(name, max(room, n)) for name, n in zip(names, needed, strict=True)]
        width = sum(max(n, *map(_width, x)) for x, n in zip(headings, needed, strict=True))
        gap = int((_COLUMN - width) / (len(names) - 1))
        if gap >= _GOOD_GAP:
            break
    gap = min(max(gap, _LEAST_GAP), _USUAL_GAP)
    return [*map(_stacked, headings)], gap, width + gap * (len(names) - 1)


def _aligned(column: Sequence[str]) -> list[str]:
    """Pad the shorter powers of ten, so that the digits before them line up."""
    powers = [re.search(r"\^\{(.*)\}\$$", cell) for cell in column]
    longest = max((len(power[1]) for power in powers if power), default=0)
    return [
        cell[:-2] + rf"\phantom{{{'0' * (longest - len(power[1]))}}}}}$"
        if power and len(power[1]) < longest
        else cell
        for cell, power in zip(column, powers, strict=True)
    ]


def wide_table(rows: Sequence[Row], axes: Axes, name: str, notes: Sequence[str], cost: str) -> str:
    """The rows are in the order of points, and within each in that of schemes.

    `cost` is the word for what the run minimises.
    """
    statistic = STATISTICS[name]
    schemes = list(dict.fromkeys(row["scheme"] for row in rows))
    if name == "saved_by_proposed" and OPTIMUM in schemes[:-1]:
        schemes.remove(OPTIMUM)
        rows = [row for row in rows if row["scheme"] != OPTIMUM]
    points = rows[:: len(schemes)]
    ends = ("", "_low", "_high")  # The mean delay has no interval.
    table = np.array([[row.get(name + end, math.nan) for row in rows] for end in ends])
    estimates = _Estimates(*table.reshape(3, len(points), len(schemes)))
    cells, unit = _cells(statistic, estimates)
    units, labels = zip(*(_axis_column(axis, points, axes) for axis in axes), strict=True)
    body = [
        [*point, *map(typeset, row)]
        for point, row in zip(zip(*labels, strict=True), cells, strict=True)
    ]
    names = [_with_unit(parameter_words(x), y) for x, y in zip(axes, units, strict=True)]
    header, gap, width = _fitted([*names, *schemes], body)
    title = escaped(_with_unit(statistic.title.format(cost=cost), unit))
    separator = rf"@{{\hspace{{{gap}pt}}}}" if gap < _USUAL_GAP else ""
    columns = separator.join("r" * len(header))
    aligned_columns = [_aligned(column) for column in zip(*body, strict=True)]
    marks = Marks(rows, axes)
    for place, row in enumerate(rows):
        point, scheme = divmod(place, len(schemes))
        column = aligned_columns[len(axes) + scheme]
        column[point] = with_mark(column[point], marks.of(row, name))
    lines = [
        *comments([*notes, _interval_note(estimates)]),
        rf"\begin{{tabular}}{{@{{}}{columns}@{{}}}}",
        r"\hline\noalign{\smallskip}",
        line([*[""] * len(axes), rf"\multicolumn{{{len(schemes)}}}{{c@{{}}}}{{{title}}}"]),
        line(header),
        r"\hline\noalign{\smallskip}",
        *map(line, zip(*aligned_columns, strict=True)),
        r"\hline",
        *footnote_lines(marks.footnotes([name]), len(header), width),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _with_unit(words: str, unit: str) -> str:
    return f"{words} ({unit})" if unit else words
