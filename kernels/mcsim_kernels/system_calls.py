"""Every call that only some operating systems have. Imports neither NumPy nor Numba.

Each function asks whether a call exists, not which system this is. psutil answers where there is
no /proc or sysconf, and is imported only then.
"""

import contextlib
import ctypes
import errno
import hashlib
import importlib
import io
import math
import mmap
import os
import platform
import shlex
import signal
import stat
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

_STOP_NAMES = ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2", "SIGHUP", "SIGXCPU", "SIGBREAK")
STOP_SIGNALS = tuple(signal.Signals[name] for name in _STOP_NAMES if hasattr(signal, name))
at_fork: Callable[..., None] = getattr(os, "register_at_fork", lambda **_hooks: None)
NO_WINDOW: int = getattr(subprocess, "CREATE_NO_WINDOW", 0)  # a flag for starting a process

_UNSUPPORTED = (errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL, errno.ENOSYS)
_IN_USE = (5, 32)  # Windows's "access denied" and "sharing violation".
_IN_USE_SECONDS = 5.0
_PROC = Path("/proc")
_CGROUPS = Path("/sys/fs/cgroup")
_STATE, _TERMINAL, _FLAGS, _START_TIME = 0, 4, 6, 19  # in /proc/PID/stat, after the name
_FORKED_WITHOUT_EXEC = 0x40  # among the flags of a Linux process
_IMPORTED_BY = os.getpid()
_seeking = threading.Lock()


@cache
def _optional_module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


# Files


def open_for_update(path: Path) -> io.FileIO:
    # In text mode, merely opening a file cuts off a last byte of 26.
    flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)
    return io.FileIO(os.open(path, flags, 0o666), "r+")


def _at_offset(call: str, file: Any, argument: Any, offset: int) -> Any:
    if positioned := getattr(os, f"p{call}", None):
        return positioned(file.fileno(), argument, offset)
    with _seeking:
        file.seek(offset)
        return getattr(os, call)(file.fileno(), argument)


def read_at(file: Any, size: int, offset: int) -> bytes:
    content: bytes = _at_offset("read", file, size, offset)
    return content


def write_at(file: io.FileIO, data: Any, offset: int) -> None:
    view = memoryview(data).cast("B")
    while view:
        written = _at_offset("write", file, view, offset)
        view = view[written:]
        offset += written


@cache
def _fallocate() -> Any:
    """Not posix_fallocate: where the file system cannot allocate, glibc's writes every block."""
    try:
        call = ctypes.CDLL(None, use_errno=True).fallocate
    except (AttributeError, OSError, TypeError):
        return None
    call.argtypes = ctypes.c_int, ctypes.c_int, ctypes.c_int64, ctypes.c_int64
    return call


def reserve(file: io.FileIO, start: int, stop: int) -> None:
    """Grow a file, and claim its disk space now where the file system can."""
    while allocate := _fallocate():
        if allocate(file.fileno(), 0, start, stop - start) == 0:
            return
        code = ctypes.get_errno()
        if code in _UNSUPPORTED:
            break
        if code != errno.EINTR:
            raise OSError(code, os.strerror(code))
    file.truncate(stop)


def flush_to_disk(descriptor: int) -> None:
    fcntl = _optional_module("fcntl")
    # Where this exists, fsync stops at the drive's cache. Network drives refuse it.
    if hasattr(fcntl, "F_FULLFSYNC"):
        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            if error.errno not in (*_UNSUPPORTED, errno.ENOTTY):
                raise
    os.fsync(descriptor)


def _once_closed(change: Callable[[], object]) -> None:
    """Windows moves no file that is open. Virus scanners and readers soon let go."""
    give_up = time.monotonic() + _IN_USE_SECONDS
    while True:
        try:
            change()
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
            if time.monotonic() > give_up:
                reason = "it is open in another program, or read-only"
                raise PermissionError(errno.EACCES, reason, error.filename) from error
        time.sleep(0.02)


def remove(path: Path) -> None:
    _once_closed(lambda: path.unlink(missing_ok=True))


