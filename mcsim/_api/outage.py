"""`mcsim.outage`: rare outages, by importance sampling."""

import contextlib
import time
from collections.abc import Mapping
from typing import Any

from mcsim._base.cpus import default_threads
from mcsim._base.errors import InputError, flag, public
from mcsim._base.parsers import parsed
from mcsim._base.text import counted
from mcsim._base.units import is_axis, parse_value
from mcsim._experiment.describe import describe_parameters
from mcsim._experiment.experiment import Experiment
from mcsim._experiment.gathering import ScenarioLike, gather_settings
from mcsim._experiment.options import OUTAGE_OPTIONS, Options
from mcsim._experiment.request import check_settings, open_request
from mcsim._model.parameters import PARAMETER_HELP, keyword_help
from mcsim._results.outages import Outages
from mcsim._running.progress import Progress
from mcsim_kernels.background import shielded_import

_DEFAULTS = {"precision": 0.01, "trials": 10**8}
_EXPECTATION_SECONDS = 0.2  # between two updates of the progress's end


@public
def outage(scenario: ScenarioLike = None, sweep: Any = None, **settings: Any) -> Outages:
    """Estimate outage probabilities down to 1e-13, which plain sampling cannot reach.

    `scenario` and `sweep` are as for `run`. Each point and scheme runs until its 95% interval is
    within `precision` of its estimate, or to the cap of `trials`. Ctrl-C prints the estimates so
    far, unless `quiet`, and raises KeyboardInterrupt.

    A `delay_weight` does not change which draws can meet the deadline. `energy_budget` limits the
    energy of the allocation of least cost, and never counts the delay.

    >>> peaks = {"user_peak_power": "1 W", "relay_peak_power": "1 W"}
    >>> outages = mcsim.outage(deadline=0.5, fading="nakagami:3", quiet=True, **peaks)
    >>> print(f"{outages.summary(scheme='proposed')[0]['outage']:.0e}")
    1e-08
    """
    return estimate_outages(scenario, sweep, settings)


outage.__doc__ = f"{outage.__doc__}{keyword_help(OUTAGE_OPTIONS | PARAMETER_HELP)}"


def estimate_outages(
    scenario: ScenarioLike,
    sweep: Any,
    settings: dict[str, Any],
    are_flags: bool = False,
) -> Outages:
    """`mcsim.outage` and the command both come here."""
    budget = parsed_budget(settings.pop("energy_budget", None))
    experiment, options = _checked_settings(scenario, sweep, settings, are_flags)
    # These import Numba and SciPy, and trying a user's channel may already need them.
    shielded_import("mcsim._running.rare_outages")
    shielded_import("scipy.special")
    header, sampler = open_request(experiment, options)

    from mcsim._running.rare_outages import OutageSearch

    threads = options.threads or default_threads()
    search = OutageSearch(header, sampler, options.scheme or {}, budget, threads)
    progress = Progress(options.quiet)
    progress.say(
        f"Estimating outages at {counted(header.experiment.shape[0], 'point')}, "
        f"in at most {counted(header.total_trials, 'trial')}\n"
        f"  {sampler.describe()}\n{describe_parameters(header.experiment)}"
    )
    with (
        contextlib.closing(progress),
        contextlib.closing(search.rounds()) as rounds,
        progress.explaining_compilation(),
    ):
        search.settle_certain_rows()
        progress.start(0, header.total_trials)
        trials, next_expectation = 0, 0.0
        try:
            for trials in rounds:
                if time.monotonic() >= next_expectation:
                    expected = search.expected_trials()
                    progress.expect(expected)
                    next_expectation = time.monotonic() + _EXPECTATION_SECONDS
                progress.update(min(trials, expected))
        except KeyboardInterrupt:
            progress.close()
            if trials:
                progress.say(repr(Outages(header, search.statistics, budget)))
            raise
    return Outages(header, search.statistics, budget)


def _checked_settings(
    scenario: ScenarioLike,
    sweep: Any,
    settings: Mapping[str, Any],
    are_flags: bool,
) -> tuple[Experiment, Options]:
    parameters, given = gather_settings(scenario, sweep, settings, are_flags)
    if "channels" in given and not callable(given["channels"]):
        raise InputError(
            "outage needs a fading model: importance sampling weights draws by their density, "
            "which recorded channels do not have; `mcsim run` counts the outages among them"
        )
    for name in sorted(given.keys() - OUTAGE_OPTIONS):
        if settings.get(name) is not None:  # A scenario file's are meant for `run`.
            raise InputError(f"{flag(name)} is an option of run, and does not apply to outage")
        del given[name]
    experiment, options = check_settings(parameters, _DEFAULTS | given)
    if experiment.traces:
        raise InputError(
            "outage takes no trace, whose rows could run out; "
            "give distributions, or let `mcsim run` count the outages among the rows"
        )
    return experiment, options


def parsed_budget(written: Any) -> float | None:
    return None if written is None else parsed("energy_budget", written, _energy)


def _energy(value: Any) -> float:
    if is_axis(value) or not 0 < (energy := parse_value(value, "J")) <= 1e30:
        raise ValueError("must be one energy, above 0 and up to 1e30 J, as in 50mJ")
    return energy
