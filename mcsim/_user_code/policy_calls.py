"""Ask a user's policy for its decisions, and hold it to its contract."""

import contextlib
import math
import time
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from mcsim._base.arrays import as_array
from mcsim._base.errors import warn
from mcsim._base.stopping import poll
from mcsim._base.user_code import (
    CodeError,
    describe_failure,
    keyword_defaults,
    keywords_for,
    silenced,
)
from mcsim._experiment.experiment import Experiment
from mcsim._model.allocation import Allocation
from mcsim._model.decisions import DecisionError, decision_of
from mcsim._model.draws import Draws
from mcsim._model.links import LINKS
from mcsim._model.parameters import PAIRS
from mcsim._model.policy import Scheme, function_of
from mcsim._model.scenario import Scenario, numbers, scenario_of, with_drawn_values
from mcsim._model.solve import evaluate
from mcsim_kernels.array_types import Floats
from . import mixing

# A run warns once of a policy's fault, at whichever point. The keys are an experiment's id, the
# policy's title and the fault.
_warned: weakref.WeakValueDictionary[tuple[int, str, str], Experiment]
_warned = weakref.WeakValueDictionary()
_DRAWS_FOR_SPEEDS = 64  # of each call
_SPEED_ROUNDING = 1e-4
_CPUS = ("user_cpu_1", "user_cpu_2", "relay_cpu")
_FEWEST_DRAWS = 8
_MOST_DRAWS = 1 << 15
_MOST_GROWTH = 16  # from one call to the next
_CALL_SECONDS = 0.25
_TIMES_THE_QUICKEST = 2.5  # A policy that is slow however few its draws may take this much longer.


def _power_of_2_within(draws: float) -> int:
    """Some libraries compile anew for each shape, so there should be few."""
    return 1 << int(math.log2(max(draws, _FEWEST_DRAWS)))


class CallSize:
    """Keeps calls short, since a stop waits for one. Their size changes no result."""

    def __init__(self) -> None:
        self.draws = _FEWEST_DRAWS  # for the next call
        self._quickest_seconds = math.inf
        self._quickest_draws = 0  # of that call

    def note(self, draws: int, seconds: float) -> None:
        """Learn from a call of so many draws."""
        if seconds < self._quickest_seconds:
            self._quickest_seconds = seconds
            self._quickest_draws = draws
        seconds_per_draw = seconds / draws
        if draws >= 2 * self._quickest_draws:  # Then the two tell it from a call's fixed cost.
            seconds_per_draw = (seconds - self._quickest_seconds) / (draws - self._quickest_draws)
        allowed = max(_CALL_SECONDS, _TIMES_THE_QUICKEST * self._quickest_seconds)
        in_time = draws + (allowed - seconds) / max(seconds_per_draw, 1e-12)
        fitting = _power_of_2_within(min(in_time, _MOST_GROWTH * self.draws, _MOST_DRAWS))
        if draws == self.draws or seconds > allowed:
            self.draws = fitting
        else:  # A short last call says only that so many draws are not too many.
            self.draws = max(self.draws, fitting)


def seen_gains(scenario: Scenario, draws: Draws) -> Floats:
    """What a policy gets, with shape (draw, link)."""
    fading = draws.seen_fading
    of_users = [draws.values.get(name, numbers(scenario)[name]) for name in PAIRS["mean_gain"]]
    of_links = [*of_users, *of_users]  # forward, and backward
    gains = np.empty(fading.shape)
    for link, mean_gain in enumerate(of_links):
        np.multiply(mean_gain, fading[link], out=gains[link])
    return gains.T


@np.errstate(all="ignore")
def _has_other_speeds(
    allocation: Allocation, scenario: Scenario, gains: Floats, decisions: Floats
) -> bool:
    """Whether its first draws, which have these gains, are scored with other CPU speeds."""
    shares, *times = decisions
    scored = evaluate(scenario, gains, shares, np.transpose(times))
    highest = np.column_stack(np.broadcast_arrays(*(numbers(scenario)[cpu] for cpu in _CPUS)))
    try:
        speeds = as_array(allocation.cpu, "Hz")[: len(gains)]
        is_too_fast = speeds > highest * (1 + _SPEED_ROUNDING)
        differs = abs(speeds / scored.cpu - 1) > _SPEED_ROUNDING
    except (ValueError, TypeError, IndexError):  # They are no speeds, and play no part.
        return False
    # The speed of a CPU with next to nothing to do is only rounding.
    is_busy = scored.computing_energy > _SPEED_ROUNDING * scored.energy[:, None]
    return bool(np.any(is_too_fast | (differs & is_busy)))


