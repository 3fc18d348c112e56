"""All that is particular to one kind of a user's code."""

import abc

from mcsim._store.answers import FAILED, Difference, Replies
from mcsim_kernels.array_types import Floats, Integers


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
