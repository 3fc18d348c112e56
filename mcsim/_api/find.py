"""`mcsim.find`: the value of a parameter at which a statistic meets a target."""

import contextlib
import math
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from mcsim._base.errors import InputError, InputWarning, bad_value, flag, public, suggestion, warn
from mcsim._base.parsers import parsed
from mcsim._base.text import counted
from mcsim._base.units import is_axis, parse_value, show
from mcsim._base.user_code import keyword_defaults
from mcsim._channels.fading_models import RECORDED
from mcsim._experiment.experiment import Experiment
from mcsim._experiment.gathering import ScenarioLike, gather_settings
from mcsim._experiment.options import NOT_OF_FIND, Options
from mcsim._experiment.own_parameters import assignments, rename_advice
from mcsim._experiment.request import check_settings, open_request
from mcsim._experiment.values import CHANNEL_PARAMETERS, LABEL, Label, declared, is_own_parameter
from mcsim._model.parameters import NAMES, members_of
from mcsim._model.policy import function_of
from mcsim._results.found import COLUMNS, found_notes, found_rows
from mcsim._results.rows import options_of
from mcsim._results.summary import Summary
from mcsim._running.finding import Finder, Question
from mcsim._running.progress import Progress
from mcsim._stats.crossing import Range
from mcsim_kernels.background import shielded_import
from .outage import parsed_budget

_UNITS = dict.fromkeys(("median", "p05", "p95", "p99", "mean", "energy_median"), "J")
_UNITS |= {"delay_median": "s", "delay_p95": "s", "outage": ""}
_RARE = 0.01  # A lower outage takes importance sampling.
_MOST_WARNINGS = 3


@public
def find(
    parameter: str,
    between: Any,
    target: Mapping[str, Any],
    scenario: ScenarioLike = None,
    sweep: Any = None,
    **settings: Any,
) -> Summary:
    """Find the value of a parameter at which a statistic meets a target, with a 95% interval.

    `between` has the two ends of its range. `target` has one statistic and the most that it may be:
    median, p05, p95, p99, mean or outage, and with a delay weight also energy_median, delay_median
    or delay_p95. The other arguments are those of `run`, without its file, cluster and precision.
    An outage may have an `energy_budget`, as in `outage`.

    Each row has the value, its `_low` and `_high`, and `target_met`: below or above the value.
    `crossing` is smooth or jump. If it is none, several or no interval, the value is NaN. Ctrl-C
    prints the brackets so far, unless `quiet`, and raises KeyboardInterrupt.

    >>> rows = mcsim.find("task_bits", between=("10 kbit", "1 Mbit"), target={"median": "10 mJ"},
    ...                   scheme="proposed", trials=1e5, quiet=True)
    >>> print(f"{rows[0]['task_bits'] / 1e3:.0f} kbit, met {rows[0]['target_met']}")
    208 kbit, met below
    """
    return find_values(parameter, between, target, scenario, sweep, settings)


def find_values(
    parameter: str,
    between: Any,
    target: Any,
    scenario: ScenarioLike,
    sweep: Any,
    settings: dict[str, Any],
    are_flags: bool = False,
) -> Summary:
    """`mcsim.find` and the command both come here."""
    name = str(parameter).strip().replace("-", "_")
    budget = parsed_budget(settings.pop("energy_budget", None))
    experiment, options = _checked_settings(name, between, scenario, sweep, settings, are_flags)
    question = _question(experiment.known_as(name), target, budget, experiment, options)
    shielded_import("mcsim._running.rare_outages")  # Ctrl-C must not land in Numba's import.
    shielded_import("scipy.special")
    header, sampler = open_request(experiment, options)

    finder = Finder(question, header, sampler, options)
    name, span = question.parameter, question.span
    goal = Label(f"{question.statistic} <= {show(question.target, _UNITS[question.statistic])}")
    goal.row = question.target
    ends = " to ".join(experiment.show(name, end) for end in (span.low, span.high))
    title = f"{name} from {ends} for {goal}: {counted(header.total_trials, 'trial')}"

    def summary() -> Summary:
        run_options = options_of(header, budget)
        table = found_rows(
            finder.points, run_options, name, finder.found, header.total_trials, goal
        )
        notes = found_notes(table)
        if question.statistic == "mean":
            notes.append("The mean is over the feasible draws, so it omits any in outage.")
        return Summary(table, title, notes)

    progress = Progress(options.quiet)
    progress.say(
        f"Finding {title}, at {counted(finder.points.point_count, 'point')}\n  {sampler.describe()}"
    )
    try:
        with contextlib.closing(progress), progress.explaining_compilation(), _few_warnings():
            finder.search(progress)
    except KeyboardInterrupt:
        progress.say(repr(summary()))
        raise
    return summary()


