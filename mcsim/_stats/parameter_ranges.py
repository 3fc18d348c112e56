"""Where the parameters can lie, as boxes with a least and a greatest value of each.

A point without random parameters is one box of no size. A distribution's choices each get a box of
their own, if they decide which draws can be feasible or which radios have a peak power.
"""

import itertools
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from mcsim._experiment.experiment import Experiment
from mcsim._model.distributions import Distribution
from mcsim._model.parameters import PAIRS, PARAMETERS
from mcsim._model.schemes import scheme_of
from mcsim._model.settings import PEAK_OF
from mcsim._model.systems import system_records
from mcsim_kernels.array_types import Flags, Floats
from mcsim_kernels.problem.system import is_feasible

TASKS = PAIRS["task_bits"]
CPUS = (*PAIRS["user_cpu"], "relay_cpu")
TIMING = ("deadline", "cycles_per_bit", *TASKS, *CPUS)  # These decide the time left to send.
PEAKS = tuple(PEAK_OF.values())
GAINS = (*PAIRS["mean_gain"], "reference_gain")
_MOST_BOXES = 100_000  # Beyond these, choices are taken for a range.
_END = 1e-9  # Decibels round the ends of a parameter's range.

Ends = tuple[float, float]
Columns = dict[str, Floats]  # Each has shape (box, 1).


def is_open_below(name: str, distribution: Distribution) -> bool:
    """Whether nothing but the parameter's own range ends the distribution."""
    return not distribution.choices and distribution.low <= PARAMETERS[name].low * (1 + _END)


def is_open_above(name: str, distribution: Distribution) -> bool:
    highest = PARAMETERS[name].highest_finite
    return not distribution.choices and distribution.high >= highest * (1 - _END)


def _ends(name: str, distribution: Distribution, tail_mass: float) -> Ends:
    if distribution.choices and name in GAINS:  # A gain of 0 is an outage.
        return min((gain for gain in distribution.choices if gain), default=0.0), distribution.high
    # A file does not hold the quantiles of a user's own distribution, so no statistic may use them.
    if not tail_mass or not distribution.form or distribution.kind in ("uniform", "choice"):
        return distribution.low, distribution.high
    assert distribution.quantiles
    low, high = distribution.quantiles(np.array([tail_mass, 1 - tail_mass])).tolist()
    return low, high


def _ranges(
    name: str, distribution: Distribution, tail_mass: float, separates_timing: bool
) -> list[Ends]:
    """The ranges of one parameter, each of which goes into boxes of its own."""
    if distribution.choices and name in TIMING and separates_timing:
        return [(value, value) for value in sorted(set(distribution.choices))]
    if name in PEAKS and distribution.low < distribution.high == math.inf:
        finite = (peak for peak in distribution.choices if peak < math.inf)
        highest_finite = max(finite, default=PARAMETERS[name].highest_finite)
        return [(distribution.low, highest_finite), (math.inf, math.inf)]
    return [_ends(name, distribution, tail_mass)]


def _boxes_of_point(
    distributions: dict[str, Distribution], tail_mass: float, most: int
) -> list[dict[str, Ends]]:
    """For each box, the ends of the random parameters."""
    timing_choices = math.prod(
        len(distributions[name].choices) or 1 for name in TIMING if name in distributions
    )
    ranges = [
        _ranges(name, distribution, tail_mass, separates_timing=timing_choices <= most)
        for name, distribution in distributions.items()
    ]
    return [dict(zip(distributions, ends, strict=True)) for ends in itertools.product(*ranges)]


def _set_derived_ends(low: Columns, high: Columns) -> None:
    """Where they follow from other parameters: the greatest noise, and the least mean gains."""
    if "noise_density" in high:
        high["noise_power"] = high["noise_density"] * high["bandwidth"]
    if "distance" in high:
        fractions = high["relay_position"], 1 - low["relay_position"]
        for name, fraction in zip(PAIRS["mean_gain"], fractions, strict=True):
            distance = high["distance"] * fraction
            # Below 1 m, the lower exponent gives the greater loss.
            losses = distance ** low["path_loss_exponent"], distance ** high["path_loss_exponent"]
            low[name] = low["reference_gain"] / np.maximum(*losses)


