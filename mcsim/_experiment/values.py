"""The values of a setting: numbers, laws, or lists of them."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcsim._base.errors import bad_value, warn
from mcsim._base.units import MAX_POINTS, is_axis
from mcsim._model.distribution_text import names_distribution, parse_distribution
from mcsim._model.distributions import OWN, Distribution, mean_of
from mcsim._model.own_distribution import titled
from mcsim._model.parameters import NAMES, Parameter, declaration, doubt, parse
from mcsim._user_code.loading import names_existing_code

Value = float | str | Distribution  # Text is a fading law.
Setting = Any  # A Value, or a tuple of them, which is a sweep axis.

_COMMA_IN_A_NUMBER = re.compile(r":\s*[+-]?\d+,\d+(?![\d.e])")
MOST_ANTENNAS = 1024
CHANNEL_PARAMETERS = {
    "fading": Parameter("", "", None, 0.0, math.inf, "Fading"),
    "shadowing": Parameter("sigma_s", "dB", 0.0, 0.0, 30.0, "Shadowing"),
    "relay_antennas": Parameter("N", "", 1.0, 1.0, MOST_ANTENNAS, "Relay's antennas"),
}


def declared(name: str) -> Parameter:
    """Of the system, of the channel, or else the user's own."""
    if name in NAMES:
        return declaration(name)
    return CHANNEL_PARAMETERS.get(name) or Parameter("", "", None, -math.inf, math.inf, name)


def items_of(written: Any) -> list[Any]:
    if not isinstance(written, str):
        holds_text = isinstance(written, np.ndarray) and written.ndim and written.dtype.kind in "OU"
        is_list = isinstance(written, list | tuple) or holds_text
        return list(written) if is_list else [written]
    is_one = written.startswith(f"{OWN}:") or names_existing_code(written)
    return [written] if is_one else written.split(",")


def has_distributions(written: Any) -> bool:
    return any(map(names_distribution, items_of(written)))


def is_swept(written: Any) -> bool:
    """Whether this is an axis. The colons of a law make no range."""
    if isinstance(written, str) and names_distribution(written):
        return len(items_of(written)) > 1
    return not names_distribution(written) and is_axis(written)


def parse_values(name: str, written: Any) -> tuple[float | Distribution, ...]:
    """The SI values and the laws of one of the system's parameters."""
    if not has_distributions(written):
        return parse(name, written)
    values: list[float | Distribution] = []
    for place, item in enumerate(items := items_of(written)):
        if not names_distribution(item):
            values += parse(name, item)
            continue
        try:
            law = parse_distribution(item, declaration(name))
        except ValueError as error:
            shown = item if isinstance(item, str) else "<distribution>"
            raise bad_value(name, shown, str(error)) from None
        is_new = not any(item is other for other in items[:place])
        if law.is_own and is_new and law.words in map(str, values):
            law = titled(law, f"{law.words} {place + 1}")  # Alike in name, but not in law.
        values.append(law)
    if len(values) > MAX_POINTS:
        raise bad_value(name, written, f"the limit is {MAX_POINTS:,} points")
    return tuple(values)


def as_setting(name: str, written: Any, values: tuple[Any, ...], is_list: bool) -> Setting:
    if len(set(values)) < len(values):
        raise bad_value(name, written, "a value is repeated; give each once")
    return values if is_list else values[0]


def parse_setting(name: str, written: Any) -> Setting:
    return as_setting(name, written, parse_values(name, written), is_swept(written))


def doubt_setting(name: str, written: Any, values: tuple[float | Distribution, ...]) -> None:
    means = tuple(map(mean_of, values))
    doubt(name, list(means) if has_distributions(written) else written, means)
    if (
        isinstance(written, str)
        and names_distribution(written)
        and _COMMA_IN_A_NUMBER.search(written)
    ):
        reason = f"a comma separates values, so this runs {show_setting(name, values)}"
        warn(str(bad_value(name, written, reason)))


def each_of(setting: Setting) -> tuple[Any, ...]:
    return setting if isinstance(setting, tuple) else (setting,)


def for_a_file(name: str, setting: Setting) -> Any:
    """Plain numbers and text, which read back as the same setting."""
    if isinstance(setting, tuple):
        return tuple(for_a_file(name, value) for value in setting)
    return setting.text if isinstance(setting, Distribution) else declared(name).public(setting)


def axes_among(settings: Mapping[str, Setting]) -> dict[str, tuple[Any, ...]]:
    return {name: axis for name, axis in settings.items() if isinstance(axis, tuple)}


def show_setting(name: str, value: Any, digits: int = 10) -> str:
    if value is None:
        return "not set"
    if name == "scheme":
        return ",".join(value)
    if not isinstance(value, tuple):
        return declared(name).show(value, digits) if isinstance(value, float) else str(value)
    shown = [show_setting(name, x) for x in (value if len(value) <= 4 else (*value[:2], value[-1]))]
    if len(value) <= 4:
        return f"[{', '.join(shown)}]"
    return f"[{shown[0]}, {shown[1]}, ... {shown[2]}: {len(value)} values]"
