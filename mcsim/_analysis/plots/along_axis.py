"""Energy and outage against a swept parameter."""

from typing import Any

import numpy as np

from mcsim._base.units import prefixed
from mcsim._experiment.selection import Selection
from mcsim._stats.tails import Tail, tails
from mcsim._store.stored_run import StoredRun
from .chart import Chart, Curve, draw_band, draw_line, set_log_limits

# A value this many times the typical one is left above the frame, and marked there.
_OFF_SCALE = 40.0


def energy(
    run: StoredRun, selection: Selection, x: str | None, statistic: str, ax: Any
) -> np.ndarray:
    chart, table = Chart(selection, x, ax), run.statistics
    names = ("median", "p05", "p95") if statistic == "median" else ("mean", "mean_low", "mean_high")
    shown = np.concatenate([table[statistic][curve.cells] for curve in chart.curves()])
    finite = shown[np.isfinite(shown)]
    typical = float(np.quantile(finite, 0.5, method="lower")) if finite.size else 1.0
    scale, unit = prefixed(typical, "J")
    centre, low, high = (table[name] / scale for name in names)

    reason = "over 50% unserved" if statistic == "median" else "no finite mean"
    strips = chart.mark_ranges(run, ~np.isfinite(centre), reason)
    drawn = (centre,) if chart.has_lines else (centre, low, high)
    values = np.concatenate([y[curve.cells] for curve in chart.curves() for y in drawn])
    values = values[(values > 0) & (values <= _OFF_SCALE * typical / scale)]
    least, greatest = (values.min(), values.max()) if values.size else (1.0, 10.0)
    top = set_log_limits(chart.axes, least, greatest, strips)
    for curve in chart.curves():
        y = np.where(np.isfinite(centre[curve.cells]), centre[curve.cells], np.nan)
        draw_line(curve, np.minimum(y, 1e3 * top))
        if not chart.has_lines:
            band = (
                np.where(np.isnan(y), np.nan, np.minimum(b[curve.cells], 1e3 * top))
                for b in (low, high)
            )
            draw_band(curve, *band)
        _mark_off_scale(curve, y, top, unit)

    if statistic == "median":
        is_open = (np.isinf(high) & np.isfinite(centre))[selection.mask].any()
        note = "Bands run from the 5% to the 95% quantile"
        note += ", and are open where over 5% are unserved." if is_open else "."
        return chart.finish(f"Median energy ({unit})", "" if chart.has_lines else note)
    worst = tails(run.experiment)[selection.mask].max()
    truth = "may not exist" if worst == Tail.UNKNOWN else "is infinite"
    note = f"Without a band, the true mean {truth}: the sample mean does not settle."
    has_band = np.isfinite(low[selection.mask]).any() and not chart.has_lines
    notes = "Bands are 95% intervals." * bool(has_band), note * bool(worst > Tail.FINITE_MEAN)
    return chart.finish(f"Mean energy of served draws ({unit})", *notes)


def _mark_off_scale(curve: Curve, y: np.ndarray, top: float, unit: str) -> None:
    above = np.flatnonzero(y > top)
    if above.size:
        arrows = {"marker": 6, "linestyle": "", "color": curve.style["color"], "markersize": 7}
        curve.ax.plot(curve.x[above], np.full(above.size, top), **arrows)
        highest = above[np.argmax(y[above])]
        curve.ax.annotate(
            f"{'up to ' * (above.size > 1)}{y[highest]:.2g} {unit}",
            (curve.x[highest], top),
            xytext=(20, -12 - 10 * sum("J" in text.get_text() for text in curve.ax.texts)),
            textcoords="offset points",
            va="center",
            fontsize=7,
            color=curve.style["color"],
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.8},
            zorder=10,
        )


def outage(run: StoredRun, selection: Selection, x: str | None, ax: Any) -> np.ndarray:
    chart, table = Chart(selection, x, ax), run.statistics
    strips = chart.mark_ranges(run, np.zeros(selection.mask.shape, bool), "")
    seen = np.where(table["outage"] > 0, table["outage_low"], table["outage_high"])[selection.mask]
    set_log_limits(chart.axes, min(seen.min(), 0.1), 1.0, strips)
    for curve in chart.curves():
        value, low, high = (table[f"outage{end}"][curve.cells] for end in ("", "_low", "_high"))
        draw_line(curve, np.where(value > 0, value, np.nan))
        curve.ax.vlines(curve.x[value > 0], low[value > 0], high[value > 0], curve.style["color"])
        curve.ax.plot(curve.x[value == 0], high[value == 0], "v", color=curve.style["color"], ms=5)
    note = " A filled triangle is the upper bound where no outage occurred."
    is_unseen = bool((table["outage"][selection.mask] == 0).any())
    return chart.finish("Outage probability", "Bars are 95% intervals." + note * is_unseen)
