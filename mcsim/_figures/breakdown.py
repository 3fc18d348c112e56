"""The mean energy by node and use, and any weighted delay, as stacked bars."""

import numpy as np

from mcsim._base.errors import InputError
from mcsim._rows.columns import Column
from mcsim._rows.table import Row
from mcsim_kernels.array_types import Floats
from . import chart
from .colours import ink
from .curves import arrange, one_by_one
from .gaps import Shown, add_warnings, explain_cost, shown_values
from .looks import Look
from .request import NODE_WEIGHTS, Request
from .sheet import finish, open_panels
from .value_axis import ValueAxis, range_to_show

# From the bottom up. The shade tells the node, and hatching the use. Transmit energy is above
# computing, because it can leave the frame.
_NODES = {"1": ("User 1", "#2B83BA"), "2": ("User 2", "#C6E2F5"), "relay": ("Relay", "#E69F00")}
_USES = {"computing": "", "transmit": "/////"}
_PARTS: dict[str, Look] = {
    f"{use}_energy_{node}_mean": {"label": f"{name}, {use}", "facecolor": colour, "hatch": hatch}
    for use, hatch in _USES.items()
    for node, (name, colour) in _NODES.items()
}
# On top of them all, so that the parts below it still add up to the energy.
_WEIGHTED_DELAY: Look = {"label": "Weighted delay", "facecolor": "#E8E8E8", "hatch": "...."}
# On a linear axis, a bar this many times the typical one would flatten the rest.
_TALLEST = 10.0
_MOST_OUTLINED = 40


def draw_breakdown(request: Request) -> np.ndarray:
    """A panel for each scheme, or at a single point, the schemes side by side."""
    if request.along:
        arrangement = one_by_one(request, request.most_panels)
    else:
        arrangement = arrange(request, may_overlay=False)
    shown = shown_values(request, arrangement.curves, "mean")
    parts = [_parts(means, request.table.has_delay_weight) for means in shown]
    y_axis = _value_axis(request, [values.sum(axis=0) for values in parts])

    panels = open_panels(request, arrangement)
    traces = chart.place_curves(request, arrangement, panels, in_cells=True)
    for trace, means, values in zip(traces, shown, parts, strict=True):
        axis, total = trace.panel.use("y", y_axis), values.sum(axis=0)
        _draw_stacks(trace, values)
        dots = trace._replace(look={"color": ink(0.8), "marker": "o"})
        chart.fill_markers(dots, axis.place(total), means.omitted > 0)
        above = chart.above_the_frame(trace.panel, total, "J")
        chart.explain(trace.panel, trace.curve, request.along, means.gaps | above)
    chart.add_marker_key(panels[0], (means.omitted for means in shown))
    explain_cost(panels[0], request)
    heavy_tailed = "mean" if request.table.has_delay_weight else "transmit_energy_1_mean"
    add_warnings(panels[0], request, shown, heavy_tailed)
    if request.has_node_weights:
        panels[0].notes.append(
            "The optimum minimises a weighted sum, which these bars do not show."
        )
    return finish(panels)


def _value_axis(request: Request, totals: list[Floats]) -> ValueAxis:
    if not request.along:  # The schemes then stand side by side, like the points of one curve.
        totals = [np.concatenate(totals)]
    least, greatest = range_to_show(totals, largest_step=_TALLEST, above_middle=_TALLEST)
    quantity = request.column("mean").quantity
    title = f"Mean {quantity.lower()}"
    if request.has_node_weights:
        title = "Mean unweighted energy" + " + weighted delay" * request.table.has_delay_weight
    column = Column(title, f"{quantity} by node and use", "J")
    return ValueAxis.of(column, 0.0, min(greatest, _TALLEST**2 * least), is_log=False)


def _parts(means: Shown, with_delay: bool) -> Floats:
    """(part, point), and NaN at the points that are left out."""
    curve, is_shown = means.curve, ~np.isnan(means.values)
    values = np.array([curve.statistic(name) for name in _PARTS])
    for row in means.rows:
        if any(np.isnan(row[name]) for name in _PARTS):
            needed = f"--kind breakdown needs each node's energy for {row.scheme}"
            why = "this file from an older mcsim does not hold; run it again with --overwrite"
            if row["own_model"] == 1:
                why = "its solver does not give; choose other schemes with --scheme"
            raise InputError(row.origin.named(f"{needed}, which {why}"))
    if with_delay:
        values = np.vstack([values, [_weighted_delay(row) for row in curve.rows]])
    return np.where(is_shown, values, np.nan)


def _weighted_delay(row: Row) -> float:
    """The mean of delay_weight x delay."""
    if not row.origin.has_delay_weight:
        return 0.0
    if isinstance(row.settings["delay_weight"], float):
        return float(row.settings["delay_weight"] * row["delay_mean"])
    weights = [row.settings[name] for name in NODE_WEIGHTS]
    if not all(isinstance(weight, float) for weight in weights):
        raise InputError(
            row.origin.named("--kind breakdown cannot tell the weighted delay from the energy ")
            + "where the delay weight and a node's weight are both random; use --kind cost"
        )
    # A greater weight shortens the delay, so the product of their means would be too great.
    energy = sum(
        weight * row[f"{use}_energy_{node}_mean"]
        for weight, node in zip(weights, _NODES, strict=True)
        for use in _USES
    )
    return float(max(row["mean"] - energy, 0.0))


def _draw_stacks(trace: chart.Trace, values: Floats) -> None:
    panel, axis = trace.panel, trace.panel.scales["y"]
    is_shown = ~np.isnan(values[0])
    tops = axis.place(np.cumsum(values[:, is_shown], axis=0).clip(max=1e3 * axis.high))
    bottoms = np.vstack([np.zeros_like(tops[0]), tops[:-1]])
    edge = {"edgecolor": "0.1", "linewidth": 0.4 if trace.x.size <= _MOST_OUTLINED else 0}
    is_first = not panel.ax.containers
    looks = [*_PARTS.values(), _WEIGHTED_DELAY]
    for look, bottom, top in zip(looks, bottoms, tops, strict=False) if is_shown.any() else ():
        named = look if is_first else look | {"label": f"_{look['label']}"}
        bars = panel.ax.bar(trace.x[is_shown], top - bottom, 0.7, bottom, **named | edge)
        if is_first:
            panel.add_entry(bars)
    if not is_shown.all():  # An empty place would pass for an energy of 0.
        cross: Look = {"marker": "x", "linestyle": "", "color": ink(0.8)}
        x = trace.x[~is_shown]
        panel.add_line(
            x,
            np.full(x.size, 0.03),
            transform=panel.ax.get_xaxis_transform(),
            gid="no_mean",
            **cross,
        )
        panel.add_key("No mean to show", **cross)
    panel.ax.grid(False, axis="x")
    if axis.high > 0:  # Matplotlib would make room for a bar that is to leave the frame.
        panel.ax.set_ylim(0, 1.06 * axis.high / axis.size)
