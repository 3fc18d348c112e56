"""A check of a MATLAB v5 file's tags: SciPy trusts them, and a bad one can crash the process."""

import math
import os
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {*range(1, 8), 9, 12, 13, 16, 17, 18}
# Flags, dimensions and name come first; then the data, which a sparse matrix has in three parts.
_PARTS_BY_CLASS = {4: 4, 5: 6} | dict.fromkeys(range(6, 16), 4)
_CELL_AND_STRUCT_CLASSES = (1, 2, 3)
_COMPLEX_FLAG = 0x800


class _Element(NamedTuple):
    kind: int
    start: int  # the offsets of its data
    stop: int


def check_tags(file: BinaryIO) -> None:
    """Raise ValueError at a damaged tag. Compressed variables are left to their checksums."""
    file.seek(_HEADER_BYTES - 2)
    order = "<" if file.read(2) == b"IM" else ">"
    for kind, start, stop in _elements(file, order, _HEADER_BYTES, file.seek(0, os.SEEK_END)):
        if kind == _MATRIX:
            _check_matrix(file, order, start, stop)


def _check_matrix(file: BinaryIO, order: str, start: int, stop: int) -> None:
    parts = list(_elements(file, order, start, stop))
    if not parts:
        return
    file.seek(parts[0].start)  # the flags
    (flags,) = struct.unpack(order + "I", file.read(4))
    array_class = flags & 0xFF
    expected = _PARTS_BY_CLASS.get(array_class)
    if expected and len(parts) < expected + bool(flags & _COMPLEX_FLAG):
        raise ValueError(f"incomplete array at byte {start}")
    if array_class in _CELL_AND_STRUCT_CLASSES:  # SciPy fills these before it reads them
        _, first, last = parts[1]  # the dimensions
        file.seek(first)
        shape = [size for (size,) in struct.iter_unpack(order + "I", file.read(last - first))]
        if math.prod(shape) > stop - start:
            raise ValueError(f"impossible dimensions at byte {first}")
    for kind, first, last in parts:
        if kind == _MATRIX and not expected:
            _check_matrix(file, order, first, last)
        elif kind not in _DATA_TYPES:
            raise ValueError(f"unknown data type at byte {first}")


def _elements(file: BinaryIO, order: str, at: int, stop: int) -> Iterator[_Element]:
    """The elements between two offsets."""
    while at + 8 <= stop:
        file.seek(at)
        kind, size = struct.unpack(order + "II", file.read(8))
        if kind >> 16:  # a small element keeps its size and data within the tag
            kind, size = kind & 0xFFFF, 0
        if at + 8 + size > stop:
            raise ValueError(f"the data at byte {at} end early")
        yield _Element(kind, at + 8, at + 8 + size)
        padding = 0 if kind == _COMPRESSED else -size % 8
        at += 8 + size + padding
