"""Gather what a scenario, keywords and a sweep set, each value as it was written."""

import itertools
import os
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from mcsim._base.errors import InputError, flag, suggestion, warn
from mcsim._base.parsers import parsed
from mcsim._base.user_code import Loader, names_code
from mcsim._model.own_distribution import is_distribution
from mcsim._model.parameters import MEAN_GAINS, NAMES, PAPER_DEADLINES, declaration, members_of
from mcsim._model.policy import function_of, parse_schemes
from mcsim._model.scenario import Scenario
from mcsim._model.settings import ALTERNATIVES, canonical, is_copy, override
from .listed_points import Row, names_in, rows_of
from .options import CHANNEL_FILE_OPTIONS, OPTIONS, SETTINGS
from .own_parameters import assignments, own_names
from .scenario_file import check_file_schemes, read_scenario_file
from .trace_table import read_trace, settings_of_scenario
from .values import CHANNEL_PARAMETERS, is_swept, items_of, parse_items, warn_if_unlikely_setting

ScenarioLike = Scenario | str | os.PathLike[str] | None


def _with_code(settings: Mapping[str, Any], loader: Loader) -> dict[str, Any]:
    """The user's own flags or keywords, with what each FILE.py:NAME names in its place."""
    loaded = dict(settings)
    if names_code(word := settings.get("channels")):
        loaded["channels"] = parsed("channels", word, lambda x: loader.load(x, "channel", callable))
    if settings.get("scheme") is not None:
        schemes = parsed("scheme", settings["scheme"], lambda x: parse_schemes(x, loader))
        loaded["scheme"] = [scheme or name for name, scheme in schemes.items()]
    if settings.get("set") is not None:
        own = assignments(settings["set"])
        loaded["set"] = {name: _with_distributions(name, x, loader) for name, x in own.items()}
    for name, written in settings.items():
        if name not in OPTIONS:
            loaded[name] = _with_distributions(name, written, loader)
    return loaded


def _with_distributions(name: str, written: Any, loader: Loader) -> Any:
    if not any(map(names_code, items_of(written))):
        return written
    load = partial(loader.load, noun="distribution", fits=is_distribution)
    items = [parsed(name, x, load) if names_code(x) else x for x in items_of(written)]
    return items if is_swept(written) else items[0]


def _as_axis(name: str, value: Any) -> Any:
    is_one_fading_model = name == "fading" and isinstance(value, str)
    return value if is_swept(value) and not is_one_fading_model else [value]


def _functions_among(keywords: Mapping[str, Any]) -> list[Callable[..., Any]]:
    """The user's policies, solvers and channel."""
    policies = [function_of(x) for x in keywords.get("scheme") or () if not isinstance(x, str)]
    channel = keywords.get("channels")
    return [*policies, channel] if callable(channel) else policies


