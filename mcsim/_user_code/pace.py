"""Keep the calls of a user's code short, since a stop waits for one."""

import dataclasses
import math

_FEWEST_DRAWS, _MOST_DRAWS = 8, 1 << 15
_CALL_SECONDS = 0.25


@dataclasses.dataclass
class Pace:
    draws: int = _FEWEST_DRAWS  # for the next call: a power of 2, as some compile for each shape
    quickest: float = math.inf  # the seconds of a call, which cannot be helped

    def note(self, draws: int, seconds: float) -> None:
        self.quickest = min(self.quickest, seconds)
        allowed = max(_CALL_SECONDS, 2.5 * self.quickest)
        fitting = min(draws * allowed / max(seconds, 1e-9), 16 * self.draws, _MOST_DRAWS)
        if draws == self.draws or seconds > allowed:
            self.draws = 1 << int(math.log2(max(fitting, _FEWEST_DRAWS)))
        else:  # A short last call says only that so many draws are not too many.
            self.draws = max(self.draws, 1 << int(math.log2(max(fitting, 1))))
