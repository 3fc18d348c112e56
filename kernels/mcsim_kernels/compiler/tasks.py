"""Run a kernel's tasks on several threads."""

import contextlib
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mcsim_kernels.array_types import Integers
from .intrinsics import fetch_and_increment
from .jit import entry

Work = Callable[[int], None]  # Takes the worker's number.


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

    def of(self, job: Any, count: int) -> Work:
        """The tasks of a job, for any number of workers to take from."""
        next_task = np.zeros(1, np.int64)
        if not self._work.overloads:
            self._work(job, 0, 0, next_task.copy())  # Compiles on the caller's thread.
        return lambda worker: self._work(job, count, worker, next_task)

    def __call__(self, job: Any, count: int, workers: int, *afterwards: Work) -> None:
        """A worker that finds no task left goes on to `afterwards`, instead of waiting."""
        share_out(
            [self.of(job, count), *afterwards], workers if afterwards else min(workers, count)
        )


def share_out(works: Sequence[Work], workers: int) -> None:
    def work_through(worker: int) -> None:
        for work in works:
            work(worker)

    helpers = []
    try:
        for worker in range(1, workers):
            helper = threading.Thread(target=work_through, args=(worker,))
            with contextlib.suppress(RuntimeError):  # If none can be had, fewer do the work.
                helper.start()
                helpers.append(helper)
        work_through(0)
    finally:
        for helper in helpers:
            helper.join()
