"""The one way in for a user's arrays, which obeys their units and labels or refuses them.

The caller checks the shape and the dtype, and puts the values' name before an InputError's message.
"""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .attributes import attributes_of, decoded, texts_in
from .errors import InputError
from .quantities import split_unit
from .units import check_unit_attribute, in_si_units

_PLAIN = frozenset({float, int, complex, np.float64})
_MOST_LABELLED_ROWS = 64  # A longer index counts draws.
_MOST_LABELS_SHOWN = 12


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


def _is_plain_list(values: Any) -> bool:
    """Such a list is left to NumPy, which is many times faster."""
    return isinstance(values, list | tuple) and _PLAIN.issuperset(map(type, values))


def _numbers_of(values: Any, unit: str | None) -> np.ndarray:
    """Of anything but a quantity."""
    if callable(getattr(values, "detach", None)):
        return _from_tensor(values)
    if isinstance(values, list | tuple):
        return np.asarray([x if _is_plain_list(x) else _converted(x, unit) for x in values])
    array = np.asanyarray(values)
    if any(np.asarray(getattr(array, "mask", False)).tobytes()):
        raise InputError("some values are masked; fill them in or remove their rows")
    return decoded(np.asarray(array), attributes_of(values))


def _converted(values: Any, unit: str | None) -> np.ndarray:
    if _is_plain_list(values) or (type(values) is np.ndarray and values.dtype.kind != "m"):
        return np.asarray(values)
    numbers, given_unit = split_unit(values)
    array = _numbers_of(numbers, unit)
    if array.dtype.kind == "m":  # A table shows its durations only now.
        array, given_unit = split_unit(array)
    if unit is None:
        return array
    try:
        if given_unit is None:
            check_unit_attribute(values, unit)
            return array
        return in_si_units(array, given_unit, unit)
    except ValueError as error:
        raise InputError(str(error)) from None


def as_array(values: Any, unit: str | None, ndim: int = sys.maxsize) -> np.ndarray:
    """A plain array in this SI unit, which may share its memory with the values.

    With a `unit` of None, the caller has seen to their unit. A tensor may need a gradient or be on
    another device. Beyond `ndim` axes, a last one of length 1 is dropped: (n, 1) becomes (n,).
    """
    try:
        array = _converted(values, unit)
    except InputError:
        raise
    except ValueError:
        raise InputError("it must have rows of one length") from None
    except (TypeError, RuntimeError) as error:
        raise InputError(f"NumPy cannot read it ({error})") from None
    if array.dtype.kind == "V" and np.can_cast(array.dtype, np.float64):  # JAX's bfloat16
        array = array.astype(np.float64)
    return array[..., 0] if array.ndim > ndim and array.shape[-1] == 1 else array


class LabelledAxis(NamedTuple):
    labels: list[str]
    take: Callable[[int], Any]  # gives the part at a place along the axis


def label_text(label: Any) -> str:
    """A tuple is a label on several levels, as in ("h1", "f")."""
    return "_".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _axis_of_keys(keys: Any, parts: Any) -> LabelledAxis:
    keys = list(keys)
    return LabelledAxis(list(map(label_text, keys)), lambda place: parts[keys[place]])


def _take_along(array: Any, dimension: str, place: int) -> Any:
    return array.isel({dimension: place})


def labelled_axes(values: Any) -> Iterable[LabelledAxis]:
    """The fields of records, the columns and rows of a table, keys, or xarray's coordinates."""
    # `solve` comes here in other people's loops.
    is_plain = type(values) is list or (type(values) is np.ndarray and not values.dtype.names)
    return () if is_plain else _labelled_axes(values)


def _labelled_axes(values: Any) -> Iterator[LabelledAxis]:
    kind = type(values)
    if hasattr(kind, "coords") and not hasattr(kind, "keys"):
        for coordinate in values.coords.values():
            if coordinate.ndim == 1 and coordinate.dtype.kind in "OSTU":
                take = partial(_take_along, values, coordinate.dims[0])
                yield LabelledAxis(texts_in(coordinate.values), take)
    elif fields := getattr(getattr(values, "dtype", None), "names", None):
        yield _axis_of_keys(fields, values)
    elif hasattr(values, "columns"):
        yield _axis_of_keys(getattr(values, "column_names", values.columns), values)  # Arrow's
        if hasattr(kind, "loc") and len(values) <= _MOST_LABELLED_ROWS:
            yield _axis_of_keys(values.index, values.loc)
    elif hasattr(values, "keys"):
        yield _axis_of_keys(values.keys(), values)


def places_of(
    names: Sequence[str], labels: Sequence[str], name_in: Callable[[str], str | None]
) -> list[int] | None:
    """Where each name is among the labels, or None if no label holds one."""
    named = [(name, place) for place, label in enumerate(labels) if (name := name_in(label))]
    if not named:
        return None
    if len(labels) == len(names) and all(names[place] == name for name, place in named):
        return list(range(len(names)))
    exact = [(name, place) for name, place in named if name == labels[place].lower()]
    if len(exact) == len(names):  # Then a further column, such as h1f_phase, is left aside.
        named = exact
    if sorted(name for name, _ in named) != sorted(names):
        shown = ", ".join(labels[:_MOST_LABELS_SHOWN])
        raise InputError(f"its labels must name each of {', '.join(names)} once, but are {shown}")
    place_of = dict(named)
    return [place_of[name] for name in names]


def stacked(axis: LabelledAxis, places: Sequence[int], unit: str) -> np.ndarray:
    """These parts as the columns of one array, or as a row if each is one number."""
    array = as_array([as_array(axis.take(place), unit, 1) for place in places], unit)
    return array.swapaxes(0, 1) if array.ndim > 1 else array
