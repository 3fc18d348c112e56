"""Run a kernel's tasks on several threads."""

import contextlib
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from mcsim_kernels.array_types import Integers
from .intrinsics import fetch_and_increment
from .jit import entry


class Tasks:
    """Runs `task(job, index, worker)` for every index.

    The threads are plain ones, made for the call, in which the kernel runs without the GIL.
    Numba's own pools would add a tenth to the compilation, and abort when two callers enter at
    once or after a fork.
    """

    def __init__(self, name: str, task: Callable[[Any, int, int], None]) -> None:
        def work(job: Any, count: int, worker: int, next_task: Integers) -> None:
            # Taking tasks in turn keeps a thread that lost its core from holding up the rest.
            index = fetch_and_increment(next_task)
            while index < count:
                task(job, index, worker)
                index = fetch_and_increment(next_task)

        self._work: Any = entry(work, name)

    def __call__(self, job: Any, count: int, workers: int) -> None:
        next_task, helpers = np.zeros(1, np.int64), []
        if workers > 1 and not self._work.overloads:
            self._work(job, 0, 0, next_task.copy())  # Compiles on the caller's thread.
        try:
            for worker in range(1, min(workers, count)):
                helper = threading.Thread(target=self._work, args=(job, count, worker, next_task))
                with contextlib.suppress(RuntimeError):  # If none can be had, fewer do the work.
                    helper.start()
                    helpers.append(helper)
            self._work(job, count, 0, next_task)
        finally:
            for helper in helpers:
                helper.join()
