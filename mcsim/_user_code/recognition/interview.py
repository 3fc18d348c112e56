"""Put questions to a piece of a user's code, within a budget of time and space."""

import collections
import contextlib
import math
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mcsim._store.answers import (
    FAILED,
    UNKNOWN,
    Answers,
    Replies,
    differences,
    is_answered,
    widened,
)
from mcsim._user_code.pace import Pace
from mcsim_kernels.array_types import Floats, Integers
from .questions import NoAnswer, Questions

_LEAST_SECONDS, _SECONDS_PER_LIST = 1.5, 0.25
_FIRST_ROUND = 8  # questions of each list
_MOST_GROWTH = 64  # from one round to the next
_MOST_FIXED = 0.5  # of a round's time, since the first round had questions too
# A call that fails is halved, to save the questions that are not to blame.
_RETRIES_PER_CALL, _RETRY_SECONDS = 64, 1.0


class Budget(NamedTuple):
    """Asking goes on for the least time, and then while it is little beside the run's own work."""

    most_seconds: float = 15.0
    little: int = 0  # questions of each list
    values: int = 1 << 21

    def seconds(self, asked: int, lists: int) -> float:
        if asked < self.little:
            return self.most_seconds
        return min(_LEAST_SECONDS + _SECONDS_PER_LIST * lists, self.most_seconds)


