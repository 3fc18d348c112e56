"""The processes that share a run: one alone, or the ranks of an MPI job."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from mcsim._base.cpus import environment_count
from mcsim._base.errors import InputError, MissingExtraError, RunError, require
from mcsim._base.stopping import Stop, Stopped

Result = TypeVar("Result")

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")


class SingleProcess:
    rank, size = 0, 1

    def __init__(self, stop: Stop) -> None:
        self._stop = stop
        self.own_trials = 0  # computed by this process so far
        self.on_progress: Callable[[int], None] = lambda trials: None

    def poll(self) -> None:
        """Report progress, and raise Stopped if any process is to stop."""
        self.on_progress(self.own_trials)
        self._stop.poll()

    def each(self, work: Callable[[], Result]) -> list[Result]:
        """Do the work on every process. The leader gets all results, and all get any error."""
        return [work()]

    def lead(self, work: Callable[[], Result]) -> Result:
        """Do the work on the leader, and give its result to all."""
        return work()


class MpiProcesses(SingleProcess):
    """While they work, ranks keep one non-blocking sum in flight, which no rank ever waits for.

    It carries their progress, their wish to stop, and how many are still at work.
    """

    def __init__(self, stop: Stop) -> None:
        super().__init__(stop)
        try:
            self._world = require("mpi4py.MPI", "mpi").COMM_WORLD.Dup()
        except (RuntimeError, OSError) as error:
            raise MissingExtraError(
                f"mpi4py found no MPI library ({str(error).splitlines()[0]}): "
                "load your cluster's MPI module, or run `pip install mpich`"
            ) from error
        self.rank, self.size = self._world.rank, self._world.size
        self._sent = np.zeros(3, np.int64)
        self._sums = np.zeros(3, np.int64)
        self._request: Any = None
        self._others_stop = False

    def _exchange(self, is_working: bool, wants_stop: bool) -> bool:
        """Advance the sum. Returns whether every rank has finished its work."""
        if self._request is not None:
            if not self._request.Test():
                return False
            self._request = None
            trials, stopping, working = map(int, self._sums)
            self.on_progress(trials)
            self._others_stop |= stopping > 0
            if not working:
                return True
        self._sent[:] = self.own_trials, wants_stop, is_working
        self._request = self._world.Iallreduce(self._sent, self._sums)
        return False

    def poll(self) -> None:
        self._exchange(is_working=True, wants_stop=False)
        self._stop.poll()
        if self._others_stop:
            raise Stopped()

    def _attempt(self, work: Callable[[], Result]) -> Result:
        """Do the work, and wait for all ranks. If any failed or stopped, all raise the same."""
        error: Exception | None = None
        try:
            result = work()
        except (InputError, RunError, Stopped) as known:
            error = known
        except Exception as unknown:
            error = RunError(f"rank {self.rank} failed: {type(unknown).__name__}: {unknown}")
        while not self._exchange(False, error is not None or bool(self._stop.reason)):
            time.sleep(0.001)
        reports = self._world.allgather((error, self._stop.reason))
        errors = [error for error, _ in reports if error is not None]
        if errors:
            failures = [error for error in errors if not isinstance(error, Stopped)]
            reason = max(reason for _, reason in reports)
            raise failures[0] if failures else self._stop.stopped(reason)
        return result

    def each(self, work: Callable[[], Result]) -> list[Result]:
        return self._world.gather(self._attempt(work)) or []

    def lead(self, work: Callable[[], Result]) -> Result:
        result: Result = self._world.bcast(self._attempt(work if self.rank == 0 else lambda: None))
        return result


def start_processes(is_mpi: bool, stop: Stop) -> SingleProcess:
    if not is_mpi:
        return SingleProcess(stop)
    processes = MpiProcesses(stop)
    launched = max(environment_count(name) for name in _SIZE_VARIABLES)
    if processes.size == 1 < launched:
        raise InputError(
            f"--mpi: {launched} tasks were started, but MPI sees each alone; "
            "use the launcher of mpi4py's own MPI library, or srun --mpi=pmi2 or --mpi=pmix"
        )
    return processes


def is_follower() -> bool:
    """Whether a launcher has made this a rank other than the first, which alone reports."""
    return any(map(environment_count, _RANK_VARIABLES))
