"""All that is random in an experiment: its channels and its parameters, for any trials."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from mcsim._base.errors import InputError, warn
from mcsim._base.text import counted
from mcsim._channels.dependence import Dependence, dependence_of_trace, repeat_warning, worse_of
from mcsim._channels.fading_models import FADING_MODELS, split_fading
from mcsim._channels.function import DRAWS_PER_CALL, ChannelDraws, ChannelFunction, Links
from mcsim._model.distributions import Distribution
from mcsim._model.draws import Draws
from mcsim._model.links import LINKS
from mcsim._model.parameters import PAIRS
from mcsim._model.trace import row_count
from mcsim_kernels.array_types import Floats
from .drawn_values import DrawnValues
from .experiment import Experiment, balance
from .own_channel import PILOT_CALLS, OwnChannel
from .point_table import grouped
from .values import Setting

if TYPE_CHECKING:
    from mcsim._channels.recorded.recording import Recording
    from mcsim_kernels.compiler.tasks import Work

_PILOT_RANGES = 32  # into which a pilot of dependent draws is divided
_FORWARD, _BACKWARD = slice(0, 2), slice(2, 4)  # among LINKS
_NO_MEMORY = np.empty(0)


def _with_code(stored: Setting, live: Setting) -> Setting:
    """Or with the rows of a trace."""
    if isinstance(stored, tuple):
        return tuple(map(_with_code, stored, live))
    if isinstance(stored, Distribution) and stored.is_trace and stored != live:
        raise InputError("the ranks have read different traces; give every rank the same")
    return live if isinstance(stored, Distribution) and not stored.form else stored


class Sampler:
    """`recording` or `function` takes the place of the fading model, if there is one."""

    def __init__(
        self,
        experiment: Experiment,
        recording: "Recording | None" = None,
        function: ChannelFunction | None = None,
    ) -> None:
        self.experiment = experiment
        self.recording = recording
        self.function = function
        self.own_channel = OwnChannel(function, experiment) if function else None
        self._has_warned = False

    def of(self, experiment: Experiment) -> "Sampler":
        """For the same experiment as it was stored, which has none of the user's code."""
        if experiment.drawn:
            live = self.experiment.values
            values = {name: _with_code(x, live[name]) for name, x in experiment.values.items()}
            experiment = dataclasses.replace(experiment, values=values)
        return Sampler(experiment, self.recording, self.function)

    def describe(self) -> str:
        """The channel and the seed. The axes among its settings are left to their own lines."""
        experiment = self.experiment
        channel = experiment.channels[0]
        if self.recording:
            words = [self.recording.describe()]
            if experiment.reciprocal and not self.recording.reciprocal:
                words[0] += "; h1f and h2f serve both ways"
        else:
            words = [self._title(), *(["reciprocal"] if experiment.reciprocal else [])]
        if channel.antennas > 1 and "relay_antennas" not in experiment.sweep:
            words.append(f"{channel.antennas:,} antennas at the relay")
        if channel.shadowing and "shadowing" not in experiment.sweep:
            words.append(f"{channel.shadowing:g} dB shadowing")
        if experiment.traces:
            words.append(f"a trace of {counted(self._trace_rows, 'row')}")
        if not self.recording or experiment.values["shadowing"] or experiment.drawn:
            words.append(f"seed {experiment.seed}")
        return ", ".join(words)

    def _title(self) -> str:
        if self.function:
            return f"the channel {self.function.name}"
        if "fading" in self.experiment.sweep:
            return "fading by point"
        name, shape = split_fading(self.experiment.channels[0].fading)
        return FADING_MODELS[name].title.format(shape)

    @property
    def _trace_rows(self) -> int:
        return min(map(row_count, self.experiment.traces.values()))

    @cached_property
    def given_rows(self) -> int | None:
        """The trials for which a recording and a trace both have rows, if there is either."""
        lengths = [self.recording.rows] if self.recording else []
        lengths += map(row_count, self.experiment.traces.values())
        return min(lengths, default=None)

    @cached_property
    def _dependence_of_trace(self) -> Dependence:
        traces = self.experiment.traces.values()
        columns = [x.rows[: self._trace_rows] for x in traces if x.rows is not None]
        return dependence_of_trace(np.array(columns), self.experiment.independent)

    @cached_property
    def kinds(self) -> list[int]:
        """For each point, the first one with the same draws."""
        columns = (groups.of_point.tolist() for groups in self.experiment.groups.values())
        groups = grouped(zip(*columns, strict=True))
        return [groups.first_points[group] for group in groups.of_point]

    @property
    def varying(self) -> set[tuple[str, ...]]:
        """Each set of parameters that vary by trial at some point."""
        return {tuple(self.experiment.varying(point)) for point in set(self.kinds)}

    def rows(self, points: int | None = None) -> int:
        """The most numbers that a trial's draws take, at all points or at any so many."""
        sizes = {x: len(groups.first_points) for x, groups in self.experiment.groups.items()}
        sizes = {name: min(size, points or size) for name, size in sizes.items()}
        per_channel = 2 * len(LINKS) if self.function else len(LINKS)
        return per_channel * sizes.pop("fading") + sum(sizes.values())

    def round(self, trials: range, threads: int, memory: Floats = _NO_MEMORY) -> "Round":
        return Round(self, trials, threads, memory)

    def draw(self, point: int, trials: range, threads: int = 1) -> Draws:
        return self.round(trials, threads).at([point])[0]

    def dependence(self, point: int) -> Dependence:
        """What the gains and any trace alone show of it. Warns once if the draws repeat."""
        found = self.recording.dependence if self.recording else Dependence()
        if self.own_channel:
            found = self.own_channel.dependence(point)
        if self.experiment.independent:
            found = found._replace(pool=math.inf)
        if not self._has_warned and (fault := repeat_warning(found, bool(self.function))):
            self._has_warned = True
            place = self.experiment.place(point) if self.experiment.channel_axes else ""
            warn(f"{self._title() if self.function else 'the recording'}{place} {fault}")
        if self.experiment.traces:
            found = Dependence(*worse_of(np.array(found), np.array(self._dependence_of_trace)))
        return found

    def pilot(self, points: Iterable[int], trials: int) -> list[Draws]:
        """A few draws that stand for all, whichever of them a run or a shard covers."""
        kinds = [self.kinds[point] for point in points]
        by_extent: dict[int, list[int]] = {}
        for kind in dict.fromkeys(kinds):
            by_extent.setdefault(self._pilot_extent(kind, trials), []).append(kind)
        found: dict[int, Draws] = {}
        for extent, some in by_extent.items():
            rounds = [self.round(span, 1).at(some) for span in _spread_out(trials, extent)]
            for place, kind in enumerate(some):
                found[kind] = _joined([draws[place] for draws in rounds])
        return [found[kind] for kind in kinds]

    def _pilot_extent(self, point: int, trials: int) -> int:
        """Dependent draws may drift, so their pilot is spread over many trials."""
        if self.given_rows:
            return self.given_rows
        if self.dependence(point).inflation > 1:
            return PILOT_CALLS * DRAWS_PER_CALL
        return trials


