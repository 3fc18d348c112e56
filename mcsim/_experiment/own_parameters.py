"""The user's own parameters: keyword-only arguments of a channel, a policy or a solver."""

import math
import numbers
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache
from typing import Any, NoReturn

from mcsim._base.errors import InputError, flag, suggestion
from mcsim._base.units import parse_values
from mcsim._base.user_code import REQUIRED, keyword_defaults
from mcsim._model.distribution_text import names_distribution, parse_distribution
from mcsim._model.parameters import ADDED_LATER, NAMES, Parameter
from mcsim_kernels.problem.outputs import COLUMNS, STATUSES
from .values import (
    CHANNEL_PARAMETERS,
    OwnName,
    Setting,
    Value,
    has_distributions,
    is_swept,
    items_of,
    trace_advice,
)

# The names of options, and of what stands beside a parameter in a file, a row or a call.
# Programs of 1.2.0 may use any other, so none is added: `share` stays free, and so does
# `effective_trials`, though rows have that column in runs of a user's or recorded channel.
_TAKEN = """
    trials seed out solver scheme keep threads overwrite quiet precision shard mpi time_limit
    reciprocal channels channel_variable channel_columns channel_values set energy_budget
    scenario sweep self variables kind labels x y statistic style ax results_or_paths
    point link trial channel energy status summary answers
    all_relay all_local split shortest_deadline near_misses ended_by
"""
OWN_PARAMETER = Parameter("", "1", None, -1e30, math.inf, "")  # what any of them may be drawn from
_STATISTICS = "outage median p05 p95 p99 mean saving saved_by_proposed"
# These were free in 1.2.0 too, so they are taken only in a run that has a delay weight.
_TAKEN_WITH_DELAY_WEIGHT = re.compile(
    "delay_weight(_law)?|cost|delay|delay_mean|(energy_median|delay_median|delay_p95)(_low|_high)?"
)


_LATER_OPTIONS = ("points", "independent", "trace")


def _any_of(names: Iterable[str]) -> str:
    return f"({'|'.join(names)})"


@cache
def _reserved() -> re.Pattern[str]:
    parameters = [name for name in NAMES if name not in ADDED_LATER]
    patterns = [
        _any_of([*parameters, *CHANNEL_PARAMETERS, *STATUSES, *_TAKEN.split()]),
        _any_of(_STATISTICS.split()) + "(_low|_high|_trials)?",
        _any_of(COLUMNS) + "(_mean|_median)?",
        _any_of(parameters) + "_law",
        r"(drawn|fading)_\w+",
    ]
    return re.compile("|".join(patterns))


def is_reserved(name: str, has_delay_weight: bool = False) -> bool:
    if has_delay_weight and _TAKEN_WITH_DELAY_WEIGHT.fullmatch(name):
        return True
    return bool(_reserved().fullmatch(name))


def own_names(functions: Iterable[Callable[..., Any]]) -> list[str]:
    """The arguments of these functions that can be set.

    They hide any setting that a release has added since 1.2.0, whose name they were free to take.
    """
    arguments = (name for function in functions for name in keyword_defaults(function))
    return [name for name in dict.fromkeys(arguments) if not is_reserved(name)]


def told_apart(
    parameters: Mapping[str, Setting], own: Mapping[str, Setting]
) -> tuple[dict[str, Setting], dict[str, Setting]]:
    """The system's parameters and the user's own. A name that both have is the user's."""
    of_system = {name: x for name, x in parameters.items() if name not in own}
    marked = {OwnName(name) if name in NAMES else name: x for name, x in own.items()}
    return of_system, marked


def rename_advice(name: str) -> str:
    return f"rename that argument to use mcsim's {name}"


def _with_distributions(name: str, written: Any) -> tuple[Value, ...]:
    if name in NAMES:
        raise ValueError("under this name it cannot differ by trial")
    values: list[Value] = []
    for item in items_of(written):
        if names_distribution(item):
            values.append(parse_distribution(item, OWN_PARAMETER))
        else:
            values += parse_values(item, OWN_PARAMETER.unit)
    return tuple(values)


