"""The run's own draws that serve as questions, in blocks that are drawn when they are needed."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from mcsim._experiment.sampler import Sampler
from mcsim._model.draws import Draws
from mcsim._running.stopping import wait_or_stop
from mcsim._user_code.channel_function import DRAWS_PER_CALL
from mcsim._user_code.loading import CodeError
from mcsim._user_code.policy_inputs import chosen
from mcsim_kernels.array_types import Integers
from .questions import NoAnswer

BLOCKS = 4
SAMPLE_SIZE = BLOCKS * DRAWS_PER_CALL
_REMEMBERED_BLOCKS = 128
_STEP = 10125  # the golden section of SAMPLE_SIZE, and odd, so that its multiples reach all


def scattered(numbers: Integers) -> Integers:
    """The numbers below SAMPLE_SIZE in an order of which any stretch is spread evenly."""
    return numbers * _STEP % SAMPLE_SIZE


class Sample:
    """A block is a batch of the first trials, or else of rows from all over a recording."""

    def __init__(self, sampler: Callable[[], Sampler], poll: Callable[[], None]) -> None:
        self._open, self._poll = sampler, poll
        self._sampler: Sampler | None = None
        self._remembered = lru_cache(_REMEMBERED_BLOCKS)(self._draw)

    def forget(self) -> None:
        self._sampler = None
        self._remembered.cache_clear()

    def block(self, point: int, number: int) -> Draws:
        """Raises NoAnswer if a user's channel or distribution fails."""
        self._sampler = self._sampler or wait_or_stop(self._compiled_sampler, self._poll)
        found = self._remembered(self._sampler, self._sampler.kinds[point], number)
        if isinstance(found, str):
            raise NoAnswer(found)
        return found

    def _compiled_sampler(self) -> Sampler:
        """All that has to be compiled is compiled at once, and so takes no time from asking."""
        sampler = self._open()
        sampler.round(range(0), 1).at(set(sampler.kinds))
        return sampler

    def _draw(self, sampler: Sampler, point: int, number: int) -> Draws | str:
        trials = range(number * DRAWS_PER_CALL, (number + 1) * DRAWS_PER_CALL)

        def draw() -> Draws:
            if not sampler.recording:
                return sampler.draw(point, trials)
            (pilot,) = sampler.pilot([point], SAMPLE_SIZE)
            return chosen(pilot, scattered(np.array(trials)) % pilot.count)

        try:
            return wait_or_stop(draw, self._poll)  # A user's channel may be slow.
        except CodeError as error:
            return str(error)
