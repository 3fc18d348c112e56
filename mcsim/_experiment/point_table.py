"""A run's settings as a table, with a row for each point and a value for each user."""

import dataclasses
import math
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcsim._base.errors import InputError, flag
from mcsim._base.units import MAX_POINTS
from mcsim._model.distributions import Distribution, mean_of
from mcsim._model.parameters import NAMES, PAIRS, PARAMETERS, READABLE_PAIRS, members_of
from mcsim._model.settings import resolve, sources_of
from mcsim_kernels.array_types import Floats, Integers
from .values import (
    CHANNEL_PARAMETERS,
    LABEL,
    TRACE_ADVICE,
    Setting,
    each_of,
    is_in_dbm,
    is_own_parameter,
    is_system_parameter,
    public_values,
    show_setting,
)


class Channel(NamedTuple):
    """The channel's settings at one point."""

    fading: str  # a model as --fading takes it, or RECORDED or FUNCTION
    shadowing: float  # in dB
    antennas: int


class Groups(NamedTuple):
    of_point: Integers  # each point's group, numbered as they first appear
    first_points: list[int]  # of each group


def grouped(keys: Iterable[Hashable]) -> Groups:
    """Group the points whose keys are equal."""
    numbers: dict[Hashable, int] = {}
    of_point = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
    _, first_points = np.unique(of_point, return_index=True)
    return Groups(of_point, first_points.tolist())


