"""The values of a setting: numbers, distributions, or lists of them."""

import math
import numbers
import re
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from mcsim._base.errors import InputError, bad_value, warn
from mcsim._base.units import MAX_POINTS, is_axis, is_written_in, show
from mcsim._base.user_code import names_existing_code
from mcsim._model.distribution_text import names_distribution, parse_distribution
from mcsim._model.distributions import OWN, Distribution, mean_of
from mcsim._model.own_distribution import titled
from mcsim._model.parameters import (
    NAMES,
    PAIR_OF,
    PAIRS,
    READABLE_PAIRS,
    Parameter,
    declaration,
    members_of,
    parse,
    warn_if_unlikely,
)
from mcsim._model.settings import expand_pairs, with_defaults

Value = float | str | Distribution  # Text is a fading model, or a `Label`.
Setting = Any  # A Value, or a tuple of them if it is swept.

LABEL = "label"  # names the rows of a user's table of points, and is their axis

TRACE_ADVICE = (
    ". A list is a sweep; for a value in each trial, give a trace: "
    "a Scenario with arrays, or --trace"
)

_COMMA_IN_A_NUMBER = re.compile(r":\s*[+-]?\d+,\d+(?![\d.e])")
_NEGLIGIBLE_CHANCE = 1e-12  # once in the most trials that a run can have
MOST_ANTENNAS = 1024
CHANNEL_PARAMETERS = {
    "fading": Parameter("", "", None, 0.0, math.inf, "Fading"),
    "shadowing": Parameter("sigma_s", "dB", 0.0, 0.0, 30.0, "Shadowing"),
    "relay_antennas": Parameter("N", "", 1.0, 1.0, MOST_ANTENNAS, "Relay's antennas"),
}
# What rows of several runs may differ in, besides their points. The others are words.
RUN_PARAMETERS = {
    name: Parameter("", "J" if name == "energy_budget" else "", None, 0.0, math.inf, name)
    for name in ("channels", "reciprocal", "solver", "shard", "seed", "energy_budget")
}


class OwnName(str):
    """The name of a user's own parameter, where the system has since got one of that name.

    It equals the plain name, but has neither the unit nor the meaning of the system's.
    """

    __slots__ = ()


class Label(str):
    """The text that names a row of a table of points."""

    row: float = 0  # its place there, by which a figure orders it


def labels_of(names: Sequence[Any]) -> tuple[Value, ...]:
    """Numbers if all are numbers, and otherwise text."""
    if all(isinstance(name, numbers.Real) and not isinstance(name, bool) for name in names):
        return tuple(map(float, names))
    labels = tuple(map(Label, names))
    for row, label in enumerate(labels):
        label.row = row
    return labels


def is_system_parameter(name: str) -> bool:
    return name in NAMES and not isinstance(name, OwnName)


def is_own_parameter(name: str) -> bool:
    return not (is_system_parameter(name) or name in CHANNEL_PARAMETERS or name in RUN_PARAMETERS)


def declared(name: str) -> Parameter:
    """Of the system, of the channel, of a run, or else the user's own."""
    if is_system_parameter(name):
        return declaration(name)
    known = CHANNEL_PARAMETERS.get(name) or RUN_PARAMETERS.get(name)
    return known or Parameter("", "", None, -math.inf, math.inf, name)


def items_of(written: Any) -> list[Any]:
    """The items of a list, whether it is text or a sequence. Anything else is one item."""
    if isinstance(written, str):
        # A user's distribution may have commas in its title, or in the name of its file.
        is_one = written.startswith(f"{OWN}:") or names_existing_code(written)
        return [written] if is_one else written.split(",")
    holds_text = isinstance(written, np.ndarray) and written.ndim and written.dtype.kind in "OU"
    if isinstance(written, list | tuple) or holds_text:
        return list(written)
    return [written]


def has_distributions(written: Any) -> bool:
    return any(map(names_distribution, items_of(written)))


def is_swept(written: Any) -> bool:
    """Whether this is an axis. The colons of a distribution make no range."""
    if isinstance(written, str) and names_distribution(written):
        return len(items_of(written)) > 1
    return not names_distribution(written) and is_axis(written)


def trace_advice(written: Any) -> str:
    """What to add where a list is refused as a sweep. Text is too short to hold a trace."""
    if isinstance(written, str) or not (is_axis(written) and hasattr(written, "__len__")):
        return ""
    is_too_long = len(written) > MAX_POINTS
    return TRACE_ADVICE if is_too_long or len(set(map(str, written))) < len(written) else ""


