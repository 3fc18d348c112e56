"""The user's own parameters: keyword-only arguments of a channel or a policy."""

import math
import numbers
import re
from collections.abc import Callable, Mapping
from typing import Any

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
_RESERVED = re.compile(
    "|".join([*NAMES, *CHANNEL_PARAMETERS, *STATUSES, *_TAKEN.split()])
    + rf"|({'|'.join(_STATISTICS.split())})(_low|_high|_trials)?"
    + rf"|({'|'.join(COLUMNS)})(_mean|_median)?|({'|'.join(NAMES)})_law|(drawn|fading)_\w+"
)


def is_reserved(name: str) -> bool:
    return bool(_RESERVED.fullmatch(name))


def parse_own_value(name: str, written: Any) -> Setting:
    """A plain number or a ratio in dB, or a list or a range of them."""
    if isinstance(written, list | tuple):
        written = [int(x) if isinstance(x, bool) else x for x in written]
    try:
        if has_distributions(written):
            raise ValueError("a parameter of your own takes no law; draw it in your channel")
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
    found = {}
    for word in written if isinstance(written, list | tuple) else [written]:
        name, equals, value = (part.strip() for part in str(word).partition("="))
        if not (name and equals):
            raise InputError(f"--set {word}: must be a name and a value, as in elements=16,32")
        if (name := name.replace("-", "_")) in found:
            raise InputError(f"--set names {name} twice; give its values as a list")
        found[name] = value
    return found


def _check_names(names: Mapping[str, Any], known: Mapping[str, Any], others: list[str]) -> None:
    """`others` are the further settings that an unknown name may have been meant for."""
    for name in names:
        if is_reserved(name) and name not in known and name in others:
            raise InputError(f"--set {name}: this is a setting of mcsim; give it as {flag(name)}")
        if is_reserved(name) and name in known:
            raise InputError(f"--set {name}: mcsim uses this name itself; rename the argument")
        if name not in known:
            own = [x for x in known if not is_reserved(x)]
            listing = "no channel or policy here has a keyword-only argument"
            if own:
                listing = f"the parameters of your own are {', '.join(own)}"
            advice = suggestion(name, [*own, *others])
            nearest = f"{advice[:-1]}? Otherwise, " if advice.endswith("?") else ""
            raise InputError(f"{name} is not a setting; {nearest}{listing}")


def completed_own_parameters(
    given: Mapping[str, Any],
    channel: Callable[..., Any] | None,
    policies: Mapping[str, Callable[..., Any]],
    others: list[str],
) -> dict[str, Setting]:
    """The values that were written, checked against the functions, and the channel's defaults."""
    takers = {f"the policy {name}": keyword_defaults(x) for name, x in policies.items()}
    of_channel = takers["the channel"] = keyword_defaults(channel) if channel else {}
    _check_names(given, {x: None for defaults in takers.values() for x in defaults}, others)
    found = {name: parse_own_value(name, written) for name, written in given.items()}
    for name, default in of_channel.items():
        is_shared = all(defaults.get(name, default) == default for defaults in takers.values())
        is_number = isinstance(default, numbers.Real) and not math.isnan(default)
        if is_number and is_shared and not is_reserved(name) and float(default) == default:
            found.setdefault(name, float(default))
    for taker, defaults in takers.items():
        for name in (name for name, x in defaults.items() if x is REQUIRED and name not in found):
            advice = f"give --set {name}=X, or {name}="
            if is_reserved(name):
                advice = "mcsim uses that name itself, so rename it"
            raise InputError(f"{taker} needs a value for {name}; {advice}")
    return dict(sorted(found.items()))
