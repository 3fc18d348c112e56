"""The draws as a policy sees them."""

import numpy as np

from mcsim._model.draws import Draws
from mcsim._model.parameters import PAIRS
from mcsim._model.scenario import Scenario, numbers
from mcsim_kernels.array_types import Floats, Integers


def chosen(draws: Draws, places: Integers) -> Draws:
    """A copy of some draws."""
    values = {name: row[places] for name, row in draws.values.items()}
    estimates = None if draws.estimates is None else draws.estimates[:, places]
    return Draws(draws.fading[:, places], values, estimates)


def seen_fading(draws: Draws) -> Floats:
    """The estimates if there are any, with shape (link, draw), before the mean gains."""
    return draws.fading if draws.estimates is None else draws.estimates


def seen_gains(scenario: Scenario, draws: Draws) -> Floats:
    """What a policy gets, with shape (draw, link)."""
    fading = seen_fading(draws)
    of_users = [draws.values.get(name, numbers(scenario)[name]) for name in PAIRS["mean_gain"]]
    of_links = [*of_users, *of_users]  # forward, and backward
    gains = np.empty(fading.shape)
    for link, mean_gain in enumerate(of_links):
        np.multiply(mean_gain, fading[link], out=gains[link])
    return gains.T
