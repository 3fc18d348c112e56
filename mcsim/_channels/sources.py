"""The draws of a run: generated or recorded fading, with shadowing on top."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mcsim._model.links import LINKS
from mcsim_kernels.array_types import Floats
from .laws import LAWS, split_fading

if TYPE_CHECKING:
    from mcsim_kernels.compiler.tasks import Work
    from .recorded.recording import Recording

RECORDED = "recorded"  # in place of a fading law
_PILOT_STRETCHES = 32


def open_recorded(options: Mapping[str, Any]) -> "Recording":
    from .recorded.recording import open_recording

    choices = [options.get(f"channel_{name}") for name in ("variable", "columns", "values")]
    return open_recording(options["channels"], *choices)


class Channels:
    def __init__(
        self,
        fading: str,
        seed: int,
        reciprocal: bool,
        shadowing: float = 0.0,
        recording: "Recording | None" = None,
    ) -> None:
        self._law, self._shape = split_fading(fading)
        self._seed, self._shadowing, self.recording = seed, shadowing, recording
        self.reciprocal = reciprocal or bool(recording and recording.reciprocal)

    def describe(self) -> str:
        shadowing = f", {self._shadowing:g} dB shadowing" if self._shadowing else ""
        seed = f", seed {self._seed}"
        if self.recording:
            is_forced = self.reciprocal and not self.recording.reciprocal
            forced = "; h1f and h2f serve both ways" if is_forced else ""
            return self.recording.describe() + forced + (shadowing and shadowing + seed)
        title = LAWS[self._law].title.format(self._shape)
        reciprocal = ", reciprocal" if self.reciprocal else ""
        return f"{title}{reciprocal}{shadowing}{seed}"

    def draw(self, first: int, gains: Floats, threads: int) -> None:
        """Fill gains[link, trial] from this trial on, with powers before the mean gain."""
        from mcsim_kernels.compiler.tasks import share_out

        share_out(self.begin(first, gains), threads)
        self.finish(first, gains, threads)

    def begin(self, first: int, gains: Floats) -> "list[Work]":
        """The part of `draw` that any threads can do in their spare time."""
        from mcsim_kernels.random import fading

        drawn = gains[:2] if self.reciprocal else gains
        return (
            []
            if self.recording
            else [fading.drawing(self._law, self._shape, self._seed, first, drawn)]
        )

    def finish(self, first: int, gains: Floats, threads: int) -> None:
        """The rest of `draw`."""
        from mcsim_kernels.random import fading

        if self.recording:
            gains[:] = self.recording.read(first, first + gains.shape[1])
        if self.reciprocal:
            gains[2:] = gains[:2]
        if self._shadowing:
            fading.shadow(self._shadowing, self._seed, first, gains, threads)

    def pilot(self, trials: int) -> Floats:
        """A few draws that stand for all, whichever of them a run or a shard covers."""
        rows = self.recording.rows if self.recording else trials
        length, starts = min(rows, trials), [0]
        if rows > trials:  # A recording may drift, so its pilot is spread over it.
            length = trials // _PILOT_STRETCHES
            starts = [
                (rows - length) * n // (_PILOT_STRETCHES - 1) for n in range(_PILOT_STRETCHES)
            ]
        stretches = np.empty((len(starts), len(LINKS), length))
        for start, gains in zip(starts, stretches, strict=True):
            self.draw(start, gains, 1)
        return np.hstack(list(stretches))
