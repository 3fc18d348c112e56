"""The median energy against the median delay, along a sweep of the delay weight."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from mcsim._base.errors import InputError
from mcsim._experiment.values import Value
from mcsim._rows.parameters import position, value_texts
from mcsim_kernels.array_types import Floats
from .chart import above_the_frame, draw_bars, explain
from .curves import arrange
from .gaps import Shown
from .looks import Look
from .panel import Panel
from .point_labels import PointLabel, write_point_labels
from .request import Request, literal
from .sheet import finish, open_panels
from .statistic import values_and_axis
from .value_axis import extremes

_WEIGHT = "delay_weight"
_MOST_NAMED = 5  # weights
_ROOM_FOR_NAMES = 0.12  # to the right of the curves, as a fraction of their width


def draw_tradeoff(request: Request) -> np.ndarray:
    weights = [row.setting(_WEIGHT) for row in request.table.chosen_rows]
    if len(set(weights)) < 2 or _WEIGHT in request.by:
        raise InputError(
            "--kind tradeoff needs several delay weights, and each curve here has one; "
            "give --delay-weight a range, such as log:1mW:1W:13"
        )
    request = dataclasses.replace(request, along=(_WEIGHT,))
    arrangement = arrange(request)
    delays, x_axis = values_and_axis(request, arrangement.curves, "delay_median")
    energies, y_axis = values_and_axis(request, arrangement.curves, "energy_median")
    _, longest = extremes([np.array(x_axis.high), *(delay.values for delay in delays)])
    x_axis.high = longest * (longest / x_axis.low) ** _ROOM_FOR_NAMES
    names = _named_weights(weights)

    panels = open_panels(request, arrangement)
    medians = zip(delays, energies, strict=True)
    labels: dict[Panel, list[PointLabel]] = {panel: [] for panel in panels}
    for panel, (_, curves) in zip(panels, arrangement.panels, strict=True):
        panel.use("x", x_axis)
        panel.use("y", y_axis)
        for _ in curves:
            labels[panel] += _draw_curve(panel, *next(medians), names)
    if any(labels.values()):
        panels[0].notes.append(f"Filled: delay weights of {', '.join(names.values())}.")
    if any((delay.interval[0] <= delay.interval[1]).any() for delay in delays):
        panels[0].notes.append("Bars are 95% intervals.")
    axes = finish(panels)
    for panel in panels:
        write_point_labels(panel.ax, labels[panel])
    return axes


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


def _draw_curve(
    panel: Panel, delay: Shown, energy: Shown, names: dict[Value, str]
) -> list[PointLabel]:
    # An outage makes both medians infinite, and only the energy can be 0.
    curve, is_gap = energy.curve, np.isnan(energy.values)
    x, *x_ends = panel.scales["x"].place(np.where(is_gap, np.nan, [delay.values, *delay.interval]))
    y, *y_ends = panel.scales["y"].place(np.array([energy.values, *energy.interval]))
    look = panel.distinct(curve.look)
    line = panel.add_line(x, y, label=curve.name, markerfacecolor="none", **look)
    panel.add_entry(line, "trade-off")
    draw_bars(panel, [x, x], y_ends, look["color"], gid="energy_bars")
    draw_bars(panel, x_ends, [y, y], look["color"], gid="delay_bars")
    explain(panel, curve, [_WEIGHT], energy.gaps | above_the_frame(panel, energy.values, "J"))
    return _mark_weights(panel, [names.get(x) for x in curve.values(_WEIGHT)], x, y, look)


def _mark_weights(
    panel: Panel, names: Sequence[str | None], x: Floats, y: Floats, look: Look
) -> list[PointLabel]:
    """Fill the markers of the points that have a name, and give the words to write beside them."""
    named = {point: name for point, name in enumerate(names) if name and not np.isnan(x[point])}
    points = list(named)
    panel.add_line(x[points], y[points], gid="named_weights", **look | {"linestyle": ""})
    labels = []
    for first, last in _coinciding(points, x, y):
        text = named[last]
        if first != last:
            text = (
                f"\N{LESS-THAN OR EQUAL TO} {text}" if first == 0 else f"{named[first]} to {text}"
            )
        labels.append(PointLabel(text, x[first], y[first], look["color"]))
    return labels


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
