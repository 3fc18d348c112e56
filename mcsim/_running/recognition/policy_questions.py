"""A policy is asked two lists at each point: the run's own draws, and extreme ones."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from mcsim._base.errors import InputError
from mcsim._experiment.experiment import Experiment
from mcsim._model.decisions import DecisionError
from mcsim._model.links import LINKS
from mcsim._model.policy import Scheme
from mcsim._model.scenario import scenario_of
from mcsim._running.policies import ask, gains_of
from mcsim._store.answers import ABSENT, Replies
from mcsim_kernels.array_types import Floats, Integers
from .questions import NoAnswer, Questions

ORDINARY_DRAWS, _EXTREME_DRAWS = 1 << 14, 1 << 10
# The links that an extreme draw moves: each alone, each direction, each user's, and all.
_MOVED = np.array(
    [*np.eye(4), (1, 1, 0, 0), (0, 0, 1, 1), (1, 0, 1, 0), (0, 1, 0, 1), (1, 1, 1, 1)], bool
)
_WEAKEST, _STRONGEST = -12, 3  # as powers of ten
# Steps through the draws, of which any first few are spread evenly. Odd, and so they reach all.
_STEP, _STEP_BETWEEN_POINTS = 10125, 6787


def _exponents(questions: Integers) -> Floats:
    """The power of ten by which each extreme draw is moved."""
    rank, links = np.divmod(questions, len(_MOVED))
    fraction = ((rank + 7 * links) * _STEP % ORDINARY_DRAWS) / ORDINARY_DRAWS
    return _WEAKEST + (_STRONGEST - _WEAKEST) * fraction


class PolicyQuestions(Questions):
    """A reply is the share, and any times as fractions of the deadline."""

    floor = 2e-5

    def __init__(
        self, experiment: Experiment, name: str, scheme: Scheme | None, draws: Callable[[], Floats]
    ) -> None:
        self.name, self._experiment = f"the policy {name}", experiment
        self._scheme, self._draws = scheme, draws
        self._scenario = cache(lambda point: scenario_of(experiment.point(point)))
        # A run never calls a policy where no draw can be served.
        is_called = experiment.is_feasible[:, experiment.scheme.index(name)]
        self.sizes = np.outer(is_called, [ORDINARY_DRAWS, _EXTREME_DRAWS]).ravel().tolist()

    @cached_property
    def _ordinary(self) -> Floats:
        return self._draws()

    def _fading(self, topic: int, questions: Integers) -> Floats:
        point, is_extreme = divmod(topic, 2)
        # Points that are asked about a few draws each are asked about different ones.
        places = (questions * _STEP + point * _STEP_BETWEEN_POINTS) % ORDINARY_DRAWS
        fading = self._ordinary[:, places % self._ordinary.shape[1]]
        if is_extreme:
            fading *= np.where(_MOVED[questions % len(_MOVED)].T, 10 ** _exponents(questions), 1)
        return fading

    def grouped(self, topic: int, questions: Integers) -> Integers:
        if topic % 2 == 0:
            return questions
        return questions[np.lexsort([_exponents(questions), questions % len(_MOVED)])]

    def answer(self, topic: int, questions: Integers) -> Floats:
        assert self._scheme
        scenario = self._scenario(topic // 2)
        try:
            decision = ask(self._scheme, scenario, self._fading(topic, questions))
        except DecisionError as error:
            raise NoAnswer(error.describe("draw").removesuffix(", at draw 0")) from None
        decision[1:] /= scenario.deadline
        return decision.T

    def word_question(self, topic: int, question: int) -> str:
        point, is_extreme = divmod(topic, 2)
        try:
            fading = self._fading(topic, np.array([question]))
            draw = word_gains(gains_of(self._scenario(point), fading)[0])
        except InputError:  # A merge may not have the channels.
            draw = f"{'extreme' if is_extreme else 'ordinary'} draw {question} of its questions"
        return draw + word_point(self._experiment, point)

    def word_reply(self, reply: Replies) -> str:
        share, *times = reply
        if not times or times[0] == ABSENT:
            return f"share {share:.6g}"
        return f"share {share:.6g} with {', '.join(f'{x:.6g}' for x in times)} of the deadline"


def word_gains(gains: Floats) -> str:
    return f"the gains {','.join(LINKS)} = {','.join(f'{gain:.7g}' for gain in gains)}"


def word_point(experiment: Experiment, point: int) -> str:
    place = ", ".join(experiment.point_words(point))
    return place and f" at {place}"
