"""The rows that this solver works in, and the statuses that only it uses."""

from typing import Any

LATE = -2  # The optimum without a deadline misses the deadline, or the lane has no delay weight.
SET_ASIDE = -3  # It is not known yet whether the lane is late.

FIELDS: list[Any] = []
