"""Let HDF5 write into memory, and put its bytes on disk with plain system calls.

HDF5 recovers badly from a failed write, and a kill in the middle of one can ruin a file. This
way it never touches the disk, and it can be written around per-trial data that is there already.
"""

import io
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from mcsim._base.stopping import poll
from mcsim_kernels.system_calls import flush_to_disk, open_for_update, write_at

_WRITE_BYTES = 1 << 20  # Small arrays are joined, and written about so many at a time.
_FLUSH_BYTES = 32 << 20  # A stop waits for the flushing of up to twice so many.


class MemoryFile(io.RawIOBase):
    """A sparse file in memory, which holds only what was written."""

    def __init__(self) -> None:
        self.size = 0
        self._position = 0
        self._extents: list[tuple[int, bytes]] = []
        self._placed: list[tuple[int, Sequence[Any]]] = []

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        bases = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self.size}
        self._position = bases[whence] + offset
        return self._position

    def write(self, data: Any) -> int:
        content = bytes(data)
        self._extents.append((self._position, content))
        self._position += len(content)
        self.size = max(self.size, self._position)
        return len(content)

    def place(self, offset: int, arrays: Sequence[Any]) -> None:
        """Put arrays of bytes one after another without copying them. They are never read back."""
        self._placed.append((offset, arrays))

    def readinto(self, buffer: Any) -> int:
        start = self._position
        content = bytearray(len(buffer))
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

    def _writes(self) -> Iterator[tuple[int, bytes]]:
        """Each offset in the file, with the bytes that go there."""
        yield from self._extents
        for offset, arrays in self._placed:
            first = size = 0
            for stop, array in enumerate(arrays, 1):
                size += len(array)
                if size >= _WRITE_BYTES or stop == len(arrays):
                    yield offset, b"".join(arrays[first:stop])
                    offset += size
                    first = stop
                    size = 0

    def write_to(self, path: Path, check: Callable[[], None] = poll) -> None:
        """Write the extents, leave the bytes between them as they are, and flush to disk.

        Only a large file calls `check`. It is flushed in steps, each while the next is written.
        """
        with open_for_update(path) as file, ThreadPoolExecutor(1, "mcsim-flusher") as flusher:
            unflushed = 0
            flushing = None
            for offset, data in self._writes():
                if unflushed >= _FLUSH_BYTES:
                    if flushing:
                        flushing.result()
                    check()
                    flushing = flusher.submit(flush_to_disk, file.fileno())
                    unflushed = 0
                write_at(file, data, offset)
                unflushed += len(data)
            if flushing:
                flushing.result()
            file.truncate(self.size)
            flush_to_disk(file.fileno())
