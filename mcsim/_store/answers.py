"""What a piece of a user's code answered to fixed lists of questions. See docs/internals.md.

Each list is answered from its start, so any two sets of answers can be compared where they overlap,
however many questions each has had.
"""

import dataclasses
import json
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcsim_kernels.array_types import Bytes, Flags

Replies = NDArray[np.float32]  # (question, value), for one list
UNKNOWN = np.nan  # in place of a reply that was not asked for by itself, in a call that failed
FAILED = -np.inf  # in place of one on which the code fails
ABSENT = -1.0  # a value that only the other of two replies has

_NOISE = 5e-5  # Single precision may move a value by this fraction of it,
_FLIP_RATE = 3e-6  # and may tip this fraction of the questions over a threshold.
_FALSE_ALARM = 1e-3  # the greatest probability that such flips are taken for a change


@dataclasses.dataclass(frozen=True)
class Answers:
    """They stay packed, since every checkpoint writes them and few readers look at them.

    `packed` is a zlib stream: as uint32, the number of lists and each list's shape; then the
    float32 values of all lists, column by column, with their four bytes in four planes, which
    compress better. The other fields are stored under their names.
    """

    packed: bytes
    floor: float  # A difference this small is noise, however small the value.
    repeated: int  # questions that were asked twice
    unsteady: int  # those of them that got two answers, unless noise explains it

    @classmethod
    def of(cls, lists: Sequence[Replies], floor: float, repeated: int, unsteady: int) -> "Answers":
        sizes = [size for replies in lists for size in replies.shape]
        head = np.array([len(lists), *sizes], "<u4")
        values = np.concatenate([replies.T.ravel() for replies in lists]).astype("<f4")
        planes = values.view(np.uint8).reshape(-1, 4).T
        packed = zlib.compress(head.tobytes() + planes.tobytes(), level=1)
        return cls(packed, floor, repeated, unsteady)

    def lists(self) -> list[Replies]:
        content = zlib.decompress(self.packed)
        count = int.from_bytes(content[:4], "little")
        head = np.frombuffer(content, "<u4", count=1 + 2 * count)
        shapes = head[1:].reshape(count, 2).astype(np.int64)
        planes = np.frombuffer(content, np.uint8, offset=head.nbytes).reshape(4, -1)
        values = planes.T.copy().view("<f4").ravel()
        pieces = np.split(values, np.cumsum(shapes.prod(axis=1))[:-1])
        return [x.reshape(shape, order="F") for x, shape in zip(pieces, shapes, strict=True)]

    def completed_by(self, other: "Answers") -> "Answers":
        """These answers stand, so that many changes too small to notice cannot add up."""
        if other == self:
            return self
        lists = [_completed(*pair) for pair in zip(self.lists(), other.lists(), strict=True)]
        tested = max(self, other, key=lambda answers: (answers.unsteady, answers.repeated))
        return Answers.of(lists, self.floor, tested.repeated, tested.unsteady)


class Difference(NamedTuple):
    """The first question that was answered differently, in a list that has too many such."""

    list_index: int
    question: int
    earlier: Replies
    later: Replies
    differing: int
    compared: int


def widened(replies: Replies, width: int) -> Replies:
    missing = width - replies.shape[1]
    if missing <= 0:
        return replies
    return np.hstack([replies, np.full((len(replies), missing), ABSENT, np.float32)])


def is_answered(replies: Replies) -> Flags:
    return replies[:, 0] > FAILED


def _equally_wide(first: Replies, second: Replies) -> tuple[Replies, Replies]:
    width = max(first.shape[1], second.shape[1])
    return widened(first, width), widened(second, width)


def _completed(first: Replies, second: Replies) -> Replies:
    """The first, with the second's replies wherever it has none."""
    first, second = _equally_wide(first, second)
    replies = np.vstack([first, second[len(first) :]])
    gaps = np.flatnonzero(~is_answered(first)[: len(second)])
    replies[gaps] = second[gaps]
    return replies


def _flips_by_noise(compared: int, lists: int) -> int:
    """How many answers of one list may flip, by a bound on the Poisson distribution's tail."""
    expected = compared * _FLIP_RATE
    flips = 0
    probability_of_more = expected
    while probability_of_more * lists > _FALSE_ALARM:
        flips += 1
        probability_of_more *= expected / (flips + 1)
    return flips


def differences(
    earlier: Iterable[Replies], later: Sequence[Replies], floor: float, counts_failures: bool
) -> Iterator[Difference]:
    """One for each list that differs by more than noise.

    A question that failed earlier is never held against code that has been mended since.
    """
    for list_index, (old, new) in enumerate(zip(earlier, later, strict=True)):
        overlap = min(len(old), len(new))
        old, new = _equally_wide(old[:overlap], new[:overlap])
        has_failed = (new[:, 0] == FAILED) & counts_failures
        is_compared = is_answered(old) & (is_answered(new) | has_failed)
        with np.errstate(all="ignore"):
            is_close = np.isclose(new, old, rtol=_NOISE, atol=floor).all(axis=1)
        compared = int(is_compared.sum())
        differing = np.flatnonzero(is_compared & ~is_close)
        failing = np.flatnonzero(is_compared & has_failed)
        if failing.size or differing.size > _flips_by_noise(compared, len(later)):
            first = int(failing[0] if failing.size else differing[0])
            yield Difference(list_index, first, old[first], new[first], differing.size, compared)


def have_changed(earlier: Mapping[str, Answers], later: Mapping[str, Answers]) -> bool:
    """Whether two stored runs are known to come from different code."""
    for name in earlier.keys() & later.keys():
        old, new = earlier[name], later[name]
        if old == new or old.unsteady or new.unsteady:
            continue
        if any(differences(old.lists(), new.lists(), old.floor, counts_failures=False)):
            return True
    return False


def to_stored(answers: Mapping[str, Answers]) -> tuple[str, Bytes]:
    """An index in JSON, and all the packed answers in its order."""
    index = [vars(x) | {"name": name, "packed": len(x.packed)} for name, x in answers.items()]
    packed = b"".join(x.packed for x in answers.values())
    return json.dumps(index), np.frombuffer(packed, np.uint8)


def from_stored(index: str, packed: Bytes) -> dict[str, Answers]:
    answers = {}
    start = 0
    for entry in json.loads(index):
        name = entry.pop("name")
        stop = start + entry.pop("packed")
        answers[name] = Answers(packed[start:stop].tobytes(), **entry)
        start = stop
    return answers