def _spread_out(trials: int, extent: int) -> list[range]:
    """So many trials, in ranges that lie evenly among the first `extent`."""
    if extent <= trials:
        return [range(extent)]
    length = trials // _PILOT_RANGES
    starts = ((extent - length) * n // (_PILOT_RANGES - 1) for n in range(_PILOT_RANGES))
    return [range(start, start + length) for start in starts]


def _joined(parts: list[Draws]) -> Draws:
    if len(parts) == 1:
        return parts[0]
    fading = np.hstack([x.fading for x in parts])
    values = {name: np.hstack([x.values[name] for x in parts]) for name in parts[0].values}
    if all(x.estimates is None for x in parts):
        return Draws(fading, values)
    estimates = np.hstack([x.fading if x.estimates is None else x.estimates for x in parts])
    return Draws(fading, values, estimates)


class _Arena:
    """Hands out used memory while it lasts, which spares the faults of fresh pages."""

    def __init__(self, memory: Floats, trials: int) -> None:
        self._free = memory
        self._trials = trials

    def take(self, *rows: int) -> Floats:
        size = math.prod(rows) * self._trials
        if self._free.size < size:
            return np.empty((*rows, self._trials))
        room = self._free[:size]
        self._free = self._free[_padded(size) :]
        return room.reshape(*rows, self._trials)


class Round:
    """The draws of some trials, made when a point first needs them.

    If those of all points fit into `memory`, each is made once. If not, only the last are kept.
    """

    def __init__(self, sampler: Sampler, trials: range, threads: int, memory: Floats) -> None:
        self.trials = trials
        self._sampler = sampler
        self._experiment = sampler.experiment
        self._threads = threads
        self.is_kept = sampler.rows() * _padded(len(trials)) <= memory.size
        arena = _Arena(memory if self.is_kept else _NO_MEMORY, len(trials))
        self._room = partial(arena.take, len(LINKS))
        self._values = DrawnValues(self._experiment, trials, threads, arena.take)
        # By the group of points that share them: the gains, and any estimates of them.
        self._channels: dict[int, tuple[Floats, Floats | None]] = {}
        self._draws: dict[int, Draws] = {}  # by the first point that has them
        self._begun: Floats | None = None  # the gains that `begin` has others draw

    def _drawn_links(self, fading: Floats) -> Floats:
        return fading[_FORWARD] if self._experiment.reciprocal else fading

    def begin(self) -> "list[Work]":
        """The first point's fading, for threads to draw in their spare time before `at`."""
        from mcsim_kernels.random import fading

        channel = self._experiment.channels[0]
        model, shape = split_fading(channel.fading)
        if model not in FADING_MODELS or channel.antennas > 1:
            return []
        self._begun = self._room()
        links = self._drawn_links(self._begun)
        return [fading.drawing(model, shape, self._experiment.seed, self.trials.start, links)]

    def at(self, points: Iterable[int]) -> list[Draws]:
        """Points that share all of their draws get one object."""
        kinds = [self._sampler.kinds[point] for point in points]
        if not self.is_kept:
            self._keep_only(set(kinds))
        for point in dict.fromkeys(kinds):
            if point not in self._draws:
                self._draws[point] = self._draw(point)
        return [self._draws[point] for point in kinds]

    def values(self, point: int) -> dict[str, Floats]:
        """The random parameters alone."""
        self._values.keep_only([point])
        return self._values.at(point)

    def _keep_only(self, points: set[int]) -> None:
        needed = set(self._experiment.groups["fading"].of_point[list(points)].tolist())
        self._channels = {number: x for number, x in self._channels.items() if number in needed}
        self._draws = {}
        self._values.keep_only(points)

    def _draw(self, point: int) -> Draws:
        values = self._values.at(point)
        channel = int(self._experiment.groups["fading"].of_point[point])
        if channel not in self._channels:
            gains, estimates = self._links(point, channel, values)
            self._channels[channel] = (
                self._finished(point, gains, values),
                self._finished(point, estimates, values) if estimates else None,
            )
        fading, estimated = self._channels[channel]
        return Draws(fading, values, estimated)

    def _links(self, point: int, channel: int, values: Mapping[str, Floats]) -> ChannelDraws:
        from mcsim_kernels.random import antennas, fading

        if channel == 0 and self._begun is not None:
            powers, self._begun = self._begun, None
            return ChannelDraws(Links(powers), None)
        if own := self._sampler.own_channel:
            return own.draw(point, self.trials, values, self._room)
        settings = self._experiment.channels[point]
        seed = self._experiment.seed
        powers = self._room()
        links = self._drawn_links(powers)
        if self._sampler.recording:
            powers[:] = self._sampler.recording.read(self.trials.start, self.trials.stop)
        elif settings.antennas > 1:
            antennas.draw_norms(settings.antennas, seed, self.trials.start, links, self._threads)
        else:
            model, shape = split_fading(settings.fading)
            fading.draw(model, shape, seed, self.trials.start, links, self._threads)
        return ChannelDraws(Links(powers, self.misalignment(settings.antennas)), None)

    def misalignment(self, count: int) -> Floats | None:
        """Of the broadcast's two vectors, under Rayleigh fading with so many antennas."""
        from mcsim_kernels.random import antennas

        if count == 1:
            return None
        seed = self._experiment.seed
        misalignment = np.empty(len(self.trials))
        antennas.draw_misalignment(count, seed, self.trials.start, misalignment, self._threads)
        return misalignment

    def _finished(self, point: int, links: Links, values: Mapping[str, Floats]) -> Floats:
        """Apply reciprocity, shadowing and the beam to the links, in place."""
        from mcsim_kernels.random import fading

        experiment = self._experiment
        powers = links.powers
        if experiment.reciprocal:
            powers[_BACKWARD] = powers[_FORWARD]
        if shadowing := experiment.channels[point].shadowing:
            fading.shadow(shadowing, experiment.seed, self.trials.start, powers, self._threads)
        self.steer(point, links, values)
        return powers

    def steer(self, point: int, links: Links, values: Mapping[str, Floats]) -> None:
        """Apply the best broadcast beam, if there are several antennas."""
        from mcsim_kernels.random import antennas

        if links.misalignment is None:
            return
        numbers = self._experiment.points[point]
        mean_gains = np.array(balance(numbers))[:, None]
        if not values.keys().isdisjoint(PAIRS["mean_gain"]):
            rows = (values.get(name, numbers[name]) for name in PAIRS["mean_gain"])
            mean_gains = np.array(np.broadcast_arrays(*rows))
        antennas.steer(links.powers, links.misalignment, mean_gains, self._threads)


def _padded(count: int) -> int:
    """So many numbers, up to the end of a cache line."""
    return -(-count // 8) * 8
