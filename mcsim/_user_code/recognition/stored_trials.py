"""A run of format version 2 has no answers, but its stored energies serve as such."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from mcsim._model.draws import Draws
from mcsim._model.links import LINKS
from mcsim._model.policy import Scheme
from mcsim._model.scenario import Scenario
from mcsim._model.solve import evaluate
from mcsim._store.answers import Replies
from mcsim._store.parts import Part, Row
from mcsim._store.stored_run import StoredRun
from mcsim._user_code.policy_calls import PolicyAtPoint
from mcsim._user_code.policy_inputs import seen_gains
from mcsim_kernels.array_types import Floats, Integers
from .interview import spread_order
from .policy_questions import decisions_of, word_draw
from .questions import Questions
from .sample import SAMPLE_SIZE

_STRETCHES = 16


class StoredTrials(Questions):
    """A list for each point, of trials from all over the run. A reply is the energy."""

    def __init__(self, parts: Sequence[Part], scheme: Scheme) -> None:
        self.name = f"the policy {scheme.name}"
        self._run = run = StoredRun(parts[0].header, parts)
        self._column = run.experiment.scheme.index(scheme.name)
        self._policy = cache(lambda point: PolicyAtPoint(scheme, run.experiment, point))
        self._stretches = [range(run.trials)]
        if run.trials > SAMPLE_SIZE:
            starts = (run.trials * n // _STRETCHES for n in range(_STRETCHES))
            self._stretches = [range(n, n + SAMPLE_SIZE // _STRETCHES) for n in starts]
        self._order = spread_order(sum(map(len, self._stretches)))
        self._fading = self._read("fading", [(link,) for link in range(len(LINKS))])
        self.sizes = (run.experiment.is_feasible[:, self._column] * len(self._order)).tolist()

    def _read(self, name: str, rows: Sequence[Row]) -> Floats:
        values = [self._run.read(name, rows, places) for places in self._stretches]
        return np.hstack(values)[:, self._order]

    def load_kernels(self) -> None:
        """So that no question takes the time of it."""
        for tau in (None, [1.0, 1.0, 1.0]):
            evaluate(Scenario(), np.ones((len(self._order), len(LINKS))), 0.5, tau, threads=1)

    def stored(self, topic: int, length: int) -> Replies:
        if not length:
            return np.empty((0, 1), np.float32)
        with np.errstate(over="ignore"):
            return self._read("energy", [(topic, self._column)]).T[:length].astype(np.float32)

    def answer(self, topic: int, questions: Integers) -> Floats:
        policy, draws = self._policy(topic), Draws(self._fading[:, questions])
        share, *times = decisions_of(policy, draws)
        gains, tau = seen_gains(policy.scenario, draws), np.transpose(times) if times else None
        return evaluate(policy.scenario, gains, share, tau, threads=1).energy[:, None]

    def word_question(self, topic: int, question: int) -> str:
        return word_draw(self._run.experiment, topic, Draws(self._fading[:, [question]]))

    def word_reply(self, reply: Replies) -> str:
        return f"an energy of {reply[0]:.6g} J" if np.isfinite(reply[0]) else "an outage"
