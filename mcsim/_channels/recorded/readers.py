"""One reader for each file format, told by the file's content."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from mcsim._base.errors import InputError
from mcsim._base.text import read_text
from . import containers
from .arrays import array_source
from .columns import Wanted
from .source import Source
from .text_table import text_source


class Reader(NamedTuple):
    kind: str
    expected: str  # what a file with one of the suffixes must be
    suffixes: tuple[str, ...]
    marks: tuple[tuple[int, bytes], ...]  # any of these, at its offset, tells the format
    variables: Callable[[Path], containers.Variables]


_HDF5_MARKS = tuple((offset, b"\x89HDF\r\n\x1a\n") for offset in (0, 512, 1024, 2048))
_ZIP_MARKS = (0, b"PK\x03\x04"), (0, b"PK\x05\x06")
_MAT_MARKS = (0, b"MATLAB 5.0"), (0, b"MATLAB 7.3"), (124, b"\x00\x01IM"), (124, b"\x01\x00MI")
READERS = (
    Reader(".npy", "a NumPy .npy file", (".npy",), ((0, b"\x93NUMPY"),), containers.npy_variables),
    Reader(".npz", "a NumPy .npz file", (".npz",), _ZIP_MARKS, containers.npz_variables),
    Reader("HDF5", "an HDF5 file", (".h5", ".hdf5"), _HDF5_MARKS, containers.hdf5_variables),
    Reader(
        "MATLAB",
        "a MATLAB v5 or v7.3 file (save -v7)",
        (".mat",),
        _MAT_MARKS,
        containers.mat5_variables,
    ),
)
_OTHER_FORMATS = {
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"\xfd7zXZ": "an xz archive; unpack it first",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"PAR1": "a Parquet file; save it as CSV or .npy",
    b"\x80\x04\x95": "a pickle, which mcsim never loads; save it with numpy.save",
    b"\x80\x05\x95": "a pickle, which mcsim never loads; save it with numpy.save",
}


def open_source(path: Path, variable: str | None, wanted: Wanted, values: str | None) -> Source:
    """A file that no reader knows is taken for a text table."""
    with path.open("rb") as file:
        head = file.read(4096)
    if not head:
        raise InputError("the file is empty")
    for reader in READERS:
        if any(head.startswith(mark, offset) for offset, mark in reader.marks):
            with containers.explaining_damage(reader.kind):
                variables = reader.variables(path.absolute())
            return array_source(variables, variable, wanted)
    for signature, description in _OTHER_FORMATS.items():
        if head.startswith(signature):
            raise InputError(f"this is {description}")
    for reader in READERS:
        if path.suffix.lower() in reader.suffixes:
            raise InputError(f"this is not {reader.expected}, or its start is damaged")
    if variable is not None:
        raise InputError(
            "a text table has no variables; leave out --channel-variable, "
            "and choose columns with --channel-columns"
        )
    return text_source(read_text(path), wanted, values)
