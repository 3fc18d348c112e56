"""Do work that must not be interrupted on a thread of its own, while the caller waits.

Python raises KeyboardInterrupt in the main thread only. Inside Numba, LLVM or an import of them,
that exception can be swallowed, or can leave behind a state that crashes the next call.
"""

import atexit
import importlib
import threading
from collections.abc import Callable
from functools import cache
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")

_POLL_SECONDS = 0.05
_EXIT_SECONDS = 20.0  # Any kernel compiles in less, and a user's code may never return.


class Abandoned(BaseException):
    """Ends work that nobody waits for any longer."""


class _Worker(threading.Thread, Generic[Result]):
    result: Result

    def __init__(self, work: Callable[[], Result]) -> None:
        super().__init__(name="mcsim-background", daemon=True)
        self._work = work
        self.error: BaseException | None = None
        self.is_abandoned = False
        # Waiting for a bare lock is safe to interrupt, unlike `join` or a Future.
        self.busy = threading.Lock()
        self.busy.acquire()

    def run(self) -> None:
        try:
            self.result = self._work()
        except BaseException as error:
            self.error = error
        finally:
            self.busy.release()


def wait_or_stop(work: Callable[[], Result], poll: Callable[[], None] = lambda: None) -> Result:
    """Return what the work returns. If `poll` or a signal raises, the work is left behind."""
    worker = _Worker(work)
    try:
        if not _start(worker):
            return work()
        while not worker.busy.acquire(timeout=_POLL_SECONDS):
            poll()
    except BaseException:
        worker.is_abandoned = True
        atexit.unregister(wait_for_abandoned_work)
        atexit.register(wait_for_abandoned_work)  # Now it precedes the libraries' own handlers.
        raise
    if worker.error is not None:
        raise worker.error
    return worker.result


def shielded(work: Callable[[], Result]) -> Result:
    """Do the work where no signal can raise in it. Any thread but the main one will do."""
    is_main = threading.current_thread() is threading.main_thread()
    return wait_or_stop(work) if is_main else work()


@cache
def shielded_import(name: str) -> Any:
    return shielded(lambda: importlib.import_module(name))


def _start(thread: threading.Thread) -> bool:
    """False if the system refuses it."""
    try:
        thread.start()
    except RuntimeError:
        if thread.ident is not None:
            raise
        return False
    return True


def end_if_abandoned() -> None:
    """For long work to call between its steps."""
    thread = threading.current_thread()
    if isinstance(thread, _Worker) and thread.is_abandoned:
        raise Abandoned


def abandoned_threads() -> list[threading.Thread]:
    workers = (thread for thread in threading.enumerate() if isinstance(thread, _Worker))
    return [worker for worker in workers if worker.is_abandoned and worker.is_alive()]


def wait_for_abandoned_work() -> None:
    """Python can crash if it tears LLVM or HDF5 down under a thread that is using them."""
    for thread in abandoned_threads():
        thread.join(_EXIT_SECONDS)
