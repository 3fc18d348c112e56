"""Combine parameters as they were given, and work out those that follow from them.

Some things can be set in two ways: the mean gains or a geometry, the noise power or its density,
and both users together or each alone. `canonical` refuses both at once, `override` lets the later
one win, and `resolve` works out every parameter in use.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mcsim._base.errors import InputError, bad_value, flag, suggestion, warn
from mcsim._base.units import as_typed, is_axis, is_written_in
from .parameters import (
    GEOMETRY,
    MEAN_GAINS,
    NAMES,
    PAIRS,
    PARAMETERS,
    READABLE_PAIRS,
    declaration,
    members_of,
    parse,
)

_TWO_WAYS = [(MEAN_GAINS, GEOMETRY), (("noise_power",), ("noise_density",))]


def _alternatives(name: str) -> tuple[str, ...]:
    members = PAIRS.get(name, ())
    for one_way, other_way in _TWO_WAYS:
        if name in one_way:
            return other_way + members
        if name in other_way:
            return one_way + members
    return members


# For each name, those that set the same thing in another way.
ALTERNATIVES = {name: _alternatives(name) for name in NAMES}

_DEFAULTS = {name: p.default for name, p in PARAMETERS.items() if p.default is not None}
_PLAIN_DEFAULTS = {name: value for name, value in _DEFAULTS.items() if name not in GEOMETRY}
# Giving one of these switches another parameter off, even with its default.
_SOURCES = ("noise_density", *GEOMETRY)
_ONLY_TOGETHER_IN_A_COPY = {*_SOURCES, *PAIRS["mean_gain"]}
# The peak power that a node needs if its weight is 0.
PEAK_OF = {
    "user_weight_1": "user_peak_power_1",
    "user_weight_2": "user_peak_power_2",
    "relay_weight": "relay_peak_power",
}
LEAST_WEIGHT = 1e-12
_LEAST_DELAY_WEIGHT = 1e-100  # The solvers' multipliers end near 1e-200 of their usual size.
NEEDS_DELAY_WEIGHT = (
    "without a deadline, ever slower sending would use ever less energy; "
    "give a {} above 0, or a finite deadline"
)


def is_copy(values: Mapping[str, Any]) -> bool:
    """Whether these are all the fields of a Scenario, as `vars` or `asdict` gives them."""
    return values.keys() >= _ONLY_TOGETHER_IN_A_COPY


def canonical(values: Mapping[str, Any]) -> dict[str, Any]:
    """Check names against each other, drop what is not given, and recognise a noise density."""
    given = {}
    for name, value in values.items():
        if name not in ALTERNATIVES:
            raise InputError(f"{name} is not a parameter; {suggestion(str(name), NAMES)}")
        if value is not None:
            given[name] = value if type(value) is float or is_axis(value) else as_typed(value)
    if is_copy(values):
        given = _without_followers(_without_repeated_pairs(given))
    may_be_density = "noise_power" in given and "noise_density" not in given
    if may_be_density and is_written_in(r"/\s*Hz", given["noise_power"]):
        given["noise_density"] = given.pop("noise_power")
    for name in given:
        for alternative in ALTERNATIVES[name]:
            if alternative in given:
                both = f"{flag(name)} and {flag(alternative)}"
                raise InputError(f"{both} set the same thing; give one")
    return given


def _differ(value: Any, other: Any) -> bool:
    if isinstance(value, np.ndarray) and isinstance(other, np.ndarray):
        return not np.array_equal(value, other)
    if isinstance(value, float | str) and isinstance(other, float | str):
        return value != other
    return True


def _without_repeated_pairs(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Where a copy has a value for both users and one for each, keep whichever was changed."""
    kept = dict(fields)
    for pair, (first, second) in PAIRS.items():
        if not kept.keys() >= {pair, first, second}:
            continue
        if pair in READABLE_PAIRS and _members_win(pair, kept[pair], kept[first], kept[second]):
            del kept[pair]
        else:
            del kept[first], kept[second]
    return kept


def _members_win(pair: str, both: Any, first: Any, second: Any) -> bool:
    """Whether each user's own value counts, and not the one for both.

    A value that is the default's own object has not been touched.
    """
    default = declaration(pair).default
    if first is second is default:
        return False
    differing = _differ(both, first) + _differ(both, second)
    if differing == 0:
        return False
    if differing == 1 or both is default:
        return True
    members = " and ".join(PAIRS[pair])
    if _differ(first, second):
        warn(f"{members} override {pair}; to use it, give them as None")
        return True
    warn(f"{pair} overrides {members}; to use them, give {pair}=None")
    return False


def _without_followers(fields: Mapping[str, Any]) -> dict[str, Any]:
    """A copy's fields, less those that follow from a density or a geometry."""
    kept = dict(fields)
    sources = [name for name in _SOURCES if name in kept]
    dropped = {}
    for source in sources:
        for name in ALTERNATIVES[source]:
            if name in kept:
                dropped[name] = kept.pop(name)
    inputs = {name: kept[name] for name in (*sources, "bandwidth") if name in kept}
    if not dropped or any(map(is_axis, inputs.values())):
        return kept
    expected = resolve({name: parse(name, value)[0] for name, value in inputs.items()})
    for name, value in dropped.items():
        if _differ(value, expected.get(name)):
            source = "noise_density" if name == "noise_power" else "the geometry"
            warn(f"{name} follows from {source}, so its own value is not used")
    return kept


def _is_default(name: str, value: Any) -> bool:
    parameter = declaration(name)
    return not _differ(value, parameter.public(parameter.default))


