"""JIT options, the cache and intrinsics: all use of Numba's internals."""

import contextlib
import os

from mcsim_kernels.background import shielded_import


def _check_settings() -> None:
    """Name a setting that no kernel can run under, before Numba fails on it obscurely."""
    threads = os.environ.get("NUMBA_NUM_THREADS", "")
    with contextlib.suppress(ValueError):  # Numba warns of what is no number, and ignores it.
        if int(threads) < 1:
            raise ImportError(f"NUMBA_NUM_THREADS={threads}: must be 1 or more, or else unset")
    numba = shielded_import("numba")
    if numba.config.DISABLE_JIT:
        raise ImportError("NUMBA_DISABLE_JIT is set, but mcsim runs only compiled; unset it")


_check_settings()
