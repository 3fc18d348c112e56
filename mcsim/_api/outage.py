"""`mcsim.outage`: rare outages, by importance sampling."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

from mcsim._analysis.outages import Outages
from mcsim._base.cpus import default_threads
from mcsim._base.errors import InputError, flag, public
from mcsim._base.parsers import parsed
from mcsim._base.units import parse_value
from mcsim._experiment.describe import describe_parameters
from mcsim._experiment.options import OUTAGE_OPTIONS
from mcsim._experiment.request import ScenarioLike, check_settings, gather_settings, open_request
from mcsim._model.parameters import PARAMETER_HELP, keyword_help
from mcsim._running.progress import Progress

_DEFAULTS = {"precision": 0.01, "trials": 10**8}


@public
def outage(
    scenario: ScenarioLike = None, sweep: Mapping[str, Any] | None = None, **settings: Any
) -> Outages:
    """Estimate outage probabilities down to 1e-15, which plain sampling cannot reach.

    `scenario` and `sweep` are as for `run`. Each point and scheme runs until its interval is within
    `precision` of its estimate, or to the cap of `trials`.

    >>> peaks = {"user_peak_power": "1 W", "relay_peak_power": "1 W"}
    >>> outages = mcsim.outage(deadline=0.5, fading="nakagami:3", quiet=True, **peaks)
    >>> print(f"{outages.summary(scheme='proposed')[0]['outage']:.0e}")
    1e-08
    """
    budget = settings.pop("energy_budget", None)
    budget = None if budget is None else parsed("energy_budget", budget, _energy)
    parameters, given = gather_settings(scenario, sweep, settings)
    if "channels" in given:
        raise InputError(
            "outage needs a fading law: importance sampling weights draws by their density, which "
            "recorded channels do not have; `mcsim run` counts the outages among them"
        )
    for name in given.keys() - OUTAGE_OPTIONS:
        if name in settings:  # A scenario file's are meant for `run`.
            raise InputError(f"{flag(name)} is an option of run, and does not apply to outage")
        del given[name]
    parameters, options = check_settings(parameters, _DEFAULTS | given)
    header, channels = open_request(parameters, options)

    from mcsim._running.rare_outages import OutageSearch

    search = OutageSearch(
        header, options.scheme or {}, budget, options.threads or default_threads()
    )
    with contextlib.closing(Progress(options.quiet)) as progress, progress.explaining_compilation():
        progress.say(
            f"Estimating outages\n  {channels.describe()}\n{describe_parameters(header.experiment)}"
        )
        search.settle_certain_rows()
        progress.start(0, header.total_trials)
        for trials in search.rounds():
            progress.update(trials)
    return Outages(header, search.statistics, search.is_open, budget)


outage.__doc__ = f"{outage.__doc__}{keyword_help(OUTAGE_OPTIONS | PARAMETER_HELP)}"


def _energy(value: Any) -> float:
    if not 0 < (energy := parse_value(value, "J")) < math.inf:
        raise ValueError("must be a positive energy, as in 50mJ")
    return energy
