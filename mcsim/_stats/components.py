"""The cost's two components in a run with a delay weight: the energy and the delay."""

import numpy as np

from mcsim._experiment.experiment import Experiment
from mcsim_kernels.array_types import Floats
from .effective_trials import EffectiveTrials
from .quantiles import quantiles
from .tally import COST, GREATEST, Tally

_REPORTED_QUANTILES = {"energy": ("median",), "delay": ("median", "p95")}


def limits_of(experiment: Experiment, component: str) -> Floats:
    """At each point, the value at which a component's draws pile up, or inf."""
    deadlines = experiment.longest_deadline
    return deadlines if component == "delay" else np.full(deadlines.shape, np.inf)


def component_statistics(
    experiment: Experiment,
    tally: Tally,
    trials: int,
    effective: dict[str, EffectiveTrials],
) -> dict[str, Floats]:
    """`tally` is the cost's, and `effective` is by component."""
    found: dict[str, Floats] = {}
    for name, component in tally.components.items():
        limits = limits_of(experiment, name)
        reported = _REPORTED_QUANTILES[name]
        ranked = quantiles(component, trials, effective[name].of, reported, limits)
        found |= {f"{name}_{statistic}": values for statistic, values in ranked.items()}
    delay = tally.components["delay"]
    mean = delay.mean("cost", delay.count("optimal"))
    # The sum's rounding must not put the mean past a deadline that every draw has met.
    found["delay_mean"] = np.minimum(mean, delay.extremes[..., COST, GREATEST])
    return found
