"""The processes that share a run: one alone, or the ranks of an MPI job."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mcsim._base.cpus import launched_ranks
from mcsim._base.errors import InputError, MissingExtraError, RunError, require
from mcsim._base.shortages import shortage_behind
from mcsim._base.stopping import Stop, Stopped, polling
from mcsim._base.user_code import CodeError

Result = TypeVar("Result")


class _Report(NamedTuple):
    """How the work of one or more ranks has ended."""

    failure: Exception | None
    has_stopped: bool
    reason: str  # for a stop

    def joined(self, other: "_Report") -> "_Report":
        return _Report(
            failure=self.failure or other.failure,
            has_stopped=self.has_stopped or other.has_stopped,
            reason=max(self.reason, other.reason),
        )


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

    def each(self, work: Callable[[], Result]) -> Result:
        """Do the work on every process. Each keeps its own result, and all get any error."""
        try:
            with polling(self.poll):
                return work()
        except CodeError:
            if self._stop.reason:  # The signal may have killed the workers of a user's code.
                raise self._stop.stopped(self._stop.reason) from None
            raise

    def gather(self, work: Callable[[], Result]) -> list[Result]:
        """The same, and the leader gets all results, which must therefore be small."""
        return [self.each(work)]

    def lead(self, work: Callable[[], Result]) -> Result:
        """Do the work on the leader, and give its result to all."""
        return self.each(work)

    def share_out(self, work: Callable[[], Sequence[Result]]) -> Result:
        """Do the work on the leader, and give each process its own of the small results."""
        return self.each(work)[0]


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

    def each(self, work: Callable[[], Result]) -> Result:
        """Waits for all ranks. If any failed or stopped, all raise the same."""
        failure: Exception | None = None
        has_stopped = False
        try:
            result = super().each(work)
        except Stopped:
            has_stopped = True
        except (InputError, RunError) as known:
            failure = known
        except Exception as unknown:
            cause = shortage_behind(unknown) or f"{type(unknown).__name__}: {unknown}"
            failure = RunError(f"rank {self.rank} failed: {cause}")
        while not self._exchange(False, bool(failure or has_stopped or self._stop.reason)):
            time.sleep(0.001)
        own = _Report(failure, has_stopped, self._stop.reason)
        report = self._world.allreduce(own, op=_Report.joined)
        if report.failure:
            raise report.failure
        if report.has_stopped:
            raise self._stop.stopped(report.reason)
        return result

    def _on_leader(self, work: Callable[[], Result]) -> Result | None:
        return self.each(lambda: work() if self.rank == 0 else None)

    def gather(self, work: Callable[[], Result]) -> list[Result]:
        return self._world.gather(self.each(work)) or []

    def lead(self, work: Callable[[], Result]) -> Result:
        result: Result = self._world.bcast(self._on_leader(work))
        return result

    def share_out(self, work: Callable[[], Sequence[Result]]) -> Result:
        result: Result = self._world.scatter(self._on_leader(work))
        return result


def start_processes(is_mpi: bool, stop: Stop) -> SingleProcess:
    if not is_mpi:
        return SingleProcess(stop)
    processes = MpiProcesses(stop)
    launched = launched_ranks()
    if processes.size == 1 < launched:
        raise InputError(
            f"--mpi: {launched} tasks were started, but MPI sees each alone; "
            "use the launcher of mpi4py's own MPI library, or srun --mpi=pmi2 or --mpi=pmix"
        )
    return processes