def override(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply changes, dropping whatever in the base they replace in another way."""
    given = canonical(changes)
    if is_copy(changes):  # It replaces all of the base, and nobody has asked for its defaults.
        return {
            name: value
            for name, value in given.items()
            if name in _SOURCES or not _is_default(name, value)
        }
    if not base:
        return given
    merged = dict(base)
    for pair in PAIRS.keys() & merged:
        if any(member in given for member in PAIRS[pair]):  # The other user keeps its value.
            merged.update(dict.fromkeys(PAIRS[pair], merged.pop(pair)))
    for name in given:
        for alternative in ALTERNATIVES[name]:
            merged.pop(alternative, None)
    return merged | given


def expand_pairs(values: Mapping[str, Any]) -> dict[str, Any]:
    """The same values, with those for both users under each user's own name."""
    return {member: value for name, value in values.items() for member in members_of(name)}


def with_defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    """Add the default of every parameter that is in use and follows from no other."""
    values = dict(_PLAIN_DEFAULTS if given.keys().isdisjoint(GEOMETRY) else _DEFAULTS)
    for name in given:
        for alternative in ALTERNATIVES[name]:
            values.pop(alternative, None)
    values.update(given)
    return values


def sources_of(name: str, given: Mapping[str, Any]) -> tuple[str, ...]:
    """The parameters from which this one follows, or else itself."""
    if name in PAIRS["mean_gain"] and "distance" in given:
        return GEOMETRY
    if name == "noise_power" and "noise_density" in given:
        return "noise_density", "bandwidth"
    return (name,)


def followers(values: Mapping[str, Any], power: Callable[[Any, Any], Any] = pow) -> dict[str, Any]:
    """What follows from a density or a geometry, for numbers or arrays.

    sigma^2 = N_0 B, G_1 = G_0 (p d)^-n and G_2 = G_0 ((1 - p) d)^-n.
    """
    found = {}
    if "noise_density" in values:
        found["noise_power"] = values["noise_density"] * values["bandwidth"]
    if "distance" in values:
        position = values["relay_position"]
        for name, fraction in zip(PAIRS["mean_gain"], (position, 1 - position), strict=True):
            loss = power(values["distance"] * fraction, values["path_loss_exponent"])
            found[name] = values["reference_gain"] / loss
    return found


def resolve(given: Mapping[str, Any]) -> dict[str, Any]:
    """All parameters of one system, or of one for each draw, with those that follow from others."""
    values = with_defaults(expand_pairs(given))
    values.update(followers(values))
    if "distance" in values:
        for name in PAIRS["mean_gain"]:
            _check_geometry(name, values[name])
    for weight, peak in PEAK_OF.items():
        if isinstance(values[weight], np.ndarray) or values[weight] < LEAST_WEIGHT:
            _check_free_node(given, weight, values[weight], peak, values[peak])
    if isinstance(values["deadline"], np.ndarray) or values["deadline"] == math.inf:
        _check_delay_is_bounded(values["deadline"], values["delay_weight"])
    return values


def _check_delay_is_bounded(deadline: Any, delay_weight: Any) -> None:
    is_unbounded = np.asarray((deadline == math.inf) & (delay_weight == 0))
    if not is_unbounded.any():
        return
    reason = NEEDS_DELAY_WEIGHT.format(flag("delay_weight"))
    if is_unbounded.ndim:
        index = is_unbounded.argmax()
        raise InputError(f"deadline is inf and delay_weight is 0 at index {index}: {reason}")
    raise bad_value("deadline", math.inf, reason)


def check_delay_weight(deadline: Any, delay_weight: Any) -> None:
    """Refuse one that is too small. `resolve` does not, since an older file may have it."""
    is_too_small = (deadline == math.inf) & (delay_weight < _LEAST_DELAY_WEIGHT)
    if is_too_small is not False and np.any(is_too_small):
        least = np.min(np.where(is_too_small, delay_weight, math.inf))
        reason = f"without a deadline it must be at least {_LEAST_DELAY_WEIGHT:g} W"
        raise bad_value("delay_weight", f"{least:g}", f"{reason}, or the delay cannot be computed")


def _check_geometry(name: str, gain: Any) -> None:
    is_valid = PARAMETERS[name].admits(gain)
    if is_valid is not True and not np.all(is_valid):
        index = int(np.argmin(is_valid))
        place = f" at index {index}" if np.ndim(gain) else ""
        raise InputError(
            f"the geometry gives a {name} of {np.ravel(gain)[index]:g}{place}, "
            f"which must be from {PARAMETERS[name].allowed}"
        )


def _check_free_node(
    given: Mapping[str, Any], name: str, weight: Any, peak_name: str, peak: Any
) -> None:
    """A weight is at least LEAST_WEIGHT, or else 0 at a node that has a peak power."""
    weights, peaks = np.broadcast_arrays(weight, peak)
    is_wrong = (weights < LEAST_WEIGHT) & ((weights > 0) | (peaks == math.inf))
    if not is_wrong.any():
        return
    if name not in given:  # It was set for both users.
        name = "user_weight"
        peak_name = "user_peak_power"
    index = int(is_wrong.argmax())
    value = float(weights.flat[index]) or 0
    if value:
        reason = f"must be 0, or at least {LEAST_WEIGHT:g}"
    else:
        reason = f"a node whose energy is free would send at infinite power; give {flag(peak_name)}"
    if weights.ndim:
        raise InputError(f"{name}[{index}] is {value:g}: {reason}")
    raise bad_value(name, value, reason)
