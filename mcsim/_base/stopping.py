"""Stop at a safe point on a signal or a time limit."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, TypeVar

from mcsim_kernels import background
from mcsim_kernels.system_calls import STOP_SIGNALS, at_fork_without_signals, signal_main_thread

Result = TypeVar("Result")

EXIT_STOPPED = 75
INTERRUPT = "Ctrl-C"
TIME_LIMIT = "the time limit"
# By these, a person or a program ends a process. The others warn a job of its end.
ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_REASONS = {number: number.name for number in STOP_SIGNALS} | {signal.SIGINT: INTERRUPT}
# If these are ignored, as under nohup, or the program has a use for them, they are left alone.
_ONLY_IF_FATAL = ("SIGHUP", "SIGUSR2", "SIGXCPU")
_REPEAT_SECONDS = 2.0  # for a user's code to return by itself, or to clean up
_OWN_PACKAGES = ("mcsim", "mcsim_kernels")
_CALLERS_OF_USER_CODE = (
    "mcsim._user_code.policy_calls",
    "mcsim._channels.function",
    "mcsim._model.own_distribution",
)


class Stopped(BaseException):
    """Raised at a safe point once a stop has been asked for. Its text is the reason.

    Like KeyboardInterrupt, it passes through a user's `except Exception`.
    """


class Stop:
    """While entered, signals ask for a stop instead of ending the process.

    A signal that came after the last poll is raised on leaving, as KeyboardInterrupt or
    SystemExit(75). With `ends_process` it is dropped, as the work is done and nothing follows.
    """

    def __init__(self, ends_process: bool = False) -> None:
        self.began = time.monotonic()
        self.time_limit: float | None = None
        self.reason = ""
        self.interrupts_user_code = False  # whether a second signal raises Stopped in it
        self._ends_process = ends_process
        self._signalled = ""  # by the first signal, which may come after the time limit
        self._is_handled = False  # whether a signal has been raised as Stopped
        self._handlers: dict[signal.Signals, Any] = {}
        self._repeater: threading.Thread | None = None
        self._has_left = threading.Event()

    def __enter__(self) -> "Stop":
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                before = signal.getsignal(number)
                if number.name not in _ONLY_IF_FATAL or before == signal.SIG_DFL:
                    self._handlers[number] = signal.SIG_DFL if before is None else before
            _entered.append(self)
            for number in self._handlers:
                signal.signal(number, self._note)
        return self

    def __exit__(self, *_error: object) -> None:
        if self in _entered:
            _entered.remove(self)
        self._has_left.set()
        if self._repeater and self._repeater.is_alive():
            self._repeater.join()
        # SIGINT comes last, since its own handler can raise in the middle of this loop.
        for number, handler in reversed(self._handlers.items()):
            signal.signal(number, handler)
        if self._signalled and not self._is_handled and not self._ends_process:
            raise KeyboardInterrupt() if self._signalled == INTERRUPT else SystemExit(EXIT_STOPPED)

    def _note(self, number: int, frame: FrameType | None) -> None:
        self._signalled = self._signalled or _REASONS[signal.Signals(number)]
        self.reason = self.reason or self._signalled
        if not self.interrupts_user_code:
            return
        if self._repeater is None:
            self._repeater = threading.Thread(
                target=self._repeat, args=[number], name="mcsim-repeat", daemon=True
            )
            with contextlib.suppress(RuntimeError):  # No thread is to be had.
                self._repeater.start()
        elif _innermost_own_module(frame) in _CALLERS_OF_USER_CODE:
            raise Stopped(self.reason)

    def _repeat(self, number: int) -> None:
        """A user's code may wait for ever for workers that the same signal has killed, and then
        again for a lock that one of them held."""
        while not self._has_left.wait(_REPEAT_SECONDS):
            signal_main_thread(number)

    def release_fork(self) -> None:
        """A user's forked worker can be ended as in any program. It outlives a warning, since a
        pool cannot shut down once a worker has died with the pool's lock."""
        self.interrupts_user_code = False
        for number in ENDING_SIGNALS:
            signal.signal(number, self._handlers[number])

    def stopped(self, reason: str) -> Stopped:
        """What to raise for a reason. If that is a signal, whoever catches it must handle it."""
        self._is_handled = reason != TIME_LIMIT
        return Stopped(reason)

    def poll(self) -> None:
        if self.time_limit and time.monotonic() - self.began > self.time_limit:
            self.reason = self.reason or TIME_LIMIT
        if self.reason:
            raise self.stopped(self.reason)


class _ThisThread(threading.local):
    poll: Callable[[], None] | None = None


_this_thread = _ThisThread()


@contextlib.contextmanager
def polling(check: Callable[[], None]) -> Iterator[None]:
    """Have each `poll` of this thread call `check`, which may raise Stopped."""
    before, _this_thread.poll = _this_thread.poll, check
    try:
        yield
    finally:
        _this_thread.poll = before


def poll() -> None:
    """A safe point in long work, at which a run can stop. Outside a run it does nothing."""
    if _this_thread.poll:
        _this_thread.poll()


def wait_or_stop(work: Callable[[], Result]) -> Result:
    """Do work that has no safe points, such as compiling, on a thread that a stop leaves behind."""
    return background.wait_or_stop(work, poll)


def _innermost_own_module(frame: FrameType | None) -> str:
    while frame:
        module = str(frame.f_globals.get("__name__"))
        if module.partition(".")[0] in _OWN_PACKAGES:
            return module
        frame = frame.f_back
    return ""


def _release_fork() -> None:
    while _entered:
        _entered.pop().release_fork()


_entered: list[Stop] = []  # A policy may start a run of its own.
at_fork_without_signals(_release_fork, is_needed=lambda: bool(_entered))
