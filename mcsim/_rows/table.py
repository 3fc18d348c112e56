"""Rows, one for each point and scheme, with all that a table or a figure must know of them."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mcsim._base.errors import InputError
from mcsim._experiment.matching import Points, chosen_schemes
from mcsim._experiment.values import LABEL, is_in_dbm, is_own_parameter, is_system_parameter
from mcsim._model.parameters import members_of
from mcsim._model.schemes import is_built_in
from mcsim._store.stored_run import StoredRun
from .parameters import Unit, unit_for

TARGET = "target"  # the setting of the rows of `find` that says what they meet


@dataclasses.dataclass(frozen=True, eq=False)
class Origin:
    """The run that some rows came from."""

    schemes: tuple[str, ...]
    given: frozenset[str]  # the settings that do not follow from others
    has_delay_weight: bool
    label: str = ""  # in a figure of several runs
    stored: StoredRun | None = None  # A summary has none, so that it keeps no trials in memory.

    def named(self, text: str) -> str:
        """The text, after the run's label if it has one."""
        return ": ".join(filter(None, [self.label, text]))


@dataclasses.dataclass(frozen=True, eq=False, slots=True)
class Row:
    values: dict[str, Any]  # as users see it
    settings: Mapping[str, Any]  # all that defines its point, which that point's rows share
    origin: Origin
    cell: tuple[int, int]  # its point and its scheme in that run
    is_feasible: bool  # False where no channel meets the deadline
    tail: int  # the cost's `Tail`
    delay_tail: int

    @property
    def scheme(self) -> str:
        return str(self.values["scheme"])

    def __getitem__(self, name: str) -> Any:
        """NaN for a column that only other runs have."""
        if name.startswith("energy_median") and not self.origin.has_delay_weight:
            name = name.removeprefix("energy_")  # The cost is then the energy.
        return self.values.get(name, math.nan)

    def get(self, name: str) -> Any:
        """As of a row's dict, for code that takes either."""
        return self.values.get(name)

    def setting(self, name: str) -> Any:
        """None if its run has no such setting, or if that is for both users and they differ."""
        members = members_of(name) if is_system_parameter(name) else (name,)
        first, last = self.settings.get(members[0]), self.settings.get(members[-1])
        return first if first == last else None


@dataclasses.dataclass(frozen=True)
class RowTable:
    rows: Sequence[Row]
    schemes: tuple[str, ...]  # those that are chosen
    swept: tuple[str, ...]  # the settings that tell the points apart
    listed: frozenset[str]  # those of them that are one axis: the columns of a table of points
    has_labels: bool  # whether that table's labels say more than the order of its rows
    in_dbm: frozenset[str]  # powers that were given so
    is_order_asked: bool = False  # of the schemes
    found: str = ""  # the parameter whose values the rows have, if they are of `find`

    @cached_property
    def chosen_rows(self) -> list[Row]:
        return [row for row in self.rows if row.scheme in self.schemes]

    @cached_property
    def origins(self) -> list[Origin]:
        return list(dict.fromkeys(row.origin for row in self.rows))

    @property
    def has_delay_weight(self) -> bool:
        return any(origin.has_delay_weight for origin in self.origins)

    @property
    def axes(self) -> list[str]:
        """The settings that name a point. A label stands for the other columns of its table."""
        replaced = self.listed - {LABEL} if LABEL in self.listed else frozenset()
        return [name for name in self.swept if name not in replaced]

    @cached_property
    def setting_names(self) -> list[str]:
        one_of_each_run = {row.origin: row for row in self.rows}.values()
        return list(dict.fromkeys(name for row in one_of_each_run for name in row.settings))

    @property
    def found_unit(self) -> Unit:
        """A power is in dBm if its range was."""
        values = [row[f"{self.found}_high"] for row in self.rows]
        return unit_for(self.found, [1.0] if is_in_dbm(self.found, self.in_dbm) else values)

    def share_an_axis(self, name: str, others: Iterable[str]) -> bool:
        return any(name == other or {name, other} <= self.listed for other in others)

    def with_schemes(self, scheme: Any) -> "RowTable":
        """The other schemes' rows stay, for a figure that compares with them."""
        if scheme is None:
            return self
        schemes = chosen_schemes(self.schemes, scheme)
        return dataclasses.replace(self, schemes=schemes, is_order_asked=True)

    def at_points(self, where: Mapping[str, Any]) -> "RowTable":
        """Along an axis, the rows take the order of the values that were asked for."""
        if not where:
            return self
        columns = {x: [row.settings.get(x) for row in self.rows] for x in self.setting_names}
        matches, is_chosen = Points(columns, self.swept, self.in_dbm).matching(where)
        places = np.flatnonzero(is_chosen)
        for name in reversed(self.swept):
            if name in matches:
                rank = np.argmax(matches[name], axis=0)[places]
                places = places[np.argsort(rank, kind="stable")]
        return dataclasses.replace(self, rows=[self.rows[place] for place in places.tolist()])


def schemes_at_a_default(rows: Sequence[Row], name: str) -> set[str]:
    """The user's schemes to which only some runs give this parameter. No file has defaults."""
    if not is_own_parameter(name):
        return set()
    with_it = {row.scheme for row in rows if name in row.settings}
    without = {row.scheme for row in rows if name not in row.settings}
    return {scheme for scheme in with_it & without if not is_built_in(scheme)}


def side_by_side(tables: Sequence[RowTable]) -> RowTable:
    """All the rows of several runs, with the axes that any of them has."""
    if len({table.found for table in tables}) > 1:
        raise InputError("the rows of find go only with others that find the same parameter")
    return RowTable(
        rows=[row for table in tables for row in table.rows],
        schemes=tuple(dict.fromkeys(name for table in tables for name in table.schemes)),
        swept=tuple(dict.fromkeys(name for table in tables for name in table.swept)),
        listed=frozenset(name for table in tables for name in table.listed),
        has_labels=any(table.has_labels for table in tables),
        in_dbm=frozenset(name for table in tables for name in table.in_dbm),
        found=tables[0].found,
    )
