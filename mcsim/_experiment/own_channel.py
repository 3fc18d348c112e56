"""Call a user's channel for an experiment's points, and find which of them can share its draws.

Points share them if they agree in all that the function reads of its scenario.
"""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mcsim._base.batch_means import batches_of
from mcsim._base.errors import warn
from mcsim._base.stopping import poll
from mcsim._base.user_code import CodeError
from mcsim._channels.dependence import SEEDING, Dependence, dependence_of_calls
from mcsim._channels.function import DRAWS_PER_CALL, ChannelDraws, ChannelFunction, Links
from mcsim._model.parameters import NAMES, PAIRS
from mcsim._model.scenario import Scenario, scenario_of, with_drawn_values
from mcsim_kernels.array_types import Floats
from .drawn_values import DrawnValues
from .experiment import Experiment

PILOT_CALLS = 8  # over which the pilot of a dependent channel is spread
_REMEMBERED_CALLS = 256
_MOST_PROBES = 16  # channels of a sweep that are tried before the run
_UNSCALED = 1e-2  # A gain above this has no path loss in it.
_SCALED = 1e-3  # And one below this has.
_IMPLAUSIBLE_SNR = 1e5  # per watt, of a link with no path loss


class _WatchedScenario(Scenario):
    """Notes which fields are read. Any other look inside, as by `vars` or `solve`, reads all."""

    __slots__ = ("read",)

    def __getattribute__(self, name: str) -> Any:
        read = None if name in ("read", "__class__") else getattr(self, "read", None)
        if read is not None and (name in NAMES or name.startswith("_")):
            read.update([name] if name in NAMES else NAMES)
        return super().__getattribute__(name)


def _axes_behind(experiment: Experiment, fields: Iterable[str]) -> set[str]:
    return {swept for field in fields for swept in experiment.swept_behind(field)}


def _watched(experiment: Experiment, point: int, values: Mapping[str, Floats]) -> Scenario:
    scenario = with_drawn_values(scenario_of(experiment.point(point)), values, _WatchedScenario)
    object.__setattr__(scenario, "read", set())
    return scenario


def _call(
    function: ChannelFunction,
    experiment: Experiment,
    point: int,
    number: int,
    scenario: Scenario,
    values: Mapping[str, Floats],
) -> tuple[ChannelDraws, set[str]]:
    """A batch, and the axes on which it depends. The scenario must be watched."""
    read: set[str] = scenario.read
    arguments = experiment.own_values(point, values)
    batch = function.batch(scenario, arguments, number, experiment.place(point))
    if any(links and links.misalignment is not None for links in batch):
        read.update(PAIRS["mean_gain"])  # They turn the beam.
    return batch, _axes_behind(experiment, read)


def _joined(batches: Sequence[Links], skipped: int, room: Floats) -> Links:
    """Fill the room with the batches' draws, from so many on."""
    powers, misalignment = room, np.zeros(room.shape[1])
    for start, links in zip(itertools.count(-skipped, DRAWS_PER_CALL), batches, strict=False):
        place = slice(max(start, 0), min(start + DRAWS_PER_CALL, room.shape[1]))
        taken = slice(place.start - start, place.stop - start)
        powers[:, place] = links.powers[:, taken]
        if links.misalignment is not None:
            misalignment[place] = links.misalignment[taken]
    has_beams = any(links.misalignment is not None for links in batches)
    return Links(powers, misalignment if has_beams else None)


