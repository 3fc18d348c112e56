"""A user's own channel: a function of a scenario and a generator."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mcsim._base.errors import InputError
from mcsim._base.user_code import (
    CodeError,
    describe_failure,
    keyword_defaults,
    keywords_for,
    name_of,
)
from mcsim._model.links import LINKS, MAX_GAIN, gain_array
from mcsim._model.scenario import Scenario
from mcsim_kernels.array_types import Floats

DRAWS_PER_CALL = 4096  # A seed's draws depend on it, so it never changes.


class Links(NamedTuple):
    powers: Floats  # (link, trial): |h|^2, added over the antennas
    misalignment: Floats | None = None  # (trial,), if there are several antennas


class ChannelDraws(NamedTuple):
    gains: Links
    estimates: Links | None


class _Fault(Exception):
    def __init__(self, fault: str, draw: int | None = None) -> None:
        self.fault, self.draw = fault, draw


def _checked_array(values: Any, noun: str) -> Any:
    try:
        array = gain_array(values, 3)
    except InputError as error:
        raise _Fault(f"its {noun} cannot be read: {error}") from None
    if array.dtype.kind not in "fiuc":
        kind = "None" if values is None else array.dtype
        raise _Fault(f"its {noun} must be numbers, not {kind}")
    is_complex = array.dtype.kind == "c"
    if (
        array.shape[:2] != (DRAWS_PER_CALL, len(LINKS))
        or array.ndim > 2 + is_complex
        or not array.size
    ):
        raise _Fault(
            f"its {noun} must be powers of shape (n, 4), or complex coefficients of shape (n, 4) "
            f"or (n, 4, antennas), with n = {DRAWS_PER_CALL}; "
            f"not {array.dtype} of shape {array.shape}"
        )
    return array


def _links(values: Any, noun: str, is_reciprocal: bool) -> Links:
    array, misalignment = _checked_array(values, noun), None
    if array.dtype.kind == "c":
        from mcsim_kernels.random.antennas import measure

        vectors = np.require(
            array.reshape(DRAWS_PER_CALL, len(LINKS), -1), np.complex128, ["C", "W", "A"]
        )
        powers, apart = np.empty((len(LINKS), DRAWS_PER_CALL)), np.empty(DRAWS_PER_CALL)
        measure(
            vectors.view(np.float64).ravel(),
            vectors.shape[2],
            0 if is_reciprocal else 2,
            powers,
            apart,
        )
        misalignment = apart if vectors.shape[2] > 1 else None
    else:
        powers = np.array(array.T, np.float64, order="C")
    if not (powers.min() >= 0 and powers.max() <= MAX_GAIN):
        draw, link = np.argwhere(~((powers >= 0) & (powers <= MAX_GAIN)).T)[0]
        value = powers[link, draw]
        hint = " (give powers, not dB, or else complex coefficients)" if value < 0 else ""
        fault = f"its {noun} must be from 0 to {MAX_GAIN:g}, but {LINKS[link]} is {value:g}{hint}"
        raise _Fault(fault, int(draw))
    return Links(powers, misalignment)


class ChannelFunction:
    def __init__(self, function: Callable[..., Any], seed: int, is_reciprocal: bool) -> None:
        self.name, self.keywords = name_of(function), keyword_defaults(function)
        self._function, self._seed, self._is_reciprocal = function, seed, is_reciprocal

    def _answer(self, scenario: Scenario, own: Mapping[str, Any], number: int) -> ChannelDraws:
        rng = np.random.Generator(
            np.random.PCG64(np.random.SeedSequence(self._seed, spawn_key=[number]))
        )
        try:
            answer = self._function(
                scenario, rng, DRAWS_PER_CALL, **keywords_for(self.keywords, own)
            )
        except (Exception, SystemExit) as error:
            raise _Fault(f"it raised {describe_failure(error)}") from error
        is_pair = isinstance(answer, tuple) and len(answer) == 2
        gains, estimates = answer if is_pair else (answer, None)
        return ChannelDraws(
            _links(gains, "gains", self._is_reciprocal),
            None if estimates is None else _links(estimates, "estimates", self._is_reciprocal),
        )

    def batch(
        self, scenario: Scenario, own: Mapping[str, Any], number: int, place: str
    ) -> ChannelDraws:
        """The draws of the call with this number. `place` names the point in an error."""
        try:
            return self._answer(scenario, own, number)
        except _Fault as fault:
            raise self.failure(fault.fault, number, place, fault.draw) from fault.__cause__

    def failure(self, fault: str, number: int, place: str, draw: int | None = None) -> CodeError:
        first = number * DRAWS_PER_CALL
        when = f"in the call from trial {first} on" if draw is None else f"at trial {first + draw}"
        return CodeError(f"the channel {self.name} failed{place}: {fault}, {when}")
