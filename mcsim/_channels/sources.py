"""Sources of fading draws. Generated and recorded channels share one interface."""

from collections.abc import Mapping
from typing import Any

from mcsim_kernels.array_types import Floats
from .laws import LAWS, split_fading


class GeneratedChannels:
    def __init__(self, fading: str, seed: int, reciprocal: bool) -> None:
        self._law, self._shape = split_fading(fading)
        self._seed = seed
        self.reciprocal = reciprocal

    def describe(self) -> str:
        title = LAWS[self._law].title.format(self._shape)
        return f"{title}{', reciprocal' * self.reciprocal}, seed {self._seed}"

    def draw(self, first: int, gains: Floats, threads: int) -> None:
        """Fill gains[link, trial] from this trial on, with powers before the mean gain."""
        from mcsim_kernels.random import fading

        drawn = gains[:2] if self.reciprocal else gains
        fading.draw(self._law, self._shape, self._seed, first, drawn, threads)
        if self.reciprocal:
            gains[2:] = drawn


class RecordedChannels:
    def __init__(self, options: Mapping[str, Any], reciprocal: bool) -> None:
        from mcsim._channels.recorded.recording import open_recording

        choices = [options.get(f"channel_{name}") for name in ("variable", "columns", "values")]
        self._recording = open_recording(options["channels"], *choices)
        self.rows, self.digest = self._recording.rows, self._recording.digest
        self.reciprocal = reciprocal or self._recording.reciprocal

    def describe(self) -> str:
        is_forced = self.reciprocal and not self._recording.reciprocal
        return self._recording.describe() + "; h1f and h2f serve both ways" * is_forced

    def draw(self, first: int, gains: Floats, threads: int) -> None:
        gains[:] = self._recording.read(first, first + gains.shape[1])
        if self.reciprocal:
            gains[2:] = gains[:2]


Channels = GeneratedChannels | RecordedChannels