@dataclasses.dataclass(frozen=True, kw_only=True)
class PointTable:
    """The points are all combinations of the axes' places. The last axis varies fastest.

    Wherever a point's parameter is a number here, a distribution stands at its mean.
    """

    # Those of the system, of the channel and of the user, as they were set. A tuple is swept.
    values: dict[str, Setting]
    # The columns of a user's table of points, from LABEL on. Together they are one axis.
    listed: tuple[str, ...] = ()
    in_dbm: tuple[str, ...] = dataclasses.field(default=(), compare=False)  # powers to show so

    @cached_property
    def parameters(self) -> dict[str, Setting]:
        """The system's values."""
        return {name: x for name, x in self.values.items() if is_system_parameter(name)}

    @cached_property
    def own_parameters(self) -> dict[str, Setting]:
        own = {name: x for name, x in self.values.items() if is_own_parameter(name)}
        return {name: x for name, x in own.items() if not (name == LABEL and self.listed)}

    def known_as(self, name: str) -> str:
        """A name that the user gives, as an `OwnName` if it is one here."""
        return next((own for own in self.own_parameters if own == name), name)

    # The axes

    @cached_property
    def sweep(self) -> dict[str, tuple[Any, ...]]:
        """The values of each swept setting, along its axis."""
        swept = [name for name, setting in self.values.items() if isinstance(setting, tuple)]
        listed_first = sorted(swept, key=lambda name: name not in self.listed)
        return {name: self.values[name] for name in listed_first}

    def axis_of(self, name: str) -> str:
        return LABEL if name in self.listed else name

    @cached_property
    def axes(self) -> dict[str, int]:
        """The length of each."""
        return {self.axis_of(name): len(values) for name, values in self.sweep.items()}

    @cached_property
    def point_count(self) -> int:
        return math.prod(self.axes.values())

    def check_size(self) -> None:
        if self.point_count > MAX_POINTS:
            names = {axis: "points" if axis in self.listed else axis for axis in self.axes}
            grid = " x ".join(f"{n:,} of {flag(names[axis])}" for axis, n in self.axes.items())
            may_be_columns = len(set(self.axes.values())) < len(self.axes)
            raise InputError(
                f"the sweep has {self.point_count:,} points ({grid}), "
                f"and the limit is {MAX_POINTS:,}{TRACE_ADVICE if may_be_columns else ''}"
            )

    @cached_property
    def places(self) -> dict[str, Integers]:
        """For each swept setting, each point's index along its axis."""
        indices = np.indices(list(self.axes.values())).reshape(len(self.axes), self.point_count)
        of_axis = dict(zip(self.axes, indices, strict=True))
        return {name: of_axis[self.axis_of(name)] for name in self.sweep}

    # The table

    @cached_property
    def table(self) -> dict[str, list[Any]]:
        """Each setting's value at each point. One for both users is also under each one's name."""
        table = {}
        for name, setting in self.values.items():
            if name in self.sweep:
                table[name] = [setting[place] for place in self.places[name].tolist()]
            else:
                table[name] = [setting] * self.point_count
            table |= dict.fromkeys(members_of(name), table[name])
        return table

    def point(self, index: int) -> dict[str, float]:
        """The system's parameters as they were set, at one point."""
        return {name: mean_of(self.table[name][index]) for name in self.parameters}

    def own_values(self, point: int, drawn: Mapping[str, Floats]) -> dict[str, Any]:
        """The user's own parameters, with the `drawn` values of those that are random."""
        own = {name: self.table[name][point] for name in self.own_parameters}
        return own | {name: drawn[name] for name in own if isinstance(own[name], Distribution)}

    @cached_property
    def points(self) -> list[dict[str, float]]:
        """Every parameter in use at each point, with those that follow from others."""
        return [resolve(self.point(index)) for index in range(self.point_count)]

    @cached_property
    def channels(self) -> list[Channel]:
        """At each point."""
        fading, shadowing, antennas = (self.table[name] for name in CHANNEL_PARAMETERS)
        return list(map(Channel, fading, shadowing, map(int, antennas)))

    @cached_property
    def columns(self) -> dict[str, Floats]:
        """`points` by parameter, with one for both users too where they are alike."""
        points = self.points
        columns = {name: np.array([point[name] for point in points]) for name in points[0]}
        for pair in READABLE_PAIRS:
            first, second = PAIRS[pair]
            is_drawn = first in self.drawn or second in self.drawn
            are_alike = pair in self.parameters or not is_drawn
            if are_alike and np.array_equal(columns[first], columns[second]):
                columns[pair] = columns[first]
        return {name: columns[name] for name in NAMES if name in columns}

    @cached_property
    def distinct_columns(self) -> dict[str, Floats]:
        """The columns, with only the one for both users where that says it all."""
        hidden = [x for pair in READABLE_PAIRS if pair in self.columns for x in PAIRS[pair]]
        return {name: column for name, column in self.columns.items() if name not in hidden}

    # Random parameters

    def is_random(self, name: str) -> bool:
        """Whether a setting is a distribution at any point."""
        return any(isinstance(value, Distribution) for value in each_of(self.values[name]))

    @cached_property
    def _random(self) -> list[str]:
        """For each user."""
        return [x for name in filter(self.is_random, self.values) for x in members_of(name)]

    def distributions(self, point: int) -> dict[str, Distribution]:
        """The parameters that are random at a point, for each user."""
        values = {name: self.table[name][point] for name in self._random}
        return {name: value for name, value in values.items() if isinstance(value, Distribution)}

    def sources(self, name: str) -> tuple[str, ...]:
        """The columns of the table that decide a field of a Scenario."""
        found = (x for member in members_of(name) for x in sources_of(member, self.table))
        return tuple(source for source in found if source in self.table)

    def swept_behind(self, name: str) -> list[str]:
        """The swept settings that decide a field of a Scenario."""
        sources = set(self.sources(name))
        swept = filter(is_system_parameter, self.sweep)
        return [setting for setting in swept if not sources.isdisjoint(members_of(setting))]

    @cached_property
    def drawn(self) -> dict[str, tuple[str, ...]]:
        """The parameters that vary by trial at some point, each with its `sources`."""
        names = (*PARAMETERS, *self.own_parameters) if self._random else ()
        sources = {name: self.sources(name) for name in names}
        return {name: x for name, x in sources.items() if not set(x).isdisjoint(self._random)}

    def varying(self, point: int) -> list[str]:
        """The parameters that vary by trial at this point."""
        random = self.distributions(point).keys()
        return [name for name, sources in self.drawn.items() if not random.isdisjoint(sources)]

    # For people and programs

    @cached_property
    def settings(self) -> dict[str, list[Any]]:
        """`table` for each user, with the parameters that follow from others."""
        settings = {name: self.table[name] for name in self.own_parameters}  # These keep a name.
        for name in (*filter(PARAMETERS.__contains__, self.columns), *self.values):
            if name not in settings and name not in PAIRS:
                settings[name] = self.table.get(name) or self._derived(name)
        return settings

    def _derived(self, name: str) -> list[Any]:
        """Where it is random, a distribution that stands at what the sources' means give."""
        values = self.columns[name].tolist()
        for point, value in enumerate(values if name in self.drawn else ()):
            random = self.distributions(point)
            if sources := [f"{x} = {random[x].text}" for x in self.drawn[name] if x in random]:
                text = f"from {' and '.join(sources)}"
                values[point] = Distribution(text, text, value, math.nan, math.nan, None)
        return list(values)

    def public(self, name: str) -> tuple[Any, ...]:
        """A swept setting's values for programs: numbers, distributions' means, or words."""
        return public_values(name, self.sweep[name], is_label=name == LABEL and bool(self.listed))

    @property
    def has_labels(self) -> bool:
        """Whether a user's table has labels that say more than the order of its rows."""
        return bool(self.listed) and self.sweep[LABEL] != tuple(range(self.axes[LABEL]))

    def show(self, name: str, value: Setting) -> str:
        """A setting's value or values, as people read them."""
        return show_setting(name, value, in_dbm=is_in_dbm(name, self.in_dbm))

    def point_words(self, point: int) -> list[str]:
        """Where a point lies on each axis, as in `deadline = 0.7 s`."""
        names = list(self.axes)
        if self.listed and not self.has_labels:  # The columns say more than a row's number.
            names = [name for name in self.sweep if name != LABEL]
        return [f"{name} = {self.show(name, self.table[name][point])}" for name in names]

    def place(self, point: int) -> str:
        """For a message: ` at deadline = 0.7 s`, or nothing if there is no axis."""
        words = ", ".join(self.point_words(point))
        return words and f" at {words}"
