"""Named dimensions, by which netCDF and xarray read a result file's arrays."""

from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np

TEXT = h5py.string_dtype()


class Dimensions(dict[str, h5py.Dataset]):
    """A file's dimension scales by name."""

    def add(self, group: h5py.Group, name: str, values: Any) -> None:
        dtype = TEXT if isinstance(values[0], str) else None
        self[name] = group.create_dataset(name, data=list(values), dtype=dtype)
        self[name].make_scale(name)

    def add_bare(self, group: h5py.Group, name: str, size: int) -> None:
        """A dimension without values, which takes no space. The text is netCDF's own mark."""
        self[name] = group.create_dataset(name, (size,), "f4")
        self[name].make_scale(f"This is a netCDF dimension but not a netCDF variable.{size:10d}")

    def attach(self, array: h5py.Dataset, names: Sequence[str], unit: str | None = None) -> None:
        for axis, name in enumerate(names):
            h5py.h5ds.attach_scale(array.id, self[name].id, axis)
        if unit is not None:
            array.attrs["units"] = np.bytes_(unit or "1")
