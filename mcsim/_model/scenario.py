"""`Scenario`: the parameters of one system, or of one for each draw."""

import dataclasses
import math
import operator
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mcsim._base.errors import bad_value, public
from mcsim._base.units import is_axis
from mcsim._base.unlikely_input import usual_range
from mcsim_kernels.array_types import Floats
from .distribution_text import names_distribution
from .parameters import (
    NAMES,
    PAIR_OF,
    PAIRS,
    PARAMETER_HELP,
    PARAMETERS,
    READABLE_PAIRS,
    common_length,
    declaration,
    keyword_help,
    parse,
    parse_array,
    warn_if_unlikely,
)
from .settings import ALTERNATIVES, check_delay_weight, expand_pairs, override, resolve, sources_of

_FIELDS = tuple(name for name in NAMES if name in PARAMETERS or name in READABLE_PAIRS)
_UNSET = dict.fromkeys(_FIELDS)
_CHOICES = {name: parameter for name, parameter in PARAMETERS.items() if parameter.choices}
_READABLE = [(name, *PAIRS[name]) for name in READABLE_PAIRS]
# A plain number in this range needs no parsing, and gets no warning.
_USUAL = {
    name: usual_range(name, p.unit, p.low, p.highest_finite)
    for name, p in zip(NAMES, map(declaration, NAMES), strict=True)
    if not p.choices
}


@public
@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Scenario:
    """One system: frozen, validated, and in SI units. The defaults are the paper's.

    Give parameters by keyword, as SI numbers, text with units, or quantities of pint or astropy.
    Each is then an attribute, a plain float. `user_cpu`, `user_capacitance` and `user_peak_power`
    are None if the users differ. `dataclasses.replace` makes a changed copy.

    >>> mcsim.Scenario(deadline="700 ms", relay_cpu="0.8 GHz").relay_cpu
    800000000.0

    Any numeric parameter may be an array of shape (n,), which gives `solve` and `evaluate` a
    system for each draw, and `run` one for each trial.

    >>> mcsim.solve(mcsim.Scenario(task_bits_1=[1e5, 2e5, 3e5]), [1e-6] * 4).energy.shape
    (3,)
    """

    __slots__ = ("__dict__", "__weakref__", "_cache", "_count", "_given", "_numbers")
    if not TYPE_CHECKING:
        # `dataclasses.replace` passes `_origin` along, which tells the old values from the new.
        __annotations__ = dict.fromkeys(_FIELDS, float) | {"_origin": dataclasses.InitVar}
        _origin = property(lambda self: self)

    def __init__(self, **parameters: Any) -> None:
        origin = parameters.pop("_origin", None)
        kept: dict[str, Any] = {}
        changes = parameters
        if origin:
            kept, changes = _changes(origin, parameters)
        given = override(kept, changes)
        for name, value in given.items():
            if value is not kept.get(name):
                given[name] = _parse_one(name, value)
        self._fill(given)
        if "delay_weight" in given:
            check_delay_weight(self._numbers["deadline"], given["delay_weight"])

    def _fill(self, given: dict[str, Any], values: dict[str, Any] | None = None) -> None:
        """`given` is what was set, parsed. `values` is every parameter in use, if it is known."""
        count = common_length(given)
        values = values or resolve(given)
        object.__setattr__(self, "_cache", {})
        object.__setattr__(self, "_count", count)
        object.__setattr__(self, "_given", given)
        object.__setattr__(self, "_numbers", values)
        fields = vars(self)
        fields.update(_UNSET)
        fields.update(values)
        is_same = operator.eq if count is None else np.array_equal
        for name, first, second in _READABLE:
            fields[name] = values[first] if is_same(values[first], values[second]) else None
        for name, parameter in _CHOICES.items():
            fields[name] = parameter.choices[int(values[name])]
        if count:
            for value in values.values():
                if isinstance(value, np.ndarray):
                    value.flags.writeable = False

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Scenario):
            return NotImplemented
        return _identity(self) == _identity(other)

    def __hash__(self) -> int:
        return hash(_identity(self))

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def __reduce__(self) -> tuple[Any, ...]:
        return scenario_of, (self._given, type(self))

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={value!r}" for name, value in given_values(self).items())
        return f"Scenario({given})"


