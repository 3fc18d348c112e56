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
SEVERAL, NO_INTERVAL, UNFINISHED = "several", "no interval", "unfinished"
_SCAN = 17  # values
_PART_OF_INTERVAL = 0.1  # A bracket ends at this fraction of the interval's width,
_RESOLUTION = 1e-6  # or of the range.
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

    @property
    def is_log(self) -> bool:
        return self.high > 4 * self.low > 0

    def fraction(self, x: float) -> float:
        scale = math.log if self.is_log else float
        return (scale(x) - scale(self.low)) / (scale(self.high) - scale(self.low))

    def at(self, fraction: float) -> float:
        if self.is_log:
            x = self.low * (self.high / self.low) ** fraction
        else:
            x = self.low + (self.high - self.low) * fraction
        return float(round(x)) if self.is_whole else x

    def scan(self) -> list[float]:
        inner = map(self.at, np.linspace(0, 1, _SCAN)[1:-1].tolist())
        return sorted({self.low, *inner, self.high})


class Found(NamedTuple):
    crossing: str  # one of the words above
    target_met: str  # below or above the value; or everywhere, nowhere or in part
    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    reaches_end: bool = False  # The interval then ends there, though the true one may not.


Bracket = tuple[Sample, Sample]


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
        """As a fraction of the range: in logarithms, or half way if there are none."""
        a, b = (self._span.fraction(sample.x) for sample in bracket)
        ends = [sample.end(end) for sample in bracket]
        if not all(0 < y < math.inf for y in ends):
            return (a + b) / 2
        start, stop, target = map(math.log, (*ends, self._target))
        return a + (b - a) * (target - start) / ((stop - start) or math.inf)

    def next_values(self) -> list[float]:
        """None, once every bracket is narrow beside the interval."""
        if self._without_a_value():
            return []
        brackets = self._three_brackets()
        guesses = {end: self._interpolated(bracket, end) for end, bracket in brackets.items()}
        width = max(guesses.values()) - min(guesses.values())
        tolerance = max(_PART_OF_INTERVAL * width, _RESOLUTION)
        values = set()
        for end, (left, right) in brackets.items():
            a, b = self._span.fraction(left.x), self._span.fraction(right.x)
            # The estimate is interpolated, while the interval takes the outer ends.
            is_smooth = (
                end == "value" and width > _RESOLUTION and left.value + right.value < math.inf
            )
            if b - a <= tolerance * (5 if is_smooth else 1):
                continue
            # A little towards the further end, so that this one moves too.
            guess = guesses[end] + math.copysign(0.45 * tolerance, a + b - 2 * guesses[end])
            if self._rounds % 3 == 0:  # Interpolation alone would creep towards a jump.
                guess = (a + b) / 2
            x = self._span.at(guess)
            if self._span.is_whole:
                x = min(max(x, left.x + 1), right.x - 1)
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
        value = self._span.at(self._interpolated(brackets["value"], "value"))
        return interval._replace(crossing=CROSSING, value=value)
