"""A parameter with a value for each draw."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mcsim._base.arrays import as_array
from mcsim._base.errors import InputError
from mcsim._base.units import parse_value
from mcsim_kernels.array_types import Floats
from .parameters import declaration, warn_if_unlikely


def _from_text(name: str, items: Any) -> Floats:
    values = np.empty(len(items))
    for index, item in enumerate(items):
        try:
            values[index] = parse_value(item, declaration(name).unit)
        except ValueError as error:
            raise InputError(f"{name}[{index}] is {item!r}: {error}") from None
    return values


def parse_array(name: str, value: Any) -> Floats:
    """The validated SI values, as a copy that cannot be changed."""
    parameter = declaration(name)
    if parameter.choices:
        raise InputError(f"{name} is a choice, which all draws share; give one of its words")
    if isinstance(value, np.ma.MaskedArray) and np.any(value.mask):
        raise InputError(f"{name}[{np.flatnonzero(value.mask)[0]}] is masked; give every value")
    try:
        array = as_array(value, parameter.unit, 1)
    except InputError as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    if array.ndim != 1:
        raise InputError(f"{name} must be a number or have shape (n,), not {array.shape}")
    if array.dtype.kind in "UO":
        array = _from_text(name, array.tolist())
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must be real numbers, not {array.dtype}")
    array = np.array(array, np.float64, order="C")
    array.flags.writeable = False
    if not array.size:
        return array
    least, greatest = float(array.min()), float(array.max())
    if not (parameter.admits(least) and greatest <= parameter.highest_finite):
        is_valid = parameter.admits(array)  # An infinite value may yet be one.
        if not is_valid.all():
            index = is_valid.argmin()
            raise InputError(
                f"{name}[{index}] is {array[index]:g}, and must be from {parameter.allowed}"
            )
    warn_if_unlikely(name, [least, greatest], (least, greatest))
    return array


def common_length(values: Mapping[str, Any]) -> int | None:
    """That of the arrays among these values, or None if all are numbers."""
    lengths = {name: len(x) for name, x in values.items() if isinstance(x, np.ndarray)}
    if not lengths:
        return None
    (first, length), *others = lengths.items()
    for name, other in others:
        if other != length:
            raise InputError(
                f"{first} has {length:,} values and {name} has {other:,}; "
                "the arrays of a Scenario need one length"
            )
    return length
