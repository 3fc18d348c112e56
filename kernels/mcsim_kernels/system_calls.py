"""Every call that only some operating systems have. Imports neither NumPy nor Numba."""

import contextlib
import errno
import hashlib
import io
import math
import mmap
import os
import resource
import signal
from pathlib import Path
from typing import Any

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
at_fork = os.register_at_fork
user_id = os.getuid


def read_at(file: Any, size: int, offset: int) -> bytes:
    return os.pread(file.fileno(), size, offset)


def open_for_update(path: Path) -> io.FileIO:
    return io.FileIO(os.open(path, os.O_RDWR | os.O_CREAT, 0o666), "r+")


def write_at(file: io.FileIO, data: Any, offset: int) -> None:
    view = memoryview(data).cast("B")
    while view:
        written = os.pwrite(file.fileno(), view, offset)
        view, offset = view[written:], offset + written


def reserve(file: io.FileIO, start: int, stop: int) -> None:
    """Claim disk space now, where the file system can, so that it cannot run out later."""
    try:
        os.posix_fallocate(file.fileno(), start, stop - start)
    except (AttributeError, OSError) as error:
        unsupported = (errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSYS)
        if isinstance(error, OSError) and error.errno not in unsupported:
            raise
        file.truncate(stop)


def rename_durably(source: Path, target: Path) -> None:
    source.replace(target)
    folder = os.open(target.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):  # Some file systems cannot.
            raise
    finally:
        os.close(folder)


def machine_id() -> str:
    """Tells apart machines, boots and containers; empty where there is no /proc."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
        namespace = os.readlink("/proc/self/ns/pid")
    except OSError:
        return ""
    return hashlib.sha256((boot + namespace).encode()).hexdigest()[:12]


def process_start_time(process: int | str) -> str:
    """Tells a live process from a later one with its number; empty if there is none."""
    try:
        fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return ""
    return "" if not fields or fields[0] in "ZX" else fields[19]


def cpu_affinity(process: int) -> int:
    try:
        return len(os.sched_getaffinity(process))
    except (AttributeError, OSError):
        return os.cpu_count() or 1


def physical_memory() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def file_size_limit() -> float:
    limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def untouched_memory(size: int) -> memoryview:
    """Zeroed bytes of which only the small pages that get used take memory."""
    pages = mmap.mmap(-1, max(size, 1), flags=mmap.MAP_PRIVATE)
    with contextlib.suppress(AttributeError, OSError):
        pages.madvise(mmap.MADV_NOHUGEPAGE)
    return memoryview(pages)[:size]
