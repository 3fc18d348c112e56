"""Choose points, schemes and trials of a run."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcsim._base.errors import InputError, suggestion, warn
from mcsim._base.parsers import MAX_TRIALS, comma_list, parsed, whole_number
from mcsim._base.units import is_axis
from mcsim._channels.fading_models import split_fading
from mcsim._model.distributions import Distribution
from mcsim._model.parameters import NAMES, members_of
from mcsim._model.policy import Scheme
from mcsim._model.schemes import in_scheme_order, is_built_in, parse_scheme
from mcsim._model.settings import canonical
from mcsim_kernels.array_types import Flags, Floats, Integers
from .differences import SAME_VALUE
from .experiment import Experiment
from .options import checked
from .own_parameters import parse_own_value
from .values import CHANNEL_PARAMETERS, LABEL, Label, each_of, is_system_parameter, parse_items


@dataclasses.dataclass(frozen=True)
class Selection:
    """A sub-grid of an experiment."""

    experiment: Experiment
    positions: dict[str, list[int]]  # on each axis
    schemes: list[int]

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


def _no_point(experiment: Experiment, name: str, wanted: Any, values: list[Any]) -> InputError:
    known = tuple(dict.fromkeys(values))
    return InputError(
        f"no point has {name} = {experiment.show(name, wanted)}; "
        f"the run has {experiment.show(name, known if len(known) > 1 else known[0])}"
    )


def _nearest(experiment: Experiment, name: str, values: Floats, wanted: float) -> float:
    """The run's own value for a wanted one. A typed value may lack some of its digits."""
    near = values[np.isclose(values, wanted, rtol=1e-6, atol=0)]
    if not near.size:  # Tables print six digits, and a geometric range has more.
        near = values[[float(f"{value:.6g}") == wanted for value in values]]
    if not near.size:
        raise _no_point(experiment, name, wanted, values.tolist())
    if wanted in near:
        return wanted
    nearest = float(near[np.argmin(abs(near - wanted))])
    if not math.isclose(nearest, wanted, rel_tol=SAME_VALUE):
        warn(f"no point has {name} = {wanted!r}, so the nearest is taken: {nearest!r}")
    return nearest


def _is_same_distribution(value: Any, wanted: Distribution | str) -> bool:
    if isinstance(value, str) and isinstance(wanted, str):  # A typed shape may lack digits.
        model, shape = split_fading(value)
        wanted_model, wanted_shape = split_fading(wanted)
        return model == wanted_model and math.isclose(shape, wanted_shape, rel_tol=1e-9)
    return bool(value == wanted)


def _with_distribution(experiment: Experiment, name: str, wanted: Distribution | str) -> Flags:
    """The points that have this distribution of a parameter, or this fading model."""
    members = members_of(name)
    if members[0] not in experiment.table:
        raise InputError(f"no point has {name} = {wanted}; it is not random in this run")
    is_found = np.ones(experiment.shape[0], bool)
    for member in members:
        is_found &= [_is_same_distribution(value, wanted) for value in experiment.table[member]]
    if not is_found.any():
        raise _no_point(experiment, name, wanted, experiment.table[members[0]])
    return is_found


def _with_number(experiment: Experiment, name: str, wanted: float) -> Flags:
    """The points that are set to it, or else those whose distribution has it as its mean."""
    members = (name,) if name in experiment.columns else members_of(name)
    if members[0] not in experiment.columns:
        fix = suggestion(name, experiment.sweep) if experiment.sweep else "it sweeps nothing"
        raise InputError(f"{name} is not an axis of this run; {fix}")
    column = experiment.columns[members[0]]
    are_alike = np.isclose(column, experiment.columns[members[-1]], rtol=SAME_VALUE, atol=0)
    if not are_alike.any():
        raise InputError(f"the users never have the same {name}; choose {' and '.join(members)}")
    nearest = _nearest(experiment, name, column[are_alike], wanted)
    is_found: Flags = are_alike & (column == nearest)
    if experiment.drawn.keys().isdisjoint(members):
        return is_found
    is_fixed = [set(members).isdisjoint(experiment.varying(point)) for point in range(len(column))]
    is_set_to_it = is_found & np.array(is_fixed)
    return is_set_to_it if is_set_to_it.any() else is_found