@contextlib.contextmanager
def _few_warnings() -> Iterator[None]:
    """Each run of the search would repeat them, for its own values."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        yield
    for text in list(dict.fromkeys(str(warning.message) for warning in caught))[:_MOST_WARNINGS]:
        warn(text)


def _checked_settings(
    name: str,
    between: Any,
    scenario: ScenarioLike,
    sweep: Any,
    settings: dict[str, Any],
    are_flags: bool,
) -> tuple[Experiment, Options]:
    """Of a run that sweeps the parameter over the two ends of its range."""
    own = assignments(settings.get("set") or {})
    named = {x for x in settings if settings[x] is not None} | own.keys()
    named |= sweep.keys() if isinstance(sweep, Mapping) else set()
    for other in named & {name, *members_of(name)}:
        raise InputError(f"{name} is to be found, so {other} cannot be set too")
    if name in NAMES or name in CHANNEL_PARAMETERS:
        settings = settings | {name: between}
    else:
        settings = settings | {"set": own | {name: between}}
    parameters, given = gather_settings(scenario, sweep, settings, are_flags)
    for option in NOT_OF_FIND:
        if given.pop(option, None) is not None and settings.get(option) is not None:
            raise InputError(f"{flag(option)} is an option of run, and does not apply to find")
    experiment, options = check_settings(parameters, given | {"keep": "summary"})
    for taken in experiment.own_parameters.keys() & {LABEL, *COLUMNS}:
        raise InputError(f"find uses the name {taken} itself; {rename_advice(taken)}")
    return experiment, options


def _range(name: str, experiment: Experiment, options: Options) -> Range:
    ends = experiment.sweep.get(name, ())
    are_numbers = all(isinstance(end, float) and math.isfinite(end) for end in ends)
    if len(ends) != 2 or not are_numbers or declared(name).choices:
        fault = f"--between needs two finite values of {name}, which must be a number"
        if name == "noise_power" and "noise_density" in experiment.sweep:
            fault = "these are values of noise_density, so find that"
        raise InputError(fault)
    low, high = sorted(ends)
    is_whole = name == "relay_antennas"
    if is_own_parameter(name):  # It may be a size, as in a run, unless its default is a float.
        functions = [function_of(x) for x in (options.scheme or {}).values() if x]
        functions += [options.channels] if callable(options.channels) else []
        is_float = any(isinstance(keyword_defaults(x).get(name), float) for x in functions)
        is_whole = not is_float and low.is_integer() and high.is_integer() and high > low + 1
    return Range(low, high, is_whole)


def _question(
    name: str, target: Any, budget: float | None, experiment: Experiment, options: Options
) -> Question:
    span = _range(name, experiment, options)
    if isinstance(target, str) and "=" in target:
        target = dict([target.split("=", 1)])
    if not isinstance(target, Mapping) or len(target) != 1:
        raise bad_value("target", target, "must be one statistic and its value, as in median=10mJ")
    ((statistic, written),) = target.items()
    statistic = str(statistic).strip().replace("-", "_")
    if statistic not in _UNITS:
        raise bad_value(
            "target", statistic, f"is no statistic to meet; {suggestion(statistic, _UNITS)}"
        )
    if not experiment.has_delay_weight:
        if statistic.startswith("delay"):
            raise bad_value("target", statistic, "needs a --delay-weight above 0")
        statistic = statistic.removeprefix("energy_")
    value = parsed("target", written, lambda x: _target_value(x, _UNITS[statistic]))

    has_rows = experiment.fading == RECORDED or bool(experiment.traces)
    if budget is not None and (statistic != "outage" or has_rows):
        raise InputError("--energy-budget needs an outage as the target, and no recording or trace")
    is_rare = statistic == "outage" and (value < _RARE or budget is not None) and not has_rows
    return Question(name, span, statistic, value, is_rare, budget)


def _target_value(written: Any, unit: str) -> float:
    most = math.inf if unit else 1.0
    if is_axis(written) or not 0 < (value := parse_value(written, unit)) < most:
        raise ValueError("must be one value above 0" + ("" if unit else " and below 1"))
    return value
