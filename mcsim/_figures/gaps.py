"""Which values of a column a figure can show without misleading, and why it leaves out the rest."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcsim._model.schemes import OPTIMUM
from mcsim._rows.table import TARGET, Row
from mcsim._stats.omitted_draws import is_low_by_omission
from mcsim._stats.tails import Tail
from mcsim_kernels.array_types import Flags, Floats
from .curves import Curve
from .panel import Panel
from .request import Request, literal
from .text import percent

_FINITE = (Tail.FINITE_VARIANCE, Tail.FINITE_MEAN)
_NEXT_TO_OUTAGE = (Tail.EDGE_OF_OUTAGE, Tail.NO_TIME_LEFT)
_INFINITE = (Tail.DEEP_FADES, *_NEXT_TO_OUTAGE)
# The outage that makes each quantile infinite.
_QUANTILES = {"median": 0.5, "p05": 0.95, "p95": 0.05, "p99": 0.01}
_QUANTILES |= {"energy_median": 0.5, "delay_median": 0.5, "delay_p95": 0.05}
_NOT_FOUND = {
    "everywhere": "meets the target in the whole range",
    "nowhere": "meets the target nowhere in the range",
    "in part": "crosses the target more than once",
    "unknown": "not known to cross the target",
}


class Shown(NamedTuple):
    """A column along a curve."""

    curve: Curve
    values: Floats  # NaN in the gaps
    interval: Floats  # its two ends; NaN where there is none
    omitted: Floats  # the fraction of the draws that a shown value omits
    gaps: dict[str, Flags]  # by their reasons, of which a point has only one

    @property
    def rows(self) -> list[Row]:
        return list(itertools.compress(self.curve.rows, ~np.isnan(self.values)))


def is_quantile(name: str) -> bool:
    return name in _QUANTILES


def _has_the_costs_tail(name: str) -> bool:
    return name == "mean" or (name.startswith("transmit_energy") and name.endswith("_mean"))


def shown_values(
    request: Request, curves: Sequence[Curve], name: str, is_log: bool = False
) -> list[Shown]:
    low_means = _low_by_omission(request, curves) if name == "mean" else set()
    shown = []
    for curve in curves:
        values = curve.statistic(name)
        reasons = _reasons_for_no_value(curve, name)
        if _has_the_costs_tail(name):
            reasons |= _reasons_against_a_mean(curve, low_means)
        if is_log and name == "outage":
            reasons["never in outage"] = curve.statistic("outage_high") == 0
            reasons["no outage occurred"] = values == 0
        elif is_log:
            reasons[f"0 {request.column(name).unit}".strip()] = values == 0
        reasons["no value"] = ~np.isfinite(values)

        gaps = {}
        is_gap = np.zeros(len(values), bool)
        for reason, applies in reasons.items():
            if (applies & ~is_gap).any():
                gaps[reason] = applies & ~is_gap
            is_gap |= applies
        values, *ends = np.where(is_gap, np.nan, [values, *curve.interval(name)])
        omitted = np.where(is_gap, 0.0, curve.omitted(name))
        shown.append(Shown(curve, values, np.array(ends), omitted, gaps))
    return shown


def _reasons_for_no_value(curve: Curve, name: str) -> dict[str, Flags]:
    values = curve.statistic(name)
    is_missing = ~np.isfinite(values)
    reasons = {"infeasible": is_missing & curve.is_infeasible}
    if "target_met" in curve.rows[0].values:  # These are rows of `find`.
        words = np.array([_NOT_FOUND.get(row["target_met"], row["crossing"]) for row in curve.rows])
        return {str(word): is_missing & (words == word) for word in dict.fromkeys(words)}
    if least_outage := _QUANTILES.get(name):
        part, word = (
            ("half", "median") if least_outage == 0.5 else (percent(least_outage), "quantile")
        )
        is_in_outage = curve.statistic("outage") >= least_outage
        reasons[f"{part} or more in outage"] = is_missing & is_in_outage
        reasons["the solver failed"] = np.isinf(values) & (curve.statistic("not_converged") > 0)
        reasons[f"{word} overflows"] = np.isinf(values)
    reasons["no feasible draw"] = np.isnan(values) & (curve.statistic("optimal") == 0)
    if name == "saved_by_proposed":
        is_apart = np.array([OPTIMUM not in row.origin.schemes for row in curve.rows])
        reasons["not run together with the optimum"] = is_apart
    if name == "saving":
        reasons["no other scheme is feasible"] = curve.statistic("saving_trials") == 0
    return reasons


def _is_unbounded(row: Row) -> bool:
    """Next to an outage one draw can cost 1e90 J, and the sample mean is then that draw's."""
    is_next_to_outage = row.tail in _NEXT_TO_OUTAGE and 0 < row["optimal"] < row["trials"]
    return bool(row["mean"] == np.inf or is_next_to_outage)


