"""The distribution of a random parameter. A value is its quantile of a uniform number."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from mcsim_kernels.array_types import Floats
from mcsim_kernels.random.distribution_form import DistributionForm
from .parameters import Parameter

Quantiles = Callable[[Floats], Floats]
OWN = "distribution"  # The kind of a user's own.
TRACE = "trace"  # The kind of one that has a value for each trial, in place of quantiles.
# The part of a distribution that may lie between a parameter's range and an excluded end of it,
# as the tasks of less than one bit do in uniform:0:300kbit.
MOST_AT_EXCLUDED_ENDS = 0.01
LEAST_INSIDE = 0.01  # the part of an unbounded distribution that must lie in the range
_MEAN_NODES = 2049


@dataclasses.dataclass(frozen=True)
class Distribution:
    text: str  # exact, as files hold it
    words: str = dataclasses.field(compare=False)  # as people read it
    # These three are in SI units, after truncation to the parameter's range.
    mean: float = dataclasses.field(compare=False)
    low: float = dataclasses.field(compare=False)
    high: float = dataclasses.field(compare=False)
    # A user's own has none once it is read from a file, or sent to another process.
    quantiles: Quantiles | None = dataclasses.field(compare=False, repr=False)
    # Only a built-in one has a form, from which a kernel draws.
    form: DistributionForm | None = dataclasses.field(default=None, compare=False, repr=False)
    # A trace's values. It loses them as a user's own loses its quantiles.
    rows: Floats | None = dataclasses.field(default=None, compare=False, repr=False)

    @property
    def choices(self) -> tuple[float, ...]:
        return tuple(self.form.choices.tolist()) if self.form else ()

    @property
    def kind(self) -> str:
        return self.text.partition(":")[0]

    @property
    def is_own(self) -> bool:
        return self.kind == OWN

    @property
    def is_trace(self) -> bool:
        return self.kind == TRACE

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) if self.form else vars(self) | {"quantiles": None, "rows": None}

    def __str__(self) -> str:
        return self.words


def mean_of(value: Any) -> Any:
    """A distribution stands at its mean wherever a number is needed, as on an axis."""
    return value.mean if isinstance(value, Distribution) else value


def check_part_inside(parameter: Parameter, inside: float, least: float) -> None:
    """Refuse a distribution of which too small a part lies in the parameter's range."""
    if inside < least:
        raise ValueError(
            f"{min(1 - inside, 1):.2%} of its values are out of range; "
            f"they must be from {parameter.allowed}, in SI units"
        )


def integrated_mean(quantiles: Quantiles) -> float:
    """The trapezoid rule over a normal variable, rounded to the digits that are right."""
    from scipy.special import ndtr

    nodes = np.linspace(-8, 8, _MEAN_NODES)
    mean = np.average(quantiles(ndtr(nodes)), weights=np.exp(-(nodes**2) / 2))
    return float(f"{mean:.11g}")
