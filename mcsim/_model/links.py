"""The four links, and arrays of their power gains."""

import re
import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcsim._base.errors import InputError, bad_value
from mcsim._base.slips import warn_of_slips
from mcsim._base.units import parse_values
from mcsim_kernels.array_types import Floats

LINKS = ("h1f", "h2f", "h1b", "h2b")  # of user 1 or 2, forward to the relay or backward from it
MAX_GAIN = 1e30
_LINK = re.compile(r"(?<![a-z])h[_ ]?([12])[_ -]?([fb])", re.IGNORECASE)
_PLAIN = frozenset({float, int, complex, np.float64})


def _from_tensor(tensor: Any) -> np.ndarray:
    tensor = tensor.detach()
    for step in ("cpu", "resolve_conj", "resolve_neg"):
        if hasattr(tensor, step):
            tensor = getattr(tensor, step)()
    try:
        return np.asarray(tensor)
    except TypeError:
        if not hasattr(tensor, "double"):
            raise
        return np.asarray(tensor.double())  # NumPy has no bfloat16.


def _converted(values: Any) -> np.ndarray:
    if isinstance(values, list | tuple) and not _PLAIN.issuperset(map(type, values)):
        # Rows of plain numbers are left to NumPy, which is many times faster.
        values = [
            part if type(part) is list and _PLAIN.issuperset(map(type, part)) else _converted(part)
            for part in values
        ]
    if isinstance(values, np.ma.MaskedArray) and any(np.ma.getmaskarray(values).tobytes()):
        raise InputError("some values are masked; fill them in or remove their rows")
    if callable(getattr(values, "detach", None)):
        return _from_tensor(values)
    return np.asarray(values)


def as_array(values: Any, ndim: int = 1) -> np.ndarray:
    """What a user or a model gives, as a plain array, which may share its memory.

    A tensor may need a gradient or be on another device. Beyond `ndim` axes, a last one of length
    1 is dropped, so that (n, 1) becomes (n,). The caller checks the shape and the dtype, and puts
    the values' name before the message of an InputError.
    """
    try:
        array = values if type(values) is np.ndarray else _converted(values)
    except InputError:
        raise
    except ValueError:
        raise InputError("it must have rows of one length") from None
    except (TypeError, RuntimeError) as error:
        raise InputError(f"NumPy cannot read it ({error})") from None
    if array.dtype.kind == "V" and np.can_cast(array.dtype, np.float64):  # JAX's bfloat16
        array = array.astype(np.float64)
    return array[..., 0] if array.ndim > ndim and array.shape[-1] == 1 else array


def real_array(values: ArrayLike, name: str, ndim: int = sys.maxsize) -> Floats:
    try:
        array = as_array(values, ndim)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if array.dtype.kind not in "fiu":
        fault = f"{name} must be real numbers, not {array.dtype}"
        if array.dtype.kind == "c" and name == "gains":
            fault += "; for coefficients h, pass abs(h)**2"
        raise InputError(fault)
    return array.astype(np.float64, copy=False)


def _labels(gains: Any) -> list[Any]:
    """The fields of a structured array, the columns of a table, or the keys of a mapping."""
    if fields := getattr(getattr(gains, "dtype", None), "names", None):
        return list(fields)
    if (columns := getattr(gains, "columns", None)) is not None:
        return list(columns)
    return list(gains.keys()) if hasattr(gains, "keys") else []


def _by_name(gains: Any) -> Any:
    """Put labelled gains, such as a DataFrame's columns, in the order of the links."""
    if hasattr(gains, "coords") and "link" in gains.dims and "link" in gains.coords:  # xarray
        gains = {str(link): gains.sel(link=link) for link in gains["link"].values}
    labels = _labels(gains)
    named = []  # each label that names a link, after that link
    for label in labels:
        if match := _LINK.search(str(label)):
            user, direction = match.groups()
            named.append((f"h{user}{direction.lower()}", label))
    if not named:
        return gains
    exact = [(link, label) for link, label in named if link == str(label).lower()]
    if len(exact) == len(LINKS):  # Then a further column, such as h1f_phase, is left aside.
        named = exact
    if sorted(link for link, _ in named) != sorted(LINKS):
        shown = ", ".join(map(str, labels[:12]))
        raise InputError(f"gains must name each of {', '.join(LINKS)} once, but has {shown}")
    label_of = dict(named)
    columns = [real_array(gains[label_of[link]], "gains", 1) for link in LINKS]
    return np.transpose(real_array(columns, "gains"))


def check_gains(gains: ArrayLike) -> Floats:
    """Gains of shape (draw, link)."""
    is_plain = type(gains) is list or (type(gains) is np.ndarray and not gains.dtype.names)
    array = real_array(gains if is_plain else _by_name(gains), "gains", 2)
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
    warn_of_slips("gains", "1", text, gains)
    return gains
