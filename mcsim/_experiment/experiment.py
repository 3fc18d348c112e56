"""What a run computes: the points, the draws, the schemes and what is kept."""

import dataclasses
import itertools
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from mcsim._base.errors import InputError, bad_value, flag
from mcsim._base.units import MAX_POINTS, is_axis, show
from mcsim._model.links import LINKS
from mcsim._model.scenario import (
    NAMES,
    PARAMETERS,
    declaration,
    expand_pairs,
    parse,
    resolve,
    with_defaults,
)
from mcsim._model.schemes import SCHEMES
from mcsim_kernels.array_types import Flags, Floats
from mcsim_kernels.relay import system
from .options import KEPT, Shard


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

    @cached_property
    def axes(self) -> dict[str, tuple[float, ...]]:
        return {name: axis for name, axis in self.parameters.items() if isinstance(axis, tuple)}

    @property
    def shape(self) -> tuple[int, int]:
        """The number of points and of schemes."""
        return math.prod(map(len, self.axes.values())), len(self.scheme)

    @property
    def shares(self) -> system.Shares:
        return [SCHEMES[scheme].shares for scheme in self.scheme]

    @cached_property
    def columns(self) -> dict[str, Floats]:
        """Every parameter in use, at each point. The last axis varies fastest."""
        points = [
            resolve(expand_pairs(self.parameters | dict(zip(self.axes, values, strict=True))))
            for values in itertools.product(*self.axes.values())
        ]
        names = [name for name in PARAMETERS if name in points[0]]
        return {name: np.array([point[name] for point in points]) for name in names}

    @cached_property
    def labels(self) -> dict[str, Floats]:
        """The value on each axis, at each point."""
        grids = np.meshgrid(*self.axes.values(), indexing="ij")
        return {name: grid.ravel() for name, grid in zip(self.axes, grids, strict=True)}

    @cached_property
    def shortest_deadline(self) -> Floats:
        """What the deadline must exceed at each point and scheme, whatever the channel."""
        return system.shortest_deadlines(self.columns, self.shares)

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
        return fields.pop("parameters") | fields

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Experiment":
        fields = dict(settings)
        fields.update(seed=int(settings["seed"]), scheme=tuple(settings["scheme"]))
        parameters = {name: fields.pop(name) for name in NAMES if name in fields}
        for name, value in parameters.items():
            parameters[name] = tuple(map(float, value)) if is_axis(value) else float(value)
        # A file from before a parameter existed has that parameter's default.
        return cls(_completed(parameters), **fields)

    def differences(self, other: "Experiment") -> list[str]:
        """How the other differs, as in `--seed 1 there, 0 here`."""
        here, there = self.settings(), other.settings()
        found = []
        for name in {**here, **there}:
            if here.get(name) == there.get(name):
                continue
            if name == "channels_sha256":
                found.append("the gains of --channels")
            else:
                shown = [show_setting(name, values.get(name)) for values in (there, here)]
                found.append(f"{flag(name)} {shown[0]} there, {shown[1]} here")
        return found


def show_setting(name: str, value: Any, digits: int = 10) -> str:
    if value is None:
        return "not set"
    if name not in NAMES:
        return ",".join(value) if isinstance(value, tuple) else str(value)
    unit = declaration(name).unit
    if not isinstance(value, tuple):
        return show(value, unit, digits)
    if len(value) <= 4:
        return f"[{', '.join(show(number, unit) for number in value)}]"
    first, second, last = (show(value[index], unit) for index in (0, 1, -1))
    return f"[{first}, {second}, ... {last}: {len(value)} values]"


def parse_parameters(given: Mapping[str, Any]) -> dict[str, float | tuple[float, ...]]:
    """Parameters in SI units, complete with defaults, and in a form that only they decide."""
    parsed: dict[str, Any] = {}
    for name, value in given.items():
        values = parse(name, value)
        if len(set(values)) < len(values):
            raise bad_value(name, value, "a value is repeated; give each once")
        parsed |= {name: values} if is_axis(value) else expand_pairs({name: values[0]})
    sizes = {name: len(axis) for name, axis in parsed.items() if isinstance(axis, tuple)}
    if math.prod(sizes.values()) > MAX_POINTS:
        grid = " x ".join(f"{size:,} of {flag(name)}" for name, size in sizes.items())
        raise InputError(
            f"the sweep has {math.prod(sizes.values()):,} points ({grid}), "
            f"and the limit is {MAX_POINTS:,}"
        )
    return _completed(parsed)


def _completed(parameters: Mapping[str, Any]) -> dict[str, Any]:
    complete = with_defaults(parameters)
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
