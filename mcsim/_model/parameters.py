"""The system's parameters. Each is one record, from which its flag, key and column follow."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mcsim._base import units
from mcsim._base.arrays import as_array
from mcsim._base.errors import InputError, bad_value
from mcsim._base.parsers import comma_list, one_of, parsed
from mcsim._base.units import parse_value
from mcsim._base.unlikely_input import likely_meaning, warn_of_unlikely_values
from mcsim_kernels.array_types import Floats


class Parameter(NamedTuple):
    symbol: str
    unit: str  # "1" is a power ratio, which may be given in dB
    default: float | None
    low: float  # The range includes both `low` and `high`.
    high: float
    help: str
    choices: tuple[str, ...] = ()  # The words of a choice, whose value is the word's position.
    may_be_absent: bool = False  # whether inf is allowed too, although `high` is finite

    @property
    def admits_infinity(self) -> bool:
        return self.may_be_absent or self.high == math.inf

    @property
    def highest_finite(self) -> float:
        return min(self.high, 1e30)

    @property
    def closed_range(self) -> tuple[float, float]:
        """The range with the ends that it stops just short of: 0, and 1 for a position."""
        return min(self.low, 0.0), float(math.ceil(self.highest_finite))

    @property
    def allowed(self) -> str:
        if self.choices:
            return ", ".join(self.choices)
        unit = "" if self.unit in ("", "1") else f" {self.unit}"
        limits = f"{self.low:g} to {self.highest_finite:.10g}{unit}"
        return f"{limits}, or inf" if self.admits_infinity else limits

    def admits(self, value: Any) -> Any:
        """For a number, or for each of an array."""
        is_in_finite_range = (self.low <= value) & (value <= self.highest_finite)
        return is_in_finite_range | ((value == math.inf) & self.admits_infinity)

    def public(self, value: Any) -> Any:
        """A value or an axis as users see it: a choice is its word."""
        if isinstance(value, tuple):
            return tuple(map(self.public, value))
        return self.choices[int(value)] if self.choices else value

    def show(self, value: float, digits: int = 10) -> str:
        return self.public(value) if self.choices else units.show(value, self.unit, digits)


def _each_user(
    name: str, symbol: str, unit: str, default: float, low: float, high: float, help: str
) -> dict[str, Parameter]:
    return {
        f"{name}_{user}": Parameter(f"{symbol}_{user}", unit, default, low, high, help.format(user))
        for user in (1, 2)
    }


_ETA = "J/(cycle Hz^2)"  # the unit of a capacitance
_INF = math.inf
_DVFS = ("none", "users", "relay", "all")
PARAMETERS = {  # symbol, unit, default, low, high, help
    "deadline": Parameter(
        "T", "s", 0.7, 1e-12, 1e12, "Deadline for the whole exchange", may_be_absent=True
    ),
    "bandwidth": Parameter("B", "Hz", 1e6, 1.0, 1e15, "Bandwidth"),
    "noise_power": Parameter("sigma^2", "W", 1e-9, 1e-30, 1e15, "Noise power"),
    "noise_density": Parameter("N_0", "W/Hz", None, 1e-30, 1.0, "Noise power per hertz"),
    **_each_user("task_bits", "L", "bit", 1.8e5, 1.0, 1e18, "User {}'s task length"),
    "cycles_per_bit": Parameter("k", "cycle/bit", 1e3, 1e-3, 1e12, "CPU cycles per bit"),
    **_each_user("user_cpu", "F", "Hz", 3e8, 1.0, 1e18, "User {}'s CPU speed"),
    "relay_cpu": Parameter("F_r", "Hz", 6e8, 1.0, 1e18, "Relay's CPU speed"),
    **_each_user("user_capacitance", "eta", _ETA, 1e-28, 0.0, 1.0, "User {}'s capacitance"),
    "relay_capacitance": Parameter("eta_r", _ETA, 1e-28, 0.0, 1.0, "Relay's capacitance"),
    **_each_user("mean_gain", "G", "1", 1e-6, 0.0, 1e12, "Mean gain of user {}'s links"),
    **_each_user("user_peak_power", "P", "W", _INF, 0.0, _INF, "User {}'s peak power"),
    "relay_peak_power": Parameter("P_r", "W", _INF, 0.0, _INF, "Relay's peak power"),
    "distance": Parameter("d", "m", 20.0, 1e-6, 1e12, "Distance between the users"),
    "relay_position": Parameter(
        "p", "", 0.5, 1e-6, 1 - 1e-6, "Relay's position, between user 1 at 0 and user 2 at 1"
    ),
    "path_loss_exponent": Parameter("n", "", 3.0, 0.0, 10.0, "Path-loss exponent"),
    "reference_gain": Parameter("G_0", "1", 1e-3, 0.0, 1e12, "Mean gain at 1 m"),
    **_each_user("user_weight", "w", "", 1.0, 0.0, 1e12, "Weight of user {}'s energy"),
    "relay_weight": Parameter("w_r", "", 1.0, 0.0, 1e12, "Weight of the relay's energy"),
    "user_circuit_power": Parameter("P_u", "W", 0.0, 0.0, 1e12, "A user's circuit power"),
    "relay_circuit_power": Parameter("P_r", "W", 0.0, 0.0, 1e12, "Relay's circuit power"),
    "amplifier_efficiency": Parameter("epsilon", "", 1.0, 1e-6, 1.0, "Amplifiers' efficiency"),
    "dvfs": Parameter("", "", 0.0, 0.0, 3.0, "The CPUs that may run below their speed", _DVFS),
    "delay_weight": Parameter("lambda", "W", 0.0, 0.0, 1e12, "Cost of one second of delay"),
}

# These names set both users' parameters together.
PAIRS = {
    pair: (f"{pair}_1", f"{pair}_2")
    for pair in (name.removesuffix("_1") for name in PARAMETERS if name.endswith("_1"))
}
PAIR_OF = {member: pair for pair, members in PAIRS.items() for member in members}
# These pairs can also be read, wherever the users are alike.
READABLE_PAIRS = ("user_cpu", "user_capacitance", "user_peak_power")
# Every name that can be set or swept, in the order that sweep axes take.
NAMES = tuple(dict.fromkeys(x for name in PARAMETERS for x in (PAIR_OF.get(name, name), name)))
# Giving any of these switches geometry on, and the rest then take their defaults.
GEOMETRY = ("distance", "relay_position", "path_loss_exponent", "reference_gain")
MEAN_GAINS = ("mean_gain", *PAIRS["mean_gain"])
# The paper has none of these, so they are shown only where they are set.
BEYOND_THE_PAPER = NAMES[NAMES.index("user_weight") :]
# Programs of 1.2.0 were free to give these names to parameters of their own.
ADDED_LATER = NAMES[NAMES.index("delay_weight") :]
# What the command line and scenario files sweep unless they name a deadline.
PAPER_DEADLINES = "0.4:1.2:0.1"


def declaration(name: str) -> Parameter:
    return PARAMETERS[PAIRS[name][0] if name in PAIRS else name]


def members_of(name: str) -> tuple[str, ...]:
    """The parameters that a name sets: both users' for a pair, or else itself."""
    return PAIRS.get(name, (name,))


