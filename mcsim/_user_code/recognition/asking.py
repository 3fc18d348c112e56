"""Put questions to a piece of a user's code. How many follows from counts, never from the clock."""

import collections
from collections.abc import Iterable, Sequence

import numpy as np

from mcsim._base.stopping import poll
from mcsim._base.user_code import silenced
from mcsim._store.answers import (
    FAILED,
    UNKNOWN,
    Answers,
    Difference,
    Replies,
    differences,
    is_answered,
    widened,
)
from mcsim_kernels.array_types import Integers
from .questions import NoAnswer, Questions

_FIRST_QUESTIONS = 8  # They show how many values a reply has, and whether the code answers at all.
_MOST_HALVINGS = 32  # of groups that fail, to save the questions that are not to blame


def _with_replies(replies: Replies, places: Integers, new: Replies) -> Replies:
    replies = widened(replies, new.shape[1])
    replies[places] = widened(new, replies.shape[1])
    return replies


def _longest_within(lengths: Integers, room: int) -> int:
    """The length to which the lists must be cut, so that they have at most `room` questions."""
    longest = int(lengths.max())
    while longest > 1 and np.minimum(lengths, longest).sum() > room:
        longest = longest * 7 // 8
    return longest


class Asker:
    """It remembers the replies, so that no question is asked again without need."""

    def __init__(self, questions: Questions) -> None:
        self.questions = questions
        self.lists: list[Replies] = [np.empty((0, 1), np.float32) for _ in questions.sizes]
        self.failures: dict[int, str] = {}  # the first in each list

    def ask_up_to(self, lengths: Iterable[int]) -> None:
        for list_index, length in enumerate(lengths):
            self._extend(list_index, min(length, _FIRST_QUESTIONS))
            self._extend(list_index, length)

    def ask_within(self, count: int, most_values: int) -> None:
        """Ask `count` questions of each list, or fewer if the replies would be too many values."""
        lengths = np.array(self.questions.sizes)
        if self.questions.is_limited_by_count:
            lengths = np.minimum(lengths, count)
        longest: dict[int, int] = {}  # for each number of values in a reply
        for list_index, length in enumerate(lengths.tolist()):
            self._extend(list_index, _FIRST_QUESTIONS)
            width = self.lists[list_index].shape[1]
            if width not in longest:
                longest[width] = _longest_within(lengths, most_values // width)
            self._extend(list_index, min(length, longest[width]))

    def first_difference(self, earlier: Iterable[Replies]) -> Difference | None:
        """From earlier replies to the same lists. A failure now counts as one."""
        found = differences(earlier, self.lists, self.questions.floor, counts_failures=True)
        return next(found, None)

    def describe(self, difference: Difference) -> str:
        return self.questions.describe(difference, self.failures.get(difference.list_index, ""))

    def unrepeated_answers(self) -> Answers:
        return Answers.of(self.lists, self.questions.floor, repeated=0, unsteady=0)

    def answers(self, also_repeated: Sequence[int] = ()) -> Answers:
        """The replies so far. The first and last lists are asked again, to notice randomness."""
        asked = [list_index for list_index, replies in enumerate(self.lists) if len(replies)]
        repeated = sorted({*asked[:2], *asked[-2:], *also_repeated})
        first = [self.lists[list_index] for list_index in repeated]
        self.questions.forget()
        second = [self._ask_again(list_index) for list_index in repeated]
        floor = self.questions.floor
        found = differences(first, second, floor, counts_failures=False)
        unsteady = sum(difference.differing for difference in found)
        return Answers.of(self.lists, floor, sum(map(len, first)), unsteady)

    def _ask_again(self, list_index: int) -> Replies:
        """In other calls, which shows code whose answer depends on the other questions."""
        replies = np.full_like(self.lists[list_index], UNKNOWN)
        answered = np.flatnonzero(is_answered(self.lists[list_index]))
        for half in (answered[1::2], answered[::2]):
            replies = self._ask(list_index, half, replies)
        return replies

    def _extend(self, list_index: int, length: int) -> None:
        old = self.lists[list_index]
        questions = np.arange(len(old), min(length, self.questions.sizes[list_index]))
        always_fails = len(old) >= _FIRST_QUESTIONS and not is_answered(old).any()
        if questions.size and not always_fails:
            unknown = np.full((questions.size, old.shape[1]), UNKNOWN, np.float32)
            self.lists[list_index] = self._ask(list_index, questions, np.vstack([old, unknown]))

    def _ask(self, list_index: int, questions: Integers, replies: Replies) -> Replies:
        """`replies`, with those to these questions filled in. Some near a failure are left out."""
        if not questions.size:
            return replies
        groups = collections.deque(self.questions.grouped(list_index, questions))
        halvings = 0
        while groups:
            poll()
            # The smallest group first until one failure is pinned down, and then the largest.
            group = groups.popleft() if list_index in self.failures else groups.pop()
            try:
                with silenced():
                    new = self.questions.answer(list_index, group).astype(np.float32)
                replies = _with_replies(replies, group, new)
            except NoAnswer as failure:
                if len(group) == 1:
                    self.failures.setdefault(list_index, str(failure))
                    replies = _with_replies(replies, group, np.array([[FAILED]], np.float32))
                elif halvings < _MOST_HALVINGS:
                    groups += np.array_split(group, 2)
                    halvings += 1
        return replies
