"""Ask a user's policy for its decisions, and hold it to its contract."""

import time
from collections.abc import Callable

import numpy as np

from mcsim._base.errors import warn
from mcsim._experiment.experiment import Experiment
from mcsim._model.decisions import DecisionError, decision_of
from mcsim._model.draws import Draws
from mcsim._model.parameters import PAIRS
from mcsim._model.policy import Scheme
from mcsim._model.scenario import Scenario, numbers, scenario_of, with_drawn_values
from mcsim._user_code.loading import CodeError, describe_failure, keyword_defaults, keywords_for
from mcsim_kernels.array_types import Floats
from .pace import Pace

_COMPARED = slice(8, 24)  # The draws that are asked about twice.


def seen_gains(scenario: Scenario, draws: Draws) -> Floats:
    """What a policy gets, with shape (draw, link): the estimates, if there are any."""
    fading = draws.fading if draws.estimates is None else draws.estimates
    means = [draws.values.get(name, numbers(scenario)[name]) for name in PAIRS["mean_gain"]]
    gains = np.empty(fading.shape)
    for link, row in enumerate(fading):
        np.multiply(means[link % 2], row, out=gains[link])
    return gains.T


class PolicyAtPoint:
    """It remembers what the calls so far have shown."""

    def __init__(self, scheme: Scheme, experiment: Experiment, point: int) -> None:
        self.scenario = scenario_of(experiment.point(point))
        self._scheme, self._place = scheme, experiment.place(point)
        defaults = keyword_defaults(scheme.policy) if experiment.own_parameters else {}
        self._keywords = keywords_for(defaults, experiment.own_values(point))
        self._pace, self._rows, self._is_compared = Pace(), 0, False

    def _arguments(self, draws: Draws) -> tuple[Scenario, Floats]:
        scenario = with_drawn_values(self.scenario, draws.values) if draws.values else self.scenario
        return scenario, seen_gains(self.scenario, draws)

    def _first_failure(self, draws: Draws) -> int | None:
        """A draw on which the policy raises by itself, found by halving."""

        def fails(some: range) -> bool:
            arguments = self._arguments(draws.part(slice(some.start, some.stop)))
            try:
                self._scheme.policy(*arguments, **self._keywords)
            except (Exception, SystemExit):
                return True
            return False

        suspects = range(draws.count)
        while len(suspects) > 1:
            half = suspects[: len(suspects) // 2]
            suspects = half if fails(half) else suspects[len(half) :]
        return suspects[0] if fails(suspects) else None

    def ask(self, draws: Draws, finds_draw: bool = False) -> Floats:
        """One call's decisions, with shape (row, draw). Raises DecisionError."""
        arguments = self._arguments(draws)
        try:
            answer = self._scheme.policy(*arguments, **self._keywords)
        except (Exception, SystemExit) as error:
            draw = self._first_failure(draws) if finds_draw else None
            raise DecisionError(f"it raised {describe_failure(error)}", draw) from error
        return decision_of(answer, draws.count)

    def _ask_in_run(self, draws: Draws, first: int) -> Floats:
        try:
            decision = self.ask(draws, finds_draw=True)
            self._rows = self._rows or len(decision)
            if len(decision) != self._rows:
                raise DecisionError("it must return times in every call or in none")
        except DecisionError as error:
            message = f"the policy {self._scheme.name} failed{self._place}: "
            raise CodeError(message + error.describe("trial", first)) from error.__cause__
        return decision

    def decide(self, draws: Draws, first: int, poll: Callable[[], None]) -> Floats:
        """The decisions for the trials from `first` on, with shape (row, trial)."""
        pieces, done = [], 0
        while done < draws.count:
            poll()
            some, began = draws.part(slice(done, done + self._pace.draws)), time.perf_counter()
            pieces.append(self._ask_in_run(some, first + done))
            self._pace.note(some.count, time.perf_counter() - began)
            done += some.count
        decisions = pieces[0] if len(pieces) == 1 else np.hstack(pieces)
        if not self._is_compared and done >= _COMPARED.stop:
            self._is_compared = True
            poll()
            again = self._ask_in_run(draws.part(_COMPARED), first + _COMPARED.start)
            # A network in single precision may round differently in a call of another size.
            if not np.allclose(again, decisions[:, _COMPARED], rtol=1e-3, atol=1e-6):
                warn(
                    f"the policy {self._scheme.name} gave two answers for one draw: it is random, "
                    "or depends on the other draws of a call, so its results cannot be repeated"
                )
        return decisions
