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
from mcsim._user_code.policy_calls import PolicyAtPoint, describe_draw, seen_gains
from mcsim_kernels.array_types import Floats, Integers
from .policy_questions import decisions_of, describe_cost
from .questions import Questions

_SPANS = 16  # of consecutive trials, which are quick to read


def _spans(trials: int, count: int) -> list[range]:
    """About `count` trials from all over the run."""
    if trials <= count:
        return [range(trials)]
    starts = [trials * number // _SPANS for number in range(_SPANS)]
    return [range(start, start + count // _SPANS) for start in starts]


class StoredTrials(Questions):
    """A list of trials for each point. A reply is the cost, which is what the policy scored."""

    def __init__(self, parts: Sequence[Part], scheme: Scheme, count: int) -> None:
        self.name = f"the policy {scheme.name}"
        self._run = run = StoredRun(parts[0].header, parts)
        self._cost_name = run.experiment.cost_name
        self._column = run.experiment.scheme.index(scheme.name)
        self._policy_at = cache(lambda point: PolicyAtPoint(scheme, run.experiment, point))
        self._spans = _spans(run.trials, count)
        self._fading = self._read("fading", [(link,) for link in range(len(LINKS))])
        is_feasible = run.experiment.is_feasible[:, self._column]
        self.sizes = (is_feasible * self._fading.shape[1]).tolist()

    def _read(self, name: str, rows: Sequence[Row]) -> Floats:
        return np.hstack([self._run.read(name, rows, span) for span in self._spans])

    def load_kernels(self) -> None:
        """Compile beforehand, on a thread that a stop need not wait for."""
        for draws in (1, self._fading.shape[1]):
            for tau in (None, [1.0, 1.0, 1.0]):
                evaluate(Scenario(), np.ones((draws, len(LINKS))), 0.5, tau, threads=1)

    def stored(self, point: int) -> Replies:
        with np.errstate(over="ignore"):
            return self._read(self._cost_name, [(point, self._column)]).T.astype(np.float32)

    def answer(self, list_index: int, questions: Integers) -> Floats:
        policy = self._policy_at(list_index)
        draws = Draws(self._fading[:, questions])
        share, *times = decisions_of(policy, draws)
        tau = np.transpose(times) if times else None
        gains = seen_gains(policy.scenario, draws)
        return evaluate(policy.scenario, gains, share, tau, threads=1).cost[:, None]

    def describe_question(self, list_index: int, question: int) -> str:
        return describe_draw(self._run.experiment, list_index, Draws(self._fading[:, [question]]))

    def describe_reply(self, reply: Replies) -> str:
        return describe_cost(self._run.experiment, reply[0])
