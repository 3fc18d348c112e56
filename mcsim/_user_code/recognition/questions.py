"""All that is particular to one kind of a user's code."""

import abc

from mcsim._store.answers import FAILED, Difference, Replies
from mcsim_kernels.array_types import Floats, Integers


class NoAnswer(Exception):
    """The code failed on some of the questions. The text says how."""


class Questions(abc.ABC):
    """Fixed lists of questions for one piece of code, which may be absent if none is asked.

    Files hold the answers, so a question that changes needs a new format version.
    """

    name: str  # as in "the policy mine"; files know the answers by it
    sizes: list[int]  # the length of each list, whose number is its topic
    floor = 0.0  # A difference this small is noise, however small the value.

    @abc.abstractmethod
    def answer(self, topic: int, questions: Integers) -> Floats:
        """The code's replies, with shape (question, value). Raises NoAnswer."""

    @abc.abstractmethod
    def word_question(self, topic: int, question: int) -> str:
        """What follows the word "for"."""

    @abc.abstractmethod
    def word_reply(self, reply: Replies) -> str: ...

    def grouped(self, topic: int, questions: Integers) -> list[Integers]:
        """What may share a call, in an order in which those that fail are likely neighbours."""
        return [questions]

    def prepare(self, topic: int, questions: Integers) -> None:  # noqa: B027
        """Do the slow work that the calls for a group share. May raise NoAnswer."""

    def forget(self) -> None:  # noqa: B027
        """Drop what was prepared, so that the user's code does all its work again."""

    def word(self, difference: Difference, failure: str = "") -> str:
        if difference.later[0] == FAILED:
            later = f"a failure here ({failure})"
        else:
            later = f"{self.word_reply(difference.later)} here"
        return (
            f"{self.name} has changed: for "
            f"{self.word_question(difference.topic, difference.question)}, it gave "
            f"{self.word_reply(difference.earlier)} there and {later}; "
            f"{difference.differing:,} of {difference.compared:,} such answers differ"
        )