class Boxes:
    """`tail_mass` is left out at each end of a normal or exponential distribution.

    What is by box and scheme has shape (box, scheme), or one that broadcasts to it.
    """

    def __init__(self, experiment: Experiment, tail_mass: float = 0.0) -> None:
        points, _ = experiment.shape
        self.distributions = [
            {name: x for name, x in experiment.distributions(point).items() if name in PARAMETERS}
            for point in range(points)
        ]
        boxes = [
            _boxes_of_point(distributions, tail_mass, _MOST_BOXES // points)
            for distributions in self.distributions
        ]
        counts = [len(of_point) for of_point in boxes]
        self._point_of_box = np.repeat(np.arange(points), counts)
        self._first_boxes = np.cumsum(counts) - counts

        self.low: Columns = {name: self.of_points(x) for name, x in experiment.columns.items()}
        self.high: Columns = {name: column.copy() for name, column in self.low.items()}
        for row, box in enumerate(itertools.chain(*boxes)):
            for name, ends in box.items():
                self.low[name][row], self.high[name][row] = ends
        if experiment.drawn:
            _set_derived_ends(self.low, self.high)

        self._schemes = experiment.scheme
        schemes = [scheme_of(name) for name in experiment.scheme]
        self.solved_by = np.array([scheme.solved_by for scheme in schemes])
        self.is_solver = experiment.is_solver
        self.least_share, self.most_share = np.array([scheme.shares for scheme in schemes], float).T

    def of_points(self, values: Any) -> Any:
        """A value for each point, as one for each box."""
        return np.asarray(values).reshape(-1, 1)[self._point_of_box]

    def where_distributions(self, condition: Callable[[dict[str, Distribution]], bool]) -> Flags:
        """The boxes of the points whose distributions meet a condition."""
        return self.of_points([condition(distributions) for distributions in self.distributions])

    def greatest(self, values: Any) -> Any:
        """The greatest over each point's boxes, with shape (point, scheme)."""
        shape = len(self._point_of_box), len(self._schemes)
        return np.maximum.reduceat(np.broadcast_to(values, shape), self._first_boxes)

    @property
    def has_peak(self) -> list[Flags]:
        """For user 1, user 2 and the relay."""
        return [np.isfinite(self.high[name]) for name in PEAKS]

    @property
    def may_have_deadline(self) -> Flags:
        return np.isfinite(self.low["deadline"])

    @property
    def may_lack_deadline(self) -> Flags:
        """A box has both only if its choices were too many to separate."""
        return np.isinf(self.high["deadline"])

    @property
    def least_shorter_task(self) -> Floats:
        """The least M = min(L_1, L_2)."""
        return np.minimum(*tasks(self.low))

    @property
    def greatest_shorter_task(self) -> Floats:
        return np.minimum(*tasks(self.high))

    @property
    def most_shared_bits(self) -> Floats:
        return self.most_share * self.greatest_shorter_task

    @property
    def least_task_difference(self) -> Floats:
        """The least |L_1 - L_2|."""
        low_1, low_2 = tasks(self.low)
        high_1, high_2 = tasks(self.high)
        return np.maximum(np.maximum(low_1 - high_2, low_2 - high_1), 0.0)

    @property
    def greatest_task_difference(self) -> Floats:
        low_1, low_2 = tasks(self.low)
        high_1, high_2 = tasks(self.high)
        return np.maximum(high_1 - low_2, high_2 - low_1)

    def _shortest_deadline(
        self, work: Columns, speeds: Columns, task_bits: tuple[Floats, Floats]
    ) -> Floats:
        """With these tasks, the CPUs of one end of the boxes, and all else from `work`."""
        corner = work | {name: speeds[name] for name in CPUS}
        corner |= dict(zip(TASKS, task_bits, strict=True))
        return np.asarray(system_records(corner, self._schemes)["lanes"]["shortest_deadline"])

    @cached_property
    def hardest_deadline(self) -> Floats:
        """The greatest shortest deadline. It lies at a corner of the two tasks' ranges."""
        low_1, low_2 = tasks(self.low)
        high_1, high_2 = tasks(self.high)
        corners = [(high_1, high_2), (high_1, low_2), (low_1, high_2)]
        deadlines = [self._shortest_deadline(self.high, self.low, corner) for corner in corners]
        return np.max(deadlines, axis=0)

    @cached_property
    def may_be_feasible(self) -> Flags:
        """The shortest deadline rises with M, and with the tasks' difference."""
        shorter = self.least_shorter_task
        longer = shorter + self.least_task_difference
        easiest = self._shortest_deadline(self.low, self.high, (shorter, longer))
        return np.asarray(is_feasible(self.high["deadline"], easiest))

    @property
    def may_leave_no_time(self) -> Flags:
        """Whether the time that is left for sending can come arbitrarily close to 0."""
        return self.may_be_feasible & ~is_feasible(self.low["deadline"], self.hardest_deadline)


def tasks(end: Columns) -> tuple[Floats, Floats]:
    """L_1 and L_2 at one end of the boxes."""
    return end["task_bits_1"], end["task_bits_2"]
