"""What a piece of a user's code answered to fixed lists of questions. See docs/schemes.md.

Each list is answered from its start, as far as time and space allow, so any two sets of answers
can be compared where they overlap.
"""

import dataclasses
import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcsim_kernels.array_types import Bytes, Flags

Replies = NDArray[np.float32]  # (question, value), for one list
UNKNOWN, FAILED = np.nan, -np.inf  # in place of all values of a reply
ABSENT = -1.0  # a value that only the other of two replies has

_NOISE = 5e-5  # Single precision may move a value by this fraction of it,
_FLIP_RATE = 3e-6  # and may tip this fraction of the questions over a threshold.
_FALSE_ALARM = 1e-3  # the greatest chance that such flips are taken for a change


@dataclasses.dataclass(frozen=True)
class Answers:
    """They stay packed, since every checkpoint writes them and few readers look at them."""

    packed: bytes
    floor: float  # A difference this small is noise, however small the value.
    repeated: int  # questions that were asked twice
    unsteady: int  # those of them that got two answers, unless noise explains it

    @classmethod
    def of(cls, lists: Sequence[Replies], floor: float, repeated: int, unsteady: int) -> "Answers":
        shapes = np.array([len(lists), *(n for replies in lists for n in replies.shape)], "<u4")
        values = np.concatenate([replies.T.ravel() for replies in lists]).astype("<f4")
        by_significance = values.view(np.uint8).reshape(-1, 4).T  # This way they compress.
        packed = zlib.compress(shapes.tobytes() + by_significance.tobytes(), 1)
        return cls(packed, floor, repeated, unsteady)

    def lists(self) -> list[Replies]:
        content = zlib.decompress(self.packed)
        count = int.from_bytes(content[:4], "little")
        shapes = np.frombuffer(content, "<u4", 2 * count, 4).reshape(count, 2).astype(np.int64)
        by_significance = np.frombuffer(content, np.uint8, offset=4 + 8 * count).reshape(4, -1)
        values = by_significance.T.copy().view("<f4").ravel()
        pieces = np.split(values, np.cumsum(shapes.prod(axis=1))[:-1])
        return [piece.reshape(shape[::-1]).T for piece, shape in zip(pieces, shapes, strict=True)]

    def completed_by(self, other: "Answers") -> "Answers":
        """These answers stand, so that many changes too small to notice cannot add up."""
        if other == self:
            return self
        lists = [_completed(*pair) for pair in zip(self.lists(), other.lists(), strict=True)]
        tested = max(self, other, key=lambda answers: (answers.unsteady, answers.repeated))
        return Answers.of(lists, self.floor, tested.repeated, tested.unsteady)


class Difference(NamedTuple):
    """The first question that was answered differently, in a list that has too many such."""

    topic: int  # the number of the list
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


def _completed(first: Replies, second: Replies) -> Replies:
    first, second = widened(first, second.shape[1]), widened(second, first.shape[1])
    replies = np.vstack([first, second[len(first) :]])
    gaps = np.flatnonzero(~is_answered(first)[: len(second)])
    replies[gaps] = second[gaps]
    return replies


def _explained_by_noise(compared: int, lists: int) -> int:
    """How many answers of one list may flip, by a bound on the tail of Poisson's law."""
    expected = compared * _FLIP_RATE
    flips, chance_of_more = 0, expected
    while chance_of_more * lists > _FALSE_ALARM:
        flips += 1
        chance_of_more *= expected / (flips + 1)
    return flips


def differences(
    earlier: Sequence[Replies], later: Sequence[Replies], floor: float, counts_failures: bool
) -> Iterator[Difference]:
    """A question that failed earlier is never held against code that has been mended since."""
    for topic, (old, new) in enumerate(zip(earlier, later, strict=True)):
        old, new = widened(old[: len(new)], new.shape[1]), widened(new[: len(old)], old.shape[1])
        is_known = ~np.isnan(new[:, 0]) if counts_failures else is_answered(new)
        is_compared = is_answered(old) & is_known
        with np.errstate(all="ignore"):
            is_close = np.isclose(new, old, rtol=_NOISE, atol=floor).all(axis=1)
        differing, compared = np.flatnonzero(is_compared & ~is_close), int(is_compared.sum())
        failing = differing[new[differing, 0] == FAILED]
        if failing.size or differing.size > _explained_by_noise(compared, len(earlier)):
            first = int(failing[0] if failing.size else differing[0])
            yield Difference(topic, first, old[first], new[first], differing.size, compared)


def have_changed(earlier: Mapping[str, Answers], later: Mapping[str, Answers]) -> bool:
    """Whether two stored runs are known to come from different code."""
    pairs = [(earlier[name], later[name]) for name in earlier.keys() & later.keys()]
    return any(
        any(differences(old.lists(), new.lists(), old.floor, counts_failures=False))
        for old, new in pairs
        if old != new and not (old.unsteady or new.unsteady)
    )


def to_stored(answers: Mapping[str, Answers]) -> tuple[str, Bytes]:
    """An index in JSON, and all the packed answers in its order."""
    index = [
        vars(each) | {"name": name, "packed": len(each.packed)} for name, each in answers.items()
    ]
    return json.dumps(index), np.frombuffer(b"".join(x.packed for x in answers.values()), np.uint8)


def from_stored(index: str, packed: Bytes) -> dict[str, Answers]:
    answers, start = {}, 0
    for entry in json.loads(index):
        name, stop = entry.pop("name"), start + entry.pop("packed")
        answers[name], start = Answers(packed[start:stop].tobytes(), **entry), stop
    return answers
