"""Join the rows of several runs: find what differs, and keep one row of each point and scheme."""

import dataclasses
import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from mcsim._base.errors import InputError, warn
from mcsim._channels.fading_models import FUNCTION
from mcsim._experiment.values import LABEL, Label, OwnName, show_setting
from mcsim._model.distributions import Distribution
from mcsim._model.parameters import PAIR_OF, PAIRS
from mcsim._model.schemes import in_scheme_order, is_built_in
from .parameters import rank
from .table import TARGET, Origin, Row, RowTable, schemes_at_a_default, side_by_side

SEED = "seed"
# Two 95% intervals may lie apart by chance, but not once each is this many times as wide.
_WIDENING = 3.0
_ROUNDING = 1e-6  # Between releases, the same draws may differ so much in their mean.
_COMPARED = ("median", "p95", "outage", "saved_by_proposed", "delay_median")


def joined(tables: Mapping[str, RowTable]) -> RowTable:
    """By their runs' names. The rows keep their values, and come in the order of their points."""
    parts = list(tables.values())
    table = side_by_side(parts)
    _check_own_names(parts)
    has_labels = all(part.has_labels for part in parts)
    listed = frozenset.intersection(*(part.listed for part in parts))
    # Labels that only count a table's rows mean nothing in another table.
    dropped = {LABEL} if LABEL in table.listed and not has_labels else set()
    table = dataclasses.replace(table, rows=_with_common_values(table.rows, dropped))
    swept = _differing_settings(table, [name for name in table.swept if name not in dropped])

    run_of = {origin: name for name, part in tables.items() for origin in part.origins}
    groups: dict[Hashable, list[Row]] = {}
    for row in table.rows:
        groups.setdefault((row.scheme, *map(row.setting, swept)), []).append(row)
    for group in groups.values():
        for one, other in itertools.combinations(group, 2):
            if fault := _contradiction(one, other, table.found):
                runs = f"{run_of[one.origin]} and {run_of[other.origin]}"
                point = [f"{name} = {show_setting(name, one.setting(name))}" for name in swept]
                raise InputError(
                    f"{runs} contradict each other on {', '.join([one.scheme, *point])}: {fault}; "
                    "if your code has changed, give its scheme another name, or leave one run out"
                )
    _warn_of_unchecked_code(list(groups.values()), run_of)
    kept = [_best_rows(group, table.found) for group in groups.values()]
    if any(len(rows) > 1 for rows in kept):
        swept.append(SEED)

    rows = [row for rows in kept for row in rows]
    if has_labels:  # A label stands only for the columns that it decides.
        labels = {row.setting(LABEL) for row in rows}
        listed = frozenset(x for x in listed if len(_values(rows, LABEL, x)) == len(labels))
    schemes = in_scheme_order(table.schemes)
    rows.sort(key=lambda row: (*(_rank(row.setting(x)) for x in swept), schemes.index(row.scheme)))
    return dataclasses.replace(
        table,
        rows=rows,
        schemes=schemes,
        swept=tuple(swept),
        listed=listed - dropped,
        has_labels=has_labels,
    )


def _have_the_same_draws(one: Row, other: Row) -> bool:
    are_of_one_kind = ("ended_by" in one.values) == ("ended_by" in other.values)
    has_same_seed = one.setting(SEED) == other.setting(SEED)
    return are_of_one_kind and has_same_seed and one["trials"] == other["trials"]


def _code_of(row: Row) -> list[str]:
    scheme = [] if is_built_in(row.scheme) else [row.scheme]
    has_function = row.settings["fading"] == FUNCTION
    return scheme + [f"the channel {row.settings['channels']}"] * has_function


def _warn_of_unchecked_code(groups: Sequence[Sequence[Row]], run_of: Mapping[Origin, str]) -> None:
    """Rows know a user's code by its name alone. A row that two runs share shows a change."""
    runs_with: dict[str, set[str]] = {}
    checked_in: dict[str, set[str]] = {}
    for group in groups:
        for row in group:
            is_checked = any(
                other is not row and _have_the_same_draws(row, other) for other in group
            )
            for code in _code_of(row):
                runs_with.setdefault(code, set()).add(run_of[row.origin])
                checked_in.setdefault(code, set()).update([run_of[row.origin]] * is_checked)
    if unchecked := [x for x, runs in runs_with.items() if len(runs) > 1 and runs != checked_in[x]]:
        warn(
            f"these runs are taken to have the same code for {' and '.join(unchecked)}. "
            "To have that checked, let them share one point, with the same trials and seed"
        )


