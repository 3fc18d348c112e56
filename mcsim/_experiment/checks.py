"""What a request must satisfy beyond each setting's own range."""

import math
from collections.abc import Sequence

import numpy as np

from mcsim._base.errors import InputError, bad_value, flag
from mcsim._model.distributions import Distribution
from mcsim._model.own_distribution import QuantileError
from mcsim._model.parameters import BEYOND_THE_PAPER, PAIR_OF, READABLE_PAIRS
from mcsim._model.schemes import check_grid_covers
from mcsim._model.settings import (
    LEAST_WEIGHT,
    NEEDS_DELAY_WEIGHT,
    PEAK_OF,
    check_delay_weight,
    resolve,
)
from .experiment import Experiment
from .own_parameters import rename_advice
from .values import each_of, greatest_of, least_of


def check_experiment(experiment: Experiment) -> None:
    _check_own_names(experiment)
    _check_antennas(experiment)
    _check_delay_is_bounded(experiment)
    _ = experiment.points  # Checks every point.
    _check_distributions(experiment)
    _check_solver(experiment)


def _check_own_names(experiment: Experiment) -> None:
    for name in filter(experiment.is_random, experiment.own_parameters):
        if f"{name}_law" in experiment.own_parameters:
            raise InputError(f"{name}_law names the distribution of {name}; rename that argument")


def _check_antennas(experiment: Experiment) -> None:
    advice = (
        "give a channel of your own that returns complex coefficients of shape (n, 4, antennas), "
        "or its FILE.py:NAME, with --channels"
    )
    for model in dict.fromkeys(x.fading for x in experiment.channels if x.antennas > 1):
        if not experiment.has_fading_model:
            raise InputError(
                f"--relay-antennas does not apply to --channels; leave it out, and {advice}"
            )
        if model != "rayleigh":
            raise InputError(
                f"--relay-antennas is built in for Rayleigh fading, not {model}; {advice}"
            )


def _exact_values(value: float | Distribution) -> Sequence[float]:
    """Those that are used as they were given, which a continuous distribution's are not."""
    if not isinstance(value, Distribution):
        return [value]
    return value.choices if value.rows is None else np.unique(value.rows).tolist()


def _check_weights(experiment: Experiment, point: int) -> None:
    """A choice may make a node's energy free, which needs a peak power in every draw."""
    distributions = experiment.distributions(point)
    numbers = experiment.points[point]
    for weight, peak in PEAK_OF.items():
        if weight not in distributions and peak not in distributions:
            continue
        weights = _exact_values(distributions.get(weight, numbers[weight]))
        highest_peak = distributions[peak].high if peak in distributions else numbers[peak]
        for value in weights:
            if value < LEAST_WEIGHT:
                resolve({weight: value, peak: highest_peak})  # Refuses what a Scenario would.


def _check_delay_is_bounded(experiment: Experiment) -> None:
    """Where both are random, every deadline meets every weight."""
    weights = experiment.table["delay_weight"]
    if "delay_weight" in experiment.own_parameters:
        weights = [0.0] * len(weights)
    for deadline, weight in dict.fromkeys(zip(experiment.table["deadline"], weights, strict=True)):
        if greatest_of(deadline) < math.inf:
            continue
        least = _least_weight(weight)
        if least == 0:
            reason = NEEDS_DELAY_WEIGHT.format(flag("delay_weight"))
            raise bad_value("deadline", deadline, reason + _why_no_weight(experiment, weight))
        check_delay_weight(math.inf, least)


def _least_weight(weight: float | Distribution) -> float:
    try:
        return least_of(weight)
    except QuantileError as error:
        raise bad_value("delay_weight", weight, str(error)) from None


def _why_no_weight(experiment: Experiment, weight: float | Distribution) -> str:
    """For a user who believes to have given one."""
    if "delay_weight" in experiment.own_parameters:
        return f". Here it is an argument of your own code; {rename_advice('delay_weight')}"
    if isinstance(weight, Distribution):
        return f". The weight {weight} can be 0"
    if experiment.has_delay_weight:
        return ". The sweep has a weight of 0, which needs a run of its own"
    return ""


def _check_distributions(experiment: Experiment) -> None:
    for name, trace in experiment.traces.items():
        if trace.rows is None:
            raise InputError(f"{name} was a trace, whose rows are not here; give it with --trace")
    for name, values in experiment.values.items():
        for value in each_of(values):
            if isinstance(value, Distribution) and value.is_own and not value.quantiles:
                setting = (
                    f"--set {name}=" if name in experiment.own_parameters else f"{flag(name)} "
                )
                raise InputError(
                    f"{name} was drawn from {value}, and a file never loads code; give it again, "
                    f"with {setting}FILE.py:NAME or {name}="
                )
    if any(name in experiment.drawn for name in (*PEAK_OF, *PEAK_OF.values())):
        for point in range(len(experiment.points)):
            _check_weights(experiment, point)


def _check_solver(experiment: Experiment) -> None:
    if experiment.solver != "grid":
        return
    # Each user has a draw of its own, so that a distribution makes the users differ.
    for name in experiment.drawn:
        if name in BEYOND_THE_PAPER or PAIR_OF.get(name) in READABLE_PAIRS:
            raise InputError(
                "--solver grid is the paper's algorithm, which does not cover a random "
                f"{flag(name)}; use --solver exact"
            )
    solved_here = [name for name in experiment.scheme if name not in experiment.solvers]
    check_grid_covers(experiment.columns, solved_here)
