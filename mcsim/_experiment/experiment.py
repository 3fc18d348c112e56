"""What a run computes: the points, the draws, the schemes and what is kept."""

import dataclasses
import math
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcsim._channels.fading_models import FUNCTION, RECORDED
from mcsim._model.distributions import Distribution, mean_of
from mcsim._model.links import LINKS
from mcsim._model.parameters import NAMES, PAIR_OF, PAIRS, READABLE_PAIRS, Parameter, members_of
from mcsim._model.settings import expand_pairs, resolve
from mcsim._model.systems import readable_systems
from mcsim_kernels.array_types import Flags, Floats, Integers, Record
from mcsim_kernels.problem import system
from .axes import Axis, axis_of
from .differences import setting_differences
from .options import KEPT
from .own_parameters import told_apart
from .parameter_settings import completed, cost_word, has_delay_weight
from .sharing import Groups, balance, drawn_names, grouped, settings_behind
from .values import (
    CHANNEL_PARAMETERS,
    Setting,
    Value,
    axes_among,
    declared,
    for_a_file,
    greatest_of,
    parse_setting,
    show_setting,
)

# The shortest deadline depends on these.
_TIMING = (*PAIRS["task_bits"], "cycles_per_bit", *PAIRS["user_cpu"], "relay_cpu")
_STORED_ONLY_IF_USED = {"relay_antennas": 1, "channel_axes": (), "set": {}, "independent": False}
# What two runs must agree in, beside their parameters and their recorded channels.
_COMPARED = (
    *("seed", "solver", "scheme", "keep"),
    *("fading", "reciprocal", "shadowing", "relay_antennas", "independent"),
)


class Channel(NamedTuple):
    """The channel's settings at one point."""

    fading: str  # a model as --fading takes it, or RECORDED or FUNCTION
    shadowing: float  # in dB
    antennas: int


