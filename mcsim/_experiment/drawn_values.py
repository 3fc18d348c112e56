"""The values of random parameters for some trials. Points with the same law share them."""

import time
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from mcsim._base.errors import flag
from mcsim._model.distributions import Distribution
from mcsim._model.links import MAX_GAIN
from mcsim._model.own_distribution import QuantileError
from mcsim._model.parameters import PAIRS
from mcsim._model.settings import LEAST_WEIGHT, followers
from mcsim._user_code.loading import CodeError
from mcsim_kernels.array_types import Floats
from mcsim_kernels.random.distribution_form import DistributionForm
from .experiment import Experiment

_CALL_SECONDS = 0.05  # A user's ppf may be slow, and a stop waits for one call.
_FIRST_CALL = 64


class DrawnValues:
    def __init__(
        self,
        experiment: Experiment,
        trials: range,
        threads: int,
        poll: Callable[[], None] = lambda: None,
        room: Callable[[], Floats] | None = None,
    ) -> None:
        self._experiment, self._trials = experiment, trials
        self._threads, self._poll = threads, poll
        self._room = room or partial(np.empty, len(trials))
        self._rows: dict[tuple[str, int], Floats] = {}

    def _keys(self, point: int) -> dict[str, tuple[str, int]]:
        groups = self._experiment.groups
        return {x: (x, int(groups[x].of_point[point])) for x in self._experiment.varying(point)}

    def keep_only(self, points: Iterable[int]) -> None:
        """Let go of other points' rows, of which a large sweep has more than fit into memory."""
        needed = {key for point in points for key in self._keys(point).values()}
        self._rows = {key: row for key, row in self._rows.items() if key in needed}

    def at(self, point: int) -> dict[str, Floats]:
        """Each parameter that varies by trial at this point."""
        keys = self._keys(point)
        laws = self._experiment.distributions(point)
        for name, law in laws.items():
            if keys[name] not in self._rows:
                self._rows[keys[name]] = self._draw(name, law)
        missing = [name for name, key in keys.items() if key not in self._rows]
        if missing:
            found = self._followers(point, {name: self._rows[keys[name]] for name in laws})
            self._rows |= {keys[name]: found[name] for name in missing}
        return {name: self._rows[key] for name, key in keys.items()}

    def _draw(self, name: str, law: Distribution) -> Floats:
        from mcsim_kernels.random.parameters import draw_values

        values, seed = self._room(), self._experiment.seed
        draw_values(
            name, law.form or DistributionForm(), seed, self._trials.start, values, self._threads
        )
        if law.is_own:
            self._ask(name, law, values)
        if "weight" in name and not law.choices:  # Only a choice means a weight of exactly 0.
            values.clip(LEAST_WEIGHT, out=values)
        return values

    def _ask(self, name: str, law: Distribution, chances: Floats) -> None:
        """Replace uniform numbers by their quantiles."""
        assert law.quantiles
        done, size = 0, _FIRST_CALL
        while done < chances.size:
            self._poll()
            began = time.perf_counter()
            try:
                chances[done : done + size] = law.quantiles(chances[done : done + size])
            except QuantileError as error:
                first = self._trials.start + done
                when = f"in the call from trial {first} on"
                if error.place is not None:
                    when = f"at trial {first + error.place}"
                message = f"the distribution {law} of {flag(name)} failed: {error}, {when}"
                raise CodeError(message) from error.__cause__
            done += size
            if time.perf_counter() - began < _CALL_SECONDS:
                size *= 4

    def _followers(self, point: int, drawn: dict[str, Floats]) -> dict[str, Floats]:
        from mcsim_kernels.random.parameters import power

        values = self._experiment.points[point] | drawn
        found = followers(values, partial(power, threads=self._threads))
        for name in found.keys() & PAIRS["mean_gain"]:
            if np.max(found[name], initial=0.0) > MAX_GAIN:
                place = int(np.argmax(found[name] > MAX_GAIN))
                raise CodeError(
                    f"the random geometry gives a {name} of {found[name][place]:g} at trial "
                    f"{self._trials.start + place}, which is above {MAX_GAIN:g}; narrow its laws"
                )
        return found
