"""Find the points and the schemes that a user asks for, in a run or among rows."""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from mcsim._base.errors import InputError, suggestion, warn
from mcsim._base.parsers import comma_list, parsed
from mcsim._base.units import is_axis
from mcsim._channels.fading_models import split_fading
from mcsim._model.distributions import Distribution, mean_of
from mcsim._model.parameters import NAMES, members_of
from mcsim._model.policy import Scheme
from mcsim._model.schemes import is_built_in, parse_scheme
from mcsim._model.settings import canonical
from mcsim_kernels.array_types import Flags, Floats
from .differences import SAME_VALUE
from .options import checked
from .own_parameters import parse_own_value
from .values import (
    CHANNEL_PARAMETERS,
    RUN_PARAMETERS,
    Label,
    each_of,
    is_in_dbm,
    is_system_parameter,
    parse_items,
    show_setting,
)


@dataclasses.dataclass(frozen=True)
class Points:
    columns: Mapping[str, Sequence[Any]]  # each setting at each point, or None where it has none
    swept: Collection[str]
    in_dbm: Collection[str]

    def matching(self, where: Mapping[str, Any]) -> tuple[dict[str, list[Flags]], Flags]:
        """The points that have each wanted value of each setting, and those that meet it all."""
        matches = {name: self._with(name, x) for name, x in self._conditions(where).items()}
        is_chosen = np.ones(len(self.columns["fading"]), bool)
        for of_each_value in matches.values():
            is_chosen &= np.any(of_each_value, axis=0)
        if not is_chosen.any():
            raise InputError(f"no point has all of these: {', '.join(where)}")
        return matches, is_chosen

    def _conditions(self, where: Mapping[str, Any]) -> dict[str, Any]:
        """What is wanted of the system's parameters, and then of others. None is anything."""
        known_as = {name: name for name in self.columns}  # A key may be an `OwnName`.
        where = {known_as.get(name, name): wanted for name, wanted in where.items()}
        of_system = {name: wanted for name, wanted in where.items() if is_system_parameter(name)}
        others = {name: wanted for name, wanted in where.items() if name not in of_system}
        for name in others:
            if name not in self.columns:
                advice = suggestion(str(name), dict.fromkeys([*NAMES, *self.columns]))
                raise InputError(f"{name} is not a parameter; {advice}")
        others = {name: wanted for name, wanted in others.items() if wanted is not None}
        return canonical(of_system) | others

    def _with(self, name: str, wanted: Any) -> list[Flags]:
        """For each wanted value, the points that have it."""
        if is_system_parameter(name):
            return [self._with_value(name, value) for value in parse_items(name, wanted)]
        column = self.columns[name]
        if any(isinstance(value, Label) for value in column):
            return [self._with_label(name, label) for label in _labels_in(column, wanted)]
        if name == "fading":
            # A run's own word may be RECORDED or FUNCTION, which --fading does not take.
            is_a_runs_own = isinstance(wanted, str) and wanted in column
            models = wanted if is_a_runs_own else checked(name, wanted)
            return [self._with_distribution(name, model) for model in each_of(models)]
        if name in CHANNEL_PARAMETERS:
            values = checked(name, wanted)
        else:
            unit = RUN_PARAMETERS[name].unit if name in RUN_PARAMETERS else "1"
            values = parse_own_value(name, wanted, unit)
        return [self._with_value(name, value) for value in each_of(values)]

    def _with_value(self, name: str, wanted: float | Distribution) -> Flags:
        if isinstance(wanted, Distribution):
            return self._with_distribution(name, wanted)
        return self._with_number(name, wanted)

    def _numbers(self, name: str) -> Floats:
        return np.array([mean_of(value) for value in self.columns[name]], float)

    def _no_point(self, name: str, wanted: Any, values: Sequence[Any]) -> InputError:
        known = tuple(dict.fromkeys(value for value in values if value is not None))
        shown = [
            show_setting(name, value, in_dbm=is_in_dbm(name, self.in_dbm))
            for value in (wanted, known if len(known) > 1 else known[0])
        ]
        return InputError(f"no point has {name} = {shown[0]}; the run has {shown[1]}")

    def _nearest(self, name: str, values: Floats, wanted: float) -> float:
        """The run's own value for a wanted one. A typed value may lack some of its digits."""
        values = values[~np.isnan(values)]
        near = values[np.isclose(values, wanted, rtol=1e-6, atol=0)]
        if not near.size:  # Tables print six digits, and a geometric range has more.
            near = values[[float(f"{value:.6g}") == wanted for value in values]]
        if not near.size:
            raise self._no_point(name, wanted, values.tolist())
        if wanted in near:
            return wanted
        nearest = float(near[np.argmin(abs(near - wanted))])
        if not math.isclose(nearest, wanted, rel_tol=SAME_VALUE):
            warn(f"no point has {name} = {wanted!r}, so the nearest is taken: {nearest!r}")
        return nearest

    def _with_distribution(self, name: str, wanted: Distribution | str) -> Flags:
        """The points that have this distribution of a parameter, or this fading model."""
        members = members_of(name)
        if members[0] not in self.columns:
            raise InputError(f"no point has {name} = {wanted}; it is not random in this run")
        of_each = [[_is_same_distribution(x, wanted) for x in self.columns[y]] for y in members]
        is_found: Flags = np.all(of_each, axis=0)
        if not is_found.any():
            raise self._no_point(name, wanted, self.columns[members[0]])
        return is_found

    def _with_number(self, name: str, wanted: float) -> Flags:
        """The points that are set to it, or else those whose distribution has it as its mean."""
        members = members_of(name)
        if members[0] not in self.columns:
            fix = suggestion(name, self.swept) if self.swept else "it sweeps nothing"
            raise InputError(f"{name} is not an axis of this run; {fix}")
        numbers = self._numbers(members[0])
        are_alike = np.isclose(numbers, self._numbers(members[-1]), rtol=SAME_VALUE, atol=0)
        if not are_alike.any():
            raise InputError(
                f"the users never have the same {name}; choose {' and '.join(members)}"
            )
        is_found: Flags = are_alike & (numbers == self._nearest(name, numbers[are_alike], wanted))
        is_fixed = [[isinstance(x, float) for x in self.columns[member]] for member in members]
        is_set_to_it: Flags = is_found & np.all(is_fixed, axis=0)
        return is_set_to_it if is_set_to_it.any() else is_found

    def _with_label(self, name: str, wanted: str) -> Flags:
        if wanted not in self.columns[name]:
            raise self._no_point(name, wanted, self.columns[name])
        return np.array([label == wanted for label in self.columns[name]])


def _is_same_distribution(value: Any, wanted: Distribution | str) -> bool:
    if isinstance(value, str) and isinstance(wanted, str):  # A typed shape may lack digits.
        model, shape = split_fading(value)
        wanted_model, wanted_shape = split_fading(wanted)
        return model == wanted_model and math.isclose(shape, wanted_shape, rel_tol=1e-9)
    return bool(value == wanted)


def _labels_in(labels: Sequence[Any], wanted: Any) -> list[str]:
    """A label may hold a comma."""
    if isinstance(wanted, str):
        return [wanted] if wanted in labels else list(comma_list(wanted))
    return list(map(str, wanted)) if is_axis(wanted) else [str(wanted)]


def chosen_schemes(known: Sequence[str], scheme: Any) -> tuple[str, ...]:
    """Their names, in the order in which they were asked for."""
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
    return tuple(dict.fromkeys(names))
