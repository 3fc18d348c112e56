"""Which points share their draws, and so the rows in which those are stored."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mcsim._model.distributions import Distribution
from mcsim._model.parameters import PAIR_OF, PAIRS, PARAMETERS, members_of
from mcsim._model.settings import sources_of
from mcsim_kernels.array_types import Integers
from .values import Setting, each_of


class Groups(NamedTuple):
    of_point: Integers  # each point's group, numbered as they first appear
    first_points: list[int]  # of each group


def grouped(keys: Iterable[Hashable]) -> Groups:
    """Group the points whose keys are equal."""
    numbers: dict[Hashable, int] = {}
    of_point = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
    _, first_points = np.unique(of_point, return_index=True)
    return Groups(of_point, first_points.tolist())


def setting_of(name: str, parameters: Mapping[str, Setting]) -> str:
    """The name under which a parameter is set: its own, or that for both users."""
    return name if name in parameters else PAIR_OF.get(name, name)


def settings_behind(name: str, parameters: Mapping[str, Setting]) -> list[str]:
    """The settings that decide a field of a Scenario."""
    sources = [x for member in members_of(name) for x in sources_of(member, parameters)]
    found = dict.fromkeys(setting_of(source, parameters) for source in sources)
    return [setting for setting in found if setting in parameters]


def drawn_names(parameters: Mapping[str, Setting]) -> tuple[str, ...]:
    """The parameters that are random at some point, or follow from one that is."""
    random = {
        name
        for name, setting in parameters.items()
        if any(isinstance(value, Distribution) for value in each_of(setting))
    }
    if not random:
        return ()
    return tuple(
        name for name in PARAMETERS if random.intersection(settings_behind(name, parameters))
    )


def balance(point: Mapping[str, Any]) -> tuple[float, float]:
    """The users' mean gains, as far as a beam depends on them: by their ratio.

    It is rounded, so that a sweep of the distance does not change it in its last digits.
    """
    first, second = (point[name] for name in PAIRS["mean_gain"])
    greater = max(first, second) or 1.0
    return float(f"{first / greater:.13g}"), float(f"{second / greater:.13g}")