def parse_own_value(name: str, written: Any, unit: str = "1") -> Setting:
    """A plain number, a ratio in dB or a distribution, or a list or a range of them."""
    if isinstance(written, list | tuple):
        written = [int(x) if isinstance(x, bool) else x for x in written]
    try:
        if has_distributions(written):
            values = _with_distributions(name, written)
        else:
            values = parse_values(int(written) if isinstance(written, bool) else written, unit)
        if len(set(values)) < len(values):
            raise ValueError("a value is repeated; give each once")
    except ValueError as error:
        reason = f"{error}{trace_advice(written)}"
        if name in (*NAMES, *_LATER_OPTIONS):
            reason += f"; {name} is an argument of your own code here, so {rename_advice(name)}"
        raise InputError(f"--set {name}={written}: {reason}") from None
    return values if is_swept(written) else values[0]


def assignments(written: Any) -> dict[str, Any]:
    """The values as they were written, from a mapping or from words NAME=X."""
    if isinstance(written, Mapping):
        return {str(name).replace("-", "_"): value for name, value in written.items()}
    words = written if isinstance(written, list | tuple) else [written]
    found = {}
    for word in words:
        name, equals, value = (part.strip() for part in str(word).partition("="))
        if not (name and equals):
            raise InputError(f"--set {word}: must be a name and a value, as in elements=16,32")
        name = name.replace("-", "_")
        if name in found:
            raise InputError(f"--set names {name} twice; give its values as a list")
        found[name] = value
    return found


def _why_reserved(name: str) -> str:
    when = "" if is_reserved(name) else " in a run with a delay weight"
    return f"mcsim uses this name itself{when}"


def _check_name(
    name: str, arguments: Collection[str], settings: list[str], has_delay_weight: bool
) -> None:
    """`settings` are mcsim's own, for which an unknown name may have been meant."""
    if name in arguments:
        if is_reserved(name, has_delay_weight):
            raise InputError(f"--set {name}: {_why_reserved(name)}; rename the argument")
        return
    if name in settings:
        raise InputError(f"--set {name}: this is a setting of mcsim; give it as {flag(name)}")
    own = [argument for argument in arguments if not is_reserved(argument, has_delay_weight)]
    listing = "no channel or policy here has a keyword-only argument"
    if own:
        listing = f"the parameters of your own are {', '.join(own)}"
    advice = suggestion(name, [*own, *settings])
    nearest = f"{advice} Otherwise, " if advice.endswith("?") else ""
    raise InputError(f"{name} is not a setting; {nearest}{listing}")


def _is_float(default: Any) -> bool:
    """Whether a file can hold it exactly."""
    return isinstance(default, numbers.Real) and float(default) == default


def _refuse_missing(title: str, name: str, has_delay_weight: bool) -> NoReturn:
    advice = f"give --set {name}=X, or {name}="
    if is_reserved(name, has_delay_weight):
        advice = f"{_why_reserved(name)}, so rename it"
    raise InputError(f"{title} needs a value for {name}; {advice}")


def completed_own_parameters(
    given: Mapping[str, Any],
    listed: Collection[str],
    channel: Callable[..., Any] | None,
    schemes: Mapping[str, Callable[..., Any]],
    settings: list[str],
    has_delay_weight: bool,
) -> dict[str, Setting]:
    """The values that were written, checked against the functions, and the channel's defaults.

    Those that are `listed` in a table of points need no value, and get any function's default.
    """
    defaults_of = {title: keyword_defaults(x) for title, x in schemes.items()}
    defaults_of["the channel"] = keyword_defaults(channel) if channel else {}
    arguments = dict.fromkeys(name for defaults in defaults_of.values() for name in defaults)
    for name in (*given, *listed):
        _check_name(name, arguments, settings, has_delay_weight)
    found = {name: parse_own_value(name, written) for name, written in given.items()}
    of_listed = {x: each[x] for each in defaults_of.values() for x in listed if x in each}
    for name, default in (defaults_of["the channel"] | of_listed).items():
        all_agree = all(defaults.get(name, default) == default for defaults in defaults_of.values())
        if _is_float(default) and all_agree and not is_reserved(name, has_delay_weight):
            found.setdefault(name, float(default))
    for title, defaults in defaults_of.items():
        for name, default in defaults.items():
            if default is REQUIRED and name not in (*found, *listed):
                _refuse_missing(title, name, has_delay_weight)
    return found
