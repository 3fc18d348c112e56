"""Rows as CSV and JSON, and the files that tables go to."""

import csv
import io
import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import h5py

from mcsim._base.errors import InputError
from mcsim._base.parsers import file_path

FileName = str | os.PathLike[str] | None


def to_csv(lines: Sequence[Sequence[Any]]) -> str:
    """The first line has the headings."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows(map(_no_formula, line) for line in lines)
    return text.getvalue()


def _no_formula(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from taking a name for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@")) else cell


def to_json(rows: Iterable[Mapping[str, Any]]) -> str:
    finite_rows = (
        {
            key: None if isinstance(x, float) and not math.isfinite(x) else x
            for key, x in row.items()
        }
        for row in rows
    )
    lines = ",\n".join(json.dumps(row, allow_nan=False) for row in finite_rows)
    return f"[\n{lines}\n]\n"


def saved(text: str, path: FileName) -> str:
    if path is None:
        return text
    try:
        file = file_path(path)
        if file.is_file() and h5py.is_hdf5(file):
            raise ValueError("it is an HDF5 file, which a table must not replace")
        file.write_bytes(text.encode())
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot write {path}: {getattr(error, 'strerror', '') or error}"
        ) from None
    return text