@contextlib.contextmanager
def _silence() -> Iterator[None]:
    """The questions are not the user's, and neither are the warnings that they cause."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


def spread_order(count: int) -> list[int]:
    """All numbers below the count, so that any first few are spread evenly."""
    return sorted(range(count), key=lambda number: f"{number:032b}"[::-1])


class Interview:
    """It remembers the replies, so that no question is asked again without need."""

    def __init__(self, questions: Questions, poll: Callable[[], None]) -> None:
        self.questions, self._poll, self._pace = questions, poll, Pace()
        self.lists: list[Replies] = [np.empty((0, 1), np.float32) for _ in questions.sizes]
        self.failures: dict[int, str] = {}  # the first for each topic
        self._seconds = self._retry_seconds = 0.0

    def ask_up_to(self, lengths: Iterable[int]) -> None:
        for topic, length in enumerate(lengths):
            self._extend(topic, min(length, _FIRST_ROUND))
            self._extend(topic, length)

    def ask_within(self, budget: Budget) -> None:
        """The lists grow together, in rounds, so that all are served if time runs out."""
        asked, length = 0, self._fitting(_FIRST_ROUND, budget)
        pairs = spread_order(math.ceil(len(self.lists) / 2))  # Neighbours may be of two kinds.
        topics = [topic for pair in pairs for topic in range(len(self.lists))[2 * pair :][:2]]
        first_round = 0.0
        while length > asked:
            began = self._seconds
            for place, topic in enumerate(topics):
                if self._seconds > budget.seconds(asked, len(topics)) and (asked or place > 1):
                    return
                self._extend(topic, length)
            # The first round shows what calls take however few their questions, which does not
            # grow with the lists.
            spent = self._seconds - began
            fixed, first_round = min(first_round, spent * _MOST_FIXED), first_round or spent
            left = budget.seconds(length, len(topics)) - self._seconds - fixed
            growth = min(max(left / max(spent - fixed, 1e-9), 2), _MOST_GROWTH)
            asked, length = length, self._fitting(length << int(math.log2(growth)), budget)

    def _fitting(self, length: int, budget: Budget) -> int:
        """The greatest length of the lists, up to this one, for which there is room."""
        sizes, widths = np.array(self.questions.sizes), [x.shape[1] for x in self.lists]
        length = min(length, int(sizes.max()))
        while length > 1 and np.minimum(sizes, length) @ widths > budget.values:
            length = length * 7 // 8
        return length

    def untested_answers(self) -> Answers:
        return Answers.of(self.lists, self.questions.floor, 0, 0)

    def answers(self, also_repeated: Sequence[int] = ()) -> Answers:
        """The replies so far. The first and last lists are asked again, to notice randomness."""
        asked = [topic for topic, replies in enumerate(self.lists) if len(replies)]
        topics = sorted({*asked[:2], *asked[-2:], *also_repeated})
        first = [self.lists[topic] for topic in topics]
        self.questions.forget()
        second = [self._ask_again(topic) for topic in topics]
        floor = self.questions.floor
        unsteady = sum(x.differing for x in differences(first, second, floor, False))
        return Answers.of(self.lists, floor, sum(map(len, first)), unsteady)

    def _ask_again(self, topic: int) -> Replies:
        """In other calls, which shows code whose answer depends on the other questions."""
        replies = np.full_like(self.lists[topic], UNKNOWN)
        answered = np.flatnonzero(is_answered(self.lists[topic]))
        for questions in (answered[1::2], answered[::2]):
            again = self._ask(topic, questions)
            replies = widened(replies, again.shape[1])
            replies[questions] = widened(again, replies.shape[1])
        return replies

    def _extend(self, topic: int, length: int) -> None:
        old, length = self.lists[topic], min(length, self.questions.sizes[topic])
        always_fails = len(old) >= _FIRST_ROUND and not is_answered(old).any()
        if length > len(old) and not always_fails:
            new = self._ask(topic, np.arange(len(old), length))
            self.lists[topic] = np.vstack([widened(old, new.shape[1]), widened(new, old.shape[1])])

    def _ask(self, topic: int, questions: Integers) -> Replies:
        """Replies to questions in rising order."""
        replies = np.full((len(questions), 1), UNKNOWN, np.float32)
        for some in self._calls(topic, questions):
            for answered, values in self._ask_around_failures(topic, some):
                with np.errstate(over="ignore"):
                    rounded = values.astype(np.float32)
                replies = widened(replies, rounded.shape[1])
                replies[np.searchsorted(questions, answered)] = widened(rounded, replies.shape[1])
        return replies

    def _calls(self, topic: int, questions: Integers) -> Iterator[Integers]:
        for waiting in self.questions.grouped(topic, questions) if questions.size else ():
            began = time.perf_counter()
            with _silence(), contextlib.suppress(NoAnswer):  # The calls will fail too.
                self.questions.prepare(topic, waiting)
            if self._seconds:  # The first time, that may be mostly compiling.
                self._seconds += time.perf_counter() - began
            while waiting.size:
                some, waiting = np.split(waiting, [self._pace.draws])
                yield some

    def _ask_around_failures(self, topic: int, some: Integers) -> list[tuple[Integers, Floats]]:
        """Groups of the questions with their replies. Those that are left out stay unknown."""
        found: list[tuple[Integers, Floats]] = []
        groups, calls = collections.deque([some]), 0
        while groups and calls <= _RETRIES_PER_CALL:
            self._poll()
            # Depth first until one failure is pinned down, and then the largest groups first.
            group = groups.popleft() if topic in self.failures else groups.pop()
            began = time.perf_counter()
            values = self._call(topic, group)
            seconds = time.perf_counter() - began
            if values is not None:
                found.append((group, values))
            elif len(group) == 1:
                found.append((group, np.array([[FAILED]])))
            else:
                groups += np.array_split(group, 2)
            if calls and self._retry_seconds <= _RETRY_SECONDS:
                self._retry_seconds += seconds
            else:
                self._seconds += seconds
            if values is not None and not calls:
                self._pace.note(len(group), seconds)
            calls += 1
            if self._retry_seconds > _RETRY_SECONDS and len(some) > _FIRST_ROUND:
                break
        return found

    def _call(self, topic: int, questions: Integers) -> Floats | None:
        try:
            with _silence():
                return self.questions.answer(topic, questions)
        except NoAnswer as failure:
            if len(questions) == 1:
                self.failures.setdefault(topic, str(failure))
            return None
