"""The disk cache of compiled kernels.

Numba's own cache stamps a function with its own file alone, so it misses an edit to a callee,
and it fails on a damaged file. Here a kernel's file is named after the function, every kernel
source, the compiler and the CPU. It carries a checksum, and appears by an atomic rename.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from mcsim_kernels import compile_listeners, warn_once
from mcsim_kernels.system_calls import others_can_write, user_id
from .choice import PIPELINE

_CHECKSUM_SIZE = hashlib.sha256().digest_size
_UNUSED_SECONDS = 30 * 24 * 3600
_CODEGEN_SETTINGS = ("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "DEBUGINFO_DEFAULT")


def _fingerprint() -> str:
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    settings = [getattr(numba.config, name, None) for name in _CODEGEN_SETTINGS]
    settings.append(bool(PIPELINE.tuned))
    tools = (sys.version, numba.__version__, llvmlite.__version__, np.__version__, settings)
    digest.update(repr(tools).encode())
    return digest.hexdigest()


# Taken at import, so that it describes the code that this process runs.
_FINGERPRINT = _fingerprint()


def _candidate_folders() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, "mcsim")
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(home_cache):
        yield Path(home_cache, "mcsim")
    with contextlib.suppress(OSError):
        yield Path(tempfile.gettempdir(), f"mcsim-cache-{user_id()}")


def _is_trusted(path: Path) -> bool:
    """Cached kernels are code, so they are read only from where nobody else can write."""
    return not others_can_write(path.stat())


@cache
def folder() -> Path | None:
    """Where new kernels are saved, or None if nowhere is writable."""
    for candidate in _candidate_folders():
        with contextlib.suppress(OSError):
            candidate.mkdir(mode=0o755, parents=True, exist_ok=True)
            if _is_trusted(candidate) and os.access(candidate, os.W_OK):
                return candidate
    return None


def _read(name: str) -> bytes | None:
    """The first intact copy, looking no further than the folder that a new one would go to."""
    for candidate in _candidate_folders():
        with contextlib.suppress(OSError), (candidate / name).open("rb") as file:
            if _is_trusted(candidate) and not others_can_write(os.fstat(file.fileno())):
                checksum = file.read(_CHECKSUM_SIZE)
                payload = file.read()
                if hashlib.sha256(payload).digest() == checksum:
                    with contextlib.suppress(OSError):
                        os.utime(candidate / name)  # Many file systems do not record reading.
                    return payload
        if candidate == folder():
            break
    return None


def _drop_unused(target: Path) -> None:
    """Go by last use, since other versions and other types of CPU share the folder."""
    for path in (*target.glob("*.kernel"), *target.glob("*.tmp")):
        with contextlib.suppress(OSError):
            status = path.stat()
            if time.time() - max(status.st_atime, status.st_mtime) > _UNUSED_SECONDS:
                path.unlink()


def _write(name: str, payload: bytes) -> None:
    target = folder()
    if target is None:
        return
    _drop_unused(target)
    draft = target / f"{uuid.uuid4().hex}.tmp"
    try:
        draft.touch(0o644)  # Whatever the umask allows, the group may not write.
        draft.write_bytes(hashlib.sha256(payload).digest() + payload)
        draft.replace(target / name)
    except OSError:
        # A full disk costs the next run a compilation, and this one nothing.
        with contextlib.suppress(OSError):
            draft.unlink()


def _warn_of_no_cache() -> None:
    warn_once(f"kernels cannot be cached with Numba {numba.__version__}, so every run compiles")


class KernelCache:
    """What a Numba dispatcher asks before it compiles, and tells afterwards.

    All of this is private to Numba. Whatever goes wrong, the kernel can still be compiled.
    """

    def __init__(self, name: str, function: Any, replaced: Any) -> None:
        self._name = name  # It starts the file's name, and need not be unique.
        self._full_name = f"{function.__module__}.{function.__qualname__}"
        self._replaced = replaced

    def __getattr__(self, name: str) -> Any:
        return getattr(self._replaced, name)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        key = repr((_FINGERPRINT, self._full_name, signature, codegen.magic_tuple()))
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"

    def _load(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys

        payload = _read(self._file_name(signature, context.codegen()))
        if payload is None:
            return None
        # Machine code needs the runtime alone. Numba's cache would load the whole compiler.
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *pickle.loads(payload))

    def _save(self, signature: Any, result: Any) -> None:
        from numba.core import serialize

        _write(self._file_name(signature, result.codegen), serialize.dumps(result._reduce()))

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            if (result := self._load(*arguments, **keywords)) is not None:
                return result
        except Exception:
            _warn_of_no_cache()
        for listener in compile_listeners:
            listener()
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        try:
            self._save(*arguments, **keywords)
        except Exception:
            _warn_of_no_cache()


def attach_cache(dispatcher: Any, name: str) -> None:
    if hasattr(dispatcher, "_cache"):
        dispatcher._cache = KernelCache(name, dispatcher.py_func, dispatcher._cache)
    else:
        _warn_of_no_cache()
