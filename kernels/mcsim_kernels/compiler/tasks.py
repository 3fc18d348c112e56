"""Run kernels' tasks in mcsim's one `prange` loop.

The loop calls each kernel by its address. So it is compiled once, the kernels are spared Numba's
slow parallel pipeline, and a thread that runs out of one kernel's tasks can go on to another's.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import prange

from mcsim_kernels.array_types import Integers
from .binding import JOB_BYTES, bind
from .intrinsics import call_compiled, fetch_and_increment
from .jit import entry, inline, parallel
from .pool import Pool

_TASK, _JOB, _COUNT, _TAKEN = range(4)  # The columns of a table of works.


class Work(NamedTuple):
    """The tasks of one job, for `share_out`."""

    task_address: int
    job_address: int
    tasks: int
    memory: Any  # What the addresses lead to, kept alive.


class Tasks:
    """Runs the stage `task(job, index, worker)` for every index. A job is a tuple of arrays and
    numbers, and no two tasks run at once with the same `worker`."""

    def __init__(self, name: str, task: Callable[[Any, int, int], None]) -> None:
        def addresses(job: Any, room: Integers) -> tuple[int, int]:
            return bind(task, job, room)

        self._addresses = entry(addresses, name)

    def of(self, job: Any, count: int) -> Work:
        """So many tasks of a job, to be shared out later."""
        room = np.empty(JOB_BYTES // 8, np.int64)
        task_address, job_address = self._addresses(job, room)
        return Work(task_address, job_address, count, memory=(job, room))

    def __call__(self, job: Any, count: int, workers: int, *afterwards: Work) -> None:
        """A worker that finds no task left goes on to `afterwards`, instead of waiting."""
        share_out([self.of(job, count), *afterwards], workers)


@inline
def _take_tasks(works: Integers, worker: int) -> None:
    for row in range(len(works)):
        # Taking tasks in turn keeps a thread that lost its core from holding up the rest.
        index = fetch_and_increment(works, row, _TAKEN)
        while index < works[row, _COUNT]:
            call_compiled(works[row, _TASK], (works[row, _JOB], index, worker))
            index = fetch_and_increment(works, row, _TAKEN)


@entry
def alone(works: Integers) -> None:
    _take_tasks(works, np.int64(0))  # type: ignore[arg-type]


@parallel
def in_parallel(works: Integers, workers: int) -> None:
    for worker in prange(workers):
        _take_tasks(works, np.int64(worker))  # type: ignore[arg-type]


pool = Pool(load=lambda: in_parallel.compile("(int64[:, ::1], int64)"))


def share_out(works: Sequence[Work], workers: int) -> None:
    """Do all the tasks, with up to so many threads. Where the pool is busy or unsafe, or there is
    one task, the caller's thread does them."""
    if not works:
        return
    table = np.array([(x.task_address, x.job_address, x.tasks, 0) for x in works], np.int64)
    tasks = sum(work.tasks for work in works)
    with pool.threads(min(workers, tasks)) as granted:
        if granted > 1:
            in_parallel(table, granted)
        else:
            alone(table)
