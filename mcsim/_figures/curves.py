"""Which rows form a curve, and which curves go into which panel."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcsim._base.errors import InputError
from mcsim._experiment.values import Value
from mcsim._model.schemes import in_scheme_order
from mcsim._rows.columns import INTERVAL
from mcsim._rows.table import Row
from mcsim._stats.omitted_draws import omitted_part
from mcsim._store.stored_run import StoredRun
from mcsim_kernels.array_types import Flags, Floats
from .looks import Look, scheme_looks, varied
from .request import Request, literal
from .slices import Slice, in_order, slices, with_values_of

_MOST_UNASKED = 8  # curves of one scheme that share a panel without `by`
_MOST_WITH_BY = 40


class Curve(NamedTuple):
    """Rows of one scheme, in rising order along the axes."""

    rows: Sequence[Row]
    name: str  # ready for Matplotlib
    look: Look

    def values(self, name: str) -> list[Value]:
        return [row.setting(name) for row in self.rows]

    def statistic(self, name: str) -> Floats:
        return np.array([row[name] for row in self.rows], float)

    def interval(self, name: str) -> Floats:
        """Its two ends, which are NaN where there is none."""
        return np.array([self.statistic(name + end) for end in INTERVAL])

    def omitted(self, name: str) -> Floats:
        """The fraction of the draws that a statistic omits."""
        return np.nan_to_num([omitted_part(row, name) for row in self.rows])

    @property
    def is_infeasible(self) -> Flags:
        """The points at which no channel meets the deadline."""
        return np.array([not row.is_feasible for row in self.rows])

    @property
    def run(self) -> StoredRun:
        stored = self.rows[0].origin.stored
        assert stored, "a kind that needs a run says so"
        return stored


class Arrangement(NamedTuple):
    panels: list[tuple[str, list[Curve]]]  # each one's title and curves
    note: str  # on what is left out
    legend_title: str = ""

    @property
    def titles(self) -> list[str]:
        return [title for title, _ in self.panels]

    @property
    def curves(self) -> list[Curve]:
        return [curve for _, curves in self.panels for curve in curves]


def _run_labels(request: Request) -> list[str]:
    """The runs that were combined share one."""
    return list(dict.fromkeys(origin.label for origin in request.table.origins))


def _rows_and_other_axes(request: Request) -> tuple[list[Row], list[str]]:
    table, placed = request.table, [*request.along, *request.by]
    others = [name for name in table.axes if not table.share_an_axis(name, placed)]
    return with_values_of([*placed, *others], table.chosen_rows), others


def _curves(request: Request, panel: Slice, parts: Sequence[Slice]) -> list[Curve]:
    """One for each run and scheme in each part. `parts` are the values of `by`, in every panel."""
    schemes, labels = request.table.schemes, _run_labels(request)
    looks = scheme_looks(name for origin in request.table.origins for name in origin.schemes)
    variants = list(itertools.product(labels, range(len(parts))))
    part_of = {row: number for number, part in enumerate(parts) for row in part.rows}
    rows_of: dict[tuple[str, str, int], list[Row]] = {}
    for row in panel.rows:
        rows_of.setdefault((row.origin.label, row.scheme, part_of[row]), []).append(row)

    curves = []
    for label, scheme, part in itertools.product(labels, schemes, range(len(parts))):
        if rows := rows_of.get((label, scheme, part)):
            words = [literal(value) for value in parts[part].values.values()]
            if len(schemes) > 1 or not words:
                words.insert(0, request.label(scheme))
            name = ": ".join(filter(None, [literal(label), ", ".join(words)]))
            variant = variants.index((label, part))
            look = varied(looks[scheme], variant, len(variants), len(schemes) == 1)
            curves.append(Curve(in_order(rows, request.along), name, look))
    return curves


def arrange(request: Request, may_overlay: bool = True) -> Arrangement:
    """A panel for each value of the other axes, or if there is one scheme, a few curves in one."""
    rows, others = _rows_and_other_axes(request)
    schemes, by = request.table.schemes, request.by
    if may_overlay and len(schemes) == 1 and not by:
        parts, left_out = slices(rows, others, _MOST_UNASKED // len(_run_labels(request)))
        if len(parts) > 1 and not left_out:
            by, others = tuple(others), []
    parts, _ = slices(rows, by, math.inf)
    if by and len(parts) * len(schemes) > _MOST_WITH_BY:
        count = len(parts) * len(schemes)
        raise InputError(f"--by {by[0]} gives {count} curves; choose some with --where or --scheme")

    panels, left_out = slices(rows, others, request.most_panels)
    legend_title = literal(", ".join(parts[0].values))
    if by and len(schemes) == 1:
        legend_title += f" ({request.label(schemes[0])})"
    curves = [(panel.title_below(), _curves(request, panel, parts)) for panel in panels]
    return Arrangement(curves, left_out, legend_title if len(schemes) == 1 else "")


def one_by_one(request: Request, most_panels: int, first_only: bool = False) -> Arrangement:
    """A panel for each curve, or for each run's first scheme."""
    table = request.table
    if first_only:
        first_of: dict[str, str] = {}
        for scheme in in_scheme_order(table.schemes):
            for row in table.rows:
                if row.scheme == scheme:
                    first_of.setdefault(row.origin.label, scheme)
        firsts = [row for row in table.rows if row.scheme == first_of[row.origin.label]]
        request = dataclasses.replace(request, table=dataclasses.replace(table, rows=firsts))
    rows, others = _rows_and_other_axes(request)
    curves_in_slice = len({(row.origin.label, row.scheme) for row in rows})
    parts, left_out = slices(rows, others, most_panels // curves_in_slice)
    panels = [
        (part.title_below(curve.name), [curve])
        for part in parts
        for curve in _curves(request, part, [Slice({}, part.rows)])
    ]
    return Arrangement(panels, left_out)
