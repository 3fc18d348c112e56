"""The kinds of figure, and the checks that a request for one must pass."""

import importlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from mcsim._base.errors import InputError, bad_value, require
from mcsim._base.parsers import one_of, parsed
from mcsim._experiment.values import LABEL
from mcsim._model.schemes import scheme_of
from mcsim._rows.columns import checked_column
from mcsim._rows.names import check_names_fit
from mcsim._rows.table import RowTable
from .request import Request
from .styles import STYLES


class Asked(NamedTuple):
    """The keywords of `mcsim.plot`, as they were given."""

    kind: str | None
    statistic: str | None
    x: str | None
    y: str | None
    by: Any
    style: str
    ax: Any


class Kind(NamedTuple):
    module: str
    function: str  # from a Request to an array of axes
    places: tuple[str, ...]  # the keywords that may name a swept parameter
    columns: Mapping[str, str] = {
        "median": "median"
    }  # for each statistic; the first is its default
    needs_delay_weight: bool = False
    needs_run: bool = False  # for its histograms or its trials


def _curves(columns: Mapping[str, str], needs_delay_weight: bool = False) -> Kind:
    return Kind("statistic", "draw_statistic", ("by", "x"), columns, needs_delay_weight)


_OF_THE_COST = {name: name for name in ("median", "mean", "p05", "p95", "p99")}
KINDS = {
    "energy": _curves(_OF_THE_COST),
    "distribution": Kind("distributions", "draw_distribution", ("by",), needs_run=True),
    "outage": _curves({"median": "outage"}),
    "split": Kind("split", "draw_split", ("x",)),
    "convergence": Kind("convergence", "draw_convergence", (), needs_run=True),
    "breakdown": Kind("breakdown", "draw_breakdown", ("x",)),
    "cdf": Kind("distributions", "draw_cdf", ("by",), needs_run=True),
    "map": Kind("maps", "draw_map", ("x", "y"), {"saving": "saving", "best": "best"}),
    "saving": _curves({"median": "saved_by_proposed"}),
    "cost": _curves(_OF_THE_COST),
    "delay": _curves({x: f"delay_{x}" for x in ("median", "p95", "mean")}, needs_delay_weight=True),
    "tradeoff": Kind("tradeoff", "draw_tradeoff", ("by",), needs_delay_weight=True),
}


def _default_kind(table: RowTable) -> str:
    """The figure of what these rows' runs minimise, if the rows have that."""
    if any("median" not in row.values for row in table.rows):
        return "outage"
    return "cost" if table.has_delay_weight else "energy"


def draw(table: RowTable, names: Mapping[str, str], asked: Asked) -> Any:
    """One axes, or an array of them."""
    style = STYLES[parsed("style", asked.style, one_of(*STYLES))]
    name = (
        _default_kind(table) if asked.kind is None else parsed("kind", asked.kind, one_of(*KINDS))
    )
    kind = KINDS[name]
    _check_origins(name, table)
    check_names_fit(names, {x: names.get(x, scheme_of(x).label) for x in table.schemes})
    along, by = _placed_parameters(name, table, asked)
    statistic = _statistic(name, table, asked)
    shows_spread = statistic == "median" and asked.statistic is None and not style.is_for_print
    request = Request(table, names, along, by, statistic, shows_spread, style, asked.ax)

    matplotlib = require("matplotlib", "plot")
    from .colours import page_settings
    from .text import check_mathematics

    module = importlib.import_module(f".{kind.module}", __package__)
    with matplotlib.rc_context(style.settings | page_settings(request.given_axes)):
        for scheme in names:
            check_mathematics(request.label(scheme))
        axes = getattr(module, kind.function)(request)
    return axes.flat[0] if axes.size == 1 else axes


def _check_origins(kind: str, table: RowTable) -> None:
    for origin in table.origins:
        if KINDS[kind].needs_delay_weight and not origin.has_delay_weight:
            raise InputError(
                origin.named(f"--kind {kind} needs a run with a delay weight, and this has none; ")
                + "run it with a --delay-weight above 0"
            )
        if KINDS[kind].needs_run and not origin.stored:
            raise InputError(
                origin.named(f"--kind {kind} needs a run's draws, and these are only rows; ")
                + "plot the runs themselves, without combining them"
            )


def _statistic(kind: str, table: RowTable, asked: Asked) -> str:
    """The column to draw. A kind is a short name for a few of them."""
    if table.found and asked.statistic is None and (asked.kind is None or kind == "map"):
        return table.found
    columns = KINDS[kind].columns
    word = next(iter(columns)) if asked.statistic is None else str(asked.statistic).strip().lower()
    takes_any_column = asked.statistic is not None and (asked.kind is None or kind == "map")
    if word == "best" and kind == "map":
        checked_column(table, "median")
        return word
    if takes_any_column and word != "best":
        return checked_column(table, asked.statistic)
    if word not in columns and word not in columns.values():
        kinds = [f"--kind {name}" for name, other in KINDS.items() if word in other.columns]
        if kinds:
            raise bad_value("statistic", word, f"applies to {' or '.join(kinds)} alone")
        raise bad_value("statistic", checked_column(table, word), "is drawn without a --kind")
    if kind == "energy" and table.has_delay_weight:
        if word != "median":
            reason = f"with a delay weight, a run's {word} is that of the cost: use --kind cost"
            raise bad_value("statistic", word, f"{reason}, or --kind breakdown for mean energies")
        return "energy_median"
    return checked_column(table, columns.get(word, word))


def _placed_parameters(
    kind: str, table: RowTable, asked: Asked
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Those along the axes, by default the first with several values, and those of `by`."""
    places = KINDS[kind].places
    by = asked.by if isinstance(asked.by, list | tuple) else [asked.by]
    placed: dict[str, str] = {}  # each parameter's keyword
    for keyword, given in [("x", asked.x), ("y", asked.y), *(("by", name) for name in by)]:
        if given is None:
            continue
        if keyword not in places:
            reason = f"does not apply to --kind {kind}; choose points with --where"
            raise bad_value(keyword, given, reason)
        # The table's own key also tells whether the parameter is the user's.
        name = next((x for x in table.swept if x == str(given).replace("-", "_")), None)
        if name is None:
            swept = ", ".join(table.swept) or "there is none"
            raise bad_value(keyword, given, f"must be a swept parameter: {swept}")
        for other, taken in placed.items():
            if taken != keyword and table.share_an_axis(name, [other]):
                raise bad_value(
                    keyword, given, f"must differ from --{taken}, and not be listed with it"
                )
        placed[name] = keyword

    directions = [place for place in places if place != "by"]
    for direction in directions:
        spare = [name for name in _varying(table) if not table.share_an_axis(name, placed)]
        if direction not in placed.values() and spare:
            placed[spare[0]] = direction
    along = tuple(name for direction in directions for name in placed if placed[name] == direction)
    return along, tuple(name for name in placed if placed[name] == "by")


def _varying(table: RowTable) -> list[str]:
    """The swept parameters with several values here, the best for an axis first."""
    counts = {name: len({row.setting(name) for row in table.chosen_rows}) for name in table.swept}
    varying = [name for name in table.swept if counts[name] > 1]
    if LABEL in varying and not table.has_labels:
        # A column that tells the rows apart says more than their numbers.
        columns = table.listed - {LABEL}
        varying[:0] = [x for x in varying if x in columns and counts[x] == counts[LABEL]]
    return varying
