"""Which means over feasible draws a figure can show without misleading, and what it must say."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D

from mcsim._stats.omitted_draws import is_low_by_omission, omitted_part
from mcsim._stats.tails import Tail, delay_tails, tails
from mcsim_kernels.array_types import Flags, Floats, Integers
from .colours import ink
from .curves import Curve
from .panel import Panel
from .text import percent

_FINITE = (Tail.FINITE_VARIANCE, Tail.FINITE_MEAN)
_NEXT_TO_OUTAGE = (Tail.EDGE_OF_OUTAGE, Tail.NO_TIME_LEFT)
_INFINITE = (Tail.DEEP_FADES, *_NEXT_TO_OUTAGE)


class ShownMeans(NamedTuple):
    """Each array has a value for each point of a curve."""

    gaps: dict[str, Flags]  # the reasons for leaving points out
    is_shown: Flags
    omitted: Floats  # the fraction of draws that a shown mean omits; 0 elsewhere
    tail: Integers
    has_low_mean_left_out: bool


def shown_means(curve: Curve) -> ShownMeans:
    source = curve.source
    # These tables are of all points and schemes.
    mean = source.statistics["mean"]
    feasible = source.statistics["optimal"]
    omitted = omitted_part(source.statistics, "mean")
    tail = tails(source.experiment)

    # Next to an outage one draw can cost 1e90 J, and the sample mean is then that draw's.
    is_unbounded = np.isinf(mean) | (np.isin(tail, _NEXT_TO_OUTAGE) & (omitted > 0))
    # On a curve of true means, a sample mean that estimates none would pass for one of them.
    has_true_means = curve.of(np.isin(tail, _FINITE) & (feasible > 0)).any()
    would_pass_for_true = np.isin(tail, _INFINITE) & has_true_means
    is_low = _is_low_by_omission(curve, np.where(is_unbounded, np.nan, mean))

    omitted = curve.of(omitted)
    gaps = {
        "no feasible draw": curve.of(np.isnan(mean)),
        "no finite mean": curve.of(is_unbounded | would_pass_for_true),
        f"left out, {_percent_range(omitted[is_low])} in outage": is_low,
    }
    is_shown = ~np.any(list(gaps.values()), axis=0)
    omitted = np.where(is_shown, omitted, 0.0)
    return ShownMeans(gaps, is_shown, omitted, curve.of(tail), bool(is_low.any()))


def _is_low_by_omission(curve: Curve, means: Floats) -> Flags:
    """Beside any of its run's schemes that are shown."""
    source = curve.source

    def values_of(scheme: int) -> dict[str, Any]:
        cells = curve.points, scheme
        name = source.experiment.scheme[scheme]
        return {
            "scheme": name,
            "mean": means[cells],
            "optimal": source.statistics["optimal"][cells],
        }

    is_low = np.zeros(len(curve.points), bool)
    for scheme in source.selection.schemes:
        is_low |= is_low_by_omission(values_of(curve.scheme), values_of(scheme))
    return is_low


def _percent_range(fractions: Floats) -> str:
    if not fractions.size:
        return ""
    least, most = percent(fractions.min()), percent(fractions.max())
    return least if least == most else f"{least} to {most}"


def add_marker_key(panel: Panel, omitted: Sequence[Floats]) -> None:
    """Say in the legend what a filled marker means."""
    if most := max(fractions.max() for fractions in omitted):
        handle = Line2D([], [], linestyle="", marker="o", color=ink(0.8))
        panel.add_entry(handle, f"Filled: omits outages (up to {percent(most)})")


def _tail_warnings(shown_tails: Integers, subject: str) -> list[str]:
    heavy_tails = shown_tails[~np.isin(shown_tails, _FINITE)]
    if not heavy_tails.size:
        return []
    if np.isin(heavy_tails, _INFINITE).all():
        truth = "is infinite"
    elif (heavy_tails == Tail.CUT_OFF).all():
        truth = "is dominated by rare draws"
    else:
        truth = "may not exist"
    scope = "The" if heavy_tails.size == shown_tails.size else "For some of these, the"
    return [f"{scope} true {subject} {truth}, so the sample mean does not settle."]


def mean_delay_warnings(curves: Sequence[Curve]) -> list[str]:
    """Only a run with a delay weight can lack the deadline that bounds its times."""
    shown_tails = [
        curve.of(delay_tails(curve.source.experiment))[curve.statistic("optimal") > 0]
        for curve in curves
        if curve.source.experiment.has_delay_weight
    ]
    return _tail_warnings(np.concatenate(shown_tails), "mean delay") if shown_tails else []


def mean_warnings(curves: Sequence[ShownMeans], subject: str) -> list[str]:
    shown_tails = np.concatenate([means.tail[means.is_shown] for means in curves])
    warnings = _tail_warnings(shown_tails, subject)
    if any(means.has_low_mean_left_out for means in curves):
        warnings.append(
            "A mean is left out where omitting draws in outage puts it below a better scheme's."
        )
    return warnings
