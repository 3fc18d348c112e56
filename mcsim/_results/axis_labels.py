"""How rows and frames name a point: a number or a word for each axis, or a distribution's text."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mcsim._experiment.experiment import Experiment
from mcsim._experiment.values import Label, Value, declared, is_in_dbm, show_setting
from mcsim._model.distributions import Distribution
from mcsim._rows.table import RowTable


def distribution_column(name: str) -> str:
    return f"{name}_law"


def point_of(row: Mapping[str, Any], axes: Iterable[str]) -> tuple[Any, ...]:
    """Equal for the rows of one point, also where a setting that its run lacks is NaN."""
    return tuple((str(row[name]), row.get(distribution_column(name))) for name in axes)


def distribution_text(value: Value) -> str:
    """Exact, so that it chooses its points. A number may stand among an axis's distributions."""
    return value.text if isinstance(value, Distribution) else repr(value)


def value_words(table: RowTable, name: str) -> dict[Any, str]:
    """What people read for each `distribution_text` of a random setting, each power in dBm, or
    each label of text.

    It is empty for other settings, whose values a table prints by itself.
    """
    values = {row.setting(name) for row in table.rows}
    in_dbm = is_in_dbm(name, table.in_dbm)
    words = {value: show_setting(name, value, in_dbm=in_dbm) for value in values}
    if any(isinstance(value, Distribution) for value in values):
        return {distribution_text(value): text for value, text in words.items()}
    if in_dbm or any(isinstance(value, Label) for value in values):
        return {row[name]: words[row.setting(name)] for row in table.rows}
    return {}


def _derived_column(experiment: Experiment, name: str) -> list[Any]:
    column = experiment.columns[name].copy()
    if name in experiment.drawn:
        # What follows from the means of distributions is not its own mean.
        for point in range(experiment.shape[0]):
            if name in experiment.varying(point) and name not in experiment.distributions(point):
                column[point] = np.nan
    return list(declared(name).public(tuple(column.tolist())))


def point_columns(experiment: Experiment) -> dict[str, list[Any]]:
    """The deadline, the axes and what varies with them, at each point."""
    columns = {}
    for name in dict.fromkeys(["deadline", *experiment.sweep]):
        if name in experiment.sweep:
            values = experiment.public(name)
            columns[name] = [values[place] for place in experiment.places[name].tolist()]
        else:
            columns[name] = experiment.columns[name].tolist()
        if experiment.is_random(name):
            columns[distribution_column(name)] = list(
                map(distribution_text, experiment.table[name])
            )
    for name, column in experiment.distinct_columns.items():
        if name not in columns and np.any(column != column[0]):
            columns[name] = _derived_column(experiment, name)
    return columns
