"""The user's own parameters: keyword-only arguments of a channel or a policy."""

import numbers
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache
from typing import Any, NoReturn

from mcsim._base.errors import InputError, flag, suggestion
from mcsim._base.units import is_axis, parse_values
from mcsim._model.parameters import NAMES
from mcsim._user_code.loading import REQUIRED, keyword_defaults
from mcsim_kernels.problem.outputs import COLUMNS, STATUSES
from .values import CHANNEL_PARAMETERS, Setting, has_distributions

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
_STATISTICS = "outage median p05 p95 p99 mean saving saved_by_proposed"


def _any_of(names: Iterable[str]) -> str:
    return f"({'|'.join(names)})"


@cache
def _reserved() -> re.Pattern[str]:
    patterns = [
        _any_of([*NAMES, *CHANNEL_PARAMETERS, *STATUSES, *_TAKEN.split()]),
        _any_of(_STATISTICS.split()) + "(_low|_high|_trials)?",
        _any_of(COLUMNS) + "(_mean|_median)?",
        _any_of(NAMES) + "_law",
        r"(drawn|fading)_\w+",
    ]
    return re.compile("|".join(patterns))


def is_reserved(name: str) -> bool:
    return bool(_reserved().fullmatch(name))


def parse_own_value(name: str, written: Any) -> Setting:
    """A plain number or a ratio in dB, or a list or a range of them."""
    if isinstance(written, list | tuple):
        written = [int(x) if isinstance(x, bool) else x for x in written]
    try:
        if has_distributions(written):
            raise ValueError(
                "a parameter of your own takes no distribution; draw it in your channel"
            )
        values = parse_values(int(written) if isinstance(written, bool) else written, "1")
        if len(set(values)) < len(values):
            raise ValueError("a value is repeated; give each once")
    except ValueError as error:
        raise InputError(f"--set {name}={written}: {error}") from None
    return values if is_axis(written) else values[0]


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


def _check_name(name: str, arguments: Collection[str], settings: list[str]) -> None:
    """`settings` are mcsim's own, for which an unknown name may have been meant."""
    if name in arguments:
        if is_reserved(name):
            raise InputError(f"--set {name}: mcsim uses this name itself; rename the argument")
        return
    if is_reserved(name) and name in settings:
        raise InputError(f"--set {name}: this is a setting of mcsim; give it as {flag(name)}")
    own = [argument for argument in arguments if not is_reserved(argument)]
    listing = "no channel or policy here has a keyword-only argument"
    if own:
        listing = f"the parameters of your own are {', '.join(own)}"
    advice = suggestion(name, [*own, *settings])
    nearest = f"{advice} Otherwise, " if advice.endswith("?") else ""
    raise InputError(f"{name} is not a setting; {nearest}{listing}")


def _is_float(default: Any) -> bool:
    """Whether a file can hold it exactly."""
    return isinstance(default, numbers.Real) and float(default) == default


def _refuse_missing(title: str, name: str) -> NoReturn:
    advice = f"give --set {name}=X, or {name}="
    if is_reserved(name):
        advice = "mcsim uses that name itself, so rename it"
    raise InputError(f"{title} needs a value for {name}; {advice}")


def completed_own_parameters(
    given: Mapping[str, Any],
    channel: Callable[..., Any] | None,
    policies: Mapping[str, Callable[..., Any]],
    settings: list[str],
) -> dict[str, Setting]:
    """The values that were written, checked against the functions, and the channel's defaults."""
    defaults_of = {f"the policy {name}": keyword_defaults(x) for name, x in policies.items()}
    defaults_of["the channel"] = keyword_defaults(channel) if channel else {}
    arguments = dict.fromkeys(name for defaults in defaults_of.values() for name in defaults)
    for name in given:
        _check_name(name, arguments, settings)
    found = {name: parse_own_value(name, written) for name, written in given.items()}
    for name, default in defaults_of["the channel"].items():
        all_agree = all(defaults.get(name, default) == default for defaults in defaults_of.values())
        if _is_float(default) and all_agree and not is_reserved(name):
            found.setdefault(name, float(default))
    for title, defaults in defaults_of.items():
        for name, default in defaults.items():
            if default is REQUIRED and name not in found:
                _refuse_missing(title, name)
    return dict(sorted(found.items()))
