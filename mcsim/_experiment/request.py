"""Combine a scenario, a sweep and keywords into a checked request for a run."""

import dataclasses
import os
import re
import sys
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcsim._base.errors import InputError, bad_value, flag, suggestion, warn
from mcsim._base.parsers import parsed
from mcsim._base.slips import warn_of_other_format
from mcsim._channels.fading_models import FUNCTION, RECORDED
from mcsim._model.distributions import Distribution
from mcsim._model.own_distribution import is_distribution
from mcsim._model.parameters import GEOMETRY, MEAN_GAINS, NAMES, PAIRS, PAPER_DEADLINES, declaration
from mcsim._model.policy import parse_schemes
from mcsim._model.scenario import Scenario, draw_count, given_values
from mcsim._model.schemes import DEFAULT_SCHEMES
from mcsim._model.settings import canonical, is_copy, override
from mcsim._user_code.channel_calls import probed
from mcsim._user_code.channel_function import ChannelFunction
from mcsim._user_code.loading import Loader, names_code
from mcsim_kernels.system_calls import join_command
from .checks import check_antennas, check_delay_is_bounded, check_distributions, check_solver
from .experiment import Experiment
from .header import Header
from .options import OPTIONS, Options, parse_options
from .own_parameters import assignments, claimed_names, completed_own_parameters, told_apart
from .parameter_settings import check_size, has_delay_weight, parse_parameters
from .sampler import Sampler
from .scenario_file import check_file_schemes, read_scenario_file
from .unset_arguments import warn_of_unset_arguments
from .values import (
    CHANNEL_PARAMETERS,
    each_of,
    is_given_in_dbm,
    is_swept,
    items_of,
    parse_values,
    warn_if_unlikely_setting,
)

if TYPE_CHECKING:
    from mcsim._channels.recorded.recording import Recording

DEFAULT_TRIALS = 10**6
_CHANNEL_OPTIONS = ("channel_variable", "channel_columns", "channel_values")
_SETTINGS = [*NAMES, *OPTIONS]

ScenarioLike = Scenario | str | os.PathLike[str] | None


def _with_code(settings: Mapping[str, Any], loader: Loader) -> dict[str, Any]:
    """The user's own flags or keywords, with what each FILE.py:NAME names in its place."""
    loaded = dict(settings)
    if names_code(word := settings.get("channels")):
        loaded["channels"] = parsed("channels", word, lambda x: loader.load(x, "channel", callable))
    if settings.get("scheme") is not None:
        schemes = parsed("scheme", settings["scheme"], lambda x: parse_schemes(x, loader))
        loaded["scheme"] = [scheme or name for name, scheme in schemes.items()]
    load = partial(loader.load, noun="distribution", fits=is_distribution)
    for name, written in settings.items():
        if name in NAMES and any(map(names_code, items_of(written))):
            items = [parsed(name, x, load) if names_code(x) else x for x in items_of(written)]
            loaded[name] = items if is_swept(written) else items[0]
    return loaded


def _as_axis(name: str, value: Any) -> Any:
    is_one_fading_model = name == "fading" and isinstance(value, str)
    return value if is_swept(value) and not is_one_fading_model else [value]


def _functions_among(keywords: Mapping[str, Any]) -> list[Callable[..., Any]]:
    """The user's policies and channel."""
    policies = [x.policy for x in keywords.get("scheme") or () if not isinstance(x, str)]
    channel = keywords.get("channels")
    return [*policies, channel] if callable(channel) else policies


