"""Stop at a safe point on a signal or a time limit."""

import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from mcsim_kernels.system_calls import STOP_SIGNALS

Result = TypeVar("Result")

EXIT_STOPPED = 75
INTERRUPT = "Ctrl-C"
TIME_LIMIT = "the time limit"
_THREAD_NAME = "mcsim-background"
_REASONS = {number: number.name for number in STOP_SIGNALS} | {signal.SIGINT: INTERRUPT}


class Stopped(Exception):
    """Raised at a safe point once a stop has been asked for. Its text is the reason."""


class Stop:
    """While entered, signals ask for a stop instead of ending the process.

    A signal that came after the last poll is raised on leaving, as KeyboardInterrupt or
    SystemExit(75). With `ends_process` it is dropped, as the work is done and nothing follows.
    """

    def __init__(self, ends_process: bool = False) -> None:
        self.began = time.monotonic()
        self.time_limit: float | None = None
        self.reason = ""
        self._ends_process = ends_process
        self._signalled = ""  # by the first signal, which may come after the time limit
        self._is_handled = False  # whether a signal has been raised as Stopped
        self._handlers: dict[signal.Signals, Any] = {}

    def __enter__(self) -> "Stop":
        if threading.current_thread() is threading.main_thread():
            self._handlers = {number: signal.signal(number, self._note) for number in _REASONS}
        return self

    def __exit__(self, *_error: object) -> None:
        # SIGINT comes last, since its own handler can raise in the middle of this loop.
        for number, handler in reversed(self._handlers.items()):
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if self._signalled and not self._is_handled and not self._ends_process:
            raise KeyboardInterrupt() if self._signalled == INTERRUPT else SystemExit(EXIT_STOPPED)

    def _note(self, number: int, _frame: object) -> None:
        self._signalled = self._signalled or _REASONS[signal.Signals(number)]
        self.reason = self.reason or self._signalled

    def stopped(self, reason: str) -> Stopped:
        """What to raise for a reason. If that is a signal, whoever catches it must handle it."""
        self._is_handled = reason != TIME_LIMIT
        return Stopped(reason)

    def poll(self) -> None:
        if self.time_limit and time.monotonic() - self.began > self.time_limit:
            self.reason = self.reason or TIME_LIMIT
        if self.reason:
            raise self.stopped(self.reason)


def ignore_stop_signals() -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def wait_or_stop(work: Callable[[], Result], poll: Callable[[], None]) -> Result:
    """Do work that has no safe points, such as compiling, on a thread that a stop leaves behind."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name=_THREAD_NAME, daemon=True).start()
    while not wait([future], timeout=0.05).done:
        poll()
    return future.result()


def background_threads() -> list[threading.Thread]:
    return [thread for thread in threading.enumerate() if thread.name == _THREAD_NAME]
