"""One statistic, with a row a point and a column a scheme: as CSV, or for a column of a paper."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcsim._base.units import prefixed
from mcsim._model.schemes import OPTIMUM
from mcsim._rows.columns import INTERVAL, PERCENT, describe_column
from mcsim._rows.names import named_first, with_mathematics
from mcsim._rows.parameters import distinct_texts, parameter_words, unit_for
from mcsim._rows.table import RowTable
from mcsim_kernels.array_types import Floats
from .axis_labels import distribution_column
from .digits import UP, number
from .latex import comments, escaped, footnote_lines, line, typeset, with_mark
from .marks import Marks
from .tables import Axes, Row, by_point, in_order_of, point_texts

# A column of a paper has no room for the words of a figure's axis.
_SHORT_TITLES = {
    "outage": "Outage",
    "saved_by_proposed": "Saved by {optimum}",
    "delay_p95": "95% delay",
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
    plain = abs(value[(value != 0) & (abs(value) < _LARGEST_PLAIN)])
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
    is_lost = value != 0 and not round(value, decimals)
    return f"{value:.1e}" if abs(value) >= _LARGEST_PLAIN or is_lost else f"{value:.{decimals}f}"


def _cells(name: str, si_unit: str, estimates: _Estimates) -> tuple[list[list[str]], str]:
    """The text of each value, and the unit."""
    values = estimates.value
    positive = values[(values > 0) & (values < np.inf)]
    decimals: int | None
    if not si_unit and (positive % 1 == 0).all():  # counts
        size, unit, decimals = 1.0, "", 0
    elif si_unit != PERCENT:
        typical = np.quantile(positive, 0.25, method="lower") if positive.size else 1
        size, unit = prefixed(typical, si_unit)
        decimals = _decimals(estimates.in_units_of(size), digits=3)
    elif name.startswith("outage") and (100 * positive < _SMALLEST_PLAIN).any():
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
    is_bounded = np.isfinite(high) & (value != 0)
    parts = []
    if is_bounded.any():
        reach = np.maximum(high - value, value - low)[is_bounded] / abs(value[is_bounded])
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
    are_numbers = all(type(value) in (int, float) and not math.isnan(value) for value in values)
    if distribution_column(name) in rows[0] or not are_numbers or name == "seed":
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


class _Heading(NamedTuple):
    words: list[str]  # Each ends where a line may break.
    has_mathematics: bool


def _words(text: str, has_mathematics: bool = False) -> _Heading:
    word = r"(?:\$[^$]*\$|[^ _:-])*[ _:-]?" if has_mathematics else r"[^ _:-]*[ _:-]?"
    return _Heading(list(filter(None, re.findall(word, text))), has_mathematics)


def _broken(heading: _Heading, room: float) -> list[str]:
    """In as many lines as its words need."""
    lines = [""]
    for word in heading.words:
        if lines[-1] and _width((lines[-1] + word).rstrip()) > room:
            lines.append("")
        lines[-1] += word
    if heading.has_mathematics:
        return [with_mathematics(part.strip(), escaped) for part in lines]
    return [escaped(part.strip()) for part in lines]


def _stacked(lines: list[str]) -> str:
    if len(lines) == 1:
        return lines[0]
    return r"\begin{tabular}[b]{@{}r@{}}" + r"\\".join(lines) + r"\end{tabular}"


def _fitted(names: list[_Heading], body: list[list[str]]) -> tuple[list[str], int, float]:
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


def _shown_schemes(rows: Sequence[Row], schemes: Sequence[str], name: str) -> list[str]:
    """The optimum saves nothing on itself."""
    present = list(dict.fromkeys(row["scheme"] for row in rows))
    shown = list(named_first(present, schemes))
    if name == "saved_by_proposed" and OPTIMUM in shown and len(shown) > 1:
        shown.remove(OPTIMUM)
    return shown


def _values(points: Sequence[Mapping[str, Row]], schemes: Sequence[str], name: str) -> list[Any]:
    """(point, scheme), with NaN where there is no such row or column."""
    return [[point.get(x, {}).get(name, math.nan) for x in schemes] for point in points]


def wide_csv(rows: Sequence[Row], axes: Axes, order: Sequence[str], name: str) -> list[list[Any]]:
    """The headings, and then a line for each point."""
    schemes = _shown_schemes(rows, order, name)
    points = by_point(rows, axes)
    of_point = [x for axis in axes for x in (axis, distribution_column(axis)) if x in rows[0]]
    ends = [end for end in ("", *INTERVAL) if name + end in rows[0]]
    lines = [[*of_point, *(scheme + end for scheme in schemes for end in ends)]]
    for point in points:
        any_row = next(iter(point.values()))
        values = [point.get(x, {}).get(name + end, math.nan) for x in schemes for end in ends]
        lines.append([*(any_row[column] for column in of_point), *values])
    return lines


def wide_latex(
    rows: Sequence[Row],
    axes: Axes,
    table: RowTable,
    name: str,
    notes: Sequence[str],
    names: Mapping[str, str],
) -> str:
    """`table` has the order of the schemes, and `names` the author's for them."""
    schemes = _shown_schemes(rows, table.schemes, name)
    rows = in_order_of(schemes, (row for row in rows if row["scheme"] in schemes), axes)
    points = by_point(rows, axes)
    estimates = _Estimates(
        *(np.array(_values(points, schemes, name + end), float) for end in ("", *INTERVAL))
    )
    optimum = names.get(OPTIMUM, OPTIMUM)
    column = describe_column(table, name, "energy", optimum)
    cells, unit = _cells(name, column.unit, estimates)
    if name == table.found and (level := table.found_unit).is_level:
        with np.errstate(divide="ignore"):
            cells = [[_cell(x, decimals=2) for x in row] for row in level.from_si(estimates.value)]
        unit = level.name
    first_rows = [next(iter(point.values())) for point in points]
    units, labels = zip(*(_axis_column(axis, first_rows, axes) for axis in axes), strict=True)
    body = [
        [*point, *map(typeset, row)]
        for point, row in zip(zip(*labels, strict=True), cells, strict=True)
    ]
    headings = [_words(_with_unit(parameter_words(x), y)) for x, y in zip(axes, units, strict=True)]
    headings += [_words(names.get(x, x), has_mathematics=x in names) for x in schemes]
    header, gap, width = _fitted(headings, body)
    words = _SHORT_TITLES[name].format(optimum=optimum) if name in _SHORT_TITLES else column.title
    title = with_mathematics(_with_unit(words, unit), escaped)
    separator = rf"@{{\hspace{{{gap}pt}}}}" if gap < _USUAL_GAP else ""
    columns = separator.join("r" * len(header))
    aligned_columns = [_aligned(column) for column in zip(*body, strict=True)]
    marks = Marks(rows, axes)
    for place, point in enumerate(points):
        for scheme, row in point.items():
            texts = aligned_columns[len(axes) + schemes.index(scheme)]
            texts[place] = with_mark(texts[place], marks.of(row, name))
    lines = [
        *comments([*notes, _interval_note(estimates)]),
        rf"\begin{{tabular}}{{@{{}}{columns}@{{}}}}",
        r"\hline\noalign{\smallskip}",
        line([*[""] * len(axes), rf"\multicolumn{{{len(schemes)}}}{{c@{{}}}}{{{title}}}"]),
        line(header),
        r"\hline\noalign{\smallskip}",
        *map(line, zip(*aligned_columns, strict=True)),
        r"\hline",
        *footnote_lines(marks.most_omitted([name]), names, len(header), width),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _with_unit(words: str, unit: str) -> str:
    return f"{words} ({unit})" if unit else words
