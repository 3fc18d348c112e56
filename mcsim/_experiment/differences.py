"""How two runs' settings differ by more than rounding."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from mcsim._base.errors import flag
from mcsim._model.distributions import Distribution
from .values import Setting, show_setting

# Values this close differ only by how they were worked out, as with np.linspace and a range.
SAME_VALUE = 1e-13
_SAME_MEAN = 1e-6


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


def setting_differences(
    here: Mapping[str, Setting], there: Mapping[str, Setting], spell: Callable[[str], str] = flag
) -> list[str]:
    """As in `--seed 1 there, 0 here`."""
    return [
        f"{spell(name)} {_show_difference(name, there.get(name), here.get(name))}"
        for name in {**here, **there}
        if not _is_same(here.get(name), there.get(name))
    ]
