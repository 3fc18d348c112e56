"""Choose points, schemes and trials of a run."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcsim._base.errors import InputError, suggestion
from mcsim._base.parsers import MAX_TRIALS, parsed, whole_number
from mcsim._model.scenario import PAIRS, canonical, parse
from mcsim._model.schemes import parse_schemes
from mcsim_kernels.array_types import Integers
from .experiment import Experiment, show_setting


@dataclasses.dataclass(frozen=True)
class Selection:
    """A sub-grid of an experiment."""

    experiment: Experiment
    positions: dict[str, list[int]]  # on each axis
    schemes: list[int]

    @property
    def axes(self) -> dict[str, np.ndarray]:
        axes = self.experiment.axes
        return {name: np.array(axes[name])[chosen] for name, chosen in self.positions.items()}

    @property
    def scheme_names(self) -> list[str]:
        return [self.experiment.scheme[index] for index in self.schemes]

    @property
    def point_grid(self) -> Integers:
        """The chosen points, with one dimension for each axis."""
        shape = [len(axis) for axis in self.experiment.axes.values()]
        points = np.arange(self.experiment.shape[0]).reshape(shape)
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


def _positions(name: str, axis: tuple[float, ...], wanted: Any) -> list[int]:
    positions = []
    for value in parse(name, wanted):
        near = np.flatnonzero(np.isclose(axis, value, rtol=1e-6, atol=0))
        if not near.size:
            raise InputError(
                f"no point has {name} = {show_setting(name, value)}; "
                f"the run has {show_setting(name, axis if len(axis) > 1 else axis[0])}"
            )
        positions.append(int(min(near, key=lambda index: axis[index] != value)))
    return list(dict.fromkeys(positions))


def select(experiment: Experiment, scheme: Any, where: Mapping[str, Any]) -> Selection:
    axes = experiment.axes
    positions = {name: list(range(len(axis))) for name, axis in axes.items()}
    for name, wanted in canonical(where).items():
        if name in axes:
            positions[name] = _positions(name, axes[name], wanted)
        elif all(member in experiment.parameters for member in PAIRS.get(name, [name])):
            for member in PAIRS.get(name, [name]):
                _positions(name, (experiment.columns[member][0],), wanted)
        else:
            fix = suggestion(name, axes) if axes else "it sweeps nothing"
            raise InputError(f"{name} is not an axis of this run; {fix}")
    names = experiment.scheme if scheme is None else parsed("scheme", scheme, parse_schemes)
    for name in names:
        if name not in experiment.scheme:
            raise InputError(f"this run has no scheme {name}, only {', '.join(experiment.scheme)}")
    return Selection(experiment, positions, [experiment.scheme.index(name) for name in names])


def select_trials(trials: Any, count: int) -> range:
    """Places among the stored trials: all, the first so many, or a slice."""
    if trials is None:
        return range(count)
    if isinstance(trials, range):
        trials = slice(trials.start, trials.stop, trials.step)
    if not isinstance(trials, slice):
        return range(count)[: parsed("trials", trials, whole_number(0, MAX_TRIALS))]
    ends = [end if end is None else int(end) for end in (trials.start, trials.stop, trials.step)]
    if ends[2] is not None and ends[2] < 1:
        raise InputError("a slice of trials needs a positive step")
    return range(count)[slice(*ends)]
