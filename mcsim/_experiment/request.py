"""Combine a scenario, a sweep and keywords into a checked request for a run."""

import dataclasses
import os
import re
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mcsim._base.errors import InputError, bad_value, flag, suggestion
from mcsim._base.units import is_axis
from mcsim._channels.sources import Channels, GeneratedChannels, RecordedChannels
from mcsim._model.scenario import (
    GEOMETRY,
    NAMES,
    PAIRS,
    PAPER_DEADLINES,
    Scenario,
    given_values,
    override,
)
from .experiment import Experiment, Header, parse_parameters
from .options import OPTIONS, Options, parse_options
from .scenario_file import read_scenario_file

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
    parameters: dict[str, Any] = {}
    options: dict[str, Any] = {}
    if isinstance(scenario, Scenario):
        parameters = given_values(scenario)
    elif isinstance(scenario, str | os.PathLike):
        parameters, options = read_scenario_file(Path(scenario))
        parameters.setdefault("deadline", PAPER_DEADLINES)
    elif scenario is not None:
        raise InputError(
            f"scenario must be a Scenario or the path of a TOML file, not {scenario!r}"
        )
    if not isinstance(sweep, Mapping | None):
        raise InputError('sweep must map names to values, as in {"deadline": [0.5, 0.7]}')

    given = {name: value for name, value in keywords.items() if value is not None}
    axes = {name: x if is_axis(x) else [x] for name, x in (sweep or {}).items()}
    parameters = override(parameters, {name: given[name] for name in given if name in NAMES})
    # The two sources of draws replace each other.
    if "channels" in given:
        options.pop("fading", None)
    if "fading" in given:
        for name in ("channels", *_CHANNEL_OPTIONS):
            options.pop(name, None)
    options |= {name: given[name] for name in given if name in OPTIONS}
    return override(parameters, axes), options


def _check_combinations(options: Options, given: Mapping[str, Any]) -> None:
    for name in _CHANNEL_OPTIONS:
        if name in given and not options.channels:
            raise InputError(f"{flag(name)} needs --channels FILE")
    if options.channels and "fading" in given:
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
    if options.channels and not any(name in parameters for name in (*GEOMETRY, "mean_gain")):
        # Recorded gains are used as they are, unless a mean gain is asked for.
        parameters = dict.fromkeys(PAIRS["mean_gain"], 1.0) | dict(parameters)
    return parse_parameters(parameters), _fill_in_shard(options)


def open_request(parameters: dict[str, Any], options: Options) -> tuple[Header, Channels]:
    """The run's header and its source of draws. Reads the recorded channels, if any."""
    channels: Channels
    source: dict[str, Any] = {}
    if options.channels:
        source = {name: getattr(options, name) for name in _CHANNEL_OPTIONS}
        source = {"channels": str(options.channels.absolute())} | {
            name: value for name, value in source.items() if value is not None
        }
        if re.search("[\\ud800-\\udfff]", "".join(map(str, source.values()))):
            reason = "its path is not UTF-8, so a result cannot record it; rename it or its folder"
            raise bad_value("channels", ascii(str(options.channels)), reason)
        channels = RecordedChannels(source, options.reciprocal)
        trials, rows = options.trials or channels.rows, channels.rows
        if trials > rows:
            raise bad_value("trials", trials, f"{options.channels} has only {rows:,} rows")
        seed, fading, digest = 0, "recorded", channels.digest
    else:
        channels = GeneratedChannels(options.fading, options.seed, options.reciprocal)
        trials = options.trials or DEFAULT_TRIALS
        seed, fading, digest = options.seed, options.fading, ""
    if options.shard and options.shard.total > trials:
        raise bad_value("shard", options.shard, f"more shards than the {trials:,} trials")
    choices = options.solver, options.scheme, options.keep
    experiment = Experiment(parameters, seed, *choices, fading, channels.reciprocal, digest)
    header = Header(
        experiment, trials, options.shard, options.precision, "", command_line(), source
    )
    return header, channels


def command_line() -> str:
    """The command that started this process, as one would type it again."""
    script = Path(sys.argv[0] if sys.argv else "")
    is_module = script.name == "__main__.py"
    program = ["python", "-m", script.parent.name] if is_module else [script.name]
    return os.fsencode(shlex.join([*program, *sys.argv[1:]])).decode(errors="replace")


def reopen_channels(header: Header) -> Channels:
    """The source of a stored run's draws."""
    experiment = header.experiment
    if not header.channels:
        return GeneratedChannels(experiment.fading, experiment.seed, experiment.reciprocal)
    channels = RecordedChannels(header.channels, experiment.reciprocal)
    if channels.digest != experiment.channels_sha256:
        raise InputError(f"{header.channels['channels']} has changed since the run")
    return channels
