"""The system's parameters in the one form that an experiment holds, however they were given."""

import math
from collections.abc import Mapping
from typing import Any

from mcsim._base.errors import InputError, flag
from mcsim._base.units import MAX_POINTS
from mcsim._model.distributions import Distribution
from mcsim._model.parameters import NAMES, PAIRS, READABLE_PAIRS
from mcsim._model.settings import expand_pairs, with_defaults
from .values import Setting, axes_among, each_of, greatest_of, parse_setting


def parse_parameters(given: Mapping[str, Any]) -> dict[str, Setting]:
    """Parameters in SI units, complete with defaults, and in a form that only they decide."""
    parsed = {name: parse_setting(name, value) for name, value in given.items()}
    check_size(parsed)
    return completed(parsed)


def has_delay_weight(parameters: Mapping[str, Setting]) -> bool:
    """Whether any point has one that is or may be above 0."""
    return max(map(greatest_of, each_of(parameters.get("delay_weight", 0.0)))) > 0


def cost_word(has_delay_weight: bool) -> str:
    """Without a delay weight the cost is the energy, and is called that."""
    return "cost" if has_delay_weight else "energy"


def check_size(settings: Mapping[str, Setting]) -> None:
    sizes = {name: len(axis) for name, axis in axes_among(settings).items()}
    if math.prod(sizes.values()) > MAX_POINTS:
        grid = " x ".join(f"{size:,} of {flag(name)}" for name, size in sizes.items())
        raise InputError(
            f"the sweep has {math.prod(sizes.values()):,} points ({grid}), "
            f"and the limit is {MAX_POINTS:,}"
        )


def completed(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """With defaults, in the declared order, and with one name where both users are alike."""
    fixed = {name: value for name, value in parameters.items() if not isinstance(value, tuple)}
    axes = {name: value for name, value in parameters.items() if name not in fixed}
    complete = with_defaults(expand_pairs(fixed) | axes)
    for pair in READABLE_PAIRS:
        first, second = PAIRS[pair]
        is_fixed = isinstance(complete.get(first), float | Distribution)
        if is_fixed and complete[first] == complete.get(second):
            complete[pair] = complete.pop(first)
            del complete[second]
    return {name: complete[name] for name in NAMES if name in complete}