def _parse_choices(name: str, value: object) -> tuple[float, ...]:
    choices = declaration(name).choices
    choose = one_of(*choices)

    def words_in(written: object) -> list[str]:
        return [choose(word) for word in comma_list(written) or [""]]

    return tuple(float(choices.index(word)) for word in parsed(name, value, words_in))


def parse(name: str, value: object) -> tuple[float, ...]:
    """The validated SI values of one parameter."""
    parameter = declaration(name)
    if parameter.choices:
        return _parse_choices(name, value)
    if type(value) is float and parameter.admits(value):
        return (value,)
    try:
        values = units.parse_values(value, parameter.unit)
    except ValueError as error:
        raise bad_value(name, value, str(error)) from None
    for number in values:
        if parameter.admits(number):
            continue
        reason = f"must be from {parameter.allowed}"
        if len(values) > 1:
            reason = f"{number:g} is out of range; {reason}"
        if hint := likely_meaning(name, parameter.unit, value, number):
            reason = f"{reason}; {hint}"
        raise bad_value(name, value, reason)
    return values


def warn_if_unlikely(name: str, written: Any, values: tuple[float, ...]) -> None:
    """Warn if what `parse` has accepted was probably not meant."""
    if not declaration(name).choices:
        warn_of_unlikely_values(name, declaration(name).unit, written, values)


