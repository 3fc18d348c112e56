"""The trials that are checked, and their draws."""

from functools import cached_property, lru_cache

import numpy as np

from mcsim._experiment.request import reopen_sampler
from mcsim._experiment.sampler import Sampler
from mcsim._model.draws import Draws
from mcsim._store.stored_run import StoredRun

_BATCH = 1 << 16
_CACHED_TRIALS = 1 << 19
_WIDEST_GAP = 1000  # Trials closer than this are drawn in one call, with those between them.


def spread(trials: int, size: int) -> list[range]:
    """So many places over the whole run, in batches. Their gaps differ by at most one."""
    size = min(size, trials)
    gap, longer_gaps = divmod(trials, size)
    border = (size - longer_gaps) * gap
    return [
        places[start : start + _BATCH]
        for places in (range(0, border, gap), range(border, trials, gap + 1))
        for start in range(0, len(places), _BATCH)
    ]


class Sample:
    def __init__(self, run: StoredRun, size: int) -> None:
        self._run = run
        self.batches = spread(run.trials, size)
        self.size = sum(map(len, self.batches))
        self.is_whole = self.size == run.trials
        # Many points and all schemes ask for the same draws.
        self._draws = lru_cache(maxsize=_CACHED_TRIALS // min(self.size, _BATCH))(self._fetch)

    def draws(self, point: int, places: range) -> Draws:
        return self._draws(self._kinds[point], places)

    @cached_property
    def _kinds(self) -> list[int]:
        """For each point, the first one with the same draws."""
        return Sampler(self._run.experiment).kinds

    @cached_property
    def _sampler(self) -> Sampler:
        return reopen_sampler(self._run.header)

    def _fetch(self, point: int, places: range) -> Draws:
        if self._run.experiment.keep != "summary":
            fading = self._run.read("fading", self._run.experiment.fading_rows(point), places)
            return Draws(fading, self._run.drawn_values(point, places))
        pieces = []
        for span in self._run.trial_ranges(places):
            count = _BATCH // span.step if span.step < _WIDEST_GAP else 1
            for start in range(0, len(span), count):
                trials = span[start : start + count]
                drawn = self._sampler.draw(point, range(trials[0], trials[-1] + 1))
                pieces.append(_joined([drawn.part(slice(None, None, span.step))]))
        return _joined(pieces)


def _joined(pieces: list[Draws]) -> Draws:
    """A copy, which keeps none of the trials between them alive."""
    values = {name: np.hstack([x.values[name] for x in pieces]) for name in pieces[0].values}
    return Draws(np.hstack([x.fading for x in pieces]), values)
