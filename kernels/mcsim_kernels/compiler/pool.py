"""When the `prange` loop may have Numba's threads.

The pool belongs to the whole process, and each layer has a way to end it. Workqueue aborts when
two threads enter, GNU OpenMP hangs or aborts in a forked child, and TBB can hang at exit or in
a fork once a thread other than the main one has used it. Wherever that could happen, the
caller's thread computes instead.
"""

import contextlib
import importlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numba

from mcsim_kernels import warn_once
from mcsim_kernels.background import shielded
from mcsim_kernels.system_calls import affinity_kept, at_fork, cpu_affinity, has_loaded, is_forked
from . import layers
from .jit import compiler_lock

_HARMLESS_THREADS = ("mcsim", "tqdm")  # By their names. These run no parallel kernel.


class Pool:
    """`load` loads or compiles the loop, which Numba can do only once the pool is started."""

    def __init__(self, load: Callable[[], object]) -> None:
        self._load = load
        self._has_other_users = False  # Code other than mcsim's has parallel kernels.
        self._this_thread = threading.local()
        self._reset()
        at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._busy = threading.RLock()
        self._is_started = self._is_loaded = False
        self.obstacle = ""  # Why this process will never use the pool.

    def start(self) -> bool:
        """Start the threads if that is safe, and say whether they run. It takes milliseconds."""
        if self._is_started or self.obstacle:
            return self._is_started
        with compiler_lock:  # Nobody else loads a parallel kernel meanwhile.
            if not self._is_started:
                self._start()
        return self._is_started

    def _start(self) -> None:
        if is_forked() and (layers.running() or has_loaded("libgomp")):
            self.obstacle = "this process is a fork, and may have inherited a pool"
            return
        self._has_other_users = bool(layers.running())
        try:
            self._is_started = self._has_other_users or layers.start()
        except (ValueError, RuntimeError) as error:
            self.obstacle = str(error).splitlines()[0].rstrip(".")
            warn_once(f"mcsim computes on one thread, as Numba's cannot start: {self.obstacle}")
        if layers.running() == "workqueue":
            self._watch_for_other_users()

    def _watch_for_other_users(self) -> None:
        """Numba makes sure of its pool whenever it compiles or loads a parallel kernel."""
        try:
            module: Any = importlib.import_module("numba.np.ufunc.parallel")
            launch = module._launch_threads
        except (ImportError, AttributeError):
            self._has_other_users = True
            return

        def launch_and_note() -> None:
            is_setting = sys._getframe(1).f_code.co_name.endswith(("num_threads", "chunksize"))
            if not is_setting and not getattr(self._this_thread, "is_loading", False):
                with self._busy:  # The new user waits for a loop that is under way.
                    self._has_other_users = True
            launch()

        module._launch_threads = launch_and_note

    def prepare(self) -> bool:
        """Start the threads and load the loop, and say whether it can run."""
        if not self._is_loaded and self.start():
            shielded(self._load_loop)
        return self._is_loaded

    def _load_loop(self) -> None:
        with self._thread_flag("is_loading", True):
            self._load()
        self._is_loaded = True

    @contextlib.contextmanager
    def _thread_flag(self, name: str, value: bool) -> Iterator[None]:
        before = getattr(self._this_thread, name, False)
        setattr(self._this_thread, name, value)
        try:
            yield
        finally:
            setattr(self._this_thread, name, before)

    def spared(self, is_spared: bool) -> contextlib.AbstractContextManager[None]:
        """Keep this thread's work off the pool, where it is too small to gain from threads."""
        return self._thread_flag("is_spared", is_spared)

    def _is_unsafe_now(self) -> bool:
        layer = layers.running()
        if layer == "tbb":
            return threading.current_thread() is not threading.main_thread()
        if layer != "workqueue" or not self._has_other_users:
            return False
        # Workqueue cannot be asked whether it is busy, so any other thread may be in it.
        others = set(threading.enumerate()) - {threading.current_thread()}
        return any(not thread.name.startswith(_HARMLESS_THREADS) for thread in others)

    @contextlib.contextmanager
    def threads(self, wanted: int) -> Iterator[int]:
        """Reserve the pool, and give the number of threads that the loop will have. With 1, the
        loop must not be entered."""
        if wanted <= 1 or getattr(self._this_thread, "is_spared", False):
            yield 1
            return
        count = _within_pool(wanted)
        if count == 1 or not self.prepare():
            yield 1
            return
        busy = self._busy
        try:
            if busy.acquire(blocking=False) and not self._is_unsafe_now():
                # Pinned by OMP_PROC_BIND, the caller would have one CPU for all that follows.
                with _thread_count(count), affinity_kept():
                    yield count
            else:
                yield 1
        finally:
            with contextlib.suppress(RuntimeError):  # Another thread has it.
                busy.release()


def _within_pool(wanted: int) -> int:
    size: int = numba.config.NUMBA_NUM_THREADS
    if size < wanted and size < cpu_affinity(0):
        warn_once(f"NUMBA_NUM_THREADS={size} allows fewer threads than were asked for; unset it")
    return min(wanted, size)


@contextlib.contextmanager
def _thread_count(count: int) -> Iterator[None]:
    """Numba keeps these settings for each thread, so no other thread sees them change."""
    before = numba.get_num_threads()
    try:
        numba.set_num_threads(count)
        with numba.parallel_chunksize(0):
            yield
    finally:
        numba.set_num_threads(before)
