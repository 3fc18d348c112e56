"""A file's columns by point, from which other tools read the settings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcsim._channels.fading_models import FADING_MODELS, split_fading
from mcsim._experiment.experiment import Experiment
from mcsim._experiment.values import each_of
from mcsim._model.distributions import Distribution


def stored_columns(experiment: Experiment) -> dict[str, NDArray[Any]]:
    """A run without a delay weight has no column of it: that name may be its user's."""
    of_system = dict(experiment.columns)
    if not experiment.has_delay_weight and "delay_weight" not in experiment.sweep:
        del of_system["delay_weight"]
    return of_system | further_columns(experiment)


def further_columns(experiment: Experiment) -> dict[str, NDArray[Any]]:
    """Of distributions, the channel and the user's parameters, each only if the run uses it."""

    def values(name: str) -> list[Any]:
        return [experiment.value(name, point) for point in range(experiment.shape[0])]

    columns: dict[str, NDArray[Any]] = {}
    for name, setting in experiment.parameters.items():
        if any(isinstance(value, Distribution) for value in each_of(setting)):
            texts = [
                value.text if isinstance(value, Distribution) else "" for value in values(name)
            ]
            columns[f"{name}_law"] = np.array(texts, object)
    if "fading" in experiment.sweep:
        models = [split_fading(fading) for fading in values("fading")]
        shapes = [shape if FADING_MODELS[name].symbol else np.nan for name, shape in models]
        columns["fading_law"] = np.array([name for name, _ in models], object)
        columns["fading_parameter"] = np.array(shapes)
    if "shadowing" in experiment.sweep:
        columns["shadowing"] = np.array(values("shadowing"), float)
    if experiment.relay_antennas != 1:
        columns["relay_antennas"] = np.array(values("relay_antennas"), np.int64)
    return columns | {name: np.array(values(name), float) for name in experiment.own_parameters}