def describe_draw(experiment: Experiment, point: int, draw: Draws) -> str:
    (gains,) = seen_gains(scenario_of(experiment.point(point)), draw)
    words = [f"the gains {','.join(LINKS)} = {','.join(f'{gain:.7g}' for gain in gains)}"]
    words += [f"{name} = {draw.values[name][0]:.7g}" for name in experiment.distributions(point)]
    return " and ".join(words) + experiment.place(point)


class PolicyAtPoint:
    """A policy with the scenario and the keywords of one point."""

    _mixing_calls = mixing.ALL_CALLS
    _change_of_form = "it must return times in every call or in none"

    def __init__(self, scheme: Scheme, experiment: Experiment, point: int) -> None:
        self.scenario = scenario_of(experiment.point(point))
        self._function = function_of(scheme)
        self._title = experiment.title_of(scheme.name)
        self._experiment = experiment
        self._point = point
        self._defaults = keyword_defaults(self._function) if experiment.own_parameters else {}
        self._call_size = CallSize()
        self._rows = 0  # of a decision, once there has been one
        self._is_checked = False
        self._least_share = math.inf  # so far
        self._greatest_share = -math.inf

    def seen(self, draws: Draws) -> Draws:
        """What the code is to know of these draws."""
        return draws

    def decide_pilot(self, draws: Draws) -> Floats:
        return self.decide(draws, 0)

    def decide(self, draws: Draws, first: int) -> Floats:
        """The decisions for the trials from `first` on, with shape (row, trial)."""
        draws = self.seen(draws)
        pieces = []
        done = 0
        try:
            for piece in self._short_calls(draws, finds_draw=True):
                pieces.append(piece)
                done += piece.shape[1]
        except DecisionError as error:
            place = self._experiment.place(self._point)
            fault = error.describe("trial", first + done)
            message = f"{self._title} failed{place}: {fault}"
            raise CodeError(message) from error.__cause__
        decisions = pieces[0] if len(pieces) == 1 else np.hstack(pieces)
        if self._is_worth_checking(decisions):
            self._check_for_mixing(draws, decisions)
        return decisions

    def ask(self, draws: Draws) -> Floats:
        """The decisions for draws that are not the run's trials. Raises DecisionError."""
        return np.hstack(list(self._short_calls(draws, finds_draw=False)))

    def normalised(self, decisions: Floats, draws: Draws) -> Floats:
        """The decisions with any times in a unit that makes them as large as a share."""
        if len(decisions) == 1:
            return decisions
        return np.vstack([decisions[:1], decisions[1:] / self._time_unit(draws)])

    def _time_unit(self, draws: Draws) -> Floats | float:
        """Files hold answers in this unit, so it must not change."""
        values = {**numbers(self.scenario), **draws.values}
        unit: Floats | float = values["deadline"]
        if self._experiment.has_delay_weight:
            # The deadline may then be far off or infinite. This is the uplinks' time at 1 bit/s/Hz.
            unit = (values["task_bits_1"] + values["task_bits_2"]) / values["bandwidth"]
        return unit

    def _short_calls(self, draws: Draws, finds_draw: bool) -> Iterator[Floats]:
        """The decisions, in calls that are short enough for a stop to wait for."""
        done = 0
        while done < draws.count:
            poll()
            some = draws.part(slice(done, done + self._call_size.draws))
            began = time.perf_counter()
            decisions = self._call(some, finds_draw)
            self._call_size.note(some.count, time.perf_counter() - began)
            self._rows = self._rows or len(decisions)
            if len(decisions) != self._rows:
                raise DecisionError(self._change_of_form)
            yield decisions
            done += some.count

    def _call(self, draws: Draws, finds_draw: bool = False) -> Floats:
        try:
            return self._call_once(draws, finds_draw)
        except DecisionError:
            if draws.count == 1:  # `squeeze` and batch normalisation need two.
                with contextlib.suppress(DecisionError):
                    return self._call_once(draws.part(np.array([0, 0])), False)[:, :1]
            raise

    def _call_once(self, draws: Draws, finds_draw: bool) -> Floats:
        scenario = with_drawn_values(self.scenario, draws.values) if draws.values else self.scenario
        gains = seen_gains(self.scenario, draws)
        keywords = keywords_for(
            self._defaults, self._experiment.own_values(self._point, draws.values)
        )
        try:
            answer = self._function(scenario, gains, **keywords)
        except (Exception, SystemExit) as error:
            draw = self._failing_draw(draws) if finds_draw else None
            raise DecisionError(f"it raised {describe_failure(error)}", draw) from error
        return self._read(answer, draws, is_trial=finds_draw)

    def _read(self, answer: Any, draws: Draws, is_trial: bool) -> Floats:
        decisions = decision_of(answer, draws.count)
        if is_trial and isinstance(answer, Allocation) and answer.cpu is not None:
            self._check_speeds(answer, draws, decisions)
        return decisions

    def _has_warned(self, fault: str) -> bool:
        return (id(self._experiment), self._title, fault) in _warned

    def _warn(self, fault: str, message: str) -> None:
        _warned[id(self._experiment), self._title, fault] = self._experiment
        warn(f"{self._title} {message}")

    def _check_speeds(self, allocation: Allocation, draws: Draws, decisions: Floats) -> None:
        if self._has_warned("speeds"):
            return
        some = draws.part(slice(_DRAWS_FOR_SPEEDS))
        scenario = with_drawn_values(self.scenario, some.values) if some.values else self.scenario
        gains = seen_gains(self.scenario, some)
        if _has_other_speeds(allocation, scenario, gains, decisions[:, : some.count]):
            self._warn(
                "speeds",
                "returns an Allocation whose CPU speeds are not "
                f"kept{self._experiment.place(self._point)}: its share and times are scored with "
                "the run's CPUs, which with DVFS slow down to fit. For a baseline with other CPUs, "
                "give it as Scheme(name, solver=...); if this is meant, return (share, tau)",
            )

    def _failing_draw(self, draws: Draws) -> int | None:
        """A draw on which the policy raises by itself, found by halving."""

        def raises(some: range) -> bool:
            try:
                self._call(draws.part(slice(some.start, some.stop)))
            except DecisionError as error:
                return error.__cause__ is not None
            return False

        suspects = range(draws.count)
        while len(suspects) > 1:
            half = suspects[: len(suspects) // 2]
            suspects = half if raises(half) else suspects[len(half) :]
        return suspects[0] if raises(suspects) else None

    def _is_worth_checking(self, decisions: Floats) -> bool:
        """Whether a share is the least or the greatest so far, as when a threshold is first met."""
        shares = decisions[0]
        before = self._least_share, self._greatest_share
        self._least_share = min(self._least_share, shares.min())
        self._greatest_share = max(self._greatest_share, shares.max())
        return before != (self._least_share, self._greatest_share)

    def _check_for_mixing(self, draws: Draws, decisions: Floats) -> None:
        if self._has_warned("mixing"):
            return

        def ask(some: Draws) -> Floats | None:
            poll()
            try:
                return self.normalised(self._call(some), some)
            except DecisionError:
                return None

        with silenced():
            # The run's own draws come first, since a model in training mode learns from any.
            mixes = mixing.differs_when_asked_again(ask, draws, self.normalised(decisions, draws))
            if not mixes and not self._is_checked:
                mixes = mixing.differs_among_other_draws(
                    ask, draws, self._experiment.has_fading_model, self._mixing_calls
                )
        self._is_checked = True
        if mixes:
            self._warn(
                "mixing",
                "gave two answers for one draw"
                f"{self._experiment.place(self._point)}, so its results cannot be repeated, and "
                "may not be those that you meant. The usual causes are a min, mean, sum or sort "
                "without axis=1; a network in training mode (call model.eval()); a scaler that is "
                "fitted in the call; and randomness, for which a parameter of your own can be a "
                "distribution",
            )
