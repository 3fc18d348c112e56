"""The four links, and arrays of their power gains."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcsim._base.arrays import as_array, labelled_axes, places_of, stacked
from mcsim._base.errors import InputError, bad_value, warn
from mcsim._base.units import parse_values
from mcsim._base.unlikely_input import warn_of_unlikely_values
from mcsim_kernels.array_types import Floats
from .column_names import contradict_order, link_named, topics, unread_parameters

LINKS = ("h1f", "h2f", "h1b", "h2b")  # of user 1 or 2, forward to the relay or backward from it
MAX_GAIN = 1e30
_START_OF_A_LINK = re.compile(r"(?<![a-z])h[_ ]?([12])[_ -]?([fb])", re.IGNORECASE)


def _link_in(label: str) -> str | None:
    if match := _START_OF_A_LINK.search(label):
        return f"h{match[1]}{match[2].lower()}"
    link = link_named(label)
    return link if link in LINKS else None


def _warn_of_other_values(labels: Sequence[str], gains: np.ndarray) -> None:
    """A table keeps its labels through arithmetic, so they are no reason to refuse it."""
    if gains.dtype.kind not in "fiu":
        return
    for label in labels:
        said = topics(label)
        is_like_a_level = said & {"db", "loss"} and np.mean(gains > 1) > 0.5
        if is_like_a_level or "amplitude" in said:
            kind = "levels in dB or losses" if is_like_a_level else "amplitudes"
            warn(
                f"the label {label!r} suggests {kind}, but its values are taken as power gains; "
                "convert them, or else rename it"
            )
            return


def gain_array(values: Any, ndim: int, given: Collection[str] = ()) -> np.ndarray:
    """Gains as an array, with the links along its second axis if labels name them.

    `given` are the parameters that are known to be set, whose columns need no warning.
    """
    if type(values) is np.ndarray and values.dtype.kind == "f" and values.ndim <= ndim:
        return values  # One draw a call has no time to look for labels and units.
    unnamed: Sequence[str] = ()  # labels that name no link, but may yet say something
    for axis in labelled_axes(values):
        if places := places_of(LINKS, axis.labels, _link_in):
            gains = stacked(axis, places, "1")
            _warn_of_other_values([axis.labels[place] for place in places], gains)
            if warning := unread_parameters(axis.labels, given):
                warn(f"beside the gains, {warning}")
            return gains
        if len(axis.labels) == len(LINKS) and not unnamed:
            unnamed = axis.labels
    gains = as_array(values, "1", ndim)
    if unnamed:
        if contradict_order(unnamed, LINKS):
            raise InputError(
                f"its labels {', '.join(unnamed)} are not in the order {', '.join(LINKS)}; "
                "name them so"
            )
        _warn_of_other_values(unnamed, gains)
    return gains


def check_gains(gains: ArrayLike, given: Collection[str] = ()) -> Floats:
    """Power gains of shape (draw, link). `given` is as for `gain_array`."""
    try:
        array = gain_array(gains, 2, given)
    except InputError as error:
        raise InputError(f"gains: {error}") from None
    if array.dtype.kind not in "fiu":
        hint = "; for coefficients h, pass abs(h)**2" if array.dtype.kind == "c" else ""
        raise InputError(f"gains must be real numbers, not {array.dtype}{hint}")
    array = array.astype(np.float64, copy=False)
    if array.shape == (len(LINKS), 1):
        array = array.T
    if array.ndim not in (1, 2) or array.shape[-1] != len(LINKS):
        links = ", ".join(LINKS)
        raise InputError(f"gains must have shape (n, 4) or (4,), for {links}, not {array.shape}")
    array = array.reshape(-1, len(LINKS))
    if len(array) == 1:  # For one draw, Python is several times faster than NumPy's reductions.
        is_valid = all(0 <= gain <= MAX_GAIN for gain in array.tolist()[0])
    else:
        is_valid = not array.size or (array.min() >= 0 and array.max() <= MAX_GAIN)
    if not is_valid:
        draw, link = np.argwhere(~((array >= 0) & (array <= MAX_GAIN)))[0]
        raise InputError(
            f"gains must be from 0 to {MAX_GAIN:g}, "
            f"but {LINKS[link]} of draw {draw} is {array[draw, link]:g}"
        )
    return array


def parse_gains(text: str) -> tuple[float, ...]:
    allowed = f"must be four power gains h1f,h2f,h1b,h2b, each from 0 to {MAX_GAIN:g} or in dB"
    try:
        gains = parse_values(text, "1")
    except ValueError as error:
        raise bad_value("gains", text, f"{error}; {allowed}") from None
    if len(gains) != len(LINKS) or not all(0 <= gain <= MAX_GAIN for gain in gains):
        raise bad_value("gains", text, allowed)
    warn_of_unlikely_values("gains", "1", text, gains)
    return gains
