"""A run of format version 2 has no answers, but its stored energies serve as such."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from mcsim._model.decisions import DecisionError
from mcsim._model.links import LINKS
from mcsim._model.policy import Scheme
from mcsim._model.scenario import scenario_of
from mcsim._model.solve import evaluate
from mcsim._running.policies import ask, gains_of
from mcsim._store.answers import Replies
from mcsim._store.parts import Part, Row
from mcsim._store.stored_run import StoredRun
from mcsim_kernels.array_types import Floats, Integers
from .interview import spread_order
from .policy_questions import ORDINARY_DRAWS, word_gains, word_point
from .questions import NoAnswer, Questions

_STRETCHES = 16


class StoredTrials(Questions):
    """A list for each point, of trials from all over the run. A reply is the energy."""

    def __init__(self, parts: Sequence[Part], scheme: Scheme) -> None:
        self.name, self._scheme = f"the policy {scheme.name}", scheme
        self._run = run = StoredRun(parts[0].header, parts)
        self._column = run.experiment.scheme.index(scheme.name)
        self._scenario = cache(lambda point: scenario_of(run.experiment.point(point)))
        self._stretches = [range(run.trials)]
        if run.trials > ORDINARY_DRAWS:
            starts = (run.trials * n // _STRETCHES for n in range(_STRETCHES))
            self._stretches = [range(n, n + ORDINARY_DRAWS // _STRETCHES) for n in starts]
        self._order = spread_order(sum(map(len, self._stretches)))
        self._fading = self._read("fading", [(link,) for link in range(len(LINKS))])
        self.sizes = (run.experiment.is_feasible[:, self._column] * len(self._order)).tolist()

    def _read(self, name: str, rows: Sequence[Row]) -> Floats:
        values = [self._run.read(name, rows, places) for places in self._stretches]
        return np.hstack(values)[:, self._order]

    def load_kernels(self) -> None:
        """So that no question takes the time of it."""
        for tau in (None, [1.0, 1.0, 1.0]):
            evaluate(
                self._scenario(0), np.ones((len(self._order), len(LINKS))), 0.5, tau, threads=1
            )

    def stored(self, topic: int, length: int) -> Replies:
        if not length:
            return np.empty((0, 1), np.float32)
        with np.errstate(over="ignore"):
            return self._read("energy", [(topic, self._column)]).T[:length].astype(np.float32)

    def answer(self, topic: int, questions: Integers) -> Floats:
        scenario, fading = self._scenario(topic), self._fading[:, questions]
        try:
            share, *times = ask(self._scheme, scenario, fading)
        except DecisionError as error:
            raise NoAnswer(error.describe("draw").removesuffix(", at draw 0")) from None
        tau = np.transpose(times) if times else None
        return evaluate(scenario, gains_of(scenario, fading), share, tau, threads=1).energy[:, None]

    def word_question(self, topic: int, question: int) -> str:
        gains = gains_of(self._scenario(topic), self._fading[:, [question]])[0]
        return word_gains(gains) + word_point(self._run.experiment, topic)

    def word_reply(self, reply: Replies) -> str:
        return f"an energy of {reply[0]:.6g} J" if np.isfinite(reply[0]) else "an outage"
