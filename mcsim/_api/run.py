"""`mcsim.run`: the Python face of a run."""

from collections.abc import Mapping
from typing import Any

from mcsim._analysis.results import Results, load
from mcsim._base.errors import RunError
from mcsim._experiment.request import ScenarioLike, check_settings, gather_settings
from mcsim._running.orchestrator import Run
from mcsim._running.stopping import EXIT_STOPPED, INTERRUPT, TIME_LIMIT, Stop, Stopped
from mcsim._store.workspace import folder_of


def run(
    scenario: ScenarioLike = None, sweep: Mapping[str, Any] | None = None, **settings: Any
) -> Results:
    """Run a Monte Carlo experiment, and return its results.

    `scenario` is a `Scenario` or the path of a scenario file. `sweep` maps parameter names to
    lists or ranges, whose grid gives the points. Every flag of `mcsim run` is a keyword, with
    `_` for `-`. With no `out`, the results stay in memory.

    With `out`, a run that is stopped commits its progress, and the same call resumes it. At
    `time_limit` the call returns the unfinished results. Ctrl-C raises KeyboardInterrupt, and
    SIGTERM and SIGUSR1 raise SystemExit(75).

    >>> results = run(sweep={"deadline": [0.5, 0.7]}, trials=1e4, quiet=True)
    >>> row = results.summary(deadline=0.7, scheme="proposed")[0]
    >>> print(f"{row['median']:.4f} J")
    0.0074 J
    """
    with Stop() as stop:
        parameters, options = check_settings(*gather_settings(scenario, sweep, settings))
        job = Run(parameters, options, stop)
        try:
            job.execute()
        except Stopped as stopped:
            if str(stopped) != TIME_LIMIT or not options.out:
                is_interrupt = str(stopped) == INTERRUPT
                raise (KeyboardInterrupt() if is_interrupt else SystemExit(EXIT_STOPPED)) from None
            if not folder_of(options.out).exists():
                raise RunError("the time limit passed before the first trial") from None
            return load(folder_of(options.out))
    return job.results or load(str(options.out))