def _split_own(
    settings: Mapping[str, Any], has_code: bool, claimed: Collection[str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """mcsim's settings, and the user's own parameters, which include the `claimed` names."""
    if is_copy(settings):  # What is still the default's own object came with the Scenario.
        defaults = [x for x in NAMES if settings.get(x) is declaration(x).default]
        claimed = [name for name in claimed if name not in defaults]
    own = {name: x for name, x in settings.items() if name not in SETTINGS or name in claimed}
    if own and not has_code:
        name = next(iter(own))
        raise InputError(f"{name} is not a setting; {suggestion(str(name), SETTINGS)}")
    return {name: x for name, x in settings.items() if name not in own}, own


def _gather_options(options: dict[str, Any], given: dict[str, Any], own: dict[str, Any]) -> None:
    """Let the given options override those of a scenario file."""
    # The two sources of draws replace each other.
    if "channels" in given:
        options.pop("fading", None)
    if "fading" in given or callable(given.get("channels")):
        for name in ("channels", *CHANNEL_FILE_OPTIONS):
            options.pop(name, None)
    own = assignments(options.get("set", {})) | assignments(given.get("set", {})) | own
    options |= given
    if own:
        options["set"] = {name: value for name, value in own.items() if value is not None}


def _axes_of(sweep: Mapping[str, Any], keywords: Mapping[str, Any]) -> dict[str, Any]:
    axes = {name: _as_axis(name, value) for name, value in sweep.items() if value is not None}
    if not is_copy(keywords):  # A copy of a Scenario has every parameter.
        for name in axes:
            if keywords.get(name) is not None:
                warn(f"{name} is both a keyword and in the sweep; the sweep is used")
    return axes


def _warn_of_unused(keywords: Mapping[str, Any], rows: list[Row]) -> None:
    for name in () if is_copy(keywords) else rows[0]:
        is_one_value = keywords.get(name) is not None and not is_swept(keywords[name])
        if is_one_value and all(name in row for row in rows):
            warn(f"{flag(name)} is not used, since every row of the table of points has its own")


def _parameters_among(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if name in NAMES}


def _warn_of_unlikely_settings(
    parameters: Mapping[str, Any], has_channels: bool, warned_of: Collection[Any]
) -> None:
    for name, value in parameters.items():
        # Beside recorded channels, a mean gain is a factor that may well exceed 1.
        is_factor = name in MEAN_GAINS and has_channels
        if not is_factor and not any(value is other for other in warned_of):
            warn_if_unlikely_setting(name, value, parse_items(name, value))


def _take_trace(
    options: dict[str, Any], own: Collection[str], others: Collection[str]
) -> dict[str, Any]:
    """The system's columns. Those of the user's `own` parameters go among the options.

    Columns override a scenario, but must not be set again by one of the `others`.
    """
    traces = read_trace(options["trace"], own)
    if not isinstance(options["trace"], str | os.PathLike):
        del options["trace"]  # Only a file can be found again.
    for name, other in itertools.product(traces, others):
        is_alternative = other in ALTERNATIVES.get(name, ())
        if other == name or is_alternative or name in members_of(other):
            raise InputError(f"the trace has a column {name}, so {other} cannot be set too")
    if of_user := {name: trace for name, trace in traces.items() if name in own}:
        options["set"] = options.get("set", {}) | of_user
    return {name: trace for name, trace in traces.items() if name not in own}


def gather_settings(
    scenario: ScenarioLike,
    sweep: Any,
    keywords: Mapping[str, Any],
    are_flags: bool = False,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Parameters and options as written. Keywords override the scenario, and the sweep both.

    A keyword may be a parameter of the user's own. A flag never is, since those come by --set.
    """
    table = None if isinstance(sweep, Mapping) else sweep
    sweep = sweep if isinstance(sweep, Mapping) else {}
    loader = Loader()
    keywords = _with_code(keywords, loader)
    functions = _functions_among(keywords)
    claimed = [] if are_flags else own_names(functions)
    for name in sweep:
        if name in OPTIONS and name not in (*CHANNEL_PARAMETERS, *claimed):
            reason = "is not a parameter, and cannot be swept; give it as a keyword"
            raise InputError(f"{name} {reason}")
    axes = _axes_of(_with_code(sweep, loader), keywords)

    keywords, own_keywords = _split_own(keywords, bool(functions), claimed)
    axes, own_axes = _split_own(axes, bool(functions), claimed)

    base, options = _read_scenario(scenario, needs_schemes=keywords.get("scheme") is None)
    given = {name: x for name, x in (keywords | axes).items() if x is not None and name in OPTIONS}
    _gather_options(options, given, own_keywords | own_axes)
    if table is not None:
        if "points" in given:
            raise InputError("sweep and points each give a table of points; give one")
        options["points"] = table
    if "points" in options:
        options["points"] = rows_of(options["points"], own_names(functions), claimed)
        _warn_of_unused(keywords, options["points"])
    warned_of = list(base.values()) if isinstance(scenario, Scenario) else []  # when it was made
    if "trace" in options:
        others = [*own_keywords, *own_axes, *assignments(given.get("set", {})), *axes]
        others += [*canonical(_parameters_among(keywords)), *names_in(options.get("points", ()))]
        traced = _take_trace(options, own_names(functions), others)
        base = override(base, traced)
        warned_of += traced.values()
    sweeps_deadline = are_flags or isinstance(scenario, str | os.PathLike)
    if sweeps_deadline and "deadline" not in names_in(options.get("points", ())):
        base = {"deadline": PAPER_DEADLINES} | base
    parameters = override(base, _parameters_among(keywords))
    parameters = override(parameters, canonical(_parameters_among(axes)))
    _warn_of_unlikely_settings(parameters, "channels" in options, warned_of)
    return parameters, options


def _read_scenario(
    scenario: ScenarioLike, needs_schemes: bool
) -> tuple[dict[str, Any], dict[str, Any]]:
    if scenario is None:
        return {}, {}
    if isinstance(scenario, Scenario):
        return settings_of_scenario(scenario), {}
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(
            f"scenario must be a Scenario or the path of a TOML file, not {scenario!r}"
        )
    parameters, options = read_scenario_file(Path(scenario))
    if "scheme" in options and needs_schemes:
        check_file_schemes(scenario, options["scheme"])
    return parameters, options
