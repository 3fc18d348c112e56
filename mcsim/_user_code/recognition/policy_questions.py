"""A policy is asked two lists at each point: the run's own draws, and extreme ones."""

import contextlib
from functools import cache

import numpy as np

from mcsim._base.errors import InputError
from mcsim._experiment.experiment import Experiment
from mcsim._model.decisions import DecisionError
from mcsim._model.draws import Draws
from mcsim._model.links import LINKS
from mcsim._model.policy import Scheme
from mcsim._model.scenario import scenario_of
from mcsim._store.answers import ABSENT, Replies
from mcsim._user_code.channel_function import DRAWS_PER_CALL
from mcsim._user_code.policy_calls import PolicyAtPoint
from mcsim._user_code.policy_inputs import chosen, seen_gains
from mcsim_kernels.array_types import Floats, Integers
from .questions import NoAnswer, Questions
from .sample import BLOCKS, SAMPLE_SIZE, Sample, scattered

_EXTREME_DRAWS = 1 << 10
# The links that an extreme draw moves: each alone, each direction, each user's, and all.
_MOVED = np.array(
    [*np.eye(4), (1, 1, 0, 0), (0, 0, 1, 1), (1, 0, 1, 0), (0, 1, 0, 1), (1, 1, 1, 1)], bool
)
_WEAKEST, _STRONGEST = -12, 3  # as powers of ten


def _exponents(questions: Integers) -> Floats:
    """The power of ten by which each extreme draw is moved."""
    rank, links = np.divmod(questions, len(_MOVED))
    return _WEAKEST + (_STRONGEST - _WEAKEST) * scattered(rank + 7 * links) / SAMPLE_SIZE


def decisions_of(policy: PolicyAtPoint, draws: Draws) -> Floats:
    try:
        return policy.ask(draws, lambda: None)
    except DecisionError as error:
        raise NoAnswer(error.describe("draw").removesuffix(", at draw 0")) from None


def word_draw(experiment: Experiment, point: int, draw: Draws) -> str:
    (gains,) = seen_gains(scenario_of(experiment.point(point)), draw)
    words = [f"the gains {','.join(LINKS)} = {','.join(f'{gain:.7g}' for gain in gains)}"]
    words += [f"{name} = {draw.values[name][0]:.7g}" for name in experiment.distributions(point)]
    return " and ".join(words) + experiment.place(point)


class PolicyQuestions(Questions):
    """A reply is the share, and any times as fractions of the deadline."""

    floor = 2e-5

    def __init__(
        self, experiment: Experiment, name: str, scheme: Scheme | None, sample: Sample
    ) -> None:
        self.name, self._experiment = f"the policy {name}", experiment
        self._scheme, self._sample = scheme, sample
        self._policy = cache(self._policy_at)
        # Its answers do not matter where no draw can be served.
        matters = experiment.is_feasible[:, experiment.scheme.index(name)]
        self.sizes = np.outer(matters, [SAMPLE_SIZE, _EXTREME_DRAWS]).ravel().tolist()

    def _policy_at(self, point: int) -> PolicyAtPoint:
        assert self._scheme
        return PolicyAtPoint(self._scheme, self._experiment, point)

    def _block(self, point: int, question: int) -> Draws:
        return self._sample.block(point, (question // DRAWS_PER_CALL + point) % BLOCKS)

    def _draws(self, topic: int, questions: Integers) -> Draws:
        point, is_extreme = divmod(topic, 2)
        # Points that are asked about a few draws each are asked about different ones.
        places = (questions + scattered(np.array(point // BLOCKS))) % DRAWS_PER_CALL
        draws = chosen(self._block(point, int(questions[0])), places)
        if is_extreme:
            seen = draws.fading if draws.estimates is None else draws.estimates
            seen *= np.where(_MOVED[questions % len(_MOVED)].T, 10 ** _exponents(questions), 1)
        return draws

    def grouped(self, topic: int, questions: Integers) -> list[Integers]:
        if topic % 2:
            return [questions[np.lexsort([_exponents(questions), questions % len(_MOVED)])]]
        return np.split(questions, np.flatnonzero(np.diff(questions // DRAWS_PER_CALL)) + 1)

    def prepare(self, topic: int, questions: Integers) -> None:
        self._block(topic // 2, int(questions[0]))

    def forget(self) -> None:
        self._sample.forget()

    def answer(self, topic: int, questions: Integers) -> Floats:
        policy, draws = self._policy(topic // 2), self._draws(topic, questions)
        decisions = decisions_of(policy, draws)
        decisions[1:] /= draws.values.get("deadline", policy.scenario.deadline)
        return decisions.T

    def word_question(self, topic: int, question: int) -> str:
        point, is_extreme = divmod(topic, 2)
        with contextlib.suppress(InputError, NoAnswer):  # A merge may not have the channel.
            return word_draw(self._experiment, point, self._draws(topic, np.array([question])))
        kind = "extreme" if is_extreme else "ordinary"
        return f"{kind} draw {question} of its questions{self._experiment.place(point)}"

    def word_reply(self, reply: Replies) -> str:
        share, *times = reply
        if not times or times[0] == ABSENT:
            return f"share {share:.6g}"
        if not any(times):
            return "an outage"
        return f"share {share:.6g} with {', '.join(f'{x:.6g}' for x in times)} of the deadline"
