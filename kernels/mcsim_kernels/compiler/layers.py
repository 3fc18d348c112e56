"""Start Numba's threading layer, and leave the rest of the process as it was."""

import contextlib
import ctypes
import importlib
import multiprocessing
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba

from mcsim_kernels.background import wait_or_stop
from mcsim_kernels.system_calls import at_fork

_TBB_LIBRARIES = ("lib/libtbb.so.12", "lib/libtbb.12.dylib", "Library/bin/tbb12.dll")
# An idle thread of GNU OpenMP spins for 300,000 turns, on a core that the writer could use.
_SPINS = "3000"
_PAUSE_SOFTLY = 1  # omp_pause_soft


def running() -> str:
    """The layer's name: tbb, omp or workqueue. Empty until it is started."""
    try:
        return str(numba.threading_layer())
    except ValueError:
        return ""


def start() -> bool:
    """False if only the main thread may do it. Raises ValueError if Numba has no such layer, and
    RuntimeError if the system has no threads to give."""
    is_main = threading.current_thread() is threading.main_thread()
    is_tbb = _would_be_tbb()
    if is_tbb and not is_main and _chosen() != "default":
        return False
    _check_threads_can_start()
    with _start_method_left_open(), _brief_spinning():
        if is_tbb and is_main:
            numba.get_num_threads()
        else:
            # OpenMP sets the thread count of the thread that starts it, which PyTorch takes for
            # its own. Under OMP_PROC_BIND, loading it pins that thread to one CPU.
            with _tbb_last():
                wait_or_stop(numba.get_num_threads)
    if running() == "omp":
        _keep_forks_working()
    return True


def _chosen() -> str:
    return str(numba.config.THREADING_LAYER).lower()


def _would_be_tbb() -> bool:
    if _chosen() in ("omp", "workqueue"):
        return False
    if _chosen() == "default" and numba.config.THREADING_LAYER_PRIORITY[0] != "tbb":
        return False
    places = [Path(library).name for library in _TBB_LIBRARIES]
    if _chosen() != "default":  # pip puts it where Numba does not look. Once loaded, it is found.
        places += [str(Path(sys.prefix, library)) for library in _TBB_LIBRARIES]
    for place in places:
        with contextlib.suppress(OSError):
            ctypes.CDLL(place)
            return True
    return False


@contextlib.contextmanager
def _tbb_last() -> Iterator[None]:
    before = numba.config.THREADING_LAYER_PRIORITY
    numba.config.THREADING_LAYER_PRIORITY = sorted(before, key=lambda layer: layer == "tbb")
    try:
        yield
    finally:
        numba.config.THREADING_LAYER_PRIORITY = before


def _check_threads_can_start() -> None:
    """Where the system refuses a thread, OpenMP ends the process and workqueue hangs."""
    done = threading.Event()
    threads = []
    try:
        for _ in range(numba.config.NUMBA_NUM_THREADS):
            thread = threading.Thread(target=done.wait, name="mcsim-probe")
            thread.start()
            threads.append(thread)
    finally:
        done.set()
        for thread in threads:
            thread.join()


@contextlib.contextmanager
def _start_method_left_open() -> Iterator[None]:
    """Numba makes a lock between processes, which fixes multiprocessing's start method, needs
    /dev/shm, and can start a process to track it. The start needs no such lock."""
    with contextlib.suppress(ImportError, AttributeError):
        module: Any = importlib.import_module("numba.np.ufunc.parallel")
        if module._backend_init_process_lock is None:
            module._backend_init_process_lock = contextlib.nullcontext()
    was_open = multiprocessing.get_start_method(allow_none=True) is None
    try:
        yield
    finally:
        if was_open:
            multiprocessing.set_start_method(None, force=True)


@contextlib.contextmanager
def _brief_spinning() -> Iterator[None]:
    """GNU OpenMP reads its settings once, when it is loaded."""
    if "GOMP_SPINCOUNT" in os.environ or "OMP_WAIT_POLICY" in os.environ:
        yield
        return
    os.environ["GOMP_SPINCOUNT"] = _SPINS
    try:
        yield
    finally:
        del os.environ["GOMP_SPINCOUNT"]


def _keep_forks_working() -> None:
    """Had mcsim not started GNU OpenMP, a forked child could run parallel code of its own. It
    still can if the idle threads end before the fork, and Numba is told of the new process."""
    with contextlib.suppress(ImportError, AttributeError, OSError):
        layer: Any = importlib.import_module("numba.np.ufunc.omppool")
        if layer.openmp_vendor != "GNU":
            return
        # A copy that PyTorch has loaded for all takes the place of Numba's own.
        library = ctypes.CDLL(None)
        if not hasattr(library, "GOMP_parallel"):
            library = ctypes.CDLL(layer.__file__)
        end_idle_threads = library.omp_pause_resource_all
        adopt = ctypes.CFUNCTYPE(None, ctypes.c_int)(layer.launch_threads)
        at_fork(
            before=lambda: end_idle_threads(_PAUSE_SOFTLY),
            after_in_child=lambda: adopt(numba.config.NUMBA_NUM_THREADS),
        )
