"""A policy is asked two lists at each point: the run's own draws, and then extreme ones."""

import contextlib
from functools import cache

import numpy as np

from mcsim._base.errors import InputError
from mcsim._channels.function import DRAWS_PER_CALL
from mcsim._experiment.experiment import Experiment
from mcsim._model.decisions import DecisionError
from mcsim._model.draws import Draws
from mcsim._model.policy import Scheme
from mcsim._store.answers import ABSENT, Replies
from mcsim._user_code.mixing import MILD_DB_SCALE
from mcsim._user_code.policy_calls import PolicyAtPoint, describe_draw
from mcsim._user_code.solver_calls import COST_UNIT, scheme_at_point
from mcsim_kernels.array_types import Floats, Integers
from .questions import BLOCKS, SAMPLE_SIZE, NoAnswer, Questions, Sample, scattered

_LIST_SIZES = (SAMPLE_SIZE, 1024)  # ordinary draws, and extreme ones
# The links that an extreme draw scales: each alone, each direction, each user's, and all.
_SCALED_LINKS = np.array(
    [*np.eye(4), (1, 1, 0, 0), (0, 0, 1, 1), (1, 0, 1, 0), (0, 1, 0, 1), (1, 1, 1, 1)], bool
)
_WEAKEST, _STRONGEST = -12, 3  # as powers of ten


def _patterns(questions: Integers) -> Integers:
    """Each extreme draw's row of `_SCALED_LINKS`."""
    return questions % len(_SCALED_LINKS)


def _exponents(questions: Integers) -> Floats:
    """The power of ten by which each extreme draw is scaled."""
    rank = questions // len(_SCALED_LINKS)
    place = scattered(rank + 7 * _patterns(questions))  # Each pattern starts elsewhere.
    return _WEAKEST + (_STRONGEST - _WEAKEST) * place / SAMPLE_SIZE


def decisions_of(policy: PolicyAtPoint, draws: Draws) -> Floats:
    try:
        return policy.ask(draws)
    except DecisionError as error:
        raise NoAnswer(error.fault) from None


class PolicyQuestions(Questions):
    """A reply is the share, and any times as `PolicyAtPoint.normalised` gives them."""

    floor = 2e-5
    _db_scale = 1.0

    def __init__(
        self,
        experiment: Experiment,
        name: str,
        scheme: Scheme | None,
        sample: Sample,
    ) -> None:
        self.name = experiment.title_of(name)
        self._experiment = experiment
        self._scheme = scheme
        self._sample = sample
        self._policy_at = cache(self._new_policy_at)
        # Its answers do not matter where no draw is feasible.
        is_feasible = experiment.is_feasible[:, experiment.scheme.index(name)]
        self.sizes = np.outer(is_feasible, _LIST_SIZES).ravel().tolist()

    def _new_policy_at(self, point: int) -> PolicyAtPoint:
        assert self._scheme
        return scheme_at_point(self._scheme, self._experiment, point)

    def _draws(self, list_index: int, questions: Integers) -> Draws:
        """The questions must be of one block. Each point starts elsewhere in the sample, so that
        points that are asked about a few draws each are asked about different ones."""
        point, is_extreme = divmod(list_index, len(_LIST_SIZES))
        block = (int(questions[0]) // DRAWS_PER_CALL + point) % BLOCKS
        places = (questions + scattered(np.array(point // BLOCKS))) % DRAWS_PER_CALL
        draws = self._block(point, block).part(places)
        if is_extreme:
            is_scaled = _SCALED_LINKS[_patterns(questions)].T
            fading = draws.seen_fading
            fading *= np.where(is_scaled, 10 ** (self._db_scale * _exponents(questions)), 1)
        return draws

    def _block(self, point: int, number: int) -> Draws:
        return self._sample.block(point, number)

    def grouped(self, list_index: int, questions: Integers) -> list[Integers]:
        is_extreme = list_index % len(_LIST_SIZES)
        if is_extreme:
            return [questions[np.lexsort([_exponents(questions), _patterns(questions)])]]
        blocks = questions // DRAWS_PER_CALL
        return [questions[blocks == block] for block in np.flatnonzero(np.bincount(blocks))]

    def forget(self) -> None:
        self._sample.forget()

    def answer(self, list_index: int, questions: Integers) -> Floats:
        policy = self._policy_at(list_index // len(_LIST_SIZES))
        draws = self._draws(list_index, questions)
        return policy.normalised(decisions_of(policy, draws), draws).T

    def describe_question(self, list_index: int, question: int) -> str:
        point, is_extreme = divmod(list_index, len(_LIST_SIZES))
        with contextlib.suppress(InputError, NoAnswer):  # A merge may not have the channel.
            draw = self._draws(list_index, np.array([question]))
            return describe_draw(self._experiment, point, draw)
        kind = "extreme" if is_extreme else "ordinary"
        return f"{kind} draw {question} of its questions{self._experiment.place(point)}"

    def describe_reply(self, reply: Replies) -> str:
        share, *times = reply
        if not times or times[0] == ABSENT:
            return f"share {share:.6g}"
        if not any(times):
            return "an outage"
        unit = "times (L_1 + L_2) / B" if self._experiment.has_delay_weight else "of the deadline"
        return f"share {share:.6g} with {', '.join(f'{x:.6g}' for x in times)} {unit}"


class SolverQuestions(PolicyQuestions):
    """A reply is the cost. Nearly any change moves every cost, so a few questions tell."""

    trials_per_question = 40
    fewest_questions = 16
    most_at_all_points = 256  # The run waits for them before its first trial.
    _db_scale = MILD_DB_SCALE

    def _block(self, point: int, number: int) -> Draws:
        return super()._block(point, number)._replace(estimates=None)

    def describe_reply(self, reply: Replies) -> str:
        return describe_cost(self._experiment, float(reply[0]) * COST_UNIT)


def describe_cost(experiment: Experiment, cost: float) -> str:
    noun = "a cost" if experiment.has_delay_weight else "an energy"
    return f"{noun} of {cost:.6g} J" if np.isfinite(cost) else "an outage"
