"""The system's parameters. Each is declared once, as a field of `Scenario`."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from mcsim._base import units
from mcsim._base.errors import InputError, bad_value, flag, public, suggestion


@dataclasses.dataclass(frozen=True)
class Parameter:
    symbol: str
    unit: str  # "1" is a power ratio, which may be given in dB
    default: float | None
    low: float
    high: float
    help: str

    @property
    def allowed(self) -> str:
        unit = "" if self.unit in ("", "1") else f" {self.unit}"
        return f"{self.low:g} to {min(self.high, 1e30):.10g}{unit}" + (
            ", or inf" if self.high == math.inf else ""
        )

    def admits(self, value: float) -> bool:
        return self.low <= value <= min(self.high, 1e30) or value == self.high


def _declare(*declaration: Any) -> Any:
    return dataclasses.field(metadata={"parameter": Parameter(*declaration)})


class _ReadFromScenario(float):
    """A value read from a Scenario. It yields to a new value that sets the same thing."""


class _Implied(_ReadFromScenario):
    """A default, or a value that follows from the others: nobody has asked for it."""


# What the command line and scenario files sweep unless they name a deadline.
PAPER_DEADLINES = "0.4:1.2:0.1"
# These names set both users' parameters together.
PAIRS = {name: (f"{name}_1", f"{name}_2") for name in ("task_bits", "mean_gain")}
GEOMETRY = ("distance", "relay_position", "path_loss_exponent", "reference_gain")
MEAN_GAINS = ("mean_gain", *PAIRS["mean_gain"])
_ALTERNATIVES = [(MEAN_GAINS, GEOMETRY), (("noise_power",), ("noise_density",))]


@public
@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Scenario:
    """One system: frozen, validated, and in SI units. The defaults are the paper's.

    Give parameters by keyword, as SI numbers or as text with units. `task_bits` and `mean_gain`
    set both users. `dataclasses.replace` makes a changed copy.

    >>> mcsim.Scenario(deadline="700 ms", relay_cpu="0.8 GHz").relay_cpu
    800000000.0
    """

    deadline: float = _declare("T", "s", 0.7, 1e-12, 1e12, "Deadline for the whole exchange")
    bandwidth: float = _declare("B", "Hz", 1e6, 1.0, 1e15, "Bandwidth")
    noise_power: float = _declare("sigma^2", "W", 1e-9, 1e-30, 1e15, "Noise power")
    noise_density: float | None = _declare(
        "N_0", "W/Hz", None, 1e-30, 1.0, "Noise density, which sets the noise power to N_0 B"
    )
    task_bits_1: float = _declare("L_1", "bit", 1.8e5, 1.0, 1e18, "User 1's task length")
    task_bits_2: float = _declare("L_2", "bit", 1.8e5, 1.0, 1e18, "User 2's task length")
    cycles_per_bit: float = _declare("k", "cycle/bit", 1e3, 1e-3, 1e12, "CPU cycles per bit")
    user_cpu: float = _declare("F_u", "Hz", 3e8, 1.0, 1e18, "Users' CPU speed")
    relay_cpu: float = _declare("F_r", "Hz", 6e8, 1.0, 1e18, "Relay's CPU speed")
    user_capacitance: float = _declare(
        "eta_u", "J/(cycle Hz^2)", 1e-28, 0.0, 1.0, "Users' effective capacitance"
    )
    relay_capacitance: float = _declare(
        "eta_r", "J/(cycle Hz^2)", 1e-28, 0.0, 1.0, "Relay's effective capacitance"
    )
    mean_gain_1: float = _declare("G_1", "1", 1e-6, 0.0, 1e12, "Mean gain of user 1's links")
    mean_gain_2: float = _declare("G_2", "1", 1e-6, 0.0, 1e12, "Mean gain of user 2's links")
    user_peak_power: float = _declare("P_u", "W", math.inf, 0.0, math.inf, "Users' peak power")
    relay_peak_power: float = _declare("P_r", "W", math.inf, 0.0, math.inf, "Relay's peak power")
    # Giving any of these switches geometry on, and the rest then take their defaults.
    distance: float | None = _declare("d", "m", 20.0, 1e-6, 1e12, "Distance between the users")
    relay_position: float | None = _declare(
        "p", "", 0.5, 1e-6, 1 - 1e-6, "Relay's position, between user 1 at 0 and user 2 at 1"
    )
    path_loss_exponent: float | None = _declare("n", "", 3.0, 0.0, 10.0, "Path-loss exponent")
    reference_gain: float | None = _declare("G_0", "1", 1e-3, 0.0, 1e12, "Mean gain at 1 m")

    def __init__(self, **parameters: float | str | None) -> None:
        # `dataclasses.replace` passes the old values along with the new.
        held = {name: x for name, x in parameters.items() if isinstance(x, _ReadFromScenario)}
        new = {name: x for name, x in parameters.items() if name not in held}
        given = {}
        for name, value in override(canonical(held), new).items():
            if units.is_axis(value):
                raise bad_value(name, value, "a Scenario takes one value; sweep lists in run()")
            given[name] = _ReadFromScenario(parse(name, value)[0])
        resolved = resolve(expand_pairs(given))
        for name in PARAMETERS:
            object.__setattr__(self, name, resolved.get(name))

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={value!r}" for name, value in given_values(self).items())
        return f"Scenario({given})"


PARAMETERS: dict[str, Parameter] = {
    field.name: field.metadata["parameter"] for field in dataclasses.fields(Scenario)
}
# Every name that can be set or swept, in the order that sweep axes take.
NAMES = tuple(
    dict.fromkeys(
        name for parameter in PARAMETERS for name in (parameter.removesuffix("_1"), parameter)
    )
)


def declaration(name: str) -> Parameter:
    return PARAMETERS[PAIRS[name][0] if name in PAIRS else name]


def given_values(scenario: Scenario) -> dict[str, Any]:
    """The parameters that somebody has set."""
    return canonical(vars(scenario))


def _rivals(name: str) -> tuple[str, ...]:
    """The names that set the same thing in another way."""
    for one, other in _ALTERNATIVES:
        if name in one + other:
            return (other if name in one else one) + PAIRS.get(name, ())
    return PAIRS.get(name, ())


def _is_implied(name: str, values: Mapping[str, Any]) -> bool:
    """Whether the value would come about by itself, which a borrowed one may not."""
    has_rival = any(type(values.get(rival)) is _ReadFromScenario for rival in _rivals(name))
    value = values[name]
    return isinstance(value, _Implied) and (has_rival or value == declaration(name).default)


def canonical(values: Mapping[str, Any]) -> dict[str, Any]:
    """Check names against each other, drop what is not given, and recognise a noise density."""
    given = {}
    for name, value in values.items():
        if name not in NAMES:
            raise InputError(f"{name} is not a parameter; {suggestion(str(name), NAMES)}")
        if value is not None and not _is_implied(name, values):
            given[name] = value
    if "noise_density" not in given and units.is_density(given.get("noise_power")):
        given["noise_density"] = given.pop("noise_power")
    for name in given:
        for rival in _rivals(name):
            if rival in given:
                raise InputError(f"{flag(name)} and {flag(rival)} set the same thing; give one")
    return given


def override(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply changes, dropping whatever in the base they replace in another way."""
    merged, changes = dict(base), canonical(changes)
    for pair, members in PAIRS.items():
        if pair in merged and any(member in changes for member in members):
            merged.update(dict.fromkeys(members, merged.pop(pair)))
    for name in changes:
        for rival in _rivals(name):
            merged.pop(rival, None)
    return merged | changes


