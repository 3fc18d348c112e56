"""What a request must satisfy beyond each setting's own range."""

import itertools
from typing import Any

from mcsim._base.errors import InputError, flag
from mcsim._model.distributions import Distribution
from mcsim._model.parameters import BEYOND_THE_PAPER, PAIRS, READABLE_PAIRS
from mcsim._model.schemes import check_grid_covers
from mcsim._model.settings import LEAST_WEIGHT, PEAK_OF, resolve
from .experiment import Experiment
from .options import Options
from .values import each_of


def check_antennas(options: Options) -> None:
    if max(each_of(options.relay_antennas)) == 1:
        return
    advice = (
        "give a channel of your own that returns complex coefficients of shape (n, 4, antennas), "
        "with --channels FILE.py:NAME or channels="
    )
    if options.channels is not None:
        raise InputError(
            f"--relay-antennas does not apply to --channels; leave it out, and {advice}"
        )
    for law in set(each_of(options.fading)) - {"rayleigh"}:
        raise InputError(f"--relay-antennas is built in for Rayleigh fading, not {law}; {advice}")


def _check_weights(experiment: Experiment, point: int) -> None:
    """A choice may make a node's energy free, which needs a peak power in every draw."""
    laws = experiment.distributions(point)
    for weight, peak in PEAK_OF.items():
        if weight not in laws and peak not in laws:
            continue
        numbers = experiment.points[point]
        weights = laws[weight].choices if weight in laws else [numbers[weight]]
        highest = laws[peak].high if peak in laws else numbers[peak]
        for value in weights:
            if value < LEAST_WEIGHT:
                resolve({weight: value, peak: highest})


def check_distributions(experiment: Experiment) -> None:
    values: Any = experiment.parameters.items()
    for name, law in ((name, x) for name, setting in values for x in each_of(setting)):
        if isinstance(law, Distribution) and not law.quantiles:
            raise InputError(
                f"{name} was drawn from {law}, and a file never loads code; give it again, "
                f"with {flag(name)} FILE.py:NAME or {name}="
            )
    if not experiment.drawn.keys().isdisjoint(itertools.chain(*PEAK_OF.items())):
        for point in range(experiment.shape[0]):
            _check_weights(experiment, point)


def check_solver(experiment: Experiment) -> None:
    if experiment.solver != "grid":
        return
    # Each user has a draw of its own, so that a law makes the users differ.
    for name in experiment.drawn:
        if name in BEYOND_THE_PAPER or name[:-2] in PAIRS.keys() & READABLE_PAIRS:
            raise InputError(
                "--solver grid is the paper's algorithm, which does not cover a random "
                f"{flag(name)}; use --solver exact"
            )
    check_grid_covers(experiment.columns, experiment.scheme)
