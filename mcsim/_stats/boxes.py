"""Where the parameters can lie, as boxes with a least and a greatest value of each.

A point without laws is one box of no size. A law's choices each get a box of their own, if they
decide which draws can be served or which radios have a peak power.
"""

import itertools
import math
from collections.abc import Iterator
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

TASKS, CPUS = PAIRS["task_bits"], (*PAIRS["user_cpu"], "relay_cpu")
TIMING = ("deadline", "cycles_per_bit", *TASKS, *CPUS)
PEAKS = tuple(PEAK_OF.values())
GAINS = (*PAIRS["mean_gain"], "reference_gain")
_MOST_BOXES = 100_000  # Beyond these, choices are taken for a range.
_END = 1e-9  # Decibels round the ends of a parameter's range.

Ends = tuple[float, float]
Columns = dict[str, Floats]  # Each has shape (box, 1).


def is_open_below(name: str, law: Distribution) -> bool:
    """Whether nothing but the parameter's own range ends the law."""
    return not law.choices and law.low <= PARAMETERS[name].low * (1 + _END)


def is_open_above(name: str, law: Distribution) -> bool:
    return not law.choices and law.high >= PARAMETERS[name].highest_finite * (1 - _END)


def _ends(name: str, law: Distribution, chance: float) -> Ends:
    if law.choices and name in GAINS:  # A gain of 0 is an outage.
        return min((x for x in law.choices if x), default=0.0), law.high
    # A file does not hold the quantiles of a user's own law, so no statistic may use them.
    if not chance or law.is_own or law.kind in ("uniform", "choice"):
        return law.low, law.high
    assert law.quantiles
    low, high = law.quantiles(np.array([chance, 1 - chance])).tolist()
    return low, high


def _options(name: str, law: Distribution, chance: float, splits_timing: bool) -> list[Ends]:
    if law.choices and name in TIMING and splits_timing:
        return [(x, x) for x in sorted(set(law.choices))]
    if name in PEAKS and law.low < law.high == math.inf:
        return [(law.low, max(x for x in law.choices if x < math.inf)), (math.inf, math.inf)]
    return [_ends(name, law, chance)]


def _with_followers(low: Columns, high: Columns) -> None:
    """The noise at its greatest, and the mean gains at their least."""
    if "noise_density" in high:
        high["noise_power"] = high["noise_density"] * high["bandwidth"]
    if "distance" in high:
        fractions = high["relay_position"], 1 - low["relay_position"]
        for name, fraction in zip(PAIRS["mean_gain"], fractions, strict=True):
            losses = [(high["distance"] * fraction) ** x["path_loss_exponent"] for x in (low, high)]
            low[name] = low["reference_gain"] / np.maximum(*losses)


class Boxes:
    """`chance` is the mass that is left out at each end of a normal or exponential law.

    What is by box and scheme has shape (box, scheme), or one that broadcasts to it.
    """

    def __init__(self, experiment: Experiment, chance: float = 0.0) -> None:
        self._schemes, points = experiment.scheme, experiment.shape[0]
        self.laws = [experiment.distributions(point) for point in range(points)]
        boxes = [list(self._split(laws, chance, _MOST_BOXES // points)) for laws in self.laws]
        counts = [len(each) for each in boxes]
        self.point = np.repeat(np.arange(points), counts)
        self._starts = np.cumsum(counts) - counts
        self.low: Columns = {x: y[self.point, None] for x, y in experiment.columns.items()}
        self.high: Columns = {name: column.copy() for name, column in self.low.items()}
        for row, box in enumerate(itertools.chain(*boxes)):
            for name, ends in box.items():
                self.low[name][row], self.high[name][row] = ends
        if experiment.drawn:
            _with_followers(self.low, self.high)
        kinds = [scheme_of(name) for name in experiment.scheme]
        self.methods = np.array([kind.method for kind in kinds])
        self.least_share, self.most_share = np.array([kind.shares for kind in kinds], float).T

    @staticmethod
    def _split(
        laws: dict[str, Distribution], chance: float, most: int
    ) -> Iterator[dict[str, Ends]]:
        combinations = math.prod(len(laws[name].choices) or 1 for name in TIMING if name in laws)
        options = [_options(x, law, chance, combinations <= most) for x, law in laws.items()]
        return (dict(zip(laws, ends, strict=True)) for ends in itertools.product(*options))

    def of_points(self, values: Any) -> Any:
        """A value for each point, as one for each box."""
        return np.asarray(values).reshape(-1, 1)[self.point]

    def greatest(self, values: Any) -> Any:
        """The greatest over each point's boxes, with shape (point, scheme)."""
        shape = len(self.point), len(self._schemes)
        return np.maximum.reduceat(np.broadcast_to(values, shape), self._starts)

    @property
    def is_capped(self) -> list[Flags]:
        """For user 1, user 2 and the relay."""
        return [np.isfinite(self.high[name]) for name in PEAKS]

    @property
    def shorter_task(self) -> tuple[Floats, Floats]:
        """The least and the greatest M."""
        low, high = (np.minimum(*(ends[x] for x in TASKS)) for ends in (self.low, self.high))
        return low, high

    @property
    def task_difference(self) -> tuple[Floats, Floats]:
        """The least and the greatest |L_1 - L_2|."""
        (low_1, low_2), (high_1, high_2) = ([x[y] for y in TASKS] for x in (self.low, self.high))
        gap = np.maximum(low_1 - high_2, low_2 - high_1)
        return np.maximum(gap, 0.0), np.maximum(high_1 - low_2, high_2 - low_1)

    def _shortest(self, work: Columns, speeds: Columns, first: Floats, second: Floats) -> Floats:
        corner = work | {name: speeds[name] for name in CPUS} | {TASKS[0]: first, TASKS[1]: second}
        return np.asarray(system_records(corner, self._schemes)["lanes"]["shortest_deadline"])

    @cached_property
    def hardest_deadline(self) -> Floats:
        """The greatest shortest deadline. It lies at a corner of the two tasks' ranges."""
        low, high = self.low, self.high
        corners = [(high, high), (high, low), (low, high)]
        return np.max([self._shortest(high, low, x[TASKS[0]], y[TASKS[1]]) for x, y in corners], 0)

    @cached_property
    def may_serve(self) -> Flags:
        """The shortest deadline rises with M, and with the tasks' difference."""
        shorter, difference = self.shorter_task[0], self.task_difference[0]
        easiest = self._shortest(self.low, self.high, shorter, shorter + difference)
        return np.asarray(is_feasible(self.high["deadline"], easiest))

    @property
    def is_tight(self) -> Flags:
        """Whether the time that is left for sending can come arbitrarily close to 0."""
        return self.may_serve & ~is_feasible(self.low["deadline"], self.hardest_deadline)
