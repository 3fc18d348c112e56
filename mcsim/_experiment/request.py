"""Combine a scenario, a sweep and keywords into a checked request for a run."""

import dataclasses
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mcsim._base.errors import InputError, bad_value, flag, suggestion, warn
from mcsim._base.slips import warn_of_other_format
from mcsim._base.units import is_axis
from mcsim._channels.sources import RECORDED, Channels, open_recorded
from mcsim._model.parameters import (
    GEOMETRY,
    MEAN_GAINS,
    NAMES,
    PAIRS,
    PAPER_DEADLINES,
    doubt,
    parse,
)
from mcsim._model.scenario import Scenario, draw_count, given_values
from mcsim._model.schemes import DEFAULT_SCHEMES, check_grid_covers
from mcsim._model.settings import canonical, is_copy, override
from mcsim_kernels.system_calls import join_command
from .experiment import Experiment, Header, parse_parameters
from .options import OPTIONS, Options, parse_options
from .scenario_file import check_file_schemes, read_scenario_file

DEFAULT_TRIALS = 10**6
_CHANNEL_OPTIONS = ("channel_variable", "channel_columns", "channel_values")

ScenarioLike = Scenario | str | os.PathLike[str] | None


def gather_settings(
    scenario: ScenarioLike, sweep: Mapping[str, Any] | None, keywords: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Parameters and options as written. Keywords override the scenario, and the sweep both."""
    for name in keywords:
        if name not in NAMES and name not in OPTIONS:
            raise InputError(f"{name} is not a setting; {suggestion(name, [*NAMES, *OPTIONS])}")
    if not isinstance(sweep, Mapping | None):
        raise InputError('sweep must map names to values, as in {"deadline": [0.5, 0.7]}')
    base, options = _read_scenario(scenario, keywords.get("scheme") is None)
    given = {name: x for name, x in keywords.items() if x is not None and name in OPTIONS}
    # The two sources of draws replace each other.
    if "channels" in given:
        options.pop("fading", None)
    if "fading" in given:
        for name in ("channels", *_CHANNEL_OPTIONS):
            options.pop(name, None)
    options |= given

    changes = {name: x for name, x in keywords.items() if name in NAMES}
    axes = {name: x if is_axis(x) else [x] for name, x in canonical(sweep or {}).items()}
    for name in axes if not is_copy(changes) else ():
        if changes.get(name) is not None:
            warn(f"{name} is both a keyword and in the sweep; the sweep is used")
    parameters = override(override(base, changes), axes)
    seen = base.values() if isinstance(scenario, Scenario) else ()  # It has warned of its own.
    for name, value in parameters.items():
        # Beside recorded channels, a mean gain is a factor that may well exceed 1.
        is_factor = name in MEAN_GAINS and "channels" in options
        if not is_factor and not any(value is other for other in seen):
            doubt(name, value, parse(name, value))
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
                "as sweep={...} to run each as a point, or give a law to draw them"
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
        if name in given and options.channels is None:
            raise InputError(f"{flag(name)} needs --channels FILE")
    if options.channels is not None and "fading" in given:
        raise InputError("--channels replaces --fading; give one of them")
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
    if isinstance(limit := given.get("time_limit"), str) and limit.strip().isdecimal():
        warn(f"--time-limit {limit} is in seconds; for Slurm's minutes, write {limit.strip()}m")
    if options.channels is not None and parameters.keys().isdisjoint((*GEOMETRY, "mean_gain")):
        # Recorded gains are used as they are, unless a mean gain is asked for.
        parameters = dict.fromkeys(PAIRS["mean_gain"], 1.0) | dict(parameters)
    return parse_parameters(parameters), _fill_in_shard(options)


def _recorded_source(options: Options) -> dict[str, Any]:
    """The options that find recorded channels again. An array cannot be found again."""
    is_file = isinstance(options.channels, Path)
    source = {name: getattr(options, name) for name in _CHANNEL_OPTIONS}
    source = {"channels": str(options.channels.absolute()) if is_file else None} | source
    if re.search("[\\ud800-\\udfff]", "".join(map(str, source.values()))):
        reason = "its path is not UTF-8, so a result cannot record it; rename it or its folder"
        raise bad_value("channels", ascii(str(options.channels)), reason)
    return {name: value for name, value in source.items() if value is not None}


def open_request(parameters: dict[str, Any], options: Options) -> tuple[Header, Channels]:
    """The run's header and its source of draws. Reads the recorded channels, if any."""
    source, seed, fading = {}, options.seed, options.fading
    recording, trials = None, options.trials or DEFAULT_TRIALS
    if options.channels is not None:
        source = _recorded_source(options)
        recording = open_recorded({"channels": options.channels} | source)
        seed, fading = seed if options.shadowing else 0, RECORDED
        if (trials := options.trials or recording.rows) > recording.rows:
            name = options.channels if "channels" in source else "the array"
            raise bad_value("trials", trials, f"{name} has only {recording.rows:,} rows")
    if options.shard and options.shard.total > trials:
        raise bad_value("shard", options.shard, f"more shards than the {trials:,} trials")
    channels = Channels(fading, seed, options.reciprocal, options.shadowing, recording)
    schemes = options.scheme or dict.fromkeys(DEFAULT_SCHEMES)
    experiment = Experiment(
        parameters,
        seed,
        options.solver,
        tuple(schemes),
        options.keep,
        fading,
        channels.reciprocal,
        recording.digest if recording else "",
        options.shadowing,
        tuple(name for name, scheme in schemes.items() if scheme),
    )
    columns = experiment.columns  # Checks every point.
    if options.solver == "grid":
        check_grid_covers(columns, schemes)
    header = Header(
        experiment, trials, options.shard, options.precision, "", command_line(), source
    )
    return header, channels


def command_line() -> str:
    """The command that started this process, as one would type it again."""
    script = Path(sys.argv[0] if sys.argv else "")
    is_module = script.name == "__main__.py"
    program = ["python", "-m", script.parent.name] if is_module else [script.name]
    return os.fsencode(join_command([*program, *sys.argv[1:]])).decode(errors="replace")


def reopen_channels(header: Header) -> Channels:
    """The source of a stored run's draws."""
    run, recording = header.experiment, None
    if run.fading == RECORDED:
        if "channels" not in header.channels:
            raise InputError(
                "the run's channels were an array, which --keep summary does not store; "
                'run it again with keep="energy", or from a file'
            )
        recording = open_recorded(header.channels)
        if recording.digest != run.channels_sha256:
            raise InputError(f"{header.channels['channels']} has changed since the run")
    return Channels(run.fading, run.seed, run.reciprocal, run.shadowing, recording)
