"""The kinds of figure, and the checks that a request for one must pass."""

import importlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcsim._base.errors import bad_value, require
from mcsim._base.parsers import one_of, parsed
from mcsim._experiment.values import Value
from .sources import Source
from .styles import STYLES, Style


class Kind(NamedTuple):
    module: str  # holds a function of the kind's name, from a Request to an array of axes
    directions: tuple[str, ...]  # those that show a swept parameter
    statistics: tuple[str, ...] = ()  # the default comes first


KINDS = {
    "energy": Kind("energy", ("x",), ("median", "mean")),
    "distribution": Kind("distributions", ()),
    "outage": Kind("outage", ("x",)),
    "split": Kind("split", ("x",)),
    "convergence": Kind("convergence", ()),
    "breakdown": Kind("breakdown", ("x",)),
    "cdf": Kind("distributions", ()),
    "map": Kind("maps", ("x", "y"), ("saving", "best")),
    "saving": Kind("saving", ("x",)),
}
STATISTICS = {word: name for name, kind in KINDS.items() for word in kind.statistics}


class Request(NamedTuple):
    sources: Sequence[Source]
    along: tuple[str, ...]  # the parameters along x and y, as far as there are any
    statistic: str
    style: Style
    ax: Any


def draw(
    kind: str,
    sources: Sequence[Source],
    named: Mapping[str, str | None],
    statistic: str | None,
    style: str,
    ax: Any,
) -> Any:
    """One axes, or an array of them. `named` has the parameter asked for in each direction."""
    kind = parsed("kind", kind, one_of(*KINDS))
    look = STYLES[parsed("style", style, one_of(*STYLES))]
    request = Request(sources, _along(kind, sources, named), _statistic(kind, statistic), look, ax)
    matplotlib = require("matplotlib", "plot")
    module = importlib.import_module(f".{KINDS[kind].module}", __package__)
    with matplotlib.rc_context(look.settings | _page_settings(ax)):
        axes = getattr(module, kind)(request)
    return axes.flat[0] if axes.size == 1 else axes


def _page_settings(ax: Any) -> dict[str, Any]:
    """A caller's axes may have been made under a style that no longer holds."""
    from .colours import page_of

    first: Any = next(np.asarray(ax, dtype=object).flat, None)
    if not hasattr(first, "xaxis"):
        return {}
    return {"axes.facecolor": page_of(first.get_facecolor(), first.figure.figure.get_facecolor())}


def _statistic(kind: str, given: str | None) -> str:
    allowed = KINDS[kind].statistics or ("median",)  # Any figure without a choice accepts this.
    if given is None:
        return allowed[0]
    word: str = parsed("statistic", given, one_of(*STATISTICS))
    if word not in allowed:
        raise bad_value("statistic", word, f"applies to --kind {STATISTICS[word]} alone")
    return word


def _along(
    kind: str, sources: Sequence[Source], named: Mapping[str, str | None]
) -> tuple[str, ...]:
    values: dict[str, set[Value]] = {}
    for source in sources:
        for name, places in source.selection.positions.items():
            axis = source.experiment.sweep[name]
            values.setdefault(name, set()).update(axis.values[place] for place in places)
    directions, chosen = KINDS[kind].directions, dict[str, str]()
    for direction, given in named.items():
        if given is None:
            continue
        if direction not in directions:
            reason = f"does not apply to --kind {kind}; choose points with --where"
            raise bad_value(direction, given, reason)
        name = str(given).replace("-", "_")
        if name not in values:
            swept = ", ".join(values) or "there is none"
            raise bad_value(direction, given, f"must be a swept parameter: {swept}")
        if name in chosen.values():
            raise bad_value(direction, given, "must differ from --x")
        chosen[direction] = name
    spare = (name for name in values if len(values[name]) > 1 and name not in chosen.values())
    return tuple(filter(None, [chosen.get(way) or next(spare, None) for way in directions]))
