"""Let HDF5 write into memory, and put its bytes on disk with plain system calls.

HDF5 recovers badly from a failed write, and a kill in the middle of one can ruin a file. This
way it never touches the disk, and it can be written around per-trial data that is there already.
"""

import io
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mcsim_kernels.system_calls import flush_to_disk, open_for_update, write_at


class MemoryFile(io.RawIOBase):
    """A sparse file in memory, which holds only what was written."""

    def __init__(self) -> None:
        self.size = 0
        self._position = 0
        self._extents: list[tuple[int, bytes]] = []
        self._placed: list[tuple[int, Any]] = []

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        content = bytes(data)
        self._extents.append((self._position, content))
        self._position += len(content)
        self.size = max(self.size, self._position)
        return len(content)

    def place(self, offset: int, arrays: Iterable[Any]) -> None:
        """Put arrays one after another without copying them. They are never read back."""
        for array in arrays:
            self._placed.append((offset, array))
            offset += array.nbytes

    def readinto(self, buffer: Any) -> int:
        start, content = self._position, bytearray(len(buffer))
        for offset, data in self._extents:
            low, high = max(offset, start), min(offset + len(data), start + len(content))
            if low < high:
                content[low - start : high - start] = data[low - offset : high - offset]
        memoryview(buffer).cast("B")[:] = content
        self._position += len(content)
        return len(content)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size

    def write_to(self, path: Path) -> None:
        """Write the extents, leave the bytes between them as they are, and flush to disk."""
        with open_for_update(path) as file:
            for offset, data in self._extents + self._placed:
                write_at(file, data, offset)
            file.truncate(self.size)
            flush_to_disk(file.fileno())
