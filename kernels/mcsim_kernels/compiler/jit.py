"""How kernels are compiled and threaded. Every Numba option is set here.

There is no `fastmath`: it hides NaN and inf, and would let vector and scalar code round
differently. Fused multiply-adds are spelt out instead.
"""

import multiprocessing
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba._dispatcher import compute_fingerprint
from numba.core.registry import cpu_target

from mcsim_kernels.array_types import Integers
from mcsim_kernels.system_calls import at_fork
from .cache import KernelCache
from .intrinsics import call_compiled, fetch_and_increment
from .rolled import RolledLoops

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
# Inner functions allocate nothing, so they can do without reference counts.
_INNER_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True, "_nrt": False}


def _jit(function: Function, **options: Any) -> Any:
    # Numba tells closures apart by a counter that restarts in each process. Two cached kernels
    # could then share a symbol, and one would run in place of the other. So a closure is named
    # after the kernels that it captures, and may capture nothing else.
    for cell in function.__closure__ or ():
        captured = cell.cell_contents
        function.__qualname__ += f".{captured.__module__}.{captured.py_func.__qualname__}"
    return numba.njit(function, **options)


def inline(function: Function) -> Function:
    """A function of one lane, which dissolves into the vector loop that calls it."""
    return cast(Function, _jit(function, forceinline=True, **_INNER_OPTIONS))


def stage(function: Function) -> Function:
    """A function with loops of its own, which only other kernels call."""
    return cast(
        Function, _jit(function, pipeline_class=RolledLoops, forceinline=False, **_INNER_OPTIONS)
    )


def entry(function: Function, name: str = "", parallel: bool = False) -> Function:
    """A function that Python calls: cached on disk, and run without the GIL."""
    dispatcher = _jit(function, nogil=True, parallel=parallel, **_OPTIONS)
    dispatcher._cache = KernelCache(name or function.__name__)
    return cast(Function, dispatcher)


def part(function: Function) -> Function:
    """A stage that is cached on its own and called by its address, so that a run compiles only
    the parts that it needs, and each of them once."""
    dispatcher = _jit(function, pipeline_class=RolledLoops, _nrt=False, **_OPTIONS)
    dispatcher._cache = KernelCache(function.__module__.rpartition(".")[2])
    return cast(Function, dispatcher)


def address_of(function: Any, *arguments: Any) -> int:
    """Load or compile a part or an entry for arguments like these, to use with `call_compiled`."""
    signature = tuple(map(numba.typeof, arguments))
    function.compile(signature)
    compiled = function.overloads[signature]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def target() -> tuple[str, str]:
    """The CPU that kernels are compiled for, and its widest vector instructions."""
    _, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    levels = {"avx512f": "AVX-512", "avx2": "AVX2", "avx": "AVX", "sve": "SVE", "neon": "NEON"}
    found = (level for name, level in levels.items() if f"+{name}" in features.split(","))
    return cpu, next(found, "the CPU model's own" if cpu != "generic" else "no extensions")


# Numba's thread pools abort when two threads enter at once (workqueue) or after a fork (GNU
# OpenMP). So one caller at a time uses the pool, and a forked child works on its own thread.
_pool_lock = threading.Lock()
_pool_is_usable = True


def _forget_pool() -> None:
    global _pool_is_usable, _pool_lock
    _pool_lock = threading.Lock()
    try:
        numba.threading_layer()
    except ValueError:  # The parent had started no pool.
        return
    _pool_is_usable = False


# A child that was forked while another thread compiled would find the compiler locked for ever.
_compiler_lock = numba.core.compiler_lock.global_compiler_lock._lock
at_fork(
    before=_compiler_lock.acquire,
    after_in_parent=_compiler_lock.release,
    after_in_child=lambda: _compiler_lock._at_fork_reinit(),
)
at_fork(after_in_child=_forget_pool)
if multiprocessing.parent_process():  # The fork may have come before this import.
    _forget_pool()


def _work_in_threads(address: int, job: Any, count: int, workers: int, next_task: Integers) -> None:
    for worker in numba.prange(workers):
        call_compiled(address, (job, count, numba.int64(worker), next_task))


_threaded = entry(_work_in_threads, parallel=True)


class Tasks:
    """Runs `task(job, index, worker)` for every index, on a number of threads.

    The threads reach the task through its address. Naming it in the parallel loop would compile
    all of it three times more.
    """

    def __init__(self, name: str, task: Callable[[Any, int, int], None]) -> None:
        def work(job: Any, count: int, worker: int, next_task: Integers) -> None:
            # Taking tasks in turn keeps a thread that lost its core from holding up the rest.
            index = fetch_and_increment(next_task)
            while index < count:
                task(job, index, worker)
                index = fetch_and_increment(next_task)

        self.dispatcher: Any = entry(work, name)
        self._addresses: dict[bytes, int] = {}

    def __call__(self, job: Any, count: int, workers: int) -> None:
        next_task = np.zeros(1, np.int64)
        if workers == 1 or not _pool_is_usable:
            self.dispatcher(job, count, 0, next_task)
            return
        address = self._address_for(job, count, 0, next_task)
        with _pool_lock:
            callers_threads = numba.get_num_threads()
            numba.set_num_threads(min(workers, numba.config.NUMBA_NUM_THREADS))
            try:
                _threaded(address, job, count, workers, next_task)
            finally:
                numba.set_num_threads(callers_threads)

    def _address_for(self, *arguments: Any) -> int:
        # Typing a job takes a millisecond, in which all threads would wait.
        fingerprint = compute_fingerprint(arguments)
        if fingerprint not in self._addresses:
            self._addresses[fingerprint] = address_of(self.dispatcher, *arguments)
        return self._addresses[fingerprint]