def parameter_help(name: str, default: str = "") -> str:
    """One line with the meaning, the SI unit and the default."""
    parameter = declaration(name)
    text = f"Both {' and '.join(PAIRS[name])}, as one axis" if name in PAIRS else parameter.help
    if parameter.choices:
        text += f": {parameter.allowed}"
    if parameter.unit == "1":
        text += ", as a ratio or in dB"
    elif parameter.unit:
        text += f", in {parameter.unit}"
    if parameter.default is None:
        return f"{text}. [none]"
    default = default or parameter.show(parameter.default)
    if name in GEOMETRY:
        return f"{text}. [with geometry: {default}]"
    return f"{text}. [{default}]"


def keyword_help(lines: Mapping[str, str]) -> str:
    """A table to end a docstring with."""
    return "\n    Keywords:\n" + "".join(f"    {name:<22}{text}\n" for name, text in lines.items())


PARAMETER_HELP = {name: parameter_help(name) for name in NAMES}


def _from_text(name: str, items: Any) -> Floats:
    values = np.empty(len(items))
    for index, item in enumerate(items):
        try:
            values[index] = parse_value(item, declaration(name).unit)
        except ValueError as error:
            raise InputError(f"{name}[{index}] is {item!r}: {error}") from None
    return values


def parse_array(name: str, value: Any) -> Floats:
    """A value for each draw: validated, in SI units, and as a copy that cannot be changed."""
    parameter = declaration(name)
    if parameter.choices:
        raise InputError(f"{name} is a choice, which all draws share; give one of its words")
    if isinstance(value, np.ma.MaskedArray) and np.any(value.mask):
        raise InputError(f"{name}[{np.flatnonzero(value.mask)[0]}] is masked; give every value")
    try:
        array = as_array(value, parameter.unit, 1)
    except InputError as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    if array.ndim != 1:
        raise InputError(f"{name} must be a number or have shape (n,), not {array.shape}")
    if array.dtype.kind in "UO":
        array = _from_text(name, array.tolist())
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must be real numbers, not {array.dtype}")
    array = np.array(array, np.float64, order="C")
    array.flags.writeable = False
    if not array.size:
        return array
    least, greatest = float(array.min()), float(array.max())
    if not (parameter.admits(least) and greatest <= parameter.highest_finite):
        is_valid = parameter.admits(array)  # An infinite value may yet be one.
        if not is_valid.all():
            index = is_valid.argmin()
            raise InputError(
                f"{name}[{index}] is {array[index]:g}, and must be from {parameter.allowed}"
            )
    warn_if_unlikely(name, [least, greatest], (least, greatest))
    return array


def common_length(values: Mapping[str, Any]) -> int | None:
    """That of the arrays among these values, or None if all are numbers."""
    lengths = {name: len(x) for name, x in values.items() if isinstance(x, np.ndarray)}
    if not lengths:
        return None
    (first, length), *others = lengths.items()
    for name, other in others:
        if other != length:
            raise InputError(
                f"{first} has {length:,} values and {name} has {other:,}; "
                "the arrays of a Scenario need one length"
            )
    return length