def _split_own(
    settings: Mapping[str, Any], has_code: bool, claimed: Collection[str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """mcsim's settings, and the user's own parameters, which include the `claimed` names."""
    if is_copy(settings):  # What is still the default's own object came with the Scenario.
        defaults = [x for x in NAMES if settings.get(x) is declaration(x).default]
        claimed = [name for name in claimed if name not in defaults]
    own = {name: x for name, x in settings.items() if name not in _SETTINGS or name in claimed}
    if own and not has_code:
        name = next(iter(own))
        raise InputError(f"{name} is not a setting; {suggestion(str(name), _SETTINGS)}")
    return {name: x for name, x in settings.items() if name not in own}, own


def _gather_options(options: dict[str, Any], given: dict[str, Any], own: dict[str, Any]) -> None:
    """Let the given options override those of a scenario file."""
    # The two sources of draws replace each other.
    if "channels" in given:
        options.pop("fading", None)
    if "fading" in given or callable(given.get("channels")):
        for name in ("channels", *_CHANNEL_OPTIONS):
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


def _parameters_among(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if name in NAMES}


def _warn_of_slips(
    parameters: Mapping[str, Any], has_channels: bool, warned_of: Collection[Any]
) -> None:
    for name, value in parameters.items():
        # Beside recorded channels, a mean gain is a factor that may well exceed 1.
        is_factor = name in MEAN_GAINS and has_channels
        if not is_factor and not any(value is other for other in warned_of):
            warn_if_unlikely_setting(name, value, parse_values(name, value))


def gather_settings(
    scenario: ScenarioLike,
    sweep: Mapping[str, Any] | None,
    keywords: Mapping[str, Any],
    are_flags: bool = False,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Parameters and options as written. Keywords override the scenario, and the sweep both.

    A keyword may be a parameter of the user's own. A flag never is, since those come by --set.
    """
    if not isinstance(sweep, Mapping | None):
        raise InputError('sweep must map names to values, as in {"deadline": [0.5, 0.7]}')
    sweep = sweep or {}
    loader = Loader()
    keywords = _with_code(keywords, loader)
    functions = _functions_among(keywords)
    claimed = set() if are_flags else claimed_names(functions, _SETTINGS)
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
    parameters = override(base, _parameters_among(keywords))
    parameters = override(parameters, canonical(_parameters_among(axes)))
    warned_of = base.values() if isinstance(scenario, Scenario) else ()  # when it was made
    _warn_of_slips(parameters, "channels" in options, warned_of)
    return parameters, options


def _read_scenario(
    scenario: ScenarioLike, needs_schemes: bool
) -> tuple[dict[str, Any], dict[str, Any]]:
    if scenario is None:
        return {}, {}
    if isinstance(scenario, Scenario):
        if draw_count(scenario) is not None:
            raise InputError(
                "this Scenario holds arrays, which are for solve and evaluate; give the values "
                "as sweep={...} to run each as a point, or give a distribution to draw them"
            )
        return given_values(scenario), {}
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(
            f"scenario must be a Scenario or the path of a TOML file, not {scenario!r}"
        )
    parameters, options = read_scenario_file(Path(scenario))
    if "scheme" in options and needs_schemes:
        check_file_schemes(scenario, options["scheme"])
    return {"deadline": PAPER_DEADLINES} | parameters, options


def _check_combinations(options: Options, given: Mapping[str, Any]) -> None:
    for name in _CHANNEL_OPTIONS:
        if name in given and (options.channels is None or callable(options.channels)):
            raise InputError(f"{flag(name)} needs --channels FILE")
    if options.channels is not None and "fading" in given:
        raise InputError("--channels replaces --fading; give one of them")
    check_antennas(options)
    if options.shard and options.precision:
        raise InputError("--precision needs all trials in one run, so not --shard; use --mpi")
    if not options.out and (options.mpi or options.time_limit):
        raise InputError(f"{'mpi' if options.mpi else 'time_limit'} needs a file: give out")


def _fill_in_shard(options: Options) -> Options:
    if "{shard}" not in str(options.out):
        return options
    if not options.shard:
        raise bad_value("out", options.out, "{shard} needs --shard I/N")
    out = Path(str(options.out).replace("{shard}", str(options.shard.number)))
    return dataclasses.replace(options, out=out)


def check_settings(
    parameters: Mapping[str, Any], given: Mapping[str, Any]
) -> tuple[dict[str, Any], Options]:
    """Everything that can be checked without opening a file."""
    options = parse_options(given)
    _check_combinations(options, given)
    if options.out:
        warn_of_other_format(options.out)
    limit = given.get("time_limit")
    if isinstance(limit, str) and limit.strip().isdecimal():
        warn(f"--time-limit {limit} is in seconds; for Slurm's minutes, write {limit.strip()}m")
    given_names = {*parameters, *given}
    if options.channels is not None and parameters.keys().isdisjoint((*GEOMETRY, "mean_gain")):
        # Such gains are used as they are, unless a mean gain is asked for.
        parameters = dict.fromkeys(PAIRS["mean_gain"], 1.0) | dict(parameters)
    complete = parse_parameters(parameters)
    warn_of_unset_arguments(options, given_names, complete)
    in_dbm = tuple(name for name, written in parameters.items() if is_given_in_dbm(name, written))
    return complete, dataclasses.replace(_fill_in_shard(options), in_dbm=in_dbm)


def _recorded_source(options: Options) -> dict[str, Any]:
    """The options that find recorded channels again. An array cannot be found again."""
    path = str(options.channels.absolute()) if isinstance(options.channels, Path) else None
    source = {"channels": path} | {name: getattr(options, name) for name in _CHANNEL_OPTIONS}
    has_surrogates = re.search("[\\ud800-\\udfff]", "".join(map(str, source.values())))
    if has_surrogates:
        reason = "its path is not UTF-8, so a result cannot record it; rename it or its folder"
        raise bad_value("channels", ascii(str(options.channels)), reason)
    return {name: value for name, value in source.items() if value is not None}


def _open_recorded(options: Mapping[str, Any]) -> "Recording":
    from mcsim._channels.recorded.recording import open_recording

    return open_recording(options["channels"], *map(options.get, _CHANNEL_OPTIONS))


def _experiment_of(parameters: dict[str, Any], options: Options) -> Experiment:
    """With the fading model, whose place recorded channels or a function may yet take."""
    schemes = options.scheme or dict.fromkeys(DEFAULT_SCHEMES)
    policies = {name: scheme.policy for name, scheme in schemes.items() if scheme}
    channel = options.channels if callable(options.channels) else None
    own_parameters = completed_own_parameters(
        options.set or {}, channel, policies, _SETTINGS, has_delay_weight(parameters)
    )
    parameters, own_parameters = told_apart(parameters, own_parameters)
    experiment = Experiment(
        parameters,
        options.seed,
        options.solver,
        tuple(schemes),
        options.keep,
        options.fading,
        options.reciprocal,
        shadowing=options.shadowing,
        policies=tuple(policies),
        relay_antennas=options.relay_antennas,
        own_parameters=own_parameters,
        independent=options.independent and options.channels is not None,
        in_dbm=options.in_dbm,
    )
    check_size(experiment.values)
    return experiment


def open_request(parameters: dict[str, Any], options: Options) -> tuple[Header, Sampler]:
    """The run's header and its source of draws. Reads recorded channels, or tries a function."""
    experiment = _experiment_of(parameters, options)
    trials = options.trials or DEFAULT_TRIALS
    source: dict[str, Any] = {}
    recording = function = None
    if callable(options.channels):
        function = ChannelFunction(options.channels, options.seed, options.reciprocal)
        experiment = dataclasses.replace(experiment, fading=FUNCTION)
        source = {"function": function.name}
    elif options.channels is not None:
        source = _recorded_source(options)
        recording = _open_recorded({"channels": options.channels} | source)
        for warning in recording.warnings:
            warn(warning)
        trials = options.trials or recording.rows
        if trials > recording.rows:
            name = options.channels if "channels" in source else "the array"
            raise bad_value("trials", trials, f"{name} has only {recording.rows:,} rows")
        experiment = dataclasses.replace(
            experiment,
            seed=options.seed if options.shadowing or experiment.drawn else 0,
            fading=RECORDED,
            reciprocal=options.reciprocal or recording.reciprocal,
            channels_sha256=recording.digest,
        )
    if options.shard and options.shard.total > trials:
        raise bad_value("shard", options.shard, f"more shards than the {trials:,} trials")
    check_delay_is_bounded(experiment)
    _ = experiment.points  # Checks every point.
    check_distributions(experiment)
    check_solver(experiment)
    if function:
        experiment = probed(function, experiment)
    header = Header(
        experiment,
        trials,
        options.shard,
        options.precision,
        command=command_line(),
        channels=source,
    )
    return header, Sampler(experiment, recording, function)


def command_line() -> str:
    """The command that started this process, as one would type it again."""
    script = Path(sys.argv[0] if sys.argv else "")
    is_module = script.name == "__main__.py"
    program = ["python", "-m", script.parent.name] if is_module else [script.name]
    return os.fsencode(join_command([*program, *sys.argv[1:]])).decode(errors="replace")


def needs_code(experiment: Experiment) -> bool:
    """Whether a stored run's draws came from a user's channel or distribution."""
    values = (value for setting in experiment.parameters.values() for value in each_of(setting))
    has_own_distribution = any(isinstance(x, Distribution) and x.is_own for x in values)
    return has_own_distribution or experiment.fading == FUNCTION


def reopen_sampler(header: Header) -> Sampler:
    """The source of a stored run's draws."""
    run = header.experiment
    recording = None
    if needs_code(run):
        raise InputError(
            "the run's draws came from code of your own, which a file never loads, and "
            '--keep summary does not store them; run it again with keep="energy"'
        )
    if run.fading == RECORDED:
        if "channels" not in header.channels:
            raise InputError(
                "the run's channels were an array, which --keep summary does not store; "
                'run it again with keep="energy", or from a file'
            )
        recording = _open_recorded(header.channels)
        if recording.digest != run.channels_sha256:
            raise InputError(f"{header.channels['channels']} has changed since the run")
    return Sampler(run, recording)