def parse_items(name: str, written: Any) -> tuple[float | Distribution, ...]:
    """The SI values and the distributions of one of the system's parameters."""
    if not has_distributions(written):
        try:
            return parse(name, written)
        except InputError as error:
            raise InputError(f"{error}{trace_advice(written)}") from None
    values: list[float | Distribution] = []
    items = items_of(written)
    for place, item in enumerate(items):
        if not names_distribution(item):
            values += parse(name, item)
            continue
        try:
            distribution = parse_distribution(item, declaration(name))
        except ValueError as error:
            shown = item if isinstance(item, str) else "<distribution>"
            raise bad_value(name, shown, str(error)) from None
        is_new = not any(item is earlier for earlier in items[:place])
        if distribution.is_own and is_new and distribution.words in map(str, values):
            # Two of a user's distributions may differ although their titles are alike.
            distribution = titled(distribution, f"{distribution.words} {place + 1}")
        values.append(distribution)
    if len(values) > MAX_POINTS:
        raise bad_value(name, written, f"the limit is {MAX_POINTS:,} points")
    return tuple(values)


def parse_setting(name: str, written: Any) -> Setting:
    values = parse_items(name, written)
    if len(set(values)) < len(values):
        raise bad_value(
            name, written, f"a value is repeated; give each once{trace_advice(written)}"
        )
    return values if is_swept(written) else values[0]


def warn_if_unlikely_setting(
    name: str, written: Any, values: tuple[float | Distribution, ...]
) -> None:
    """Warn if what `parse_items` has accepted was probably not meant."""
    means = tuple(map(mean_of, values))
    warn_if_unlikely(name, list(means) if has_distributions(written) else written, means)
    is_distribution_text = isinstance(written, str) and names_distribution(written)
    if is_distribution_text and _COMMA_IN_A_NUMBER.search(written):
        reason = f"a comma separates values, so this runs {show_setting(name, values)}"
        warn(str(bad_value(name, written, reason)))


def is_given_in_dbm(name: str, written: Any) -> bool:
    """A Scenario holds only watts, so there a power counts that is round in dBm alone."""
    if declaration(name).unit != "W":
        return False
    if type(written) is not float or not 0 < written < math.inf:
        return is_written_in("dBm", written)
    level = 10 * math.log10(written)
    return math.isclose(level, round(level, 1), rel_tol=1e-13) and round(level) % 10 != 0


def is_in_dbm(name: str, given_in_dbm: Collection[str]) -> bool:
    """Whether a power was given so, by itself or as that of both users."""
    return not {name, PAIR_OF.get(name), *members_of(name)}.isdisjoint(given_in_dbm)


def each_of(setting: Setting) -> tuple[Any, ...]:
    return setting if isinstance(setting, tuple) else (setting,)


def least_of(value: float | Distribution) -> float:
    """The least value that a run meets. A continuous distribution only touches its lower end."""
    if not isinstance(value, Distribution):
        return value
    if value.choices or not value.quantiles:
        return value.low
    return float(value.quantiles(np.array([_NEGLIGIBLE_CHANCE]))[0])


def greatest_of(value: float | Distribution) -> float:
    return value.high if isinstance(value, Distribution) else value


def for_a_file(name: str, setting: Setting) -> Any:
    """Plain numbers and text, which read back as the same setting."""
    if isinstance(setting, tuple):
        return tuple(for_a_file(name, value) for value in setting)
    return setting.text if isinstance(setting, Distribution) else declared(name).public(setting)


def public_values(name: str, values: tuple[Value, ...], is_label: bool) -> tuple[Any, ...]:
    """For programs: numbers, distributions' means, or words."""
    if isinstance(values[0], str):
        return tuple(map(str, values))
    means = tuple(map(mean_of, values))
    are_counts = name == "relay_antennas" or (is_label and all(x.is_integer() for x in means))
    return tuple(map(int, means)) if are_counts else tuple(map(declared(name).public, means))


def has_delay_weight(parameters: Mapping[str, Setting]) -> bool:
    """Whether any point has one that is or may be above 0."""
    return max(map(greatest_of, each_of(parameters.get("delay_weight", 0.0)))) > 0


def completed(parameters: Mapping[str, Setting]) -> dict[str, Setting]:
    """With defaults, in the declared order, and with one name where both users are alike."""
    swept = {name: value for name, value in parameters.items() if isinstance(value, tuple)}
    fixed = {name: value for name, value in parameters.items() if name not in swept}
    complete = with_defaults(expand_pairs(fixed) | swept)
    for pair in READABLE_PAIRS:
        first, second = PAIRS[pair]
        is_fixed = isinstance(complete.get(first), float | Distribution)
        if is_fixed and complete[first] == complete.get(second):
            complete[pair] = complete.pop(first)
            del complete[second]
    return {name: complete[name] for name in NAMES if name in complete}


def show_setting(name: str, value: Any, digits: int = 10, in_dbm: bool = False) -> str:
    if value is None:
        return "not set"
    if name == "scheme":
        return ",".join(value)
    if isinstance(value, float):
        return show(value, "dBm", digits) if in_dbm else declared(name).show(value, digits)
    if not isinstance(value, tuple):
        return str(value)
    show_one = partial(show_setting, name, in_dbm=in_dbm)
    if len(value) <= 4:
        return f"[{', '.join(map(show_one, value))}]"
    first, second, last = (show_one(value[index]) for index in (0, 1, -1))
    return f"[{first}, {second}, ... {last}: {len(value)} values]"
