"""Check a decision: a share for each draw, and perhaps its slot times."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from mcsim._base.arrays import as_array, labelled_axes, places_of, stacked
from mcsim._base.errors import InputError
from mcsim_kernels.array_types import Flags, Floats
from mcsim_kernels.problem.constants import BROADCAST, UPLINK_1, UPLINK_2
from mcsim_kernels.problem.system import DECISION_SLACK
from .allocation import Allocation, has_optimum

_SLOTS = 3  # whose times a decision may give: the two uplinks and the broadcast
_TIMES = ("tau_1", "tau_2", "tau_3")
_TIME = re.compile(r"(?<![a-z])(?:tau|τ|t)[_ ]?([123])(?!\d)", re.IGNORECASE)


class DecisionError(Exception):
    """A fault in a decision, and the draw that has it if that is known."""

    def __init__(self, fault: str, draw: int | None = None) -> None:
        self.fault = fault
        self._draw = draw

    def describe(self, noun: str, first: int | None = None) -> str:
        """`first` is the number of the first draw, if the draws are part of a run."""
        if self._draw is not None:
            return f"{self.fault}, at {noun} {(first or 0) + self._draw}"
        if first is not None:
            return f"{self.fault}, in the call from {noun} {first} on"
        return self.fault


def _time_in(label: str) -> str | None:
    match = _TIME.search(label)
    return f"tau_{match[1]}" if match else None


def _time_array(tau: Any) -> np.ndarray:
    for axis in labelled_axes(tau):
        if places := places_of(_TIMES, axis.labels, _time_in):
            return stacked(axis, places, "s")
    return as_array(tau, "s", 2)


def _share_array(share: Any) -> np.ndarray:
    return as_array(share, "", 1)


def real_numbers(values: Any, name: str, read: Callable[[Any], np.ndarray]) -> Floats:
    if type(values) is np.ma.MaskedArray and values.dtype.kind in "fiub":
        # What lies under a mask was not decided.
        values = np.where(np.ma.getmaskarray(values), np.nan, values.data)
    try:
        array = read(values)
    except InputError as error:
        raise DecisionError(f"{name} is not an array that can be read: {error}") from None
    if array.dtype.kind not in "fiub":
        kind = array.dtype if isinstance(values, np.ndarray) else type(values).__name__
        shown = "None" if values is None else kind
        raise DecisionError(f"{name} must be real numbers, not {shown}")
    return array


def decision_arrays(share: Any, tau: Any) -> tuple[Floats, Floats | None]:
    """Both as plain numbers, with the times in seconds. Their shapes are not checked yet."""
    shares = real_numbers(share, "share", _share_array)
    return shares, None if tau is None else real_numbers(tau, "tau", _time_array)


def refuse_unless(is_valid: Flags, values: Floats, demand: str) -> None:
    if not is_valid.all():
        place = tuple(np.argwhere(~is_valid)[0])
        raise DecisionError(f"{demand}, but is {values[place]}", int(place[0]))


def _take_shares(given: Floats, out: Floats) -> None:
    if given.shape not in (out.shape, ()):
        raise DecisionError(f"share must have shape {out.shape}, not {given.shape}")
    out[:] = given
    if out.size and not (out.min() >= 0 and out.max() <= 1):
        is_valid = (out >= -DECISION_SLACK) & (out <= 1 + DECISION_SLACK)
        refuse_unless(is_valid, out, "share must be from 0 to 1")
        out.clip(0, 1, out=out)


def _take_times(given: Floats, out: Floats) -> None:
    if given.shape not in (out.shape, (_SLOTS,), (len(out), 1)):
        raise DecisionError(f"tau must have shape {out.shape}, not {given.shape}")
    out[:] = given
    if out.size and not (out.min() >= 0 and out.max() < np.inf):
        longest = np.max(out, axis=1, keepdims=True, where=np.isfinite(out), initial=0)
        is_valid = (out >= -DECISION_SLACK * longest) & (out < np.inf)
        refuse_unless(is_valid, out, "tau must be finite and at least 0")
        out.clip(0, None, out=out)


def _checked_rows(share: Floats, tau: Floats | None, draws: int) -> Floats:
    decision = np.empty((1 if tau is None else 1 + _SLOTS, draws))
    _take_shares(share, decision[0])
    if tau is not None:
        _take_times(tau, decision[1:].T)
    return decision


def check_decision(share: Floats, tau: Floats | None, draws: int) -> Floats:
    """The share, and the times if they are given, with shape (row, draw).

    What rounding has put just outside its range is moved onto the limit.
    """
    decision = _checked_rows(share, tau, draws)
    if tau is not None:
        shares, times = decision[0], decision[1:]
        longer_uplink = np.maximum(times[UPLINK_1], times[UPLINK_2])
        has_no_slot = times[BROADCAST] <= DECISION_SLACK * longer_uplink
        # Where both a share and its slot are rounding, their ratio is no rate that anybody chose.
        shares[(shares <= DECISION_SLACK) & has_no_slot] = 0.0
    return decision


def _decision_of_allocation(allocation: Allocation, draws: int) -> Floats:
    """A draw with no allocation gets no time to send in, which the kernels score as an outage."""
    if allocation.alpha is None or allocation.tau is None:
        raise DecisionError("its Allocation needs alpha and tau; or give it as Scheme(solver=...)")
    is_feasible = has_optimum(allocation)
    if is_feasible.shape not in ((draws,), (1,)):
        raise DecisionError(f"its Allocation must have {draws} draws, not {is_feasible.size}")
    alpha = real_numbers(allocation.alpha, "alpha", _share_array)
    all_times = real_numbers(allocation.tau, "tau", _time_array)
    share = np.where(is_feasible, 1 - alpha.min(axis=-1), 0.0)
    tau = np.where(is_feasible[:, None], all_times[:, :_SLOTS], 0.0)
    # A solver means even a tiny share with its tiny slot, so they are not taken for rounding.
    return _checked_rows(
        np.broadcast_to(share, draws), np.broadcast_to(tau, (draws, _SLOTS)), draws
    )


def decision_of(answer: Any, draws: int) -> Floats:
    """What a policy has returned, as `check_decision` gives it."""
    if isinstance(answer, Allocation):
        return _decision_of_allocation(answer, draws)
    if isinstance(answer, tuple) and len(answer) == 2:
        return check_decision(*decision_arrays(*answer), draws)
    return check_decision(*decision_arrays(answer, None), draws)
