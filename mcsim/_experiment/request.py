"""Read the settings once, into an experiment, and open its source of draws."""

import dataclasses
import os
import re
import sys
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcsim._base.errors import InputError, bad_value, flag, warn
from mcsim._base.unlikely_input import warn_of_other_format
from mcsim._base.user_code import silenced
from mcsim._channels.fading_models import FUNCTION, RECORDED
from mcsim._channels.function import ChannelFunction
from mcsim._model.distributions import Distribution
from mcsim._model.parameters import GEOMETRY, MEAN_GAINS, PAIRS
from mcsim._model.policy import functions_by_title
from mcsim._model.schemes import DEFAULT_SCHEMES
from mcsim._model.settings import override
from mcsim._model.trace import row_count
from mcsim_kernels.system_calls import join_command
from .checks import check_experiment
from .experiment import Experiment, Header
from .listed_points import checked_labels, names_in, other_columns, parse_rows, system_columns
from .options import CHANNEL_FILE_OPTIONS, SETTINGS, Options, parse_options
from .own_channel import probed
from .own_parameters import completed_own_parameters, told_apart
from .sampler import Sampler
from .trace_table import read_trace
from .unset_arguments import warn_of_unset_arguments
from .values import (
    CHANNEL_PARAMETERS,
    LABEL,
    completed,
    each_of,
    has_delay_weight,
    is_given_in_dbm,
    is_own_parameter,
    is_system_parameter,
    parse_setting,
)

if TYPE_CHECKING:
    from mcsim._channels.recorded.recording import Recording

DEFAULT_TRIALS = 10**6


def _check_combinations(options: Options, given: Collection[str]) -> None:
    for name in CHANNEL_FILE_OPTIONS:
        if name in given and (options.channels is None or callable(options.channels)):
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


def _experiment_of(parameters: Mapping[str, Any], options: Options) -> Experiment:
    schemes = options.scheme or dict.fromkeys(DEFAULT_SCHEMES)
    own_schemes = [scheme for scheme in schemes.values() if scheme]
    function = options.channels if callable(options.channels) else None
    written_rows = options.points or []

    channel = {name: getattr(options, name) for name in CHANNEL_PARAMETERS}
    if options.channels is not None:
        channel["fading"] = FUNCTION if function else RECORDED
        if parameters.keys().isdisjoint((*GEOMETRY, "mean_gain")):
            # Such gains are used as they are, unless a mean gain is asked for.
            parameters = dict.fromkeys(PAIRS["mean_gain"], 1.0) | dict(parameters)
    rows = parse_rows(written_rows, factors=() if options.channels is None else MEAN_GAINS)

    system = {name: parse_setting(name, written) for name, written in parameters.items()}
    columns = system_columns(rows, system)
    system = completed(override(system, columns))
    listed_own = list(filter(is_own_parameter, names_in(rows)))
    own = completed_own_parameters(
        options.set or {},
        listed_own,
        function,
        functions_by_title(schemes),
        SETTINGS,
        has_delay_weight(system),
    )
    columns |= other_columns(rows, channel | own)
    channel = {name: columns.get(name, setting) for name, setting in channel.items()}
    own |= {name: columns[name] for name in listed_own}
    system, own = told_apart(system, dict(sorted(own.items())))
    labels = {LABEL: checked_labels(written_rows, columns)} if rows else {}
    values = labels | system | channel | own

    written = [*parameters.items(), *(cell for row in written_rows for cell in row.items())]
    in_dbm = (name for name, x in written if is_system_parameter(name) and is_given_in_dbm(name, x))
    experiment = Experiment(
        values=values,
        listed=tuple(name for name in values if name in labels or name in columns),
        in_dbm=tuple(dict.fromkeys(in_dbm)),
        seed=options.seed,
        solver=options.solver,
        scheme=tuple(schemes),
        policies=tuple(x.name for x in own_schemes),
        solvers=tuple(x.name for x in own_schemes if x.solver is not None),
        keep=options.keep,
        reciprocal=options.reciprocal,
        independent=options.independent,
    )
    is_moot = options.independent and not experiment.may_be_dependent
    return dataclasses.replace(experiment, independent=False) if is_moot else experiment


