"""Warn of a channel's or a policy's argument that has the name of one of mcsim's settings.

mcsim passes only parameters of the user's own as arguments, so such an argument keeps its default.
"""

import math
import numbers
from collections.abc import Callable, Collection, Mapping
from typing import Any

from mcsim._base.errors import warn
from mcsim._base.user_code import bound_keywords, optional_arguments
from mcsim._model.parameters import GEOMETRY, MEAN_GAINS, NAMES, PAIRS, READABLE_PAIRS
from mcsim._model.policy import functions_by_title
from mcsim._model.settings import expand_pairs
from .experiment import Experiment
from .options import Options
from .own_parameters import is_reserved
from .values import CHANNEL_PARAMETERS

_OPTIONS_OF_THE_DRAWS = (*CHANNEL_PARAMETERS, "reciprocal", "seed")
# How many arguments mcsim passes by position.
_CHANNEL_ARGUMENTS = len(("scenario", "rng", "n"))
_POLICY_ARGUMENTS = len(("scenario", "gains"))


def _settings_of(name: str) -> set[str]:
    """The settings that give a parameter its value."""
    settings = {name, *PAIRS.get(name, ())}
    settings.update(pair for pair, members in PAIRS.items() if name in members)
    if name in MEAN_GAINS:
        settings.update(GEOMETRY)
    if name == "noise_power":
        settings.add("noise_density")
    return settings


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real)


def _agrees(default: Any, value: Any) -> bool:
    return _is_number(default) and _is_number(value) and math.isclose(default, value)


def _is_misleading(
    name: str, default: Any, is_bound: bool, given: Collection[str], values: Mapping[str, Any]
) -> bool:
    in_run = [values[member] for member in PAIRS.get(name, [name]) if member in values]
    agrees = bool(in_run) and all(_agrees(default, value) for value in in_run)
    if not _settings_of(name).isdisjoint(given):
        return not (is_bound and agrees)  # A partial may be given the run's value on purpose.
    return name in NAMES and bool(in_run) and _is_number(default) and not agrees


def _advice(name: str, is_channel: bool) -> str:
    if name in PAIRS and name not in READABLE_PAIRS:
        return "read scenario.{} and scenario.{} instead".format(*PAIRS[name])
    if name in NAMES:
        return f"read scenario.{name} instead"
    if name == "seed" and is_channel:
        return "draw from rng instead"
    return "give the argument another name, and set that"


def warn_of_unset_arguments(
    options: Options, given: Collection[str], experiment: Experiment
) -> None:
    """`given` names what the run sets. The experiment also has the defaults of the rest."""
    values = expand_pairs(experiment.values)
    values |= {"reciprocal": experiment.reciprocal, "seed": experiment.seed}
    if options.channels is not None and set(given).isdisjoint([*MEAN_GAINS, *GEOMETRY]):
        # Such gains are used as they are, so the code may well have a mean gain of its own.
        values = {name: value for name, value in values.items() if name not in MEAN_GAINS}

    def check(title: str, function: Callable[..., Any], is_channel: bool) -> None:
        positional = _CHANNEL_ARGUMENTS if is_channel else _POLICY_ARGUMENTS
        for name, default in optional_arguments(function, positional).items():
            if not is_reserved(name, experiment.has_delay_weight):
                continue  # It is a parameter of the user's own.
            is_bound = name in bound_keywords(function)
            is_setting = name in NAMES or name in _OPTIONS_OF_THE_DRAWS
            if is_setting and _is_misleading(name, default, is_bound, given, values):
                warn(
                    f"{title} has an argument {name}, which stays {default!r} whatever the run's "
                    f"{name} is; {_advice(name, is_channel)}"
                )

    if callable(options.channels):
        check("the channel", options.channels, is_channel=True)
    for title, function in functions_by_title(options.scheme or {}).items():
        check(title, function, is_channel=False)
