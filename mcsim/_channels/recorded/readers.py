"""One reader for each file format, told by the file's content."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from mcsim._base.errors import InputError
from . import containers
from .hdf5 import hdf5_variables
from .octave_text import is_octave_text, octave_variables
from .source import Flags, LinkColumns, Variables
from .text_table import text_source
from .variables import variable_source


class Reader(NamedTuple):
    expected: str  # what a file with one of the suffixes must be
    suffixes: tuple[str, ...]
    recognises: Callable[[bytes], bool]  # by the start of the file
    open: Callable[[Path, Flags], LinkColumns]


def _marked(*marks: tuple[int, bytes]) -> Callable[[bytes], bool]:
    """Any of these, at its offset, tells the format."""
    return lambda head: any(head.startswith(mark, offset) for offset, mark in marks)


def _container(
    kind: str, read: Callable[[Path], Variables], path: Path, flags: Flags
) -> LinkColumns:
    with containers.explaining_damage(kind):
        variables = read(path)
    return variable_source(variables, flags)


_MAT = "a MATLAB v5 or v7.3 file (save -v7), or Octave text"
# The first that recognises a file reads it.
READERS = (
    Reader(
        "a NumPy .npy file",
        (".npy",),
        _marked((0, b"\x93NUMPY")),
        partial(_container, ".npy", containers.npy_variables),
    ),
    Reader(
        "a NumPy .npz file",
        (".npz",),
        _marked((0, b"PK\x03\x04"), (0, b"PK\x05\x06")),
        partial(_container, ".npz", containers.npz_variables),
    ),
    Reader(
        "an HDF5 file",
        (".h5", ".hdf5"),
        _marked(*((offset, b"\x89HDF\r\n\x1a\n") for offset in (0, 512, 1024, 2048))),
        partial(_container, "HDF5", hdf5_variables),
    ),
    Reader(
        _MAT,
        (".mat",),
        _marked((0, b"MATLAB 5.0"), (0, b"MATLAB 7.3"), (124, b"\0\1IM"), (124, b"\1\0MI")),
        partial(_container, "MATLAB", containers.mat5_variables),
    ),
    Reader(_MAT, (".mat",), is_octave_text, partial(_container, "Octave", octave_variables)),
    Reader("a text table", (), lambda head: True, text_source),
)
_OTHER_FORMATS = {
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"\xfd7zXZ": "an xz archive; unpack it first",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"Octave-1-": "Octave's binary format; save it with -v7",
    **dict.fromkeys(
        (b"CDF\x01", b"CDF\x02", b"CDF\x05"), "a netCDF-3 file; convert it with `nccopy -4`"
    ),
    b"PAR1": "a Parquet file; save it as CSV or .npy",
    b"\x80\x04\x95": "a pickle, which mcsim never loads; save it with numpy.save",
    b"\x80\x05\x95": "a pickle, which mcsim never loads; save it with numpy.save",
}


def open_source(path: Path, flags: Flags) -> LinkColumns:
    with path.open("rb") as file:
        head = file.read(4096)
    if not head:
        raise InputError("the file is empty")
    reader = next(reader for reader in READERS if reader.recognises(head))
    if not reader.suffixes:  # text has no mark, so a sign of another format counts against it
        for signature, description in _OTHER_FORMATS.items():
            if head.startswith(signature):
                raise InputError(f"this is {description}")
        for other in READERS:
            if path.suffix.lower() in other.suffixes:
                raise InputError(
                    f"this is not {other.expected}, or its start is damaged; "
                    "a text table needs another suffix"
                )
    return reader.open(path.absolute(), flags)
