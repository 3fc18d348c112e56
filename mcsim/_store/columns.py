"""A file's columns by point, from which other tools read the settings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcsim._channels.fading_models import FADING_MODELS, split_fading
from mcsim._experiment.experiment import Experiment
from mcsim._experiment.stored_settings import is_stored
from mcsim._experiment.values import LABEL
from mcsim._model.distributions import Distribution


def stored_columns(experiment: Experiment) -> dict[str, NDArray[Any]]:
    """Distributions, the channel and the user's parameters have one only if the run uses them."""
    table = experiment.table
    columns = {name: x for name, x in experiment.columns.items() if is_stored(experiment, name)}
    for name in filter(experiment.is_random, experiment.parameters):
        texts = [value.text if isinstance(value, Distribution) else "" for value in table[name]]
        columns[f"{name}_law"] = np.array(texts, object)
    if "fading" in experiment.sweep:
        models = list(map(split_fading, table["fading"]))
        shapes = [shape if FADING_MODELS[name].symbol else np.nan for name, shape in models]
        columns["fading_law"] = np.array([name for name, _ in models], object)
        columns["fading_parameter"] = np.array(shapes)
    if "shadowing" in experiment.sweep:
        columns["shadowing"] = np.array(table["shadowing"], float)
    if experiment.values["relay_antennas"] != 1:
        columns["relay_antennas"] = np.array(table["relay_antennas"], np.int64)
    if experiment.listed:
        labels = np.array(experiment.public(LABEL))[experiment.places[LABEL]]
        columns[LABEL] = labels.astype(object) if labels.dtype.kind == "U" else labels
    return columns | {name: np.array(table[name], float) for name in experiment.own_parameters}
