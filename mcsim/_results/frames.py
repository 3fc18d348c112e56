"""Stored trials as a pandas DataFrame."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcsim._base.errors import InputError, require
from mcsim._base.units import show
from mcsim._experiment.experiment import Experiment, array_of
from mcsim._experiment.selection import Selection
from mcsim._experiment.values import declared
from mcsim._model.links import LINKS
from mcsim._model.parameters import NAMES, PAIRS
from mcsim._stats.statistics import unit_of
from mcsim._store.parts import Row
from mcsim._store.stored_run import StoredRun
from mcsim_kernels.array_types import Integers
from mcsim_kernels.problem.outputs import STATUSES
from mcsim_kernels.system_calls import physical_memory
from .axis_labels import distribution_column, distribution_text

SHARE = "share"  # m / M, which follows from the stored alphas
ALPHAS = ("alpha_1", "alpha_2")


def is_share(experiment: Experiment, name: str) -> bool:
    """A user's own parameter of that name keeps it."""
    return name == SHARE and SHARE not in experiment.own_parameters


def variable_names(run: StoredRun, variables: Any) -> list[str]:
    """The per-trial variables that are asked for. A name for both users stands for each one's."""
    experiment = run.experiment
    names = []
    if variables is None:
        variables = [*experiment.drawn, *(experiment.kept or ["energy"])]
    elif isinstance(variables, str):
        variables = [variables]
    for name in variables:
        if is_share(experiment, name):
            if (keep := experiment.keep) != "all":
                raise InputError(f"the share needs --keep all, and this run has --keep {keep}")
            names.append(name)
            continue
        if name not in NAMES and name not in experiment.own_parameters:
            run.require(name)
            names.append(name)
            continue
        drawn = [member for member in PAIRS.get(name, [name]) if member in experiment.drawn]
        if not drawn:
            raise InputError(f"{name} is not random in this run, so it has no value by trial")
        if experiment.keep == "summary":
            raise InputError(
                f"each trial's {name} needs --keep energy, and this run has --keep summary"
            )
        names += drawn
    return list(dict.fromkeys(names))


def read_variable(run: StoredRun, name: str, rows: Sequence[Row], places: range) -> NDArray[Any]:
    """values[row, place] of a stored array, or of the share."""
    if name != SHARE:
        return run.read(name, rows, places)
    return np.asarray(1 - np.minimum(*(run.read(alpha, rows, places) for alpha in ALPHAS)))


def unit_of_variable(name: str) -> str:
    return unit_of_setting(name) if name in NAMES else unit_of(name)


def unit_of_setting(name: str) -> str:
    return declared(name).unit or "1"


def trial_numbers(run: StoredRun, places: range) -> Any:
    """A pandas index of the trials at these places, which takes no memory unless it has gaps."""
    pandas = require("pandas", "analysis")
    first, *rest = map(pandas.RangeIndex, run.trial_ranges(places) or [range(0)])
    return first.append(rest) if rest else first


def _categories(words: Sequence[str], places: Integers, repeats: int) -> Any:
    """The word at each of these places, so many times."""
    code_of = {word: code for code, word in enumerate(dict.fromkeys(words))}
    smallest_signed_type = np.min_scalar_type(-len(code_of))
    codes = np.array([code_of[word] for word in words], smallest_signed_type)[places]
    pandas = require("pandas", "analysis")
    return pandas.Categorical.from_codes(np.repeat(codes, repeats), list(code_of))


def _swept_columns(experiment: Experiment, points: Integers, trials: int) -> dict[str, Any]:
    columns = {}
    for name, values in experiment.sweep.items():
        places = experiment.places[name][points]
        public = experiment.public(name)
        if choices := declared(name).choices:
            columns[name] = _categories(choices, np.array(values, int)[places], trials)
        elif isinstance(public[0], str):
            columns[name] = _categories(public, places, trials)
        elif name not in experiment.drawn:  # Otherwise the name is that of each trial's value.
            columns[name] = np.repeat(np.array(public)[places], trials)
        if experiment.is_random(name):
            texts = list(map(distribution_text, values))
            columns[distribution_column(name)] = _categories(texts, places, trials)
    return columns


def _column_of_draws(run: StoredRun, name: str, points: Integers, places: range, *link: int) -> Any:
    """What several points and schemes share is read once."""
    groups = run.experiment.groups[name]
    used, positions = np.unique(groups.of_point[points], return_inverse=True)
    first_points = [groups.first_points[group] for group in used]
    rows = [(*run.experiment.shared_row(name, point), *link) for point in first_points]
    return run.read(array_of(name), rows, places)[positions].ravel()


def to_pandas(run: StoredRun, names: list[str], selection: Selection, places: range) -> Any:
    pandas = require("pandas", "analysis")
    experiment = selection.experiment
    if is_share(experiment, SHARE) and set(names) >= set(experiment.kept_with("all")):
        names = list(dict.fromkeys([*names, SHARE]))
    cells = selection.cells
    size = 8 * len(cells) * len(places) * (len(experiment.sweep) + len(names) + len(LINKS))
    if size > physical_memory():
        raise InputError(
            f"this table would take {show(size, 'B', 3)}, which is more than the memory; "
            "choose points, a scheme or trials, or use to_xarray()"
        )
    points, schemes = np.transpose(cells)
    columns = _swept_columns(experiment, points, len(places))
    units = {name: unit_of_setting(name) for name in experiment.sweep if name in columns}
    scheme = _categories(experiment.scheme, schemes, len(places))
    columns["scheme"] = scheme.remove_unused_categories()
    columns["trial"] = np.tile(trial_numbers(run, places), len(cells))
    for name in names:
        if name == "fading":  # Its four columns come after those that every release has had.
            continue
        if name in experiment.drawn:
            columns[name] = _column_of_draws(run, name, points, places)
        else:
            columns[name] = read_variable(run, name, cells, places).ravel()
        units[name] = unit_of_variable(name)
    if "fading" in names:
        for index, link in enumerate(LINKS):
            columns[f"fading_{link}"] = _column_of_draws(run, "fading", points, places, index)
    if SHARE in columns and is_share(experiment, SHARE):
        columns[SHARE] = columns.pop(SHARE)
    if "status" in columns:
        columns["status"] = pandas.Categorical.from_codes(columns["status"], STATUSES)
    frame = pandas.DataFrame(columns, copy=False)
    frame.attrs["units"] = units
    return frame
