"""Combine parameters as they were given, and work out those that follow from them."""

import math
from collections.abc import Mapping
from typing import Any

from mcsim._base.errors import InputError, bad_value, flag, suggestion, warn
from mcsim._base.units import as_typed, is_axis, is_density
from .parameters import (
    GEOMETRY,
    MEAN_GAINS,
    NAMES,
    PAIRS,
    PARAMETERS,
    READABLE_PAIRS,
    declaration,
    parse,
)

_ALTERNATIVES = [(MEAN_GAINS, GEOMETRY), (("noise_power",), ("noise_density",))]
# For each name, those that set the same thing in another way.
RIVALS: dict[str, tuple[str, ...]] = {name: PAIRS.get(name, ()) for name in NAMES}
for _one, _other in [*_ALTERNATIVES, *(pair[::-1] for pair in _ALTERNATIVES)]:
    RIVALS |= {name: _other + RIVALS[name] for name in _one}

_DEFAULTS = {name: p.default for name, p in PARAMETERS.items() if p.default is not None}
_PLAIN_DEFAULTS = {name: value for name, value in _DEFAULTS.items() if name not in GEOMETRY}
_PEAK_OF = {
    "user_weight_1": "user_peak_power_1",
    "user_weight_2": "user_peak_power_2",
    "relay_weight": "relay_peak_power",
}
_LEAST_WEIGHT = 1e-12


def canonical(values: Mapping[str, Any]) -> dict[str, Any]:
    """Check names against each other, drop what is not given, and recognise a noise density."""
    for name in values:
        if name not in RIVALS:
            raise InputError(f"{name} is not a parameter; {suggestion(str(name), NAMES)}")
    given = {name: as_typed(value) for name, value in values.items() if value is not None}
    if "noise_density" in values and all(name in values for name in GEOMETRY + MEAN_GAINS[1:]):
        given = _settings_of_a_copy(given)
    if "noise_power" in given and "noise_density" not in given and is_density(given["noise_power"]):
        given["noise_density"] = given.pop("noise_power")
    for name in given:
        for rival in RIVALS[name]:
            if rival in given:
                raise InputError(f"{flag(name)} and {flag(rival)} set the same thing; give one")
    return given


def _settings_of_a_copy(fields: Mapping[str, Any]) -> dict[str, Any]:
    """All the fields of a Scenario, as `vars` or `asdict` gives them, less those that follow."""

    def differ(value: Any, other: Any) -> bool:
        return not isinstance(value, float | str) or value != other

    kept = dict(fields)
    for pair, members in PAIRS.items():
        if pair in kept and all(member in kept for member in members):
            first, second = (kept[member] for member in members)
            if pair in READABLE_PAIRS and differ(first, second):
                del kept[pair]
                continue
            if pair in READABLE_PAIRS and differ(kept[pair], first):
                warn(f"{pair} overrides {' and '.join(members)}; to use them, give {pair}=None")
            del kept[members[0]], kept[members[1]]
    sources = [name for name in ("noise_density", *GEOMETRY) if name in kept]
    derived = {rival: kept.pop(rival) for x in sources for rival in RIVALS[x] if rival in kept}
    inputs = {name: kept[name] for name in (*sources, "bandwidth") if name in kept}
    if derived and not any(map(is_axis, inputs.values())):
        expected = resolve({name: parse(name, value)[0] for name, value in inputs.items()})
        for name in (name for name in derived if differ(derived[name], expected.get(name))):
            warn(f"{name} follows from {', '.join(RIVALS[name])}, so its own value is not used")
    defaults = {name: declaration(name).default for name in kept if name not in sources}
    return {name: value for name, value in kept.items() if differ(value, defaults.get(name))}


def override(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply changes, dropping whatever in the base they replace in another way."""
    merged, changes = dict(base), canonical(changes)
    for pair in PAIRS.keys() & merged:
        if any(member in changes for member in PAIRS[pair]):
            merged.update(dict.fromkeys(PAIRS[pair], merged.pop(pair)))
    for name in changes:
        for rival in RIVALS[name]:
            merged.pop(rival, None)
    return merged | changes


def expand_pairs(values: Mapping[str, Any]) -> dict[str, Any]:
    return {member: value for name, value in values.items() for member in PAIRS.get(name, [name])}


def with_defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    """Add the default of every parameter that is in use and follows from no other."""
    values = dict(_PLAIN_DEFAULTS if given.keys().isdisjoint(GEOMETRY) else _DEFAULTS)
    for name in given:
        for rival in RIVALS[name]:
            values.pop(rival, None)
    values.update(given)
    return values


def resolve(given: Mapping[str, float]) -> dict[str, float]:
    """All parameters of one point, with those that follow from a density or a geometry."""
    values = with_defaults(expand_pairs(given))
    if "noise_density" in values:
        values["noise_power"] = values["noise_density"] * values["bandwidth"]
    if "distance" in values:
        position = values["relay_position"]
        for name, fraction in zip(PAIRS["mean_gain"], (position, 1 - position), strict=True):
            loss = (values["distance"] * fraction) ** values["path_loss_exponent"]
            values[name] = values["reference_gain"] / loss
            if not PARAMETERS[name].admits(values[name]):
                raise InputError(
                    f"the geometry gives a {name} of {values[name]:g}, "
                    f"which must be from {PARAMETERS[name].allowed}"
                )
    for weight, peak in _PEAK_OF.items():
        if 0 < values[weight] < _LEAST_WEIGHT:
            raise bad_value(weight, values[weight], f"must be 0, or at least {_LEAST_WEIGHT:g}")
        if values[weight] == 0 and values[peak] == math.inf:
            reason = f"a node whose energy is free would send at infinite power; give {flag(peak)}"
            raise bad_value(weight, 0, reason)
    return values
