"""Numba kernels behind mcsim: arrays and numbers in, arrays out. Not a public interface."""

import warnings
from collections.abc import Callable
from functools import cache

# Each is called before a kernel is compiled, so that the caller can explain the wait.
compile_listeners: list[Callable[[], None]] = []


@cache
def warn_once(message: str) -> None:
    """Say why the kernels are slower than they could be."""
    warnings.warn_explicit(message, UserWarning, "mcsim", 0)  # No line of code is at fault.
