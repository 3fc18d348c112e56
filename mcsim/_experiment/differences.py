"""How two runs' settings differ by more than rounding."""

import math
from typing import Any

from mcsim._base.errors import flag
from mcsim._model.distributions import Distribution
from .experiment import Experiment, Header
from .values import Setting, show_setting

# Values this close differ only by how they were worked out, as with np.linspace and a range.
SAME_VALUE = 1e-13
_SAME_MEAN = 1e-6
_COMPARED = ("seed", "solver", "scheme", "keep", "reciprocal", "independent")


def _is_own_distribution(value: Setting) -> bool:
    return isinstance(value, Distribution) and value.is_own


def _is_same(one: Setting, other: Setting) -> bool:
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(_is_same, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=SAME_VALUE)
    if _is_own_distribution(one) and _is_own_distribution(other):
        # A file holds little else of them. Their stored quantiles are compared separately.
        return math.isclose(one.mean, other.mean, rel_tol=_SAME_MEAN)
    return bool(one == other)


def _exactly(value: Any) -> str:
    if _is_own_distribution(value):
        return f"{value} with mean {value.mean:.8g}"
    return value.text if isinstance(value, Distribution) else repr(value)


def _show_difference(name: str, there: Setting, here: Setting) -> str:
    """In as much detail as it takes to tell the two apart."""
    shown_there = show_setting(name, there)
    shown_here = show_setting(name, here)
    if shown_there != shown_here:
        return f"{shown_there} there, {shown_here} here"
    if isinstance(here, tuple):
        index = list(map(_is_same, there, here)).index(False)
        return f"has as value {index + 1} {_show_difference(name, there[index], here[index])}"
    return f"{_exactly(there)} there, {_exactly(here)} here"


def _settings(experiment: Experiment) -> dict[tuple[str, str], Setting]:
    """By how each is written, and its name."""
    settings = {(flag(name), name): getattr(experiment, name) for name in _COMPARED}
    for name, setting in experiment.values.items():
        spelling = f"--set {name}" if name in experiment.own_parameters else flag(name)
        if name in experiment.listed:
            spelling = f"the points' column {name}"
        settings[spelling, name] = setting
    return settings


def differences(experiment: Experiment, other: Experiment) -> list[str]:
    """How the other differs by more than rounding, as in `--seed 1 there, 0 here`."""
    here, there = _settings(experiment), _settings(other)
    found = []
    for key in here | there:
        spelling, name = key
        if not _is_same(here.get(key), there.get(key)):
            found.append(f"{spelling} {_show_difference(name, there.get(key), here.get(key))}")
    for name in sorted(set(experiment.policies) & set(other.policies)):
        if experiment.title_of(name) != other.title_of(name):
            found.append(f"{other.title_of(name)} there, {experiment.title_of(name)} here")
    if experiment.channels_sha256 != other.channels_sha256:
        found.append("the gains of --channels")
    if not found and experiment.channel_axes != other.channel_axes:
        found.append("the swept parameters that the channel reads")
    return found


def header_differences(header: Header, other: Header) -> list[str]:
    """Why this run cannot carry on from the other."""
    found = differences(header.experiment, other.experiment)
    if header.shard != other.shard:
        found.append(f"--shard {other.shard or 'not set'} there, {header.shard or 'not set'} here")
    elif header.shard and header.total_trials != other.total_trials:
        found.append(
            f"--trials {other.total_trials} there, {header.total_trials} here "
            "(to extend shards, merge them and extend that file)"
        )
    return found