def _low_by_omission(request: Request, curves: Sequence[Curve]) -> set[Row]:
    """Beside any other scheme that is shown at the same point."""
    at_point: dict[tuple[object, ...], list[Row]] = {}
    for row in (row for curve in curves for row in curve.rows if not _is_unbounded(row)):
        point = (row.origin.label, *map(row.setting, request.table.swept))
        at_point.setdefault(point, []).append(row)
    return {
        row
        for rows in at_point.values()
        for row in rows
        if any(is_low_by_omission(row, other) for other in rows)
    }


def _reasons_against_a_mean(curve: Curve, low_means: set[Row]) -> dict[str, Flags]:
    tails = np.array([row.tail for row in curve.rows])
    # On a curve of true means, a sample mean that estimates none would pass for one of them.
    has_true_means = (np.isin(tails, _FINITE) & (curve.statistic("optimal") > 0)).any()
    would_pass_for_true = np.isin(tails, _INFINITE) & has_true_means
    is_unbounded = np.array([_is_unbounded(row) for row in curve.rows])
    is_low = np.array([row in low_means for row in curve.rows])
    most = percent(curve.omitted("mean")[is_low].max(initial=0))
    return {
        "no finite mean": is_unbounded | would_pass_for_true,
        f"left out (omitting up to {most} of draws puts it below a better scheme)": is_low,
    }


def add_warnings(panel: Panel, request: Request, shown: Sequence[Shown], name: str) -> None:
    """What a reader must know of the values that are shown."""
    rows = [row for some in shown for row in some.rows]
    if _has_the_costs_tail(name):
        subject = "mean" if name == "mean" else "mean transmit energy"
        _warn_of_tails(panel, [row.tail for row in rows], subject)
    if name == "delay_mean" or name.startswith("tau_"):
        _warn_of_tails(panel, [row.delay_tail for row in rows], "mean delay")
    if name == "saving" and len({x.schemes for x in request.table.origins if not x.label}) > 1:
        panel.warn("Against the schemes of one run", "since savings need the same draws")
    if request.table.found:
        panel.notes.append(
            f"The target is {' or '.join(dict.fromkeys(x[TARGET] for x in request.table.rows))}."
        )
        if any(row["reaches_end"] for row in rows):
            panel.warn("Some intervals reach the range's end", "and may go beyond it")
    if request.column(name).quantity.startswith("Cost"):
        explain_cost(panel, request)


def explain_cost(panel: Panel, request: Request) -> None:
    """Say what the cost is, and which runs have no delay in theirs."""
    if not request.table.has_delay_weight:
        return
    panel.notes.append(f"The cost is the {request.energy_words} plus the weighted delay.")
    for origin in request.table.origins:
        if origin.label and not origin.has_delay_weight:
            fact = f"{literal(origin.label)} has no delay weight"
            panel.warn(fact, "so its cost is its energy alone")


def _warn_of_tails(panel: Panel, tails: Sequence[int], subject: str) -> None:
    heavy = [tail for tail in tails if tail not in _FINITE]
    if not heavy:
        return
    if all(tail in _INFINITE for tail in heavy):
        truth = "is infinite"
    elif all(tail == Tail.CUT_OFF for tail in heavy):
        truth = "is dominated by rare draws"
    else:
        truth = "may not exist"
    scope = "The" if len(heavy) == len(tails) else "For some, the"
    panel.warn(f"{scope} true {subject} {truth}", "so the sample mean does not settle")