def check_settings(
    parameters: Mapping[str, Any], given: Mapping[str, Any]
) -> tuple[Experiment, Options]:
    """Read what `gather_settings` gives, as far as that needs no file and calls no user's code."""
    options = parse_options(given)
    names = {*parameters, *given, *names_in(options.points or ())}
    _check_combinations(options, names)
    if options.out:
        warn_of_other_format(options.out)
    limit = given.get("time_limit")
    if isinstance(limit, str) and limit.strip().isdecimal():
        warn(f"--time-limit {limit} is in seconds; for Slurm's minutes, write {limit.strip()}m")
    experiment = _experiment_of(parameters, options)
    experiment.check_size()
    warn_of_unset_arguments(options, names, experiment)
    return experiment, _fill_in_shard(options)


def _source_of(options: Options, file: str, *others: str) -> dict[str, Any]:
    """The options that find a file's rows again. An array cannot be found again."""
    given = getattr(options, file)
    path = str(given.absolute()) if isinstance(given, Path) else None
    source = {file: path} | {name: getattr(options, name) for name in others}
    has_surrogates = re.search("[\\ud800-\\udfff]", "".join(map(str, source.values())))
    if has_surrogates:
        reason = "its path is not UTF-8, so a result cannot record it; rename it or its folder"
        raise bad_value(file, ascii(str(given)), reason)
    return {name: value for name, value in source.items() if value is not None}


def _open_recorded(options: Mapping[str, Any]) -> "Recording":
    from mcsim._channels.recorded.recording import open_recording

    return open_recording(options["channels"], *map(options.get, CHANNEL_FILE_OPTIONS))


def _trial_count(trials: int | None, rows_of: Mapping[str, int]) -> int:
    """By default, all the rows of a recording or a trace. No row is used twice."""
    if not rows_of:
        return trials or DEFAULT_TRIALS
    shortest = min(rows_of, key=rows_of.__getitem__)
    longest = max(rows_of, key=rows_of.__getitem__)
    rows = rows_of[shortest]
    if not trials and rows < rows_of[longest]:
        raise InputError(
            f"{shortest} has {rows:,} rows and {longest} has {rows_of[longest]:,}; "
            f"to use the first of each, give --trials {rows}"
        )
    if trials and trials > rows:
        raise bad_value("trials", trials, f"{shortest} has only {rows:,} rows")
    return trials or rows


def open_request(experiment: Experiment, options: Options) -> tuple[Header, Sampler]:
    """The run's header and its source of draws. Reads recorded channels, or tries a function."""
    check_experiment(experiment)
    rows_of = {f"the trace of {name}": row_count(x) for name, x in experiment.traces.items()}
    source: dict[str, Any] = {}
    recording = function = None
    if callable(options.channels):
        function = ChannelFunction(options.channels, options.seed, options.reciprocal)
        source = {"function": function.name}
    elif options.channels is not None:
        source = _source_of(options, "channels", *CHANNEL_FILE_OPTIONS)
        recording = _open_recorded({"channels": options.channels} | source)
        for warning in recording.warnings(experiment.traces):
            warn(warning)
        rows_of[str(options.channels) if "channels" in source else "the array"] = recording.rows
        experiment = dataclasses.replace(
            experiment,
            seed=options.seed if experiment.values["shadowing"] or experiment.drawn else 0,
            reciprocal=options.reciprocal or recording.reciprocal,
            channels_sha256=recording.digest,
        )
    trials = _trial_count(options.trials, rows_of)
    if options.shard and options.shard.total > trials:
        raise bad_value("shard", options.shard, f"more shards than the {trials:,} trials")
    if function:
        experiment = probed(function, experiment)
    header = Header(
        experiment,
        trials,
        options.shard,
        options.precision,
        command=command_line(),
        channels=source | _source_of(options, "trace"),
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
    values = (value for setting in experiment.values.values() for value in each_of(setting))
    has_own_distribution = any(isinstance(x, Distribution) and x.is_own for x in values)
    return has_own_distribution or experiment.fading == FUNCTION


def _with_trace_again(header: Header) -> Experiment:
    run = header.experiment
    path = header.channels.get("trace")
    with silenced():  # The run has warned of it.
        found = read_trace(path, run.own_parameters) if path else {}
    with_rows = {trace: trace for trace in found.values()}  # A stored one equals its own.
    if not all(trace in with_rows for trace in run.traces.values()):
        raise InputError(
            f"{path} has changed since the run"
            if path
            else "the run's trace was arrays, which --keep summary does not store; "
            'run it again with keep="energy", or from a file'
        )
    values = {name: with_rows.get(setting, setting) for name, setting in run.values.items()}
    return dataclasses.replace(run, values=values)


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
    return Sampler(_with_trace_again(header) if run.traces else run, recording)
