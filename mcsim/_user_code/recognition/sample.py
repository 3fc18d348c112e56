"""The run's own draws that serve as questions, in blocks that are drawn when they are needed."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from mcsim._base.stopping import wait_or_stop
from mcsim._base.user_code import CodeError
from mcsim._channels.function import DRAWS_PER_CALL
from mcsim._experiment.sampler import Sampler
from mcsim._model.draws import Draws
from mcsim._user_code.policy_inputs import chosen
from mcsim_kernels.array_types import Integers
from .questions import NoAnswer

BLOCKS = 4
SAMPLE_SIZE = BLOCKS * DRAWS_PER_CALL
_REMEMBERED_BLOCKS = 128
_STEP = 10125  # the golden section of SAMPLE_SIZE, and odd, so that its multiples reach all


def scattered(numbers: Integers) -> Integers:
    """Permute the numbers below SAMPLE_SIZE, so that consecutive ones are spread evenly."""
    return numbers * _STEP % SAMPLE_SIZE


def _draw_block(sampler: Sampler, point: int, number: int) -> Draws:
    trials = range(number * DRAWS_PER_CALL, (number + 1) * DRAWS_PER_CALL)
    if not sampler.recording:
        return sampler.draw(point, trials)
    (rows,) = sampler.pilot([point], SAMPLE_SIZE)
    return chosen(rows, scattered(np.array(trials)) % rows.count)


class Sample:
    """A block is a batch of the first trials, or else of rows from all over a recording."""

    def __init__(self, open_sampler: Callable[[], Sampler]) -> None:
        self._open_sampler = open_sampler
        self._sampler: Sampler | None = None
        self._remembered = lru_cache(_REMEMBERED_BLOCKS)(self._block_or_failure)

    def forget(self) -> None:
        self._sampler = None
        self._remembered.cache_clear()

    def block(self, point: int, number: int) -> Draws:
        """Raises NoAnswer if a user's channel or distribution fails."""
        self._sampler = self._sampler or wait_or_stop(self._open_sampler)
        found = self._remembered(self._sampler, self._sampler.kinds[point], number)
        if isinstance(found, str):
            raise NoAnswer(found)
        return found

    def _block_or_failure(self, sampler: Sampler, point: int, number: int) -> Draws | str:
        try:
            # It may have to compile, and a user's channel may be slow.
            return wait_or_stop(lambda: _draw_block(sampler, point, number))
        except CodeError as error:
            return str(error)
