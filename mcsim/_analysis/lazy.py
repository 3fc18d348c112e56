"""Stored trials as an xarray Dataset that reads only what is used."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcsim._base.errors import require
from mcsim._experiment.selection import Selection
from mcsim._model.links import LINKS
from mcsim._model.parameters import declaration
from mcsim._stats.statistics import unit_of
from mcsim._store.stored_run import StoredRun
from mcsim_kernels.array_types import Integers
from mcsim_kernels.relay.outputs import STATUSES
from .frames import trial_numbers

require("xarray", "analysis")
import xarray  # noqa: E402
from xarray.core import indexing  # noqa: E402


class _TrialArray(xarray.backends.BackendArray):
    def __init__(self, run: StoredRun, name: str, rows: Integers, places: range) -> None:
        """rows[..., :] is the stored row behind each position of the leading dimensions."""
        self._run, self._name, self._rows, self._places = run, name, rows, places
        self.shape = (*rows.shape[:-1], len(places))
        self.dtype = run.experiment.trial_arrays()[name][1]

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        rows, places = self._rows[key[:-1]], self._places[key[-1]]
        is_single = not isinstance(places, range)
        places = range(places, places + 1) if is_single else places
        flat = [tuple(row) for row in rows.reshape(-1, rows.shape[-1]).tolist()]
        values = self._run.read(self._name, flat, places)
        return values.reshape(rows.shape[:-1] + (() if is_single else (len(places),)))


def to_xarray(
    run: StoredRun, names: list[str], selection: Selection, places: range
) -> xarray.Dataset:
    experiment, axes = selection.experiment, selection.axes
    cells = np.reshape(selection.cells, (*selection.point_grid.shape, len(selection.schemes), 2))
    coordinates: dict[str, Any] = {
        name: (
            name,
            list(declaration(name).public(tuple(values))),
            {"units": declaration(name).unit or "1"},
        )
        for name, values in axes.items()
    }
    coordinates |= {"scheme": selection.scheme_names, "trial": trial_numbers(run, places)}
    variables = {}
    for name in names:
        dimensions, rows = [*axes, "scheme"], cells
        if name == "fading":
            dimensions, rows = ["link"], np.arange(len(LINKS))[:, None]
            coordinates["link"] = list(LINKS)
        attributes = {"units": unit_of(name)}
        if name == "status":
            attributes["flag_meanings"] = " ".join(STATUSES)
        lazy = indexing.LazilyIndexedArray(_TrialArray(run, name, rows, places))
        variables[name] = xarray.Variable([*dimensions, "trial"], lazy, attributes)
    fixed = {
        name: declaration(name).public(x)
        for name, x in experiment.parameters.items()
        if name not in axes
    }
    settings = {"seed": experiment.seed, "solver": experiment.solver, "fading": experiment.fading}
    settings["shadowing"] = experiment.shadowing
    return xarray.Dataset(variables, coordinates, fixed | settings)
