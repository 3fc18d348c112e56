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


def _is_same(one: Setting, other: Setting) -> bool:
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(_is_same, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=SAME_VALUE)
    if (
        isinstance(one, Distribution)
        and isinstance(other, Distribution)
        and one.is_own
        and other.is_own
    ):
        return math.isclose(one.mean, other.mean, rel_tol=_SAME_MEAN)  # Their answers tell more.
    return bool(one == other)


def _exactly(value: Any) -> str:
    if isinstance(value, Distribution):
        return f"{value} with mean {value.mean:.8g}" if value.is_own else value.text
    return repr(value)


def _show(name: str, theirs: Setting, mine: Setting) -> str:
    place, shown = "", [show_setting(name, value) for value in (theirs, mine)]
    if shown[0] == shown[1] and isinstance(mine, tuple):
        pairs = enumerate(zip(theirs, mine, strict=True))
        index = next(n for n, pair in pairs if not _is_same(*pair))
        place, theirs, mine = f"has as value {index + 1} ", theirs[index], mine[index]
        shown = [show_setting(name, value) for value in (theirs, mine)]
    if shown[0] == shown[1]:
        shown = [_exactly(theirs), _exactly(mine)]
    return f"{place}{shown[0]} there, {shown[1]} here"


def setting_differences(
    here: Mapping[str, Setting], there: Mapping[str, Setting], spell: Callable[[str], str] = flag
) -> list[str]:
    """As in `--seed 1 there, 0 here`."""
    return [
        f"{spell(name)} {_show(name, there.get(name), here.get(name))}"
        for name in {**here, **there}
        if not _is_same(here.get(name), there.get(name))
    ]
