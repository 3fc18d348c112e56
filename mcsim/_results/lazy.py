"""Stored trials as an xarray Dataset that reads only what is used.

A class here derives from one of xarray's, so this module is imported only when a Dataset is wanted.
"""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcsim._base.errors import require
from mcsim._experiment.experiment import Experiment, array_of
from mcsim._experiment.selection import Selection
from mcsim._experiment.stored_settings import is_stored
from mcsim._experiment.values import for_a_file
from mcsim._model.links import LINKS
from mcsim._store.stored_run import StoredRun
from mcsim_kernels.array_types import Integers
from mcsim_kernels.problem.outputs import STATUSES
from .axis_labels import distribution_column, distribution_text
from .frames import ALPHAS, SHARE, read_variable, trial_numbers, unit_of_setting, unit_of_variable

require("xarray", "analysis")
import xarray  # noqa: E402
from xarray.core import indexing  # noqa: E402

# With a delay weight, these must not be taken for each other. xarray's plots show the names.
_LONG_NAMES = {
    "cost": "cost (energy + delay_weight x delay)",
    "energy": "energy of all nodes",
    "delay": "delay until the last node has finished",
}


class _TrialArray(xarray.backends.BackendArray):
    def __init__(self, run: StoredRun, name: str, rows: Integers, places: range) -> None:
        """rows[..., :] is the stored row behind each position of the leading dimensions."""
        self._run = run
        self._name = name
        self._rows = rows
        self._places = places
        self.shape = (*rows.shape[:-1], len(places))
        self.dtype = run.experiment.trial_arrays()[ALPHAS[0] if name == SHARE else name][1]

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        rows = self._rows[key[:-1]]
        places = self._places[key[-1]]
        shape = rows.shape[:-1]
        flat_rows = [tuple(rows[position].tolist()) for position in np.ndindex(shape)]
        read = partial(read_variable, self._run, self._name, flat_rows)
        if isinstance(places, range):
            return read(places).reshape(*shape, len(places))
        return read(range(places, places + 1)).reshape(shape)


def _dimension(experiment: Experiment, axis: str) -> str:
    """The name of a random parameter is taken by its value in each trial."""
    return distribution_column(axis) if axis in experiment.drawn else axis


def _axis_coordinates(selection: Selection) -> dict[str, Any]:
    experiment = selection.experiment
    coordinates: dict[str, Any] = {}
    for name, values in experiment.sweep.items():
        axis = experiment.axis_of(name)
        dimension, places = _dimension(experiment, axis), selection.positions[axis]
        if name not in experiment.drawn:
            public = experiment.public(name)
            attributes = {"units": unit_of_setting(name)}
            coordinates[name] = (dimension, [public[place] for place in places], attributes)
        if experiment.is_random(name):
            texts = [distribution_text(values[place]) for place in places]
            coordinates[distribution_column(name)] = (dimension, texts)
    return coordinates


def _shared_rows(selection: Selection, name: str) -> tuple[list[str], Integers]:
    """The axes along which some draws differ, and their stored row at each place on those."""
    experiment = selection.experiment
    groups = experiment.groups[name]
    grid = groups.of_point.reshape(list(experiment.axes.values()))
    axes = [axis for n, axis in enumerate(experiment.axes) if np.diff(grid, axis=n).any()]
    first_on_other_axes = tuple(slice(None) if axis in axes else 0 for axis in experiment.axes)
    points = selection.point_grid[first_on_other_axes]
    if name == "fading":
        rows: Any = [experiment.fading_rows(point) for point in np.ravel(points).tolist()]
    else:
        rows = [experiment.shared_row(name, point) for point in np.ravel(points).tolist()]
    rows = np.array(rows, np.int64)
    return axes, rows.reshape(np.shape(points) + rows.shape[1:])


def _variable(run: StoredRun, name: str, selection: Selection, places: range) -> xarray.Variable:
    experiment = selection.experiment
    if name in experiment.groups:
        array = array_of(name)
        axes, rows = _shared_rows(selection, name)
        others = ["link"] if name == "fading" else []
    else:
        array = name
        axes = list(experiment.axes)
        others = ["scheme"]
        rows = np.reshape(selection.cells, (*selection.point_grid.shape, len(selection.schemes), 2))
    attributes = {"units": unit_of_variable(name)}
    if experiment.has_delay_weight and name in _LONG_NAMES:
        attributes["long_name"] = _LONG_NAMES[name]
    if name == "status":
        attributes["flag_meanings"] = " ".join(STATUSES)
    dimensions = [*(_dimension(experiment, axis) for axis in axes), *others, "trial"]
    lazy = indexing.LazilyIndexedArray(_TrialArray(run, array, rows, places))
    return xarray.Variable(dimensions, lazy, attributes)


def _fixed_settings(experiment: Experiment) -> dict[str, Any]:
    fixed = {
        name: for_a_file(name, value)
        for name, value in experiment.values.items()
        if name not in experiment.sweep and is_stored(experiment, name)
    }
    if fixed.get("relay_antennas") == 1:
        del fixed["relay_antennas"]
    return fixed | {"seed": experiment.seed, "solver": experiment.solver}


def to_xarray(
    run: StoredRun, names: list[str], selection: Selection, places: range
) -> xarray.Dataset:
    coordinates = _axis_coordinates(selection)
    coordinates |= {"scheme": selection.scheme_names, "trial": trial_numbers(run, places)}
    variables = {name: _variable(run, name, selection, places) for name in names}
    if "fading" in variables:
        if "fading" in coordinates:  # It names the axis of fading models.
            variables["fading_gain"] = variables.pop("fading")
        coordinates["link"] = list(LINKS)
    return xarray.Dataset(variables, coordinates, _fixed_settings(selection.experiment))
