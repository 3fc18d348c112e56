"""`Results.scenario`: a run's Scenario, which can also be called to choose a point of a sweep."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mcsim._base.errors import InputError
from mcsim._experiment.experiment import Experiment
from mcsim._experiment.selection import Selection, select_cells, select_trials
from mcsim._experiment.values import for_a_file, is_system_parameter
from mcsim._model.parameters import NAMES, PAIRS, PARAMETERS, parse
from mcsim._model.scenario import Scenario, cache_of, given_values, scenario_of, with_drawn_values
from mcsim._store.stored_run import StoredRun


def _advice(experiment: Experiment, names: Iterable[str]) -> str:
    first = {name: for_a_file(name, experiment.table[name][0]) for name in names}
    example = ", ".join(f"{name}={value!r}" for name, value in first.items())
    return f"choose one point, as in scenario({example})"


def _open_axes(selection: Selection) -> list[str]:
    """Those along which the chosen points may differ in a Scenario's parameters."""
    experiment = selection.experiment
    axes = (experiment.axis_of(name) for name in experiment.sweep if is_system_parameter(name))
    return [axis for axis in dict.fromkeys(axes) if len(selection.positions[axis]) > 1]


def _chosen_point(experiment: Experiment, where: dict[str, Any]) -> int:
    """The channel's axes and the user's own may be left open, as a Scenario has none of them."""
    selection = select_cells(experiment, None, where)
    if left := _open_axes(selection):
        raise InputError(f"this run sweeps {' and '.join(left)}; {_advice(experiment, left)}")
    return int(selection.point_grid.flat[0])


class SweptScenario:
    """Stands for the Scenarios of a run's points or trials. What they share can be read."""

    def __init__(self, run: StoredRun) -> None:
        self._run = run
        self._experiment = run.experiment

    def __call__(self, *, trials: Any = None, **where: Any) -> Scenario:
        """A random parameter is an array of its values in the chosen trials."""
        experiment = self._experiment
        point = _chosen_point(experiment, where)
        scenario = scenario_of(experiment.point(point))
        places = select_trials(trials, self._run.trials)
        if PARAMETERS.keys().isdisjoint(experiment.varying(point)):
            return scenario
        if experiment.keep == "summary":
            raise InputError(
                f"a Scenario holds each trial's {', '.join(experiment.distributions(point))}, "
                "which needs --keep energy, and this run has --keep summary"
            )
        return with_drawn_values(scenario, self._run.drawn_values(point, places))

    def __getattr__(self, name: str) -> Any:
        if name not in NAMES:
            raise AttributeError(name)
        experiment = self._experiment
        members = PAIRS.get(name, [name])
        if any(member in experiment.drawn for member in members):
            raise InputError(
                f"{name} is random in this run; call scenario() for each trial's value"
            )
        columns = [experiment.columns.get(member) for member in members]
        if any(column is not None and np.any(column != column[0]) for column in columns):
            raise InputError(f"{name} varies in this run; {_advice(experiment, experiment.axes)}")
        return getattr(scenario_of(experiment.point(0)), name)

    def __repr__(self) -> str:
        if not self._experiment.axes:
            return "<the Scenarios of a run's trials; call scenario() for one that holds them all>"
        return f"<the Scenarios of a sweep; {_advice(self._experiment, self._experiment.axes)}>"


class OnlyScenario(Scenario):
    """The Scenario of a run that has only one. It takes the same call as those of a sweep."""

    def __call__(self, **where: Any) -> Scenario:
        experiment = cache_of(self).get(Experiment)
        if experiment is None:  # A copy knows only its own parameters.
            given = {name: parse(name, value)[0] for name, value in given_values(self).items()}
            channel = {"fading": "none", "shadowing": 0.0, "relay_antennas": 1.0}
            experiment = Experiment(values=given | channel)
        return scenario_of(experiment.point(_chosen_point(experiment, where)))


def run_scenario(run: StoredRun) -> Any:
    experiment = run.experiment
    is_random = not PARAMETERS.keys().isdisjoint(experiment.drawn)
    if is_random or _open_axes(select_cells(experiment, None, {})):
        return SweptScenario(run)
    scenario = scenario_of(experiment.point(0), OnlyScenario)
    cache_of(scenario)[Experiment] = experiment
    return scenario