def _check_own_names(tables: Sequence[RowTable]) -> None:
    for name in (name for table in tables for name in table.setting_names):
        alike = [x for table in tables for x in table.setting_names if x == name]
        if isinstance(name, OwnName) and not all(isinstance(x, OwnName) for x in alike):
            raise InputError(f"{name} is your own parameter in one run, and mcsim's in another")


def _values(rows: Sequence[Row], *names: str) -> set[tuple[Any, ...]]:
    return {tuple(map(row.setting, names)) for row in rows}


def _rank(value: Any) -> tuple[int, float, str]:
    return (-1, 0.0, "") if value is None else rank(value)


def _with_common_values(rows: Sequence[Row], dropped: set[str]) -> list[Row]:
    """Settings that differ only by rounding become equal, and labels get one order."""
    first_seen: dict[Hashable, Any] = {}

    def common(name: str, value: Any) -> Any:
        if isinstance(value, float):
            return first_seen.setdefault(f"{value:.13g}", value)
        if isinstance(value, Distribution) and value.is_own:
            # A title does not tell two of a user's own apart.
            mean = f", of mean {value.mean:.6g}"
            if first_seen.setdefault((name, value.text), mean) != mean:
                return dataclasses.replace(value, text=value.text + mean, words=value.words + mean)
        if isinstance(value, Label) and name != TARGET:
            label = Label(value)
            label.row = len(first_seen)
            return first_seen.setdefault((name, label), label)
        return value

    of_points = {id(row.settings): row.settings for row in rows}
    changed = {
        key: {name: common(name, value) for name, value in settings.items() if name not in dropped}
        for key, settings in of_points.items()
    }
    return [dataclasses.replace(row, settings=changed[id(row.settings)]) for row in rows]


def _differing_settings(table: RowTable, swept: Sequence[str]) -> list[str]:
    """The runs' own axes, and what else some run has set to another value than the others have.

    A setting that a run lacks, such as a parameter of another run's policy, makes no difference,
    unless one scheme of the user's was run with it and without it.
    """
    rows = list({id(row.settings): row for row in table.rows}.values())
    given = {name for origin in table.origins for name in origin.given} - {SEED}
    names = [member for name in swept for member in PAIRS.get(name, [name])]
    for name in table.setting_names:
        differs = len(_values(rows, name) - {(None,)}) > 1
        if name in given and (differs or schemes_at_a_default(table.rows, name)):
            names.append(name)

    def shared_name(name: str) -> str:
        """That for both users, if they are alike in every row."""
        pair = PAIR_OF.get(name)
        is_alike = pair and (None,) not in _values(rows, pair)
        return pair if pair and is_alike and name not in swept else name

    return list(dict.fromkeys(map(shared_name, names)))


def _best_rows(rows: Sequence[Row], found: str) -> list[Row]:
    """The one with most trials. Of equally many on other draws, none is better, and each stays."""

    def merit(row: Row) -> tuple[int, float]:
        if found:  # A search of another range may have missed the crossing.
            return math.isfinite(row[found]) * (2 - row["reaches_end"]), row["trials"]
        # A trial of `outage` counts for far more than a plain one, and its exact rows have none.
        ended_by = row.values.get("ended_by")
        return bool(ended_by), math.inf if ended_by == "exact" else row["trials"]

    most = max(map(merit, rows))
    best = [row for row in rows if merit(row) == most]
    if most[1] == math.inf:
        return best[:1]
    # Of two with the same draws, one may have been compared with more schemes.
    best.sort(key=lambda row: (math.isnan(row["saved_by_proposed"]), -len(row.origin.schemes)))
    first_of_seed: dict[Any, Row] = {}
    for row in best:
        first_of_seed.setdefault(row.setting(SEED), row)
    return list(first_of_seed.values())


def _widened(row: Row, name: str) -> tuple[float, float]:
    """NaN where there is no interval."""
    value, low, high = row[name], row[f"{name}_low"], row[f"{name}_high"]
    if value == math.inf:
        return (value if low == value else math.nan), value
    slack = _ROUNDING * abs(value)
    return value - _WIDENING * (value - low) - slack, value + _WIDENING * (high - value) + slack


def _contradiction(one: Row, other: Row, found: str) -> str:
    """Why two rows cannot be of the same thing, or nothing."""
    if _have_the_same_draws(one, other):
        for name in ("outage", "mean"):
            is_close = math.isclose(one[name], other[name], rel_tol=_ROUNDING)
            if not is_close and not math.isnan(one[name] + other[name]):
                return f"the same draws give {name} = {one[name]:.7g} and {other[name]:.7g}"
    for name in [found] if found else _COMPARED:
        (low, high), (other_low, other_high) = _widened(one, name), _widened(other, name)
        if high < other_low or other_high < low:
            return f"{name} is {one[name]:.4g} and {other[name]:.4g}, far outside their intervals"
    return ""
