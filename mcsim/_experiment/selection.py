"""Choose points, schemes and trials of a run."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcsim._base.errors import InputError
from mcsim._base.parsers import MAX_TRIALS, parsed, whole_number
from mcsim._model.schemes import in_scheme_order
from mcsim_kernels.array_types import Integers
from .experiment import Experiment
from .matching import Points, chosen_schemes


@dataclasses.dataclass(frozen=True)
class Selection:
    """A sub-grid of an experiment."""

    experiment: Experiment
    positions: dict[str, list[int]]  # on each axis
    schemes: list[int]
    asked_order: tuple[str, ...] = ()  # of their names, if any were asked for

    @property
    def scheme_names(self) -> list[str]:
        return [self.experiment.scheme[index] for index in self.schemes]

    @property
    def point_grid(self) -> Integers:
        """The chosen points, with one dimension for each axis."""
        points = np.arange(self.experiment.point_count).reshape(list(self.experiment.axes.values()))
        return np.asarray(points[np.ix_(*self.positions.values())])

    @property
    def cells(self) -> list[tuple[int, int]]:
        return [(int(point), scheme) for point in self.point_grid.flat for scheme in self.schemes]

    @property
    def mask(self) -> np.ndarray:
        """Whether each point and scheme is chosen."""
        mask = np.zeros(self.experiment.shape, bool)
        mask[self.point_grid.reshape(-1, 1), self.schemes] = True
        return mask


def select_cells(experiment: Experiment, scheme: Any, where: Mapping[str, Any]) -> Selection:
    """Choose by any parameter, swept or not, as long as the choice is a grid."""
    places = experiment.places
    positions = {name: list(range(length)) for name, length in experiment.axes.items()}
    points = Points(experiment.settings, experiment.sweep, experiment.in_dbm)
    matches, is_chosen = points.matching(where)
    for name in filter(places.__contains__, matches):
        # An axis takes the order of the values that were asked for.
        in_order = np.concatenate([places[name][match] for match in matches[name]])
        positions[experiment.axis_of(name)] = list(dict.fromkeys(in_order.tolist()))
    for name in experiment.axes:
        present = set(places[name][is_chosen].tolist())
        positions[name] = [position for position in positions[name] if position in present]
    if math.prod(map(len, positions.values())) != is_chosen.sum():
        raise InputError(
            f"the points with this {' and '.join(where)} form no grid; "
            f"choose one value, or choose by {' and '.join(experiment.axes)}"
        )
    asked = () if scheme is None else chosen_schemes(experiment.scheme, scheme)
    names = in_scheme_order(asked) or experiment.scheme
    return Selection(experiment, positions, list(map(experiment.scheme.index, names)), asked)


def select_trials(trials: Any, count: int) -> range:
    """Places among the stored trials: all, the first so many, or a slice."""
    if trials is None:
        return range(count)
    if isinstance(trials, range):
        trials = slice(trials.start, trials.stop, trials.step)
    if not isinstance(trials, slice):
        return range(count)[: parsed("trials", trials, whole_number(0, MAX_TRIALS))]
    numbers = trials.start, trials.stop, trials.step
    if any(number is not None and number != int(number) for number in numbers):
        raise InputError(f"a slice of trials needs whole numbers, not {trials}")
    start, stop, step = (None if number is None else int(number) for number in numbers)
    if step is not None and step < 1:
        raise InputError("a slice of trials needs a positive step")
    return range(count)[start:stop:step]
