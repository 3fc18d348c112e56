"""What an array's attributes say of its values, by the conventions of netCDF and xarray."""

from collections.abc import Mapping
from typing import Any

import numpy as np

_MARKS_OF_MISSING = ("_FillValue", "missing_value")
ENCODING = ("scale_factor", "add_offset", "_Unsigned", *_MARKS_OF_MISSING)


def attributes_of(array: Any) -> Mapping[str, Any]:
    attributes = getattr(array, "attrs", None)
    return attributes if isinstance(attributes, Mapping) else {}


def texts_in(values: Any) -> list[str]:
    """The items of a list or an array as text, which files often hold as bytes."""
    items = np.ravel(values).tolist()
    return [x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in items]


def unit_attribute(attributes: Mapping[str, Any]) -> str:
    return " ".join(texts_in(attributes.get("units", attributes.get("unit", "")))).strip()


def decoded(stored: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """The values that packed numbers stand for, with NaN where they are marked as missing."""
    if stored.dtype.kind not in "fiu" or not any(name in attributes for name in ENCODING):
        return stored
    is_missing = np.zeros(stored.shape, bool)
    for name in _MARKS_OF_MISSING:
        if name in attributes:
            is_missing |= np.isin(stored, np.asarray(attributes[name]).astype(stored.dtype))
    if texts_in(attributes.get("_Unsigned", "")) == ["true"]:
        stored = stored.view(stored.dtype.str.replace("i", "u"))
    scale = np.asarray(attributes.get("scale_factor", 1.0), float).item()
    offset = np.asarray(attributes.get("add_offset", 0.0), float).item()
    return np.where(is_missing, np.nan, stored.astype(float) * scale + offset)
