"""Numba kernels behind mcsim: arrays and numbers in, arrays out. Not a public interface."""

from collections.abc import Callable

# Each is called before a kernel is compiled, so that the caller can explain the wait.
compile_listeners: list[Callable[[], None]] = []
