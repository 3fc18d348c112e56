"""Choose points, schemes and trials of a run."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcsim._base.errors import InputError, suggestion, warn
from mcsim._base.parsers import MAX_TRIALS, comma_list, parsed, whole_number
from mcsim._model.parameters import PAIRS, parse
from mcsim._model.policy import Scheme
from mcsim._model.schemes import in_scheme_order, is_built_in, parse_scheme
from mcsim._model.settings import canonical
from mcsim_kernels.array_types import Flags, Floats, Integers
from .experiment import SAME_VALUE, Experiment, show_setting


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


def _nearest(name: str, values: Floats, wanted: float) -> float:
    """The run's own value for a wanted one. A typed value may lack some of its digits."""
    near = values[np.isclose(values, wanted, rtol=1e-6, atol=0)]
    if not near.size:
        known = tuple(dict.fromkeys(values.tolist()))
        raise InputError(
            f"no point has {name} = {show_setting(name, wanted)}; "
            f"the run has {show_setting(name, known if len(known) > 1 else known[0])}"
        )
    nearest = wanted if wanted in near else float(near[np.argmin(abs(near - wanted))])
    if not math.isclose(nearest, wanted, rel_tol=SAME_VALUE):
        warn(f"no point has {name} = {wanted!r}, so the nearest is taken: {nearest!r}")
    return nearest


def _matching_points(experiment: Experiment, name: str, wanted: Any) -> list[Flags]:
    """For each wanted value, the points that have it."""
    members = [name] if name in experiment.columns else PAIRS.get(name, [name])
    if members[0] not in experiment.columns:
        fix = suggestion(name, experiment.axes) if experiment.axes else "it sweeps nothing"
        raise InputError(f"{name} is not an axis of this run; {fix}")
    first, last = (experiment.columns[members[index]] for index in (0, -1))
    is_alike = np.isclose(first, last, rtol=SAME_VALUE, atol=0)
    if not is_alike.any():
        raise InputError(f"the users never have the same {name}; choose {' and '.join(members)}")
    return [is_alike & (first == _nearest(name, first[is_alike], x)) for x in parse(name, wanted)]


def _scheme_names(experiment: Experiment, scheme: Any) -> tuple[str, ...]:
    known, names = experiment.scheme, []
    for item in (scheme if isinstance(scheme, list | tuple) else [scheme]) or [""]:
        item = item.name if isinstance(item, Scheme) else item
        for word in [item] if isinstance(item, str) and item in known else comma_list(item):
            names.append(parsed("scheme", word, parse_scheme) if is_built_in(word) else word)
            if names[-1] not in known:
                raise InputError(f"this run has no scheme {names[-1]}, only {', '.join(known)}")
    return in_scheme_order(names)


def select(experiment: Experiment, scheme: Any, where: Mapping[str, Any]) -> Selection:
    """Choose by any parameter, swept or not, as long as the choice is a grid."""
    shape = [len(axis) for axis in experiment.axes.values()]
    places = dict(
        zip(experiment.axes, np.indices(shape).reshape(len(shape), math.prod(shape)), strict=True)
    )
    positions = {name: list(range(len(axis))) for name, axis in experiment.axes.items()}
    is_chosen = np.ones(experiment.shape[0], bool)
    for name, wanted in canonical(where).items():
        matches = _matching_points(experiment, name, wanted)
        is_chosen &= np.any(matches, axis=0)
        if name in places:  # An axis takes the order of the values that were asked for.
            positions[name] = list(dict.fromkeys(int(places[name][x][0]) for x in matches))
    for name, place in places.items():
        present = set(place[is_chosen].tolist())
        positions[name] = [position for position in positions[name] if position in present]
    if not is_chosen.any():
        raise InputError(f"no point has all of these: {', '.join(where)}")
    if math.prod(map(len, positions.values())) != is_chosen.sum():
        raise InputError(
            f"the points with this {' and '.join(where)} form no grid; "
            f"choose one value, or choose by {' and '.join(experiment.axes)}"
        )
    names = experiment.scheme if scheme is None else _scheme_names(experiment, scheme)
    return Selection(experiment, positions, [experiment.scheme.index(name) for name in names])


def select_trials(trials: Any, count: int) -> range:
    """Places among the stored trials: all, the first so many, or a slice."""
    if trials is None:
        return range(count)
    if isinstance(trials, range):
        trials = slice(trials.start, trials.stop, trials.step)
    if not isinstance(trials, slice):
        return range(count)[: parsed("trials", trials, whole_number(0, MAX_TRIALS))]
    if any(end is not None and end != int(end) for end in (trials.start, trials.stop, trials.step)):
        raise InputError(f"a slice of trials needs whole numbers, not {trials}")
    ends = [end if end is None else int(end) for end in (trials.start, trials.stop, trials.step)]
    if ends[2] is not None and ends[2] < 1:
        raise InputError("a slice of trials needs a positive step")
    return range(count)[slice(*ends)]
