"""What is asked of a user's code, and the run's own draws that serve as questions."""

import abc
import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from mcsim._base.stopping import wait_or_stop
from mcsim._base.user_code import CodeError
from mcsim._channels.function import DRAWS_PER_CALL
from mcsim._experiment.sampler import Sampler
from mcsim._model.draws import Draws
from mcsim._store.answers import FAILED, Difference, Replies
from mcsim_kernels.array_types import Floats, Integers

BLOCKS = 4
SAMPLE_SIZE = BLOCKS * DRAWS_PER_CALL
_REMEMBERED_BLOCKS = 128
_STEP = 10125  # the golden section of SAMPLE_SIZE, and odd, so that its multiples reach all


class NoAnswer(Exception):
    """The code failed on some of the questions. The text says how."""


class Questions(abc.ABC):
    """Fixed lists of questions for one piece of code. A question is its number in its list.

    Files hold the answers, so a question that changes needs a new format version. A merge only
    describes questions, and has no code to ask.
    """

    name: str  # as in "the policy mine"; files know the answers by it
    sizes: list[int]  # the length of each list
    floor = 0.0  # A difference this small is noise, however small the value.
    is_limited_by_count = True  # False if a whole list costs no more than a run's first call
    trials_per_question = 10  # of each list, if it is limited
    fewest_questions = 256
    most_at_all_points = math.inf  # unless that leaves fewer than the fewest

    @abc.abstractmethod
    def answer(self, list_index: int, questions: Integers) -> Floats:
        """The code's replies, with shape (question, value). Raises NoAnswer."""

    @abc.abstractmethod
    def describe_question(self, list_index: int, question: int) -> str:
        """What follows the word "for"."""

    @abc.abstractmethod
    def describe_reply(self, reply: Replies) -> str:
        """What follows the words "it gave"."""

    def grouped(self, list_index: int, questions: Integers) -> list[Integers]:
        """What may be asked together, ordered so that those that fail are likely neighbours."""
        return [questions]

    def forget(self) -> None:  # noqa: B027
        """Drop any draws that are remembered, so that the user's code makes them again."""

    def describe(self, difference: Difference, failure: str = "") -> str:
        question = self.describe_question(difference.list_index, difference.question)
        earlier = f"{self.describe_reply(difference.earlier)} there"
        if difference.later[0] == FAILED:
            later = f"a failure here ({failure})"
        else:
            later = f"{self.describe_reply(difference.later)} here"
        return (
            f"{self.name} has changed: for {question}, it gave {earlier} and {later}; "
            f"{difference.differing:,} of {difference.compared:,} such answers differ"
        )


def scattered(numbers: Integers) -> Integers:
    """Permute the numbers below SAMPLE_SIZE, so that consecutive ones are spread evenly."""
    return numbers * _STEP % SAMPLE_SIZE


def _draw_block(sampler: Sampler, point: int, number: int) -> Draws:
    trials = range(number * DRAWS_PER_CALL, (number + 1) * DRAWS_PER_CALL)
    if not sampler.recording:
        return sampler.draw(point, trials)
    (rows,) = sampler.pilot([point], SAMPLE_SIZE)
    return rows.part(scattered(np.array(trials)) % rows.count)


class Sample:
    """A block is a batch of the first trials, or else of rows from all over a recording."""

    def __init__(self, open_sampler: Callable[[], Sampler]) -> None:
        self._open_sampler = open_sampler
        self._sampler: Sampler | None = None
        self._remembered = lru_cache(_REMEMBERED_BLOCKS)(self._block_or_failure)

    def forget(self) -> None:
        self._sampler = None
        self._remembered.cache_clear()

    def block(self, point: int, number: int) -> Draws:
        """Raises NoAnswer if a user's channel or distribution fails."""
        self._sampler = self._sampler or wait_or_stop(self._open_sampler)
        found = self._remembered(self._sampler, self._sampler.kinds[point], number)
        if isinstance(found, str):
            raise NoAnswer(found)
        return found

    def _block_or_failure(self, sampler: Sampler, point: int, number: int) -> Draws | str:
        try:
            # It may have to compile, and a user's channel may be slow.
            return wait_or_stop(lambda: _draw_block(sampler, point, number))
        except CodeError as error:
            return str(error)
