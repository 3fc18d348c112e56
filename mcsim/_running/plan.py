"""Decide which trials are still to be computed, and by whom."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from mcsim._store.parts import Location, OpenPart, Part, in_order

# A run to a precision is tested at these multiples of 1e3, 1e4 and so on, and nowhere else, so
# that where it ends depends on the draws alone.
_CHECKS = (1.0, 1.5, 2.0, 3.0, 5.0, 7.0)


class Assignment(NamedTuple):
    trials: range
    continues: Location | None = None  # of the part that ends where these trials start, with room


def next_check(at_least: int) -> int:
    counts = (int(step * 10**power) for power in itertools.count(3) for step in _CHECKS)
    return next(count for count in counts if count >= at_least)


def gaps(span: range, covered: Sequence[range]) -> list[range]:
    """What the covered ranges, in rising order, leave of the span."""
    starts = [span.start, *(trials.stop for trials in covered)]
    stops = [*(trials.start for trials in covered), span.stop]
    return [gap for gap in map(range, starts, stops) if gap]


def _divide(missing: list[range], workers: int) -> list[list[range]]:
    """The same number of trials for each worker, as nearly as may be."""
    total = sum(map(len, missing))
    if len(missing) == workers and max(map(len, missing)) <= 1.5 * total / workers:
        return [[gap] for gap in missing]  # Each rank carries on where one left off.
    by_worker: list[list[range]] = [[] for _ in range(workers)]
    before = 0  # the trials in earlier gaps
    for gap in missing:
        for worker, ranges in enumerate(by_worker):
            start = max(total * worker // workers - before, 0)
            stop = max(total * (worker + 1) // workers - before, 0)
            if trials := gap[start:stop]:
                ranges.append(trials)
        before += len(gap)
    return by_worker


def assign(span: range, parts: Sequence[Part], workers: int) -> list[list[Assignment]]:
    """The missing trials, for each worker. Space that is reserved already is used first."""
    ending_at = {
        part.trials.stop: part.location
        for part in parts
        if isinstance(part, OpenPart) and not part.absent
    }

    def place(trials: range) -> list[Assignment]:
        part = ending_at.get(trials.start)
        room = part.layout.capacity - len(part.trials) if part else 0
        both = Assignment(trials[:room], part), Assignment(trials[room:])
        return [assignment for assignment in both if assignment.trials]

    missing = gaps(span, [part.trials for part in in_order(parts)])
    return [
        [assignment for trials in ranges for assignment in place(trials)]
        for ranges in _divide(missing, workers)
    ]
