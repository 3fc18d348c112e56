"""The values of random parameters for some trials.

Points at which a parameter has the same distribution share its row of values.
"""

import time
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from mcsim._base.errors import flag
from mcsim._base.stopping import poll
from mcsim._base.user_code import CodeError
from mcsim._model.distributions import Distribution
from mcsim._model.links import MAX_GAIN
from mcsim._model.own_distribution import QuantileError
from mcsim._model.parameters import PAIRS
from mcsim._model.settings import LEAST_WEIGHT, PEAK_OF, followers
from mcsim_kernels.array_types import Floats
from mcsim_kernels.random.distribution_form import DistributionForm
from .experiment import Experiment
from .values import least_of

# A user's ppf may be slow, and a stop waits for one call. So calls grow until they take this long.
_CALL_SECONDS = 0.05
_FIRST_CALL = 64

_RowKey = tuple[str, int]  # a parameter, and a group of points that share its values


class DrawnValues:
    """`room` gives an empty row."""

    def __init__(
        self,
        experiment: Experiment,
        trials: range,
        threads: int,
        room: Callable[[], Floats] | None = None,
    ) -> None:
        self._experiment = experiment
        self._trials = trials
        self._threads = threads
        self._room = room or partial(np.empty, len(trials))
        self._rows: dict[_RowKey, Floats] = {}

    def _keys(self, point: int) -> dict[str, _RowKey]:
        groups = self._experiment.groups
        varying = self._experiment.varying(point)
        return {name: (name, int(groups[name].of_point[point])) for name in varying}

    def keep_only(self, points: Iterable[int]) -> None:
        """Let go of other points' rows, of which a large sweep has more than fit into memory."""
        needed = {key for point in points for key in self._keys(point).values()}
        self._rows = {key: row for key, row in self._rows.items() if key in needed}

    def at(self, point: int) -> dict[str, Floats]:
        """Each parameter that varies by trial at this point."""
        keys = self._keys(point)
        drawn = {}
        for name, distribution in self._experiment.distributions(point).items():
            if keys[name] not in self._rows:
                self._rows[keys[name]] = self._draw(name, distribution)
            drawn[name] = self._rows[keys[name]]
        missing = [name for name, key in keys.items() if key not in self._rows]
        if missing:
            found = self._followers(point, drawn)
            self._rows |= {keys[name]: found[name] for name in missing}
        return {name: self._rows[key] for name, key in keys.items()}

    def _draw(self, name: str, distribution: Distribution) -> Floats:
        from mcsim_kernels.random.parameters import draw_values

        values = self._room()
        if distribution.rows is not None:
            # Only checks, and the last call of a user's channel, reach beyond the last row.
            trials = np.arange(self._trials.start, self._trials.stop)
            return distribution.rows.take(trials % distribution.rows.size, out=values)
        form = distribution.form or DistributionForm()  # A user's own needs the uniform numbers.
        draw_values(name, form, self._experiment.seed, self._trials.start, values, self._threads)
        if distribution.is_own:
            self._apply_own_quantiles(name, distribution, values)
        if name in PEAK_OF and not distribution.choices:  # Only a choice means a weight of 0.
            values.clip(LEAST_WEIGHT, out=values)
        if name == "delay_weight" and not values.all():
            # Rounding can give the 0 that a distribution only touches, which needs a deadline.
            values[values == 0] = least_of(distribution)
        return values

    def _apply_own_quantiles(self, name: str, distribution: Distribution, values: Floats) -> None:
        """Replace uniform numbers by their quantiles."""
        assert distribution.quantiles
        done = 0
        size = _FIRST_CALL
        while done < values.size:
            poll()
            began = time.perf_counter()
            piece = values[done : done + size]
            try:
                piece[:] = distribution.quantiles(piece)
            except QuantileError as error:
                first = self._trials.start + done
                when = f"in the call from trial {first} on"
                if error.place is not None:
                    when = f"at trial {first + error.place}"
                message = f"the distribution {distribution} of {flag(name)} failed: {error}, {when}"
                raise CodeError(message) from error.__cause__
            done += size
            if time.perf_counter() - began < _CALL_SECONDS:
                size *= 4

    def _followers(self, point: int, drawn: dict[str, Floats]) -> dict[str, Floats]:
        """The noise power and the mean gains, where they follow from drawn values."""
        from mcsim_kernels.random.parameters import power

        values = self._experiment.points[point] | drawn
        found = followers(values, partial(power, threads=self._threads))
        for name in PAIRS["mean_gain"]:
            if name in found and np.max(found[name], initial=0.0) > MAX_GAIN:
                place = int(np.argmax(found[name] > MAX_GAIN))
                raise CodeError(
                    f"the random geometry gives a {name} of {found[name][place]:g} at trial "
                    f"{self._trials.start + place}, which is above {MAX_GAIN:g}; "
                    "narrow its distributions"
                )
        return found
