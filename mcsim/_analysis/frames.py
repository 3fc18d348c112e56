"""Stored trials as a pandas DataFrame."""

from typing import Any

import numpy as np

from mcsim._base.errors import InputError, require
from mcsim._base.units import show
from mcsim._experiment.selection import Selection
from mcsim._model.links import LINKS
from mcsim._model.parameters import declaration
from mcsim._stats.statistics import unit_of
from mcsim._store.stored_run import StoredRun
from mcsim_kernels.relay.outputs import STATUSES
from mcsim_kernels.system_calls import physical_memory


def trial_numbers(run: StoredRun, places: range) -> Any:
    """A pandas index of the trials at these places, which takes no memory unless it has gaps."""
    pandas = require("pandas", "analysis")
    first, *rest = map(pandas.RangeIndex, run.trial_ranges(places) or [range(0)])
    return first.append(rest) if rest else first


def to_pandas(run: StoredRun, names: list[str], selection: Selection, places: range) -> Any:
    pandas = require("pandas", "analysis")
    experiment, cells = selection.experiment, selection.cells
    size = 8 * len(cells) * len(places) * (len(experiment.axes) + len(names) + len(LINKS))
    if size > physical_memory():
        raise InputError(
            f"this table would take {show(size, 'B', 3)}, which is more than the memory; "
            "choose points, a scheme or trials, or use to_xarray()"
        )
    points, schemes = (np.array(column) for column in zip(*cells, strict=True))
    columns = {name: np.repeat(x[points], len(places)) for name, x in experiment.labels.items()}
    for name in columns:
        if choices := declaration(name).choices:
            columns[name] = pandas.Categorical.from_codes(columns[name].astype(np.int8), choices)
    codes = np.repeat(schemes.astype(np.min_scalar_type(-len(experiment.scheme))), len(places))
    columns["scheme"] = pandas.Categorical.from_codes(codes, experiment.scheme)
    columns["scheme"] = columns["scheme"].remove_unused_categories()  # type: ignore[attr-defined]
    columns["trial"] = np.tile(trial_numbers(run, places), len(cells))
    for name in sorted(names, key=lambda name: name == "fading"):
        if name == "fading":
            fading = run.read(name, [(link,) for link in range(len(LINKS))], places)
            for link, values in zip(LINKS, fading, strict=True):
                columns[f"fading_{link}"] = np.tile(values, len(cells))
        else:
            columns[name] = run.read(name, cells, places).ravel()
    if "status" in columns:
        columns["status"] = pandas.Categorical.from_codes(columns["status"], STATUSES)
    frame = pandas.DataFrame(columns, copy=False)
    frame.attrs["units"] = {name: declaration(name).unit or "1" for name in experiment.axes}
    frame.attrs["units"] |= {name: unit_of(name) for name in names if name in frame}
    return frame