def rename_durably(source: Path, target: Path) -> None:
    _once_closed(lambda: source.replace(target))
    if not hasattr(os, "O_DIRECTORY"):
        return
    folder = os.open(target.parent, os.O_RDONLY | os.O_DIRECTORY)
    try:
        flush_to_disk(folder)
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise
    finally:
        os.close(folder)


def replace_keeping_access(source: Path, target: Path) -> None:
    """Rename durably, with the owner, the mode and the access lists of what is replaced."""
    if not target.exists():
        return rename_durably(source, target)
    status = target.stat()
    mode = stat.S_IMODE(status.st_mode)
    # Not every user or file system may set each of these.
    for owner in ((-1, status.st_gid), (status.st_uid, -1)):
        with contextlib.suppress(AttributeError, OSError):
            os.chown(source, *owner)
    with contextlib.suppress(AttributeError, OSError):
        for name in os.listxattr(target):
            with contextlib.suppress(OSError):
                os.setxattr(source, name, os.getxattr(target, name))
    with contextlib.suppress(OSError):
        source.chmod(mode | stat.S_IWUSR)  # After a kill, it is written again.
    rename_durably(source, target)
    with contextlib.suppress(OSError):
        target.chmod(mode)


def user_id() -> int:
    return os.getuid() if hasattr(os, "getuid") else 0


def others_can_write(status: os.stat_result) -> bool:
    """Whether anyone but this user and root can. Without user ids, modes do not tell."""
    if not hasattr(os, "getuid"):
        return False
    is_open = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return bool(is_open) or status.st_uid not in (user_id(), 0)


# Processes


def join_command(words: Sequence[str]) -> str:
    """A command line as this system's shell reads it."""
    return shlex.join(words) if hasattr(os, "fork") else subprocess.list2cmdline(words)


def at_fork_without_signals(in_child: Callable[[], None], is_needed: Callable[[], bool]) -> None:
    """Call this in a forked child. Stop signals wait until then, or Python would drop them."""
    masks: dict[int, Any] = {}  # of the threads that are forking

    def block() -> None:
        if is_needed():
            masks[threading.get_ident()] = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)

    def unblock() -> None:
        if threading.get_ident() in masks:
            signal.pthread_sigmask(signal.SIG_SETMASK, masks.pop(threading.get_ident()))

    at_fork(after_in_child=in_child)
    at_fork(before=block, after_in_parent=unblock, after_in_child=unblock)


def signal_main_thread(number: int) -> None:
    """Where the system can, this also wakes the thread from a wait."""
    main = threading.main_thread().ident
    if main and hasattr(signal, "pthread_kill"):
        signal.pthread_kill(main, number)
    else:
        signal.raise_signal(number)


def _has_proc() -> bool:
    # Where paths have drives, this one could be any folder.
    return _PROC.is_absolute() and (_PROC / "self/stat").exists()


def _stat_fields(process: int | str) -> list[str]:
    """Those after the process's name, which may itself hold spaces and brackets."""
    return (_PROC / f"{process}/stat").read_text().rpartition(")")[2].split()


def is_forked() -> bool:
    """Whether this process is a copy of another, which may have forked before this import."""
    if os.getpid() != _IMPORTED_BY:
        return True
    if not _has_proc():
        return False
    with contextlib.suppress(OSError, IndexError, ValueError):
        if flags := int(_stat_fields("self")[_FLAGS]):
            return bool(flags & _FORKED_WITHOUT_EXEC)
    # Some sandboxes show no flags. A copy has its stack and its program where its parent has.
    with contextlib.suppress(OSError):
        own, parents = (_PROC / f"{name}/auxv" for name in ("self", os.getppid()))
        return own.read_bytes() == parents.read_bytes()
    return False


def has_terminal(process: int) -> bool:
    """Whether a process has a controlling terminal, as far as can be told."""
    try:
        return _has_proc() and _stat_fields(process)[_TERMINAL] != "0"
    except (OSError, IndexError):
        return False


