"""Parts of an array, such as `H[:,1,:]`: parsed, never evaluated, and read only when needed."""

import re
from typing import Any

import numpy as np

from mcsim._base.errors import InputError
from .source import Array, LazyArray, unit_of

_INTEGER = re.compile(r"-?[0-9]{1,18}")


def _view(array: Array, picks: tuple[int | range, ...]) -> Array:
    """`picks` has one for each axis of the array."""

    def read(key: Any) -> np.ndarray:
        keys = iter(key if isinstance(key, tuple) else (key,))
        array_key: list[int | slice] = []
        for pick in picks:
            if isinstance(pick, range):  # This axis is one of the view's, so it has a key.
                pick = pick[next(keys, slice(None))]
            array_key.append(as_slice(pick) if isinstance(pick, range) else pick)
        return array[tuple(array_key)]

    shape = tuple(len(pick) for pick in picks if isinstance(pick, range))
    return LazyArray(shape, array.dtype, read, unit_of(array))


def as_slice(indices: range) -> slice:
    return slice(indices.start, indices.stop, indices.step)


def split_slice(text: str) -> tuple[str, str | None]:
    """`H[:,1]` as the name and what stands between the brackets."""
    name, bracket, inside = text.strip().rpartition("[")
    if bracket and inside.endswith("]"):
        return name.strip(), inside.removesuffix("]")
    return text, None


def parse_slice(inside: str, shape: tuple[int, ...]) -> tuple[int | range, ...]:
    """What a slice picks on each axis."""
    entries = [entry.strip() for entry in inside.split(",")]
    if entries.count("...") == 1:
        at = entries.index("...")
        entries[at : at + 1] = [":"] * (len(shape) - len(entries) + 1)
    size = " x ".join(map(str, shape))
    if len(entries) > len(shape):
        raise _bad_slice(inside, f"there are more entries than axes in {size or 'one number'}")
    entries += [":"] * (len(shape) - len(entries))
    picks: list[int | range] = []
    for entry, length in zip(entries, shape, strict=True):
        parts = [part.strip() for part in entry.split(":")]
        if not entry or len(parts) > 3 or not all(_INTEGER.fullmatch(p) for p in parts if p):
            raise _bad_slice(inside, "each entry must be an index from 0, a colon or START:STOP")
        numbers = [int(part) if part else None for part in parts]
        if len(parts) == 3 and parts[2] and int(parts[2]) < 1:
            raise _bad_slice(inside, "the step of START:STOP:STEP must be positive")
        if len(parts) > 1:
            picks.append(range(length)[slice(*numbers)])
        elif -length <= int(entry) < length:
            picks.append(int(entry) % length)
        else:
            raise _bad_slice(inside, f"index {entry} is outside {size}; indices count from 0")
    return tuple(picks)


def sliced(array: Array, inside: str) -> Array:
    return _view(array, parse_slice(inside, array.shape))


def squeezed(array: Array) -> Array:
    """The array without the axes of length 1 that keep it from being a table."""
    picks: list[int | range] = [range(length) for length in array.shape]
    table_axes = 1 if array.dtype.names else 2
    spare = max(0, len(picks) - table_axes)
    of_length_1 = [axis for axis, length in enumerate(array.shape) if length == 1]
    dropped = of_length_1[::-1][:spare]
    for axis in dropped:
        picks[axis] = 0
    return _view(array, tuple(picks)) if dropped else array


def _bad_slice(inside: str, cause: str) -> InputError:
    return InputError(f"in the slice [{inside[:60]}] of --channel-variable, {cause}")
