"""The trials that are checked, and their draws."""

from functools import cached_property, lru_cache

import numpy as np

from mcsim._experiment.request import reopen_sampler
from mcsim._experiment.sampler import Sampler
from mcsim._model.links import LINKS
from mcsim._store.stored_run import StoredRun
from mcsim_kernels.array_types import Floats

_BATCH = 1 << 16


def spread(trials: int, size: int) -> list[range]:
    """So many places over the whole run, in batches. Their gaps differ by at most one."""
    size = min(size, trials)
    step, longer = divmod(trials, size)
    border = (size - longer) * step
    stretches = range(0, border, step), range(border, trials, step + 1)
    return [places[n : n + _BATCH] for places in stretches for n in range(0, len(places), _BATCH)]


class Sample:
    def __init__(self, run: StoredRun, size: int) -> None:
        self._run, self.batches = run, spread(run.trials, size)
        self.size = sum(map(len, self.batches))
        self.is_whole = self.size == run.trials
        # Every point and scheme asks for the same draws, and a small sample has two batches.
        self.fading = lru_cache(maxsize=2)(self._fading)

    @cached_property
    def _channels(self) -> Sampler:
        return reopen_sampler(self._run.header)

    def _draw_again(self, trials: range) -> Floats:
        return self._channels.draw(0, trials).fading

    def _fading(self, places: range) -> Floats:
        if self._run.experiment.keep != "summary":
            return self._run.read("fading", [(n,) for n in range(len(LINKS))], places)
        spans = self._run.trial_ranges(places)
        if places.step > 1:
            spans = [range(trial, trial + 1) for span in spans for trial in span]
        return np.hstack([self._draw_again(span) for span in spans])
