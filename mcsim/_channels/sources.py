"""Sources of fading draws. Generated and recorded channels share one interface."""

from collections.abc import Mapping
from typing import Any

from mcsim._base.errors import InputError
from mcsim._experiment.experiment import Header
from mcsim_kernels.layout import Floats


class GeneratedChannels:
    def __init__(self, fading: str, seed: int, reciprocal: bool) -> None:
        self._law, _, shape = fading.partition(":")
        self._shape = float(shape or 0)
        self._seed = seed
        self.reciprocal = reciprocal

    def describe(self) -> str:
        names = {
            "rayleigh": "Rayleigh fading",
            "rician": f"Rician fading with K = {self._shape:g}",
            "nakagami": f"Nakagami fading with m = {self._shape:g}",
            "none": "no fading",
        }
        return f"{names[self._law]}{', reciprocal' * self.reciprocal}, seed {self._seed}"

    def draw(self, first: int, gains: Floats, threads: int) -> None:
        """Fill gains[link, trial] from this trial on, with powers before the mean gain."""
        if self._law == "none":
            gains[:] = 1.0
            return
        from mcsim_kernels.random import fading

        drawn = gains[:2] if self.reciprocal else gains
        fading.draw(self._law, self._shape, self._seed, first, drawn, threads)
        if self.reciprocal:
            gains[2:] = drawn


class RecordedChannels:
    def __init__(self, options: Mapping[str, Any], reciprocal: bool) -> None:
        from mcsim._channels.recorded import open_recording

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


def reopen_channels(header: Header) -> Channels:
    """The source of a stored run's draws."""
    experiment = header.experiment
    if not header.channels:
        return GeneratedChannels(experiment.fading, experiment.seed, experiment.reciprocal)
    channels = RecordedChannels(header.channels, experiment.reciprocal)
    if channels.digest != experiment.channels_sha256:
        raise InputError(f"{header.channels['channels']} has changed since the run")
    return channels