def _labels_in(experiment: Experiment, wanted: Any) -> list[str]:
    """A label may hold a comma."""
    if isinstance(wanted, str):
        return [wanted] if wanted in experiment.sweep[LABEL] else list(comma_list(wanted))
    return list(map(str, wanted)) if is_axis(wanted) else [str(wanted)]


def _with_label(experiment: Experiment, wanted: str) -> Flags:
    if wanted not in experiment.sweep[LABEL]:
        raise _no_point(experiment, LABEL, wanted, experiment.table[LABEL])
    return np.array([label == wanted for label in experiment.table[LABEL]])


def _matching_points(experiment: Experiment, name: str, wanted: Any) -> list[Flags]:
    """For each wanted value, the points that have it."""
    if is_system_parameter(name):
        return [
            _with_distribution(experiment, name, value)
            if isinstance(value, Distribution)
            else _with_number(experiment, name, value)
            for value in parse_items(name, wanted)
        ]
    if isinstance(experiment.table[name][0], Label):
        return [_with_label(experiment, label) for label in _labels_in(experiment, wanted)]
    if name == "fading":
        # The run's own word may be RECORDED or FUNCTION, which --fading does not take.
        is_the_runs_own = isinstance(wanted, str) and wanted == experiment.fading
        models = wanted if is_the_runs_own else checked(name, wanted)
        return [_with_distribution(experiment, name, model) for model in each_of(models)]
    values = checked(name, wanted) if name in CHANNEL_PARAMETERS else parse_own_value(name, wanted)
    column = np.array(experiment.table[name])
    return [column == _nearest(experiment, name, column, value) for value in each_of(values)]


def _conditions(experiment: Experiment, where: Mapping[str, Any]) -> dict[str, Any]:
    """What is wanted of the system's parameters, and then of other settings. None is anything."""
    where = {experiment.known_as(name): wanted for name, wanted in where.items()}
    of_system = {name: wanted for name, wanted in where.items() if is_system_parameter(name)}
    others = {name: wanted for name, wanted in where.items() if name not in of_system}
    for name in others:
        if name not in experiment.values:
            advice = suggestion(str(name), dict.fromkeys([*NAMES, *experiment.values]))
            raise InputError(f"{name} is not a parameter; {advice}")
    others = {name: wanted for name, wanted in others.items() if wanted is not None}
    return canonical(of_system) | others


def _scheme_names(experiment: Experiment, scheme: Any) -> tuple[str, ...]:
    known = experiment.scheme
    items = scheme if isinstance(scheme, list | tuple) else [scheme]
    names = []
    for item in items or [""]:
        text = item.name if isinstance(item, Scheme) else item
        is_one_name = isinstance(text, str) and text in known
        for word in [text] if is_one_name else comma_list(text):
            name = parsed("scheme", word, parse_scheme) if is_built_in(word) else word
            if name not in known:
                raise InputError(f"this run has no scheme {name}, only {', '.join(known)}")
            names.append(name)
    return in_scheme_order(names)


def select_cells(experiment: Experiment, scheme: Any, where: Mapping[str, Any]) -> Selection:
    """Choose by any parameter, swept or not, as long as the choice is a grid."""
    places = experiment.places
    positions = {name: list(range(length)) for name, length in experiment.axes.items()}
    is_chosen = np.ones(experiment.shape[0], bool)
    for name, wanted in _conditions(experiment, where).items():
        matches = _matching_points(experiment, name, wanted)
        is_chosen &= np.any(matches, axis=0)
        if name in places:  # An axis takes the order of the values that were asked for.
            in_order = np.concatenate([places[name][match] for match in matches])
            positions[experiment.axis_of(name)] = list(dict.fromkeys(in_order.tolist()))
    for name in experiment.axes:
        present = set(places[name][is_chosen].tolist())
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
    numbers = trials.start, trials.stop, trials.step
    if any(number is not None and number != int(number) for number in numbers):
        raise InputError(f"a slice of trials needs whole numbers, not {trials}")
    start, stop, step = (None if number is None else int(number) for number in numbers)
    if step is not None and step < 1:
        raise InputError("a slice of trials needs a positive step")
    return range(count)[start:stop:step]