Scenario.__doc__ = f"{Scenario.__doc__}{keyword_help(PARAMETER_HELP)}"


def _identity(scenario: Scenario) -> tuple[Any, ...]:
    fields = map(vars(scenario).get, _FIELDS)
    return tuple(x.tobytes() if isinstance(x, np.ndarray) else x for x in fields)


def _parse_one(name: str, value: Any) -> float | Floats:
    # Scenarios are made inside other people's loops.
    if (isinstance(value, float) or type(value) is int) and name in _USUAL:
        low, high = _USUAL[name]
        if low <= value <= high or (value == math.inf and declaration(name).admits_infinity):
            return float(value)
    if names_distribution(value):
        reason = "a Scenario takes one value or an array; give a distribution to run()"
        raise bad_value(name, value, reason)
    if is_axis(value) and isinstance(value, str):
        raise bad_value(name, value, "a Scenario takes one value; sweep lists in run()")
    if is_axis(value):
        return parse_array(name, value)
    values = parse(name, value)
    warn_if_unlikely(name, value, values)
    return values[0]


def _changes(origin: Scenario, fields: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings that a copy keeps and those that are new, given all of its fields."""
    old = vars(origin)
    changes = {name: x for name, x in fields.items() if name not in old or x is not old[name]}
    kept = dict(origin._given)
    for name, value in changes.items():
        if value is not None:  # None takes a setting away.
            continue
        pair = PAIR_OF.get(name, "")
        if pair in kept:  # The other user keeps its value.
            kept |= dict.fromkeys(PAIRS[pair], kept.pop(pair))
        was_set = kept.pop(name, None) is not None
        if was_set and name not in PAIRS:
            # What followed from a setting that is taken away keeps its value.
            followers = [x for x in ALTERNATIVES[name] if old.get(x) is not None]
            kept |= {x: old[x] for x in followers if kept.keys().isdisjoint(ALTERNATIVES[x])}
    return kept, changes


# These are functions and not methods, so that a Scenario's attributes are its parameters alone.
def given_values(scenario: Scenario) -> dict[str, Any]:
    """The parameters that somebody has set."""
    return {name: declaration(name).public(value) for name, value in scenario._given.items()}


def given_names(scenario: Scenario) -> Collection[str]:
    return scenario._given


def draw_count(scenario: Scenario) -> int | None:
    """The length of its arrays, or None if it has none."""
    return scenario._count


def numbers(scenario: Scenario) -> Mapping[str, Any]:
    """Every parameter in use, for each user, with a choice as its number."""
    return scenario._numbers


def cache_of(scenario: Scenario) -> dict[Any, Any]:
    """Room for what is worked out from a scenario, for as long as it lives."""
    return scenario._cache


def scenario_of(values: Mapping[str, Any], kind: type[Scenario] = Scenario) -> Scenario:
    """The Scenario of values that have been parsed already, and so are not warned of again."""
    scenario = object.__new__(kind)
    scenario._fill(dict(values))
    return scenario


def with_drawn_values(
    scenario: Scenario, values: Mapping[str, Floats], kind: type[Scenario] = Scenario
) -> Scenario:
    """A point's Scenario with the values of some trials, which include all that follows."""
    values = {name: row.view() for name, row in values.items() if name in PARAMETERS}
    resolved = {**scenario._numbers, **values}
    drawn = {name: resolved[name] for name in values if sources_of(name, resolved) == (name,)}
    given = scenario._given
    if drawn:
        given = expand_pairs(given) | drawn
    copy = object.__new__(kind)
    copy._fill(given, resolved)
    return copy
