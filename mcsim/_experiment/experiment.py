"""What a run computes: the points, the draws, the schemes and what is kept."""

import dataclasses
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from mcsim._base.errors import InputError, bad_value, flag
from mcsim._base.units import MAX_POINTS, is_axis
from mcsim._model.links import LINKS
from mcsim._model.parameters import NAMES, PAIRS, READABLE_PAIRS, declaration, parse
from mcsim._model.settings import expand_pairs, resolve, with_defaults
from mcsim._model.systems import unwired_systems
from mcsim_kernels.array_types import Flags, Floats, Record
from mcsim_kernels.relay import system
from .options import KEPT, Shard

# Values this close differ only by how they were worked out, as with np.linspace and a range.
SAME_VALUE = 1e-13


@dataclasses.dataclass(frozen=True)
class Experiment:
    """Runs of equal experiments give equal results for each trial, and so can be joined."""

    parameters: dict[str, float | tuple[float, ...]]  # a tuple is a sweep axis
    seed: int
    solver: str
    scheme: tuple[str, ...]
    keep: str
    fading: str  # a law as --fading takes it, or "recorded"
    reciprocal: bool
    channels_sha256: str = ""
    shadowing: float = 0.0  # in dB
    policies: tuple[str, ...] = ()  # the schemes that are a user's

    @cached_property
    def axes(self) -> dict[str, tuple[float, ...]]:
        return {name: axis for name, axis in self.parameters.items() if isinstance(axis, tuple)}

    @property
    def shape(self) -> tuple[int, int]:
        """The number of points and of schemes."""
        return math.prod(map(len, self.axes.values())), len(self.scheme)

    @cached_property
    def points(self) -> list[dict[str, float]]:
        """Every parameter in use, at each point."""
        return [resolve(self.point(index)) for index in range(self.shape[0])]

    @cached_property
    def systems(self) -> Record:
        """The kernels' constants, with shape (point, scheme)."""
        return unwired_systems(self.points, self.scheme)

    def point_words(self, index: int) -> list[str]:
        """Where a point lies on each axis, as in `deadline = 0.7 s`."""
        return [f"{name} = {show_setting(name, x[index])}" for name, x in self.labels.items()]

    def point(self, index: int) -> dict[str, float]:
        """The parameters as they were set, at one point. The last axis varies fastest."""
        fixed: dict[str, Any] = self.parameters
        return fixed | {name: float(column[index]) for name, column in self.labels.items()}

    @cached_property
    def columns(self) -> dict[str, Floats]:
        """Every parameter in use, at each point."""
        points = self.points
        columns = {name: np.array([point[name] for point in points]) for name in points[0]}
        for pair in READABLE_PAIRS:
            first, second = (columns[member] for member in PAIRS[pair])
            if np.array_equal(first, second):
                columns[pair] = first
        return {name: columns[name] for name in NAMES if name in columns}

    @cached_property
    def distinct_columns(self) -> dict[str, Floats]:
        """The columns, with one for both users where that says it all."""
        hidden = [x for pair in READABLE_PAIRS if pair in self.columns for x in PAIRS[pair]]
        return {name: column for name, column in self.columns.items() if name not in hidden}

    @cached_property
    def labels(self) -> dict[str, Floats]:
        """The value on each axis, at each point."""
        grids = np.meshgrid(*self.axes.values(), indexing="ij")
        return {name: grid.ravel() for name, grid in zip(self.axes, grids, strict=True)}

    @cached_property
    def shortest_deadline(self) -> Floats:
        """What the deadline must exceed at each point and scheme, whatever the channel."""
        return np.array(self.systems["shortest_deadline"])

    @property
    def is_feasible(self) -> Flags:
        return system.is_feasible(self.columns["deadline"][:, None], self.shortest_deadline)

    def trial_arrays(self) -> dict[str, tuple[tuple[int, ...], np.dtype[Any]]]:
        """The per-trial arrays that are kept: their shapes without the trials, and types."""
        return {
            name: (
                (len(LINKS),) if name == "fading" else self.shape,
                np.dtype("i1" if name == "status" else "<f8"),
            )
            for name in KEPT[self.keep]
        }

    @property
    def bytes_per_trial(self) -> int:
        arrays = self.trial_arrays().values()
        return sum(math.prod(shape) * dtype.itemsize for shape, dtype in arrays)

    def settings(self) -> dict[str, Any]:
        """The parameters and the other fields, in one mapping of plain values."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        parameters = fields.pop("parameters")
        return {name: declaration(name).public(x) for name, x in parameters.items()} | fields

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Experiment":
        fields = dict(settings)
        fields.update(seed=int(settings["seed"]), scheme=tuple(settings["scheme"]))
        fields["policies"] = tuple(settings.get("policies", ()))
        parameters = {name: fields.pop(name) for name in NAMES if name in fields}
        for name, value in parameters.items():
            values = parse(name, value)
            parameters[name] = values if is_axis(value) else values[0]
        # A file from before a parameter existed has that parameter's default.
        return cls(_completed(parameters), **fields)

    def differences(self, other: "Experiment") -> list[str]:
        """How the other differs by more than rounding, as in `--seed 1 there, 0 here`."""
        here, there = (vars(side) | side.parameters for side in (self, other))
        fields = [field.name for field in dataclasses.fields(self) if field.name != "parameters"]
        found = []
        for name in (*NAMES, *fields):
            mine, theirs = here.get(name), there.get(name)
            if mine == theirs or (name in NAMES and _is_same_but_for_rounding(mine, theirs)):
                continue
            if name == "channels_sha256":
                found.append("the gains of --channels")
            elif name != "policies":  # They are among the schemes.
                found.append(f"{flag(name)} {_show_difference(name, theirs, mine)}")
        return found


def _is_same_but_for_rounding(one: Any, other: Any) -> bool:
    if one is None or other is None or np.shape(one) != np.shape(other):
        return False
    return bool(np.allclose(one, other, rtol=SAME_VALUE, atol=0))


def _show_difference(name: str, theirs: Any, mine: Any) -> str:
    place, shown = "", [show_setting(name, value) for value in (theirs, mine)]
    if shown[0] == shown[1] and isinstance(mine, tuple):
        pairs = enumerate(zip(theirs, mine, strict=True))
        index = next(n for n, pair in pairs if not _is_same_but_for_rounding(*pair))
        place, theirs, mine = f"has as value {index + 1} ", theirs[index], mine[index]
        shown = [show_setting(name, value) for value in (theirs, mine)]
    if shown[0] == shown[1]:
        shown = [repr(theirs), repr(mine)]
    return f"{place}{shown[0]} there, {shown[1]} here"


def show_setting(name: str, value: Any, digits: int = 10) -> str:
    if value is None:
        return "not set"
    if name not in NAMES:
        return ",".join(value) if isinstance(value, tuple) else str(value)
    parameter = declaration(name)
    if not isinstance(value, tuple):
        return value if isinstance(value, str) else parameter.show(value, digits)
    if len(value) <= 4:
        return f"[{', '.join(map(parameter.show, value))}]"
    first, second, last = (parameter.show(value[index]) for index in (0, 1, -1))
    return f"[{first}, {second}, ... {last}: {len(value)} values]"


def parse_parameters(given: Mapping[str, Any]) -> dict[str, float | tuple[float, ...]]:
    """Parameters in SI units, complete with defaults, and in a form that only they decide."""
    parsed: dict[str, Any] = {}
    for name, value in given.items():
        values = parse(name, value)
        if len(set(values)) < len(values):
            raise bad_value(name, value, "a value is repeated; give each once")
        parsed[name] = values if is_axis(value) else values[0]
    sizes = {name: len(axis) for name, axis in parsed.items() if isinstance(axis, tuple)}
    if math.prod(sizes.values()) > MAX_POINTS:
        grid = " x ".join(f"{size:,} of {flag(name)}" for name, size in sizes.items())
        raise InputError(
            f"the sweep has {math.prod(sizes.values()):,} points ({grid}), "
            f"and the limit is {MAX_POINTS:,}"
        )
    return _completed(parsed)


def _completed(parameters: Mapping[str, Any]) -> dict[str, Any]:
    fixed = {name: value for name, value in parameters.items() if not isinstance(value, tuple)}
    axes = {name: value for name, value in parameters.items() if name not in fixed}
    complete = with_defaults(expand_pairs(fixed) | axes)
    for pair in READABLE_PAIRS:
        first, second = PAIRS[pair]
        if isinstance(complete.get(first), float) and complete[first] == complete.get(second):
            complete[pair] = complete.pop(first)
            del complete[second]
    return {name: complete[name] for name in NAMES if name in complete}


@dataclasses.dataclass(frozen=True)
class Header:
    """An experiment, which of its trials a run is to compute, and how that was asked for."""

    experiment: Experiment
    total_trials: int  # of all shards together; a cap until a run to a precision has ended
    shard: Shard | None = None
    precision: float | None = None
    ended_by: str = ""  # "trials" or "precision", once the run is finished
    command: str = ""
    channels: dict[str, Any] = dataclasses.field(default_factory=dict)  # the --channel* options
    # What each piece of a user's code answered, by which it is known again.
    answers: Mapping[str, Any] = dataclasses.field(default_factory=dict, compare=False)

    @property
    def span(self) -> range:
        return self.shard.share(self.total_trials) if self.shard else range(self.total_trials)

    def differences(self, other: "Header") -> list[str]:
        """Why this run cannot carry on from the other."""
        found = self.experiment.differences(other.experiment)
        if self.shard != other.shard:
            found.append(
                f"--shard {other.shard or 'not set'} there, {self.shard or 'not set'} here"
            )
        elif self.shard and self.total_trials != other.total_trials:
            found.append(
                f"--trials {other.total_trials} there, {self.total_trials} here "
                "(to extend shards, merge them and extend that file)"
            )
        return found
