"""The median energy against the median delay, along a sweep of the delay weight."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcsim._base.errors import InputError
from mcsim._experiment.values import Value
from mcsim_kernels.array_types import Floats
from .chart import draw_segments
from .curves import Curve, Look, arrange
from .kinds import Request
from .panel import Panel
from .parameters import position, value_texts
from .point_labels import PointLabel
from .sheet import finish, open_panels
from .text import literal
from .value_axis import ValueAxis
from .value_curves import quantile_gaps, range_with_bars, wider_than_bins
from .weights import energy_words

_WEIGHT = "delay_weight"
_MOST_NAMED = 5  # weights
_ROOM_FOR_NAMES = 0.12  # to the right of the curves, as a fraction of their width


class _Medians(NamedTuple):
    """Each has three rows, as `Curve.with_interval`, with NaN at the points that are not drawn."""

    delay: Floats
    energy: Floats
    gaps: dict[str, int]  # how many points are not drawn, for each reason


def draw_tradeoff(request: Request) -> np.ndarray:
    _require_a_sweep(request)
    arrangement = arrange(request._replace(along=(_WEIGHT,)))
    curves = arrangement.curves
    all_medians = [_medians(curve) for curve in curves]
    x_axis = _delay_axis([medians.delay for medians in all_medians])
    title = f"Median {energy_words(request.sources)}"
    y_axis = ValueAxis.of("Energy", title, *_range([medians.energy for medians in all_medians]))
    names = _named_weights([weight for curve in curves for weight in curve.values(_WEIGHT)])

    panels = open_panels(request, arrangement.titles)
    for panel, (_, some) in zip(panels, arrangement.panels, strict=True):
        panel.legend_title = arrangement.legend_title or panel.legend_title
        panel.use("x", x_axis)
        panel.use("y", y_axis)
        for curve in some:
            _draw_curve(panel, curve, names)
    notes = []
    if any(panel.point_labels for panel in panels):
        notes.append(f"Filled: delay weights of {', '.join(names.values())}.")
    if any((medians.delay[1] <= medians.delay[2]).any() for medians in all_medians):
        notes.append("Bars are 95% intervals.")
    return finish(panels, notes, [arrangement.note])


def _require_a_sweep(request: Request) -> None:
    weights = {
        weight
        for source in request.sources
        for weight in source.values(_WEIGHT, source.selection.point_grid.ravel())
    }
    if len(weights) < 2:
        raise InputError(
            "--kind tradeoff needs several delay weights, and these points have one; "
            "give --delay-weight a range, such as log:1mW:1W:13"
        )


def _medians(curve: Curve) -> _Medians:
    # An outage makes both medians infinite, and only the energy can be 0.
    reasons = {"infeasible": curve.is_infeasible} | quantile_gaps(curve, "energy_median")
    is_missing = np.zeros(len(curve.points), bool)
    gaps = {}
    for reason, applies in reasons.items():
        if count := np.count_nonzero(applies & ~is_missing):
            gaps[reason] = int(count)
        is_missing |= applies
    delay = np.where(is_missing, np.nan, curve.with_interval("delay_median"))
    energy = np.where(is_missing, np.nan, curve.with_interval("energy_median"))
    return _Medians(delay, energy, gaps)


def _range(tables: Sequence[Floats]) -> tuple[float, float]:
    values, bars = [table[0] for table in tables], [table[1:] for table in tables]
    return wider_than_bins(*range_with_bars(values, bars))


def _delay_axis(tables: Sequence[Floats]) -> ValueAxis:
    low, high = _range(tables)
    # No arrowhead would mark a point beyond the right edge.
    high = np.fmax.reduce([high, *(delay for table in tables for delay in table[0])])
    return ValueAxis.of("Delay", "Median delay", low, high * (high / low) ** _ROOM_FOR_NAMES)


def _named_weights(weights: Sequence[Value]) -> dict[Value, str]:
    """A few, in rising order: 0 and the powers of ten if there are some, or an even spread."""
    candidates = sorted(set(weights), key=position)
    round_ones = [weight for weight in candidates if _is_round(weight)]
    if len(candidates) > _MOST_NAMED and len(round_ones) >= 3:
        candidates = round_ones
    step = math.ceil((len(candidates) - 1) / (_MOST_NAMED - 1))
    chosen = dict.fromkeys([*candidates[::step], candidates[-1]])
    texts = value_texts(_WEIGHT, chosen)
    return {
        weight: literal(text).replace(" ", "\N{NO-BREAK SPACE}") for weight, text in texts.items()
    }


def _is_round(weight: Value) -> bool:
    return isinstance(weight, float) and f"{weight:.6e}".startswith(("1.000000", "0"))


def _draw_curve(panel: Panel, curve: Curve, names: dict[Value, str]) -> None:
    medians = _medians(curve)
    x, *x_ends = panel.axes["x"].place(medians.delay)
    y, *y_ends = panel.axes["y"].place(medians.energy)
    look = panel.distinct(curve.look) | {"zorder": 3}
    (line,) = panel.ax.plot(x, y, label=curve.name, markerfacecolor="none", **look)
    panel.add_entry(line, curve.name, "trade-off")
    draw_segments(panel.ax, [x, x], y_ends, look["color"], gid="energy_bars", marker="")
    draw_segments(panel.ax, x_ends, [y, y], look["color"], gid="delay_bars", marker="")
    panel.mark_if_above(x, medians.energy[0], look["color"])
    _mark_weights(panel, [names.get(weight) for weight in curve.values(_WEIGHT)], x, y, look)
    for reason, count in medians.gaps.items():
        scope = "" if count == x.size else f" at {count} of {x.size} weights"
        panel.add_full_strip(curve.short_name, reason + scope, look["color"])


def _mark_weights(
    panel: Panel, names: Sequence[str | None], x: Floats, y: Floats, look: Look
) -> None:
    """Fill the markers of the points that have a name, and have it written beside them."""
    named = {point: name for point, name in enumerate(names) if name and not np.isnan(x[point])}
    points = list(named)
    panel.ax.plot(x[points], y[points], gid="named_weights", **look | {"linestyle": ""})
    for first, last in _coinciding(points, x, y):
        text = named[last]
        if first != last:
            text = (
                f"\N{LESS-THAN OR EQUAL TO} {text}" if first == 0 else f"{named[first]} to {text}"
            )
        panel.point_labels.append(PointLabel(text, x[first], y[first], look["color"]))


def _coinciding(points: Sequence[int], x: Floats, y: Floats) -> list[tuple[int, int]]:
    """The first and the last of the points at each place. A binding deadline holds several."""
    places = np.column_stack([x, y])
    groups: list[tuple[int, int]] = []
    for point in points:
        first = groups[-1][0] if groups else None
        if first is not None and np.allclose(places[point], places[first], rtol=1e-3, atol=0):
            groups[-1] = first, point
        else:
            groups.append((point, point))
    return groups
