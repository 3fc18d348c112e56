"""Choose points, schemes and trials of a run."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcsim._base.errors import InputError, suggestion, warn
from mcsim._base.parsers import MAX_TRIALS, comma_list, parsed, whole_number
from mcsim._channels.fading_models import split_fading
from mcsim._model.distributions import Distribution
from mcsim._model.parameters import NAMES, PAIRS
from mcsim._model.policy import Scheme
from mcsim._model.schemes import in_scheme_order, is_built_in, parse_scheme
from mcsim._model.settings import canonical
from mcsim_kernels.array_types import Flags, Floats, Integers
from .differences import SAME_VALUE
from .experiment import Experiment
from .options import checked
from .own_parameters import parse_own_value
from .sharing import setting_of
from .values import CHANNEL_PARAMETERS, each_of, parse_values, show_setting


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


def _having(experiment: Experiment, name: str, wanted: Distribution | str) -> Flags:
    """The points that have a law of a parameter, or a fading law."""
    points = range(experiment.shape[0])
    settings = [setting_of(member, experiment.values) for member in PAIRS.get(name, [name])]
    settings = [name] if name in experiment.values else settings
    if not experiment.values.keys() >= set(settings):
        raise InputError(f"no point has {name} = {wanted}; it is not random in this run")
    found = [[_is_law(experiment.value(x, point), wanted) for point in points] for x in settings]
    if not (is_found := np.all(found, axis=0)).any():
        known = show_setting(name, experiment.values[settings[0]])
        raise InputError(f"no point has {name} = {wanted}; the run has {known}")
    return np.asarray(is_found)


def _is_law(value: Any, wanted: Distribution | str) -> bool:
    if isinstance(value, str) and isinstance(wanted, str):  # A typed factor may lack digits.
        (name, shape), (other_name, other_shape) = split_fading(value), split_fading(wanted)
        return name == other_name and math.isclose(shape, other_shape, rel_tol=1e-9)
    return bool(value == wanted)


def _matching_other_points(experiment: Experiment, name: str, wanted: Any) -> list[Flags]:
    """By a setting of the channel, or a user's own parameter."""
    if name == "fading":
        replaces_fading_model = isinstance(wanted, str) and wanted == experiment.fading
        laws = each_of(wanted if replaces_fading_model else checked(name, wanted))
        return [_having(experiment, name, law) for law in laws]
    values = checked(name, wanted) if name in CHANNEL_PARAMETERS else parse_own_value(name, wanted)
    column = np.array([experiment.value(name, point) for point in range(experiment.shape[0])])
    return [column == _nearest(name, column, x) for x in each_of(values)]


def _matching_points(experiment: Experiment, name: str, wanted: Any) -> list[Flags]:
    """For each wanted value, the points that have it. A law is chosen as such, or by its mean."""
    if name not in NAMES:
        return _matching_other_points(experiment, name, wanted)
    return [
        _having(experiment, name, x)
        if isinstance(x, Distribution)
        else _with_number(experiment, name, x)
        for x in parse_values(name, wanted)
    ]


def _with_number(experiment: Experiment, name: str, wanted: float) -> Flags:
    """The points that are set to it, or else those whose law has it as its mean."""
    members = [name] if name in experiment.columns else PAIRS.get(name, [name])
    if members[0] not in experiment.columns:
        fix = suggestion(name, experiment.axes) if experiment.axes else "it sweeps nothing"
        raise InputError(f"{name} is not an axis of this run; {fix}")
    first, last = (experiment.columns[members[index]] for index in (0, -1))
    is_alike = np.isclose(first, last, rtol=SAME_VALUE, atol=0)
    if not is_alike.any():
        raise InputError(f"the users never have the same {name}; choose {' and '.join(members)}")
    is_found = is_alike & (first == _nearest(name, first[is_alike], wanted))
    if experiment.drawn.keys().isdisjoint(members):
        return np.asarray(is_found)
    is_fixed = [set(members).isdisjoint(experiment.varying(n)) for n in range(len(first))]
    return np.asarray(is_found & is_fixed if (is_found & is_fixed).any() else is_found)


def _conditions(experiment: Experiment, where: Mapping[str, Any]) -> dict[str, Any]:
    others = {name: x for name, x in where.items() if name not in NAMES}
    for name in others.keys() - experiment.values.keys():
        advice = suggestion(str(name), {**dict.fromkeys(NAMES), **experiment.values})
        raise InputError(f"{name} is not a parameter; {advice}")
    of_system = canonical({name: x for name, x in where.items() if name in NAMES})
    return of_system | {name: x for name, x in others.items() if x is not None}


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
    places = experiment.places
    positions = {name: list(range(len(axis))) for name, axis in experiment.axes.items()}
    is_chosen = np.ones(experiment.shape[0], bool)
    for name, wanted in _conditions(experiment, where).items():
        matches = _matching_points(experiment, name, wanted)
        is_chosen &= np.any(matches, axis=0)
        if name in places:  # An axis takes the order of the values that were asked for.
            positions[name] = list(
                dict.fromkeys(n for x in matches for n in places[name][x].tolist())
            )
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