class OwnChannel:
    """A user's channel for any trials, from the calls that hold them.

    A channel here is a group of points that share their draws.
    """

    def __init__(self, function: ChannelFunction, experiment: Experiment) -> None:
        self._function, self._experiment = function, experiment
        # Each channel's last call, of which the next round may need the rest.
        self._last: dict[int, tuple[int, ChannelDraws]] = {}
        # By channel and number: the first calls, which the probe, the pilot and the run all need.
        self._first: dict[tuple[int, int], ChannelDraws] = {}
        self._dependence: dict[int, Dependence] = {}

    def _channel_of(self, point: int) -> int:
        return int(self._experiment.groups["fading"].of_point[point])

    def _checked_call(
        self, point: int, number: int, scenario: Scenario, values: Mapping[str, Floats]
    ) -> ChannelDraws:
        draws, axes = _call(self._function, self._experiment, point, number, scenario, values)
        for name in sorted(axes - set(self._experiment.channel_axes)):
            fault = (
                f"its draws are shared along the axis {name}, which it had not read so far; "
                f"read scenario.{PAIRS.get(name, [name])[0]} in every call, and not only"
            )
            raise self._function.failure(fault, number, self._experiment.place(point))
        return draws

    def _calls(
        self, point: int, trials: range, values: Mapping[str, Floats] | None
    ) -> list[ChannelDraws]:
        """Those that hold the trials. `values` are the trials' random parameters, if at hand."""
        channel, scenario = self._channel_of(point), None
        last_number, last_call = self._last.pop(channel, (None, None))
        numbers, calls = batches_of(trials, DRAWS_PER_CALL) if trials else range(0), []
        for number in numbers:
            call = last_call if number == last_number else self._first.get((channel, number))
            if call is None:
                poll()
                whole = range(number * DRAWS_PER_CALL, (number + 1) * DRAWS_PER_CALL)
                if values is not None and whole[0] in trials and whole[-1] in trials:
                    place = slice(whole.start - trials.start, whole.stop - trials.start)
                    own_values = {name: row[place] for name, row in values.items()}
                else:
                    own_values = DrawnValues(self._experiment, whole, 1).at(point)
                if scenario is None or own_values:
                    scenario = _watched(self._experiment, point, own_values)
                call = self._checked_call(point, number, scenario, own_values)
            if number < PILOT_CALLS and len(self._first) < _REMEMBERED_CALLS:
                self._first[channel, number] = call
            calls.append(call)
        if calls and len(self._last) < _REMEMBERED_CALLS:
            self._last[channel] = numbers[-1], calls[-1]
        return calls

    def draw(
        self,
        point: int,
        trials: range,
        values: Mapping[str, Floats],
        room: Callable[[], Floats],
    ) -> ChannelDraws:
        """`values` are the trials' random parameters, and `room` gives an array for the links."""
        calls = self._calls(point, trials, values)
        skipped = trials.start % DRAWS_PER_CALL
        gains = _joined([call.gains for call in calls], skipped, room())
        if not any(call.estimates for call in calls):
            return ChannelDraws(gains, None)
        estimates = [call.estimates or call.gains for call in calls]
        return ChannelDraws(gains, _joined(estimates, skipped, room()))

    def dependence(self, point: int) -> Dependence:
        """What the first two calls show."""
        channel = self._channel_of(point)
        if channel not in self._dependence:
            try:
                calls = self._calls(point, range(2 * DRAWS_PER_CALL), None)
            except CodeError:  # It is raised again if the run gets so far.
                return Dependence()
            links = slice(2 if self._experiment.reciprocal else None)
            gains = (call.gains.powers[links] for call in calls)
            self._dependence[channel] = dependence_of_calls(*gains)
        return self._dependence[channel]


def _is_repeated(one: Links | None, other: Links | None) -> bool:
    if one is None or other is None:
        return one is other
    return bool(np.allclose(one.powers, other.powers, rtol=1e-4, atol=0))


def _warn_of_path_loss(name: str, gains: Links, point: Mapping[str, float]) -> None:
    typical = float(np.median(gains.powers, axis=1).min())
    largest = float(np.median(gains.powers, axis=1).max())
    mean_gain = max(point[member] for member in PAIRS["mean_gain"])
    snr = typical * mean_gain / point["noise_power"]
    if typical > _UNSCALED and mean_gain >= 1 and snr > _IMPLAUSIBLE_SNR:
        warn(
            f"the channel {name} gives gains near {typical:.2g}, which look like fading with no "
            "path loss; they are used as they are, unless --mean-gain or a geometry is given"
        )
    if 0 < largest < _SCALED and mean_gain < _UNSCALED:
        cure = "leave out --mean-gain"
        if "distance" in point:
            cure = "give --path-loss-exponent 0 --reference-gain 0dB, which leave only your own"
        warn(
            f"the channel {name} gives gains near {largest:.2g}, which seem to hold a path loss, "
            f"and the mean gain of {mean_gain:.2g} is applied on top: is the path loss there "
            f"twice? If so, {cure}"
        )


def probed(function: ChannelFunction, experiment: Experiment) -> Experiment:
    """The experiment with its `channel_axes`. Warns of a function that looks amiss."""
    values = DrawnValues(experiment, range(DRAWS_PER_CALL), 1)

    def ask(point: int) -> tuple[ChannelDraws, set[str]]:
        drawn = values.at(point)
        return _call(function, experiment, point, 0, _watched(experiment, point, drawn), drawn)

    (first, axes), (again, _) = ask(0), ask(0)
    if not all(map(_is_repeated, first, again)):
        warn(
            f"the channel {function.name} gave two answers for one generator: it uses other "
            "randomness than rng, or keeps a state, so its results cannot be repeated. "
            f"If another library draws, seed it from rng in every call: {SEEDING}"
        )
    _warn_of_path_loss(function.name, first.gains, experiment.points[0])
    axes |= function.keywords.keys() & experiment.own_parameters.keys() & experiment.sweep.keys()
    tried = {0}
    while tuple(x for x in experiment.sweep if x in axes) != experiment.channel_axes:
        ordered = tuple(x for x in experiment.sweep if x in axes)
        experiment = dataclasses.replace(experiment, channel_axes=ordered)
        points = experiment.groups["fading"].first_points
        places = np.linspace(0, len(points) - 1, _MOST_PROBES).round().astype(int)
        for point in sorted({points[place] for place in places} - tried):
            axes |= ask(point)[1]
            tried.add(point)
    return experiment
