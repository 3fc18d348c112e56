"""The kinds of figure, and the checks that a request for one must pass."""

import importlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcsim._base.errors import InputError, bad_value, require
from mcsim._base.parsers import one_of, parsed
from mcsim._experiment.values import LABEL, Value
from mcsim._store.stored_run import StoredRun
from .sources import Source
from .styles import STYLES, Style


class Kind(NamedTuple):
    module: str  # holds `draw_KIND`, a function from a Request to an array of axes
    directions: tuple[str, ...]  # those that show a swept parameter
    statistics: tuple[str, ...] = ()  # the default comes first
    needs_delay_weight: bool = False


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
    "cost": Kind("energy", ("x",), ("median", "mean")),
    "delay": Kind("energy", ("x",), ("median", "p95"), needs_delay_weight=True),
    "tradeoff": Kind("tradeoff", (), needs_delay_weight=True),
}
STATISTICS = tuple(dict.fromkeys(word for kind in KINDS.values() for word in kind.statistics))


class Request(NamedTuple):
    sources: Sequence[Source]
    along: tuple[str, ...]  # the parameters along x and y, as far as there are any
    statistic: str
    style: Style
    ax: Any  # the caller's axes, or None

    @property
    def given_axes(self) -> np.ndarray:
        """The caller's axes in one row, which is empty if there are none."""
        return np.ravel(np.asarray([] if self.ax is None else self.ax, dtype=object))

    @property
    def most_panels(self) -> int:
        """A caller who brings more axes than the style would make has room for them."""
        return max(self.style.most_panels, self.given_axes.size)


def default_kind(runs: Iterable[StoredRun]) -> str:
    """The figure of what these runs minimise."""
    return "cost" if any(run.experiment.has_delay_weight for run in runs) else "energy"


def draw(
    kind: str,
    sources: Sequence[Source],
    asked_axes: Mapping[str, str | None],
    statistic: str | None,
    style_name: str,
    ax: Any,
) -> Any:
    """One axes, or an array of them. `asked_axes` has the parameter asked for along x and y."""
    kind = parsed("kind", kind, one_of(*KINDS))
    style = STYLES[parsed("style", style_name, one_of(*STYLES))]
    if KINDS[kind].needs_delay_weight:
        _require_delay_weight(kind, sources)
    along = _parameters_along_axes(kind, sources, asked_axes)
    request = Request(sources, along, _statistic(kind, statistic), style, ax)

    matplotlib = require("matplotlib", "plot")
    module = importlib.import_module(f".{KINDS[kind].module}", __package__)
    with matplotlib.rc_context(style.settings | _page_settings(request)):
        axes = getattr(module, f"draw_{kind}")(request)
    return axes.flat[0] if axes.size == 1 else axes


def _require_delay_weight(kind: str, sources: Sequence[Source]) -> None:
    for source in sources:
        if not source.experiment.has_delay_weight:
            raise InputError(
                source.named(f"--kind {kind} needs a run with a delay weight, and this has none; ")
                + "run it with a --delay-weight above 0"
            )


def _page_settings(request: Request) -> dict[str, Any]:
    """A caller's axes may have been made under a style that no longer holds."""
    from .colours import page_of

    first: Any = next(iter(request.given_axes), None)
    if not hasattr(first, "xaxis"):
        return {}
    return {"axes.facecolor": page_of(first.get_facecolor(), first.figure.figure.get_facecolor())}


def _statistic(kind: str, given: str | None) -> str:
    allowed = KINDS[kind].statistics or ("median",)  # Any figure without a choice accepts this.
    if given is None:
        return allowed[0]
    word: str = parsed("statistic", given, one_of(*STATISTICS))
    if word not in allowed:
        kinds = " or ".join(
            f"--kind {name}" for name, other in KINDS.items() if word in other.statistics
        )
        raise bad_value("statistic", word, f"applies to {kinds} alone")
    return word


def _chosen_values(sources: Sequence[Source]) -> dict[str, set[Value]]:
    """For each parameter that some run sweeps."""
    values: dict[str, set[Value]] = {}
    for source in sources:
        for name, swept in source.experiment.sweep.items():
            places = source.selection.positions[source.experiment.axis_of(name)]
            values.setdefault(name, set()).update(swept[place] for place in places)
    return values


def _share_an_axis(sources: Sequence[Source], name: str, others: Iterable[str]) -> bool:
    axes_of = [source.experiment.axis_of for source in sources]
    return any(axis_of(name) == axis_of(other) for other in others for axis_of in axes_of)


def _parameters_along_axes(
    kind: str, sources: Sequence[Source], asked_axes: Mapping[str, str | None]
) -> tuple[str, ...]:
    """Those that are asked for, and otherwise the first with several values."""
    values = _chosen_values(sources)
    directions = KINDS[kind].directions
    chosen: dict[str, str] = {}
    for direction, given in asked_axes.items():
        if given is None:
            continue
        if direction not in directions:
            reason = f"does not apply to --kind {kind}; choose points with --where"
            raise bad_value(direction, given, reason)
        name = str(given).replace("-", "_")
        if name not in values:
            swept = ", ".join(values) or "there is none"
            raise bad_value(direction, given, f"must be a swept parameter: {swept}")
        if _share_an_axis(sources, name, chosen.values()):
            raise bad_value(direction, given, "must differ from --x, and not be listed with it")
        # The run's own key also tells whether the parameter is the user's.
        chosen[direction] = next(swept for swept in values if swept == name)

    varying = [name for name in values if len(values[name]) > 1]
    if LABEL in varying and not any(source.experiment.has_labels for source in sources):
        # A column that tells the rows apart says more than their numbers.
        listed = {name for source in sources for name in source.experiment.listed} - {LABEL}
        varying[:0] = [x for x in varying if x in listed and len(values[x]) == len(values[LABEL])]
    for direction in directions:
        spare = [name for name in varying if not _share_an_axis(sources, name, chosen.values())]
        if direction not in chosen and spare:
            chosen[direction] = spare[0]
    return tuple(chosen[direction] for direction in directions if direction in chosen)