@dataclasses.dataclass(frozen=True)
class Experiment:
    """Runs of equal experiments give equal results for each trial, and so can be joined.

    Wherever a point's parameter is a number here, a distribution stands at its mean.
    """

    parameters: dict[str, Setting]
    seed: int
    solver: str
    scheme: tuple[str, ...]
    keep: str
    fading: str | tuple[str, ...]
    reciprocal: bool
    channels_sha256: str = ""
    shadowing: float | tuple[float, ...] = 0.0
    policies: tuple[str, ...] = ()  # the schemes that are a user's
    relay_antennas: float | tuple[float, ...] = 1.0
    own_parameters: dict[str, Setting] = dataclasses.field(default_factory=dict)
    channel_axes: tuple[str, ...] = ()  # those on which a user's channel depends
    independent: bool = False  # whether equal draws count in full
    in_dbm: tuple[str, ...] = dataclasses.field(default=(), compare=False)  # powers to show so

    @cached_property
    def values(self) -> dict[str, Setting]:
        """Everything that can be swept, in the order that axes take."""
        channel = {name: getattr(self, name) for name in CHANNEL_PARAMETERS}
        return self.parameters | channel | self.own_parameters

    @cached_property
    def sweep(self) -> dict[str, Axis]:
        axes = axes_among(self.values).items()
        return {name: axis_of(name, values, self.is_in_dbm(name)) for name, values in axes}

    def is_in_dbm(self, name: str) -> bool:
        """Whether this power was given so, by itself or as that of both users."""
        return not {name, PAIR_OF.get(name), *members_of(name)}.isdisjoint(self.in_dbm)

    def show(self, name: str, value: Setting) -> str:
        """A setting's value or values, as people read them."""
        return show_setting(name, value, in_dbm=self.is_in_dbm(name))

    @cached_property
    def axes(self) -> dict[str, tuple[float, ...]]:
        return {name: axis.positions for name, axis in self.sweep.items()}

    def known_as(self, name: str) -> str:
        """A name that the user gives, as an `OwnName` if it is one in this experiment."""
        return next((own for own in self.own_parameters if own == name), name)

    def declaration(self, name: str) -> Parameter:
        return self.sweep[name].parameter if name in self.sweep else declared(self.known_as(name))

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The number of points and of schemes."""
        return math.prod(map(len, self.axes.values())), len(self.scheme)

    @cached_property
    def places(self) -> dict[str, Integers]:
        """The index on each axis, at each point. The last axis varies fastest."""
        sizes = [len(axis) for axis in self.axes.values()]
        indices = np.indices(sizes).reshape(len(sizes), self.shape[0])
        return dict(zip(self.axes, indices, strict=True))

    @cached_property
    def labels(self) -> dict[str, Floats]:
        """The position on each axis, at each point."""
        return {name: np.array(self.axes[name])[place] for name, place in self.places.items()}

    def value(self, name: str, point: int) -> Any:
        """A setting at one point."""
        axis = self.sweep.get(name)
        return axis.values[self.places[name][point]] if axis else self.values[name]

    def _at(self, settings: dict[str, Setting], point: int) -> dict[str, Any]:
        return settings | {name: self.value(name, point) for name in self.sweep if name in settings}

    def point(self, index: int) -> dict[str, float]:
        """The system's parameters as they were set, at one point."""
        given = self._at(self.parameters, index)
        return {name: mean_of(x) for name, x in given.items()} if self.drawn else given

    @cached_property
    def points(self) -> list[dict[str, float]]:
        """Every parameter in use, at each point."""
        return [resolve(self.point(index)) for index in range(self.shape[0])]

    def distributions(self, point: int) -> dict[str, Distribution]:
        """The parameters that are random at a point, for each user."""
        given = expand_pairs(self._at(self.parameters, point)) if self.drawn else {}
        return {name: value for name, value in given.items() if isinstance(value, Distribution)}

    @cached_property
    def channels(self) -> list[Channel]:
        """At each point."""
        fading, shadowing, antennas = (self._along_points(name) for name in CHANNEL_PARAMETERS)
        return list(map(Channel, fading, shadowing, map(int, antennas)))

    @property
    def may_be_dependent(self) -> bool:
        """Whether one trial's channel may depend on another's. mcsim's own draws never do."""
        return self.fading in (FUNCTION, RECORDED)

    @cached_property
    def has_delay_weight(self) -> bool:
        """Whether any point has one that is or may be above 0. The cost is then not the energy."""
        return has_delay_weight(self.parameters)

    @property
    def cost_name(self) -> str:
        """Of what is minimised, in text and as a per-trial array."""
        return cost_word(self.has_delay_weight)

    def _along_points(self, name: str) -> list[Any]:
        if name not in self.sweep:
            return [self.values[name]] * self.shape[0]
        return [self.sweep[name].values[place] for place in self.places[name].tolist()]

    def own_values(self, point: int) -> dict[str, float]:
        return self._at(self.own_parameters, point)

    def point_words(self, index: int) -> list[str]:
        """Where a point lies on each axis, as in `deadline = 0.7 s`."""
        return [f"{name} = {x.words[self.places[name][index]]}" for name, x in self.sweep.items()]

    def place(self, point: int) -> str:
        """For a message: ` at deadline = 0.7 s`, or nothing if there is no axis."""
        words = ", ".join(self.point_words(point))
        return words and f" at {words}"

    @cached_property
    def drawn(self) -> dict[str, list[str]]:
        """The parameters that vary by trial at some point, each with the settings behind it."""
        return {x: settings_behind(x, self.parameters) for x in drawn_names(self.parameters)}

    def _values_behind(self, name: str, point: int) -> tuple[Value, ...]:
        """The values of the settings that decide a parameter at a point."""
        settings = self.drawn.get(name) or settings_behind(name, self.parameters)
        return tuple(self.value(setting, point) for setting in settings)

    def varying(self, point: int) -> list[str]:
        """The parameters that vary by trial at this point."""
        return [
            name
            for name in self.drawn
            if any(isinstance(x, Distribution) for x in self._values_behind(name, point))
        ]

    def _channel_key(self, point: int) -> Hashable:
        """Equal at points that have the same gains."""
        swept = [self.value(name, point) for name in self.channel_axes]
        return self.channels[point], self._beam_key(point), *swept

    def _beam_key(self, point: int) -> Hashable:
        """The broadcast beam of several antennas depends on the users' mean gains."""
        if self.channels[point].antennas == 1:
            return None
        if set(PAIRS["mean_gain"]).isdisjoint(self.varying(point)):
            return balance(self.points[point])
        return tuple(self._values_behind(name, point) for name in PAIRS["mean_gain"])

    @cached_property
    def groups(self) -> dict[str, Groups]:
        """The points that share their `fading`, or the values of a parameter."""
        points = range(self.shape[0])
        groups = {"fading": grouped(map(self._channel_key, points))}
        for name in self.drawn:
            groups[name] = grouped(self._values_behind(name, point) for point in points)
        return groups

    @cached_property
    def systems(self) -> Record:
        """The kernels' constants, with shape (point, scheme)."""
        return readable_systems(self.points, self.scheme)

    @cached_property
    def columns(self) -> dict[str, Floats]:
        """Every parameter of the system that is in use, at each point."""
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
        """The columns, with one for both users where that says it all."""
        hidden = [x for pair in READABLE_PAIRS if pair in self.columns for x in PAIRS[pair]]
        return {name: column for name, column in self.columns.items() if name not in hidden}

    @cached_property
    def shortest_deadline(self) -> Floats:
        """What the deadline must exceed at each point and scheme; NaN where that is random."""
        shortest = np.array(self.systems["shortest_deadline"])
        for point in range(self.shape[0]) if self.drawn else ():
            if not self.distributions(point).keys().isdisjoint(_TIMING):
                shortest[point] = np.nan
        return shortest

    @cached_property
    def longest_deadline(self) -> Floats:
        """At each point: the deadline, or the upper end of its distribution."""
        return np.array([greatest_of(x) for x in self._along_points("deadline")], float)

    @cached_property
    def is_feasible(self) -> Flags:
        """False where no draw is feasible, whatever its channel."""
        longest, shortest = self.longest_deadline[:, None], self.shortest_deadline
        return np.asarray(np.isnan(shortest) | system.is_feasible(longest, shortest))

    @property
    def cost_components(self) -> tuple[str, ...]:
        """What is tallied and kept beside the cost. Without a delay weight, that is the energy."""
        return ("energy", "delay") if self.has_delay_weight else ()

    def kept_with(self, keep: str) -> tuple[str, ...]:
        """The per-trial variables that a level of --keep stores, but for random parameters."""
        stand_ins = {"energy": ("cost", *self.cost_components)} if self.has_delay_weight else {}
        return tuple(each for name in KEPT[keep] for each in stand_ins.get(name, (name,)))

    @property
    def kept(self) -> tuple[str, ...]:
        return self.kept_with(self.keep)

    def trial_arrays(self) -> dict[str, tuple[tuple[int, ...], np.dtype[Any]]]:
        """The per-trial arrays that are kept: their shapes without the trials, and types."""
        if self.keep == "summary":
            return {}
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(self.kept, self.shape)
        for name, groups in self.groups.items():
            rows = (len(groups.first_points),) if len(groups.first_points) > 1 else ()
            shapes[array_of(name)] = (*rows, len(LINKS)) if name == "fading" else rows
        return {
            name: (shape, np.dtype("i1" if name == "status" else "<f8"))
            for name, shape in shapes.items()
        }

    def shared_row(self, name: str, point: int) -> tuple[int, ...]:
        """Where a point's `fading`, or its values of a parameter, lie in their array."""
        groups = self.groups[name]
        return (int(groups.of_point[point]),) if len(groups.first_points) > 1 else ()

    def fading_rows(self, point: int) -> list[tuple[int, ...]]:
        return [(*self.shared_row("fading", point), link) for link in range(len(LINKS))]

    @property
    def bytes_per_trial(self) -> int:
        arrays = self.trial_arrays().values()
        return sum(math.prod(shape) * dtype.itemsize for shape, dtype in arrays)

    def settings(self) -> dict[str, Any]:
        """The parameters and the other fields, in one mapping of plain values."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        parameters = fields.pop("parameters")
        del fields["in_dbm"]
        fields["set"] = fields.pop("own_parameters")
        for name, unused in _STORED_ONLY_IF_USED.items():
            if fields[name] == unused:
                del fields[name]
        plain = {name: for_a_file(name, x) for name, x in parameters.items()}
        if plain.get("delay_weight") == 0:
            del plain["delay_weight"]
        return plain | fields

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Experiment":
        fields = {name: _frozen(value) for name, value in settings.items()}
        fields.update(seed=int(settings["seed"]), policies=tuple(settings.get("policies", ())))
        own = {name: _frozen(x) for name, x in fields.pop("set", {}).items()}
        parameters = {
            name: parse_setting(name, fields.pop(name)) for name in NAMES if name in fields
        }
        # A file from before a parameter existed has that parameter's default.
        parameters, own = told_apart(completed(parameters), own)
        return cls(parameters, own_parameters=own, **fields)

    def differences(self, other: "Experiment") -> list[str]:
        """How the other differs by more than rounding, as in `--seed 1 there, 0 here`."""
        here, there = (
            side.parameters | {name: getattr(side, name) for name in _COMPARED}
            for side in (self, other)
        )
        found = setting_differences(here, there)
        if self.channels_sha256 != other.channels_sha256:
            found.append("the gains of --channels")
        found += setting_differences(self.own_parameters, other.own_parameters, "--set {}".format)
        if not found and self.channel_axes != other.channel_axes:
            found.append("the swept parameters that the channel reads")
        return found


def array_of(name: str) -> str:
    """The per-trial array that holds the fading, or a random parameter's values."""
    return name if name == "fading" else f"drawn_{name}"


def _frozen(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value
