"""The distribution of energy, with one panel for each point."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcsim_kernels.array_types import Floats
from .curves import Arrangement, Curve, arrange
from .kinds import Request
from .sheet import finish, open_panels
from .value_axis import ValueAxis
from .weights import weighted

_MARKER_GAP = 0.17  # in sides of the frame


class _Sample(NamedTuple):
    energy: Floats  # both edges of every occupied bin; empty if there is none
    below: Floats  # the share of all draws below each edge
    above: Floats


class _View(NamedTuple):
    y: ValueAxis
    height: Callable[[_Sample], Floats]
    share: float  # x runs to this share of the served draws,
    reach: float  # or to so many times their median


def _sample(curve: Curve) -> _Sample:
    run, point = curve.source.run, int(curve.points[0])
    low, high, counts = run.tally.energy_bins(point, curve.scheme)
    # The outer bins end at the extremes, so that a constant energy is a step.
    edges = np.clip(np.stack([low, high], 1).ravel(), *run.tally.extremes[point, curve.scheme, 0])
    edges = np.minimum.accumulate(edges[::-1])[::-1]  # A coarse bin ends where fine ones begin.
    # Counted from the top, since draws that cost nothing are in no bin.
    ends = curve.statistic("optimal")[0] - counts.sum() + np.cumsum(counts)
    below = np.stack([ends - counts, ends], 1).ravel()
    return _Sample(edges, below / run.trials, (run.trials - below) / run.trials)


def distribution(request: Request) -> np.ndarray:
    """The chance of exceeding each energy, on log scales, where a heavy tail is a straight line."""
    title = r"P(energy $\geq{}e$)"
    least = 1 / max(source.run.trials for source in request.sources)
    y = ValueAxis(title, [title], min(least, 0.1), 1.0)
    # A share of 0 lies below the frame.
    view = _View(y, lambda sample: np.maximum(sample.above, 1e-3 * least), 1.0, 1e7)
    return _draw(request, arrange(request, may_overlay=False), view)


def cdf(request: Request) -> np.ndarray:
    title = r"P(energy $\leq{}e$)"
    y = ValueAxis(title, [title], 0.0, 1.0, is_log=False)
    return _draw(request, arrange(request), _View(y, lambda s: s.below, 0.99, 30.0))


def _range(samples: list[_Sample], share: float, reach: float) -> tuple[float, float]:
    starts, stops = [], []
    for energy, below, _ in samples:
        if energy.size:
            middle, last = energy[np.searchsorted(below, np.array([0.5, share]) * below[-1])]
            starts.append(float(energy[0]))
            stops.append(min(float(last), float(middle) * reach))
    if not starts:
        return np.nan, np.nan
    return min(starts), min(max(stops), min(starts) * 1e4 * reach, 1e280)


def _marked(x: Floats, y: Floats, offset: float) -> list[int]:
    """Vertices evenly spaced along the part of a curve within the frame.

    Older matplotlib spaces markers along the whole curve, which can be millions of frames long.
    """
    length = np.append(0, np.cumsum(np.hypot(np.diff(x), np.diff(y))))
    places = np.arange(offset * _MARKER_GAP, length[-1], _MARKER_GAP)
    return np.unique(np.abs(length - places[:, None]).argmin(axis=1)).tolist()


def _draw(request: Request, arrangement: Arrangement, view: _View) -> np.ndarray:
    is_cut = has_outage = False
    panels = open_panels(request, [title for title, _ in arrangement.panels])
    title = f"{weighted(request.sources).capitalize()} $e$"
    for panel, (_, curves) in zip(panels, arrangement.panels, strict=True):
        samples = [_sample(curve) for curve in curves]
        has_strips = not all(sample.energy.size for sample in samples)
        x = panel.use("x", ValueAxis.of_energy(title, *_range(samples, view.share, view.reach)))
        y = panel.use("y", view.y)
        panel.legend_title = arrangement.legend_title or panel.legend_title
        for place, (curve, sample) in enumerate(zip(curves, samples, strict=True)):
            if not sample.energy.size:
                reason = "0 J if served" if curve.statistic("optimal")[0] else "no draw served"
                panel.say(curve.short_name, reason, curve.look["color"])
                continue
            energy, chance = sample.energy, view.height(sample)
            if has_strips and chance[-1] < y.low:  # It would fall through their words.
                chance = np.maximum(chance, y.low)
            else:  # Beyond the dearest served draw the curve stays level.
                energy, chance = np.append(energy, np.inf), np.append(chance, chance[-1])
            marked = _marked(x.share(energy), y.share(chance), place / len(curves))
            markers = {"markevery": marked, "markerfacecolor": "none"}
            look = panel.distinct(curve.look) | markers | {"label": curve.name}
            (line,) = panel.ax.plot(x.place(energy), chance, **look)
            panel.add_entry(line, curve.name, view.y.quantity)
            is_cut |= sample.energy[-1] > x.limits()[1] * x.size
            has_outage |= sample.above[-1] > 0
    notes = []
    if has_outage:
        notes.append("An outage counts as infinite energy.")
    if is_cut:
        notes.append("The dearest served draws lie beyond the frame.")
    return finish(panels, notes, [arrangement.note])
