"""Where a statistic crosses a target, from its values and intervals along a parameter.

With the same draws at every value, the statistic and the ends of its interval are plain functions.
The estimate is where the first crosses the target, and the interval is where the other two do.
SciPy's root finders cannot share values between the three, and take no infinite ones.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

CROSSING, JUMP, NO_CROSSING = "smooth", "jump", "none"
SEVERAL, NO_INTERVAL, TOO_FEW, UNFINISHED = "several", "no interval", "too few trials", "unfinished"
_SCAN = 17  # values
# A bracket ends at a part of the interval's width, but within these parts of its own value.
_PART_OF_INTERVAL, _FINEST, _COARSEST = 0.1, 1e-6, 0.05
_LEAST_PART_OF_RANGE = 1e-18  # for a crossing at 0
_LEAST_JUMP = 1.05  # a factor across such a bracket


class Sample(NamedTuple):
    """The statistic at one value of the parameter. With no feasible draw, it is infinite."""

    x: float
    value: float
    low: float  # NaN without an interval
    high: float

    def end(self, name: str) -> float:
        found: float = getattr(self, name)
        return self.value if math.isnan(found) else found


class Range(NamedTuple):
    low: float
    high: float
    is_whole: bool  # Only whole numbers may be tried.

    def scan(self) -> list[float]:
        spaced = np.geomspace if self.high > 4 * self.low > 0 else np.linspace
        values = spaced(self.low, self.high, _SCAN)
        return sorted(set((values.round() if self.is_whole else values).tolist()))


class Found(NamedTuple):
    crossing: str  # one of the words above
    target_met: str  # below or above the value; or everywhere, nowhere or in part
    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    reaches_end: bool = False  # The interval then ends there, though the true one may not.


Bracket = tuple[Sample, Sample]


def _between(bracket: Bracket, fraction: float) -> float:
    """Geometrically if it can be, since the answer may lie decades below the end of the range."""
    a, b = (sample.x for sample in bracket)
    return float(a * (b / a) ** fraction if a > 0 else a + (b - a) * fraction)


def _middle(bracket: Bracket) -> float:
    return _between(bracket, 0.5 if bracket[0].x else 0.01)


class Search:
    """For one row. The target is met where the statistic is at most that."""

    def __init__(self, span: Range, target: float) -> None:
        self._span, self._target = span, target
        self.samples: list[Sample] = []
        self._rounds = 0

    def add(self, samples: Sequence[Sample]) -> None:
        self.samples = sorted([*self.samples, *samples])
        self._rounds += 1

    def _meets(self, sample: Sample, end: str = "value") -> bool:
        return sample.end(end) <= self._target

    def _verdict(self, sample: Sample) -> int:
        """1 if it surely meets the target, -1 if it surely does not, and otherwise 0."""
        return self._meets(sample, "high") + self._meets(sample, "low") - 1

    def _flips(self) -> list[Bracket]:
        """The neighbours between which the statistic crosses the target."""
        return [
            (a, b) for a, b in itertools.pairwise(self.samples) if self._meets(a) != self._meets(b)
        ]

    def _without_a_value(self) -> Found | None:
        flips = self._flips()
        verdicts = [self._verdict(sample) for sample in self.samples]
        sure = [verdict for verdict, _ in itertools.groupby(filter(None, verdicts))]
        # A sample mean that has no interval may be far too low.
        deciding = [*filter(self._meets, self.samples), *itertools.chain(*flips)]
        if any(math.isfinite(x.value) and math.isnan(x.high) for x in deciding):
            return Found(NO_INTERVAL, "unknown")
        if 1 not in sure and any(sample.value == 0 for sample in self.samples):
            return Found(TOO_FEW, "unknown")  # Even with no outage, the bound is above the target.
        if len(sure) > 2 or (flips and len(flips) % 2 == 0):
            return Found(SEVERAL, "in part")
        if not flips and not all(verdicts):
            return Found(NO_CROSSING, "unknown")
        if not flips:
            return Found(NO_CROSSING, "everywhere" if sure == [1] else "nowhere")
        return None

    def _three_brackets(self) -> dict[str, Bracket]:
        """Of the estimate, and of the interval's ends, which are the nearest sure samples."""
        flips = self._flips()
        pairs = list(itertools.pairwise(self.samples))
        before = [(a, b) for a, b in pairs if a.x <= flips[0][0].x and self._verdict(a)]
        after = [(a, b) for a, b in pairs if b.x >= flips[-1][1].x and self._verdict(b)]
        first, last = ("high", "low") if self._meets(self.samples[0]) else ("low", "high")
        found = {"value": flips[len(flips) // 2]}
        if before:
            found[first] = before[-1]
        if after:
            found[last] = after[0]
        return found

    def _interpolated(self, bracket: Bracket, end: str) -> float:
        """In the logarithms of the statistic, or half way if there are none."""
        ends = [sample.end(end) for sample in bracket]
        if not all(0 < y < math.inf for y in ends):
            return _middle(bracket)
        start, stop, target = map(math.log, (*ends, self._target))
        return _between(bracket, (target - start) / ((stop - start) or math.inf))

    def next_values(self) -> list[float]:
        """None, once every bracket is narrow beside the interval."""
        if self._without_a_value():
            return []
        brackets = self._three_brackets()
        guesses = {end: self._interpolated(bracket, end) for end, bracket in brackets.items()}
        width = max(guesses.values()) - min(guesses.values())
        least = _LEAST_PART_OF_RANGE * (self._span.high - self._span.low)
        values = set()
        for end, (left, right) in brackets.items():
            # The estimate is interpolated, while the interval takes the outer ends.
            is_smooth = end == "value" and left.value + right.value < math.inf
            wanted = width * _PART_OF_INTERVAL * (5 if is_smooth else 1)
            size = max(abs(left.x), abs(right.x))
            tolerance = max(min(wanted, _COARSEST * size), _FINEST * size, least)
            if right.x - left.x <= tolerance:
                continue
            # A little towards the further end, so that this one moves too.
            shift = min(0.45 * tolerance, _COARSEST * abs(guesses[end]))
            x = guesses[end] + math.copysign(shift, left.x + right.x - 2 * guesses[end])
            if self._rounds % 3 == 0 or not left.x < x < right.x:
                x = _middle((left, right))  # Interpolation alone would creep towards a jump.
            if self._span.is_whole:
                x = float(min(max(round(x), left.x + 1), right.x - 1))
            if left.x < x < right.x:
                values.add(x)
        return sorted(values)

    def telling_values(self) -> list[float]:
        """Those with which a search on more draws should start."""
        samples = self.samples
        telling = [samples[0], samples[-1]]
        telling += [pick(samples, key=lambda sample: sample.value) for pick in (min, max)]
        for pair in itertools.pairwise(samples):
            if len(set(map(self._verdict, pair))) > 1:
                telling += filter(self._verdict, pair)
        return sorted({sample.x for sample in telling})

    def bracket(self) -> Found:
        """What a search that is cut short can tell."""
        if not self.samples or self._without_a_value():
            return Found(UNFINISHED, "unknown")
        return self.found()._replace(crossing=UNFINISHED, value=math.nan)

    def found(self) -> Found:
        if reason := self._without_a_value():
            return reason
        brackets = self._three_brackets()
        is_met_below = self._meets(self.samples[0])
        side = "below" if is_met_below else "above"
        first, last = ("high", "low") if is_met_below else ("low", "high")
        low = brackets[first][0].x if first in brackets else self._span.low
        high = brackets[last][1].x if last in brackets else self._span.high
        if self._span.is_whole and "low" in brackets:  # A number that surely fails is no answer.
            low, high = (low, high - 1) if is_met_below else (low + 1, high)
        interval = Found(UNFINISHED, side, math.nan, low, high, reaches_end=len(brackets) < 3)
        if self.next_values():
            return interval

        met, missed = sorted(brackets["value"], key=lambda sample: sample.value)
        are_sure = self._verdict(met) and self._verdict(missed)
        is_sudden = are_sure and missed.value > _LEAST_JUMP * met.value
        if self._span.is_whole or missed.value == math.inf or is_sudden:
            return interval._replace(crossing=JUMP, value=met.x)
        value = self._interpolated(brackets["value"], "value")
        return interval._replace(crossing=CROSSING, value=value)