def parse(name: str, value: object) -> tuple[float, ...]:
    """The validated SI values of one parameter."""
    parameter = declaration(name)
    try:
        values = units.parse_values(value, parameter.unit)
    except ValueError as error:
        raise bad_value(name, value, str(error)) from None
    for number in values:
        if not parameter.admits(number):
            reason = f"{number:g} is out of range; " if len(values) > 1 else ""
            hint = " (for decibels, add the unit)" if number < 0 and parameter.unit in "1W" else ""
            raise bad_value(name, value, f"{reason}must be from {parameter.allowed}{hint}")
    return values


def expand_pairs(values: Mapping[str, Any]) -> dict[str, Any]:
    return {member: value for name, value in values.items() for member in PAIRS.get(name, [name])}


def with_defaults(given: Mapping[str, Any]) -> dict[str, Any]:
    """Add the default of every parameter that is in use and follows from no other."""
    unused = {rival for name in given for rival in _rivals(name)}
    if not any(name in given for name in GEOMETRY):
        unused.update(GEOMETRY)
    defaults = {
        name: _Implied(parameter.default)
        for name, parameter in PARAMETERS.items()
        if parameter.default is not None and name not in unused
    }
    return defaults | dict(given)


def resolve(given: Mapping[str, float]) -> dict[str, float]:
    """All parameters of one point, with those that follow from a density or a geometry."""
    values = with_defaults(given)
    if "noise_density" in values:
        values["noise_power"] = _Implied(values["noise_density"] * values["bandwidth"])
    if "distance" in values:
        position = values["relay_position"]
        for name, fraction in zip(PAIRS["mean_gain"], (position, 1 - position), strict=True):
            loss = (values["distance"] * fraction) ** values["path_loss_exponent"]
            values[name] = _Implied(values["reference_gain"] / loss)
            if not PARAMETERS[name].admits(values[name]):
                raise InputError(
                    f"the geometry gives a {name} of {values[name]:g}, "
                    f"which must be from {PARAMETERS[name].allowed}"
                )
    return values


def parameter_help(name: str, default: str = "") -> str:
    """One line with the meaning, the SI unit and the default."""
    parameter = declaration(name)
    text = f"Both {' and '.join(PAIRS[name])}, as one axis" if name in PAIRS else parameter.help
    text += "." if parameter.unit in ("", "1") else f", in {parameter.unit}."
    if parameter.default is None:
        return text
    default = default or units.show(parameter.default, parameter.unit)
    return f"{text} [{'with geometry: ' * (name in GEOMETRY)}{default}]"


def keyword_help(lines: Mapping[str, str]) -> str:
    """A table to end a docstring with."""
    return "\n    Keywords:\n" + "".join(f"    {name:<22}{text}\n" for name, text in lines.items())


PARAMETER_HELP = {name: parameter_help(name) for name in NAMES}
Scenario.__doc__ = f"{Scenario.__doc__}{keyword_help(PARAMETER_HELP)}"
