"""How kernels are compiled and threaded. Every Numba option is set here.

There is no `fastmath`: it hides NaN and inf, and would let vector and scalar code round
differently. Fused multiply-adds are spelt out instead.
"""

import os
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from .cache import KernelCache
from .intrinsics import fetch_and_increment
from .layout import Integers
from .rolled import RolledLoops

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
# Inner functions allocate nothing, so they can do without reference counts.
_INNER_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True, "_nrt": False}


def inline(function: Function) -> Function:
    """A function of one lane, which dissolves into the vector loop that calls it."""
    return cast(Function, numba.njit(function, forceinline=True, **_INNER_OPTIONS))


def stage(function: Function) -> Function:
    """A function with loops of its own, which only other kernels call."""
    return cast(Function, numba.njit(function, pipeline_class=RolledLoops, **_INNER_OPTIONS))


def entry(function: Function, name: str = "", parallel: bool = False) -> Function:
    """A function that Python calls: cached on disk, and run without the GIL."""
    dispatcher = numba.njit(function, nogil=True, parallel=parallel, **_OPTIONS)
    dispatcher._cache = KernelCache(name or function.__name__)
    return cast(Function, dispatcher)


# Numba's thread pools abort when two threads enter at once (workqueue) or after a fork (GNU
# OpenMP). So one caller at a time uses the pool, and a forked child works on its own thread.
_pool_lock = threading.Lock()
_pool_is_usable = True


def _forget_pool() -> None:
    global _pool_is_usable
    try:
        numba.threading_layer()
    except ValueError:  # The parent had started no pool.
        return
    _pool_is_usable = False


# A child that was forked while another thread compiled would find the compiler locked for ever.
_compiler_lock = numba.core.compiler_lock.global_compiler_lock._lock
os.register_at_fork(
    before=_compiler_lock.acquire,
    after_in_parent=_compiler_lock.release,
    after_in_child=_compiler_lock._at_fork_reinit,
)
os.register_at_fork(after_in_child=_forget_pool)


class Tasks:
    """Runs `task(job, index, worker)` for every index, on a number of threads."""

    def __init__(self, name: str, task: Callable[[Any, int, int], None]) -> None:
        def run(job: Any, count: int, workers: int, next_task: Integers) -> None:
            for worker in numba.prange(workers):
                # Taking tasks in turn keeps a thread that lost its core from holding up the rest.
                index = fetch_and_increment(next_task)
                while index < count:
                    task(job, index, numba.int64(worker))
                    index = fetch_and_increment(next_task)

        self._serial = entry(run, name)
        self._threaded = entry(run, f"{name}-threaded", parallel=True)

    def __call__(self, job: Any, count: int, workers: int) -> None:
        next_task = np.zeros(1, np.int64)
        if workers == 1 or not _pool_is_usable:
            self._serial(job, count, 1, next_task)
            return
        with _pool_lock:
            callers_threads = numba.get_num_threads()
            numba.set_num_threads(min(workers, numba.config.NUMBA_NUM_THREADS))
            try:
                self._threaded(job, count, workers, next_task)
            finally:
                numba.set_num_threads(callers_threads)
