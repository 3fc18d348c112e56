"""Keep the calls of a policy short, since a stop waits for one. Their size changes no result."""

import math

_FEWEST_DRAWS = 8
_MOST_DRAWS = 1 << 15
_MOST_GROWTH = 16  # from one call to the next
_CALL_SECONDS = 0.25
_TIMES_THE_QUICKEST = 2.5  # A policy that is slow however few its draws may take this much longer.


def _power_of_2_within(draws: float) -> int:
    """Some libraries compile anew for each shape, so there should be few."""
    return 1 << int(math.log2(max(draws, _FEWEST_DRAWS)))


class CallSize:
    def __init__(self) -> None:
        self.draws = _FEWEST_DRAWS  # for the next call
        self._quickest_seconds = math.inf
        self._quickest_draws = 0  # of that call

    def note(self, draws: int, seconds: float) -> None:
        """Learn from a call of so many draws."""
        if seconds < self._quickest_seconds:
            self._quickest_seconds = seconds
            self._quickest_draws = draws
        seconds_per_draw = seconds / draws
        if draws >= 2 * self._quickest_draws:  # Then the two tell it from a call's fixed cost.
            seconds_per_draw = (seconds - self._quickest_seconds) / (draws - self._quickest_draws)
        allowed = max(_CALL_SECONDS, _TIMES_THE_QUICKEST * self._quickest_seconds)
        in_time = draws + (allowed - seconds) / max(seconds_per_draw, 1e-12)
        fitting = _power_of_2_within(min(in_time, _MOST_GROWTH * self.draws, _MOST_DRAWS))
        if draws == self.draws or seconds > allowed:
            self.draws = fitting
        else:  # A short last call says only that so many draws are not too many.
            self.draws = max(self.draws, fitting)
