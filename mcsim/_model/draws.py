"""What is random at one point, for some trials."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from mcsim_kernels.array_types import Floats, Integers


class Draws(NamedTuple):
    fading: Floats  # (link, trial), before the mean gain; each row is contiguous
    # (trial,) for each parameter that is random or follows from one that is
    values: Mapping[str, Floats] = MappingProxyType({})
    estimates: Floats | None = None  # what policies get in place of the fading

    @property
    def count(self) -> int:  # type: ignore[override]
        return int(self.fading.shape[1])

    @property
    def seen_fading(self) -> Floats:
        """What a policy sees, before the mean gains."""
        return self.fading if self.estimates is None else self.estimates

    def part(self, trials: slice | Integers) -> "Draws":
        values = {name: row[trials] for name, row in self.values.items()}
        estimates = None if self.estimates is None else self.estimates[:, trials]
        return Draws(self.fading[:, trials], values, estimates)
