"""The four links, and arrays of their power gains."""

import numpy as np
from numpy.typing import ArrayLike

from mcsim._base.errors import InputError, bad_value
from mcsim._base.units import parse_values
from mcsim_kernels.array_types import Floats

LINKS = ("h1f", "h2f", "h1b", "h2b")
MAX_GAIN = 1e30


def real_array(values: ArrayLike, name: str) -> Floats:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(
            f"{name} must be an array of real numbers, with rows of one length"
        ) from None
    if array.dtype.kind not in "fiu":
        hint = "; for coefficients h, pass abs(h)**2" * (
            array.dtype.kind == "c" and name == "gains"
        )
        raise InputError(f"{name} must be real numbers, not {array.dtype}{hint}")
    return array.astype(np.float64, copy=False)


def check_gains(gains: ArrayLike) -> Floats:
    """Gains as a new array of shape (link, draw)."""
    array = real_array(gains, "gains")
    if array.ndim not in (1, 2) or array.shape[-1] != len(LINKS):
        links = ", ".join(LINKS)
        raise InputError(f"gains must have shape (n, 4) or (4,), for {links}, not {array.shape}")
    array = np.atleast_2d(array)
    if array.size and not (array.min() >= 0 and array.max() <= MAX_GAIN):
        draw, link = np.argwhere(~((array >= 0) & (array <= MAX_GAIN)))[0]
        raise InputError(
            f"gains must be from 0 to {MAX_GAIN:g}, "
            f"but {LINKS[link]} of draw {draw} is {array[draw, link]:g}"
        )
    return np.array(array.T, order="C")


def parse_gains(text: str) -> tuple[float, ...]:
    allowed = f"must be four power gains h1f,h2f,h1b,h2b, each from 0 to {MAX_GAIN:g} or in dB"
    try:
        gains = parse_values(text, "1")
    except ValueError as error:
        raise bad_value("gains", text, f"{error}; {allowed}") from None
    if len(gains) != 4 or not all(0 <= gain <= MAX_GAIN for gain in gains):
        raise bad_value("gains", text, allowed)
    return gains