def has_loaded(library: str) -> bool:
    """Whether a shared library with this in its name is loaded, as far as can be told."""
    try:
        return _has_proc() and library.encode() in (_PROC / "self/maps").read_bytes()
    except OSError:
        return False


def machine_id() -> str:
    """Tells apart machines, boots and containers; empty if that cannot be done."""
    if _has_proc():
        try:
            boot = (_PROC / "sys/kernel/random/boot_id").read_text()
            boot += os.readlink(_PROC / "self/ns/pid")
        except OSError:
            return ""
    else:
        import psutil

        # The boot time wavers. A rare change of id only means a wait for the heartbeat.
        boot = f"{platform.node()} {psutil.boot_time() // 100}"
    return hashlib.sha256(boot.encode()).hexdigest()[:12]


def process_start_time(process: int) -> str:
    """Tells a live process from a later one with its number; empty if there is none."""
    if _has_proc():
        try:
            fields = _stat_fields(process)
        except OSError:
            return ""
        has_ended = not fields or fields[_STATE] in "ZX"
        return "" if has_ended else fields[_START_TIME]
    import psutil

    try:
        found = psutil.Process(process)
        return "" if found.status() == psutil.STATUS_ZOMBIE else f"{found.create_time():.0f}"
    except psutil.AccessDenied:
        return "hidden"
    except psutil.NoSuchProcess:
        return ""


# Limits


def cpu_affinity(process: int) -> int:
    try:
        return len(os.sched_getaffinity(process))
    except (AttributeError, OSError):
        return os.cpu_count() or 1


@contextlib.contextmanager
def affinity_kept() -> Iterator[None]:
    """Give this thread its CPUs back, if a library pins it meanwhile."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    before = os.sched_getaffinity(0)
    try:
        yield
    finally:
        if os.sched_getaffinity(0) != before:
            with contextlib.suppress(OSError):
                os.sched_setaffinity(0, before)


def _cgroup_limits(controller: str, old_files: Sequence[str]) -> Iterator[list[int]]:
    """The numbers set for this process's cgroup and for each above it, in versions 1 and 2."""
    with contextlib.suppress(OSError, ValueError):
        for line in (_PROC / "self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and controller not in controllers.split(","):
                continue
            names = [f"{controller}.{name}" for name in (old_files if controllers else ["max"])]
            path = Path(group.lstrip("/"))
            for folder in (path, *path.parents):
                with contextlib.suppress(OSError, ValueError):  # No such file, or "max".
                    texts = [(_CGROUPS / controllers / folder / name).read_text() for name in names]
                    numbers = list(map(int, " ".join(texts).split()))
                    if numbers and min(numbers) > 0:
                        yield numbers


def cgroup_quota() -> float | None:
    """The CPU time that this process may use, as a number of CPUs."""
    limits = _cgroup_limits("cpu", ["cfs_quota_us", "cfs_period_us"])
    return min((quota / period for quota, period in limits), default=None)


def physical_memory() -> int:
    """The bytes that this process may use: the machine's, or its cgroup's limit if that is less."""
    try:
        installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):
        import psutil

        installed = psutil.virtual_memory().total
    limits = [numbers[0] for numbers in _cgroup_limits("memory", ["limit_in_bytes"])]
    return min([installed, *limits])


def resource_limit(name: str) -> float:
    """This process's limit of a name such as RLIMIT_FSIZE, or inf."""
    resource = _optional_module("resource")
    if not hasattr(resource, name):
        return math.inf
    limit = resource.getrlimit(getattr(resource, name))[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def untouched_memory(size: int) -> memoryview:
    """Zeroed bytes of which only the small pages that get used take memory."""
    private = {"flags": mmap.MAP_PRIVATE} if hasattr(mmap, "MAP_PRIVATE") else {}
    pages = mmap.mmap(-1, max(size, 1), **private)
    with contextlib.suppress(AttributeError, OSError):
        pages.madvise(mmap.MADV_NOHUGEPAGE)
    return memoryview(pages)[:size]
