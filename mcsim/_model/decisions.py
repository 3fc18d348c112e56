"""Check a decision: a share for each draw, and perhaps its slot times."""

import sys
from typing import Any

import numpy as np

from mcsim_kernels.array_types import Floats


class DecisionError(Exception):
    """A fault in a decision, and the draw that has it if that is known."""

    def __init__(self, fault: str, draw: int | None = None) -> None:
        self._fault, self._draw = fault, draw

    def describe(self, noun: str, first: int | None = None) -> str:
        """`first` is the number of the first draw, if the draws are part of a run."""
        if self._draw is not None:
            return f"{self._fault}, at {noun} {(first or 0) + self._draw}"
        return self._fault + ("" if first is None else f", in the call from {noun} {first} on")


def _checked(values: Any, name: str, shape: tuple[int, ...], high: float) -> Floats:
    try:
        array = np.asarray(values)
    except (ValueError, TypeError, RuntimeError) as error:
        raise DecisionError(f"{name} is not an array: {error}") from None
    if array.dtype.kind not in "fiub":
        kind = array.dtype if isinstance(values, np.ndarray) else type(values).__name__
        raise DecisionError(
            f"{name} must be real numbers, not {'None' if values is None else kind}"
        )
    array = array.astype(np.float64, copy=False)
    if isinstance(values, np.ma.MaskedArray):  # What lies under a mask was not decided.
        array = np.where(np.ma.getmaskarray(values), np.nan, array)
    if array.shape != shape and array.shape != shape[1:]:
        raise DecisionError(f"{name} must have shape {shape}, not {array.shape}")
    if shape[0] and not (array.min() >= 0 and array.max() <= high):
        array = np.broadcast_to(array, shape)
        place = tuple(np.argwhere(~((array >= 0) & (array <= high)))[0])
        allowed = "from 0 to 1" if high == 1 else "finite and at least 0"
        raise DecisionError(f"{name} must be {allowed}, but is {array[place]}", int(place[0]))
    return array


def check_decision(share: Any, tau: Any, draws: int) -> Floats:
    """The share, and the times if they are given, with shape (row, draw)."""
    decision = np.empty((1 if tau is None else 4, draws))
    decision[0] = _checked(share, "share", (draws,), 1)
    if tau is not None:
        decision[1:].T[:] = _checked(tau, "tau", (draws, 3), sys.float_info.max)
    return decision
