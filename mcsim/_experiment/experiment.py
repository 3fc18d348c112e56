"""What a run computes: the points, the draws, the schemes and what is kept."""

import dataclasses
import math
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from mcsim._channels.fading_models import FUNCTION, RECORDED
from mcsim._model.distributions import Distribution
from mcsim._model.links import LINKS
from mcsim._model.parameters import PAIRS
from mcsim._model.policy import title_of
from mcsim._model.schemes import DEFAULT_SCHEMES
from mcsim._model.systems import columns_of, system_records
from mcsim_kernels.array_types import Flags, Floats, Record
from mcsim_kernels.problem import system
from .options import KEPT, Shard
from .point_table import Groups, PointTable, grouped
from .values import Setting, each_of, greatest_of, has_delay_weight

# The shortest deadline depends on these.
_TIMING = (*PAIRS["task_bits"], "cycles_per_bit", *PAIRS["user_cpu"], "relay_cpu")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Experiment(PointTable):
    """Runs of equal experiments give equal results for each trial, and so can be joined."""

    seed: int = 0
    solver: str = "exact"
    scheme: tuple[str, ...] = DEFAULT_SCHEMES
    policies: tuple[str, ...] = ()  # the schemes that are a user's
    solvers: tuple[str, ...] = ()  # those of them that bring a model of their own
    keep: str = "summary"
    reciprocal: bool = False
    channels_sha256: str = ""
    channel_axes: tuple[str, ...] = ()  # the swept settings on which a user's channel depends
    independent: bool = False  # whether equal draws count in full

    @property
    def shape(self) -> tuple[int, int]:
        """The number of points and of schemes."""
        return self.point_count, len(self.scheme)

    @property
    def fading(self) -> Setting:
        return self.values["fading"]

    @property
    def has_fading_model(self) -> bool:
        return self.fading not in (FUNCTION, RECORDED)

    @cached_property
    def traces(self) -> dict[str, Distribution]:
        """The settings that have a given value for each trial, at any point."""
        values = ((name, x) for name, setting in self.values.items() for x in each_of(setting))
        return {name: x for name, x in values if isinstance(x, Distribution) and x.is_trace}

    @property
    def may_be_dependent(self) -> bool:
        """Whether one trial's draw may depend on another's. mcsim's own draws never do."""
        return not self.has_fading_model or bool(self.traces)

    @cached_property
    def is_solver(self) -> Flags:
        """For each scheme, whether it is a user's solver, of whose model nothing is known."""
        return np.array([name in self.solvers for name in self.scheme])

    def with_scheme(self, scheme: str) -> "Experiment":
        """With that one alone."""
        policies = (scheme,) if scheme in self.policies else ()
        solvers = (scheme,) if scheme in self.solvers else ()
        return dataclasses.replace(self, scheme=(scheme,), policies=policies, solvers=solvers)

    def title_of(self, scheme: str) -> str:
        """Of a user's scheme."""
        return title_of(scheme, scheme in self.solvers)

    @cached_property
    def has_delay_weight(self) -> bool:
        """Whether any point has one that is or may be above 0. The cost is then not the energy."""
        return has_delay_weight(self.parameters)

    @property
    def cost_name(self) -> str:
        """Of what is minimised, in text and as a per-trial array."""
        return "cost" if self.has_delay_weight else "energy"

    def _source_values(self, name: str, point: int) -> Hashable:
        sources = self.drawn.get(name) or self.sources(name)
        return tuple(self.table[source][point] for source in sources)

    def _channel_key(self, point: int) -> Hashable:
        """Equal at points that have the same gains."""
        swept = [self.table[name][point] for name in self.channel_axes]
        return self.channels[point], self._beam_key(point), *swept

    def _beam_key(self, point: int) -> Hashable:
        """The broadcast beam of several antennas depends on the users' mean gains."""
        if self.channels[point].antennas == 1:
            return None
        if set(PAIRS["mean_gain"]).isdisjoint(self.varying(point)):
            return balance(self.points[point])
        return tuple(self._source_values(name, point) for name in PAIRS["mean_gain"])

    @cached_property
    def groups(self) -> dict[str, Groups]:
        """The points that share their `fading`, or the values of a parameter."""
        points = range(self.point_count)
        groups = {"fading": grouped(map(self._channel_key, points))}
        for name in self.drawn:
            groups[name] = grouped(self._source_values(name, point) for point in points)
        return groups

    @cached_property
    def systems(self) -> Record:
        """The kernels' records, with shape (point, scheme). They have no solvers."""
        systems = system_records(columns_of(self.points), self.scheme)
        systems["is_infeasible"][:, self.is_solver] = False
        return systems

    @cached_property
    def shortest_deadline(self) -> Floats:
        """What the deadline must exceed at each point and scheme; NaN if random or unknown."""
        shortest = np.array(self.systems["lanes"]["shortest_deadline"])
        shortest[:, self.is_solver] = np.nan
        for point in range(self.point_count) if self.drawn else ():
            if not self.distributions(point).keys().isdisjoint(_TIMING):
                shortest[point] = np.nan
        return shortest

    @cached_property
    def longest_deadline(self) -> Floats:
        """At each point: the deadline, or the upper end of its distribution."""
        return np.array([greatest_of(deadline) for deadline in self.table["deadline"]], float)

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


def array_of(name: str) -> str:
    """The per-trial array that holds the fading, or a random parameter's values."""
    return name if name == "fading" else f"drawn_{name}"


def balance(point: Mapping[str, Any]) -> tuple[float, float]:
    """The users' mean gains, as far as a beam depends on them: by their ratio.

    It is rounded, so that a sweep of the distance does not change it in its last digits.
    """
    first, second = (point[name] for name in PAIRS["mean_gain"])
    greater = max(first, second) or 1.0
    return float(f"{first / greater:.13g}"), float(f"{second / greater:.13g}")


@dataclasses.dataclass(frozen=True)
class Header:
    """An experiment, which of its trials a run is to compute, and how that was asked for."""

    experiment: Experiment
    total_trials: int  # of all shards together; a cap until a run to a precision has ended
    shard: Shard | None = None
    precision: float | None = None
    ended_by: str = ""  # "trials" or "precision", once the run is finished
    command: str = ""
    channels: dict[str, Any] = dataclasses.field(default_factory=dict)  # --channel* and --trace
    # What each piece of a user's code answered, by which it is known again.
    answers: Mapping[str, Any] = dataclasses.field(default_factory=dict, compare=False)

    @property
    def span(self) -> range:
        """The trials of this run or shard."""
        return self.shard.trials_of(self.total_trials) if self.shard else range(self.total_trials)
