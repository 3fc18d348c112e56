"""The rows of one run."""

import math
from typing import Any

import numpy as np

from mcsim._experiment.experiment import Header
from mcsim._experiment.selection import Selection
from mcsim._experiment.values import Label
from mcsim._rows.table import Origin, Row, RowTable
from mcsim._stats.statistics import Statistics
from mcsim._stats.tails import Tail, delay_tails, tails
from mcsim._store.stored_run import StoredRun
from .axis_labels import point_columns


def options_of(header: Header, energy_budget: float | None = None) -> dict[str, Any]:
    """What decides a row's values besides its point, its scheme and its number of trials."""
    experiment = header.experiment
    recording = experiment.channels_sha256 and f"recording {experiment.channels_sha256[:8]}"
    words = {
        "channels": recording or header.channels.get("function", "none"),
        "reciprocal": experiment.reciprocal,
        "solver": experiment.solver,
        "shard": header.shard or "none",
        "seed": experiment.seed,
    }
    labels = {name: Label(word) for name, word in words.items()}
    return labels | {"energy_budget": energy_budget or math.inf}


def rows_of(
    selection: Selection,
    statistics: Statistics,
    options: dict[str, Any],
    most: int | None = None,
    label: str = "",
    stored: StoredRun | None = None,
) -> RowTable:
    """The first `most` of the chosen rows. `label` and `stored` are for a figure."""
    experiment = selection.experiment
    cells = selection.cells[:most]
    points, schemes = np.transpose(cells)
    settings = {
        point: {name: column[point] for name, column in experiment.settings.items()} | options
        for point in set(points.tolist())
    }
    of_point = point_columns(experiment)
    # A user's own parameter keeps its name, if a later release has taken it for a statistic.
    of_row = {
        name: array[points, schemes].tolist()
        for name, array in statistics.items()
        if name not in experiment.own_parameters
    }
    is_feasible = experiment.is_feasible
    cost_tails = time_tails = np.full(experiment.shape, Tail.FINITE_VARIANCE)
    if "mean" in statistics:
        cost_tails = tails(experiment)
        if experiment.has_delay_weight:  # Otherwise a deadline bounds every time.
            time_tails = delay_tails(experiment)

    given = frozenset([*experiment.table, *options])
    origin = Origin(experiment.scheme, given, experiment.has_delay_weight, label, stored)
    rows = []
    for place, cell in enumerate(cells):
        point, scheme = cell
        values = {name: column[point] for name, column in of_point.items()}
        values["scheme"] = experiment.scheme[scheme]
        values |= {name: column[place] for name, column in of_row.items()}
        facts = bool(is_feasible[cell]), int(cost_tails[cell]), int(time_tails[cell])
        rows.append(Row(values, settings[point], origin, cell, *facts))
    return RowTable(
        rows,
        selection.asked_order or experiment.scheme,
        tuple(experiment.sweep),
        frozenset(experiment.listed),
        experiment.has_labels,
        frozenset(experiment.in_dbm),
        is_order_asked=bool(selection.asked_order),
    )
