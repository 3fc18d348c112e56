"""`mcsim.run`: the Python face of a run."""

from typing import Any

from mcsim._base.errors import RunError, public
from mcsim._base.stopping import EXIT_STOPPED, INTERRUPT, TIME_LIMIT, Stop, Stopped
from mcsim._experiment.gathering import ScenarioLike, gather_settings
from mcsim._experiment.options import OPTIONS
from mcsim._experiment.request import check_settings
from mcsim._model.parameters import PARAMETER_HELP, keyword_help
from mcsim._results.results import Results, load
from mcsim._running.orchestrator import Invocation
from mcsim._store.workspace import folder_of


@public
def run(scenario: ScenarioLike = None, sweep: Any = None, **settings: Any) -> Results:
    """Run a Monte Carlo experiment, and return its results.

    `scenario` is a `Scenario` or the path of a scenario file. `sweep` maps parameter names to
    lists or ranges, whose grid gives the points. Or it is a table of points: a DataFrame, or a list
    of dicts or Scenarios. That is one axis, which the column `label` names. Every flag of
    `mcsim run` is a keyword, with `_` for `-`. With no `out`, the results stay in memory.

    A parameter is random if it is a distribution: "uniform:100kbit:300kbit" or anything with `ppf`.
    A `Scenario` with arrays is a trace, which gives each trial its row, and so is `trace`.
    `channels(scenario, rng, n)` may return n draws of powers (n, 4), or of complex coefficients
    (n, 4) or (n, 4, antennas), or a pair of those: the gains and their estimates. Keyword-only
    arguments of a channel, a policy or a solver are keywords here too.

    With a `delay_weight` above 0, the schemes minimise and are compared by their cost, which is
    energy + delay_weight x delay, and `deadline` may be inf. If your channel or policy has a
    keyword-only argument `delay_weight`, the keyword sets that instead. To have a cost of delay,
    let such code read `scenario.delay_weight`.

    With `out`, a run that is stopped commits its progress, and the same call resumes it. At
    `time_limit` the call returns the unfinished results. Ctrl-C raises KeyboardInterrupt, and
    SIGTERM, SIGUSR1, SIGUSR2, SIGHUP and SIGXCPU raise SystemExit(75).

    >>> results = mcsim.run(sweep={"deadline": [0.5, 0.7]}, trials=1e4, quiet=True)
    >>> row = results.summary(deadline=0.7, scheme="proposed")[0]
    >>> print(f"{row['median']:.4f} J")
    0.0074 J
    """
    with Stop() as stop:
        invocation = run_until_stopped(*gather_settings(scenario, sweep, settings), stop)
    out = invocation.options.out
    stopped_by = invocation.stopped_by
    if not stopped_by:
        return Results(invocation.results) if invocation.results else load(str(out))
    if stopped_by == INTERRUPT:
        raise KeyboardInterrupt()
    if stopped_by != TIME_LIMIT or not out:
        raise SystemExit(EXIT_STOPPED)
    if not folder_of(out).exists():
        raise RunError("the time limit passed before the first trial")
    return load(folder_of(out))


_KEYWORDS = {
    name: option["help"] if option["metavar"] else f"{option['help']} [False]"
    for name, option in OPTIONS.items()
}
_KEYWORDS |= {
    "out": "Result file. [none: the results stay in memory]",
    "channels": "A function of your own, or recorded channels: a file, or an array. [none]",
    "points": "A table of points as `sweep` takes it, or the path of a CSV file. [none]",
    "trace": "A row for each trial: a DataFrame, a dict of arrays or a CSV file's path. [none]",
    "set": "A dict of keyword-only arguments of your own code, and their values. [none]",
    **PARAMETER_HELP,
}
run.__doc__ = f"{run.__doc__}{keyword_help(_KEYWORDS)}"


def run_until_stopped(
    parameters: dict[str, Any], options: dict[str, Any], stop: Stop
) -> Invocation:
    """Run until the end or a stop. `mcsim.run` and the command both come here."""
    invocation = Invocation(*check_settings(parameters, options), stop)
    try:
        stop.interrupts_user_code = True
        invocation.execute()
    except Stopped as reason:
        invocation.stopped_by = str(reason)
    finally:
        stop.interrupts_user_code = False
    return invocation
