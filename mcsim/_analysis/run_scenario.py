"""`Results.scenario`: a run's Scenario, which can also be called to choose a point of a sweep."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mcsim._base.errors import InputError
from mcsim._experiment.experiment import Experiment
from mcsim._experiment.selection import select
from mcsim._model.parameters import NAMES, PAIRS, declaration, parse
from mcsim._model.scenario import Scenario, given_values, scenario_of
from mcsim._model.schemes import DEFAULT_SCHEMES


class SweptScenario:
    """Stands for the Scenarios of a sweep. The parameters that they share can be read."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment

    def __call__(self, **where: Any) -> Scenario:
        selection = select(self._experiment, None, where)
        if selection.point_grid.size > 1:
            left = [name for name, values in selection.axes.items() if len(values) > 1]
            raise InputError(f"this run sweeps {' and '.join(left)}; {self._advice(left)}")
        return scenario_of(self._experiment.point(selection.point_grid.item()))

    def _advice(self, names: Iterable[str]) -> str:
        axes = self._experiment.axes
        example = ", ".join(f"{name}={declaration(name).public(axes[name][0])!r}" for name in names)
        return f"choose one point, as in scenario({example})"

    def __getattr__(self, name: str) -> Any:
        if name not in NAMES:
            raise AttributeError(name)
        experiment = self._experiment
        members = [experiment.columns.get(member) for member in PAIRS.get(name, [name])]
        if any(column is not None and np.any(column != column[0]) for column in members):
            raise InputError(f"{name} varies in this run; {self._advice(experiment.axes)}")
        return getattr(scenario_of(experiment.point(0)), name)

    def __repr__(self) -> str:
        return f"<the Scenarios of a sweep; {self._advice(self._experiment.axes)}>"


class OnlyScenario(Scenario):
    """The Scenario of a run of one point. It takes the same call as those of a sweep."""

    def __call__(self, **where: Any) -> Scenario:
        parameters = {name: parse(name, value)[0] for name, value in given_values(self).items()}
        experiment = Experiment(
            dict(parameters), 0, "exact", DEFAULT_SCHEMES, "summary", "none", reciprocal=False
        )
        return SweptScenario(experiment)(**where)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and vars(self) == vars(other)

    __hash__ = Scenario.__hash__


def run_scenario(experiment: Experiment) -> Any:
    if experiment.shape[0] > 1:
        return SweptScenario(experiment)
    return scenario_of(experiment.point(0), OnlyScenario)
