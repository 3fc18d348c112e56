"""How kernels are compiled. Every Numba option is set here.

There is no `fastmath`: it hides NaN and inf, and would let vector and scalar code round
differently. Fused multiply-adds are spelt out instead.

    inline    a function of one lane
    stage     loops over lanes or trials, called by other kernels
    part      a stage that is compiled and cached on its own, and called by its address
    entry     a kernel that Python calls
    parallel  the entry that holds the `prange` loop
"""

import contextlib
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from mcsim_kernels.background import end_if_abandoned, shielded
from mcsim_kernels.system_calls import at_fork, untouched_memory
from .cache import attach_cache
from .choice import PIPELINE

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOM_FOR_LLVM = 64 << 20  # bytes of address space


def _if_known(**options: Any) -> dict[str, Any]:
    """Those of these undocumented options that this Numba has. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


_PLAIN_OPTIONS = {"error_model": "numpy", **_if_known(no_cfunc_wrapper=True)}
_OPTIONS = _PLAIN_OPTIONS | ({"pipeline_class": PIPELINE.tuned} if PIPELINE.tuned else {})
# Inner functions allocate nothing, so they can do without reference counts.
_PART_OPTIONS = _OPTIONS | _if_known(_nrt=False)
_INNER_OPTIONS = _PART_OPTIONS | _if_known(no_cpython_wrapper=True)


def _jit(function: Function, **options: Any) -> Any:
    # Numba tells closures apart by a counter that restarts in each process. Two cached kernels
    # could then share a symbol, and one would run in place of the other. So a closure is named
    # after the kernels that it captures, and may capture nothing else.
    for cell in function.__closure__ or ():
        captured = cell.cell_contents
        function.__qualname__ += f".{captured.__module__}.{captured.py_func.__qualname__}"
    return numba.njit(function, **options)


def _with_room_for_frames(function: Callable[[Any], Any], argument: Any) -> Any:
    """CPython keeps frames in chunks of 16 kB, which it maps and unmaps whenever a call crosses
    the end of one: 150,000 times in a first run. A frame of over 512 kB gets a chunk of 1 MB."""
    return function(argument)


_with_room_for_frames.__code__ = _with_room_for_frames.__code__.replace(co_stacksize=1 << 16)


def _cached(dispatcher: Any, name: str) -> Any:
    """Keep a kernel on disk, and load or compile it where Ctrl-C cannot break in."""
    attach_cache(dispatcher, name)
    load_or_compile = dispatcher.compile

    def compile_safely(signature: Any) -> Any:
        end_if_abandoned()
        untouched_memory(_ROOM_FOR_LLVM)  # This raises where LLVM would abort the process.
        if compiler_lock._is_owned():  # Another thread would wait for it for ever.
            return load_or_compile(signature)
        return shielded(lambda: _with_room_for_frames(load_or_compile, signature))

    dispatcher.compile = compile_safely  # Numba calls it only for arguments of new types.
    return dispatcher


def inline(function: Function) -> Function:
    """A function of one lane, which dissolves into the vector loop that calls it."""
    return cast(Function, _jit(function, forceinline=True, **_INNER_OPTIONS))


def stage(function: Function) -> Function:
    """A function with loops of its own, which only other kernels call."""
    return cast(Function, _jit(function, forceinline=False, **_INNER_OPTIONS))


def entry(function: Function, name: str = "") -> Function:
    """A function that Python calls: cached on disk, and run without the GIL."""
    dispatcher = _jit(function, nogil=True, **_OPTIONS)
    return cast(Function, _cached(dispatcher, name or function.__name__))


def parallel(function: Callable[..., None]) -> Any:
    """An entry with a `prange` loop. Merely loading one starts Numba's pool: see `pool`."""
    dispatcher = _jit(function, nogil=True, parallel=True, **_PLAIN_OPTIONS)
    return _cached(dispatcher, function.__name__)


def part(function: Function) -> Function:
    """A stage that is cached on its own and called by its address, so that a run compiles only
    the parts that it needs, and each of them once."""
    dispatcher = _jit(function, **_PART_OPTIONS)
    module = function.__module__.rpartition(".")[2]
    return cast(Function, _cached(dispatcher, f"{module}.{function.__name__}"))


def address_of(function: Any, *arguments: Any) -> int:
    """Load or compile a part for arguments like these, to use with `call_compiled`."""
    signature = tuple(map(numba.typeof, arguments))
    function.compile(signature)
    compiled = function.overloads[signature]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def target() -> tuple[str, str]:
    """The CPU that kernels are compiled for, and its widest vector instructions."""
    try:
        from numba.core.registry import cpu_target

        _, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    except (ImportError, AttributeError, ValueError):
        return "a CPU that this Numba does not name", "unknown"
    levels = {"avx512f": "AVX-512", "avx2": "AVX2", "avx": "AVX", "sve": "SVE", "neon": "NEON"}
    for name, level in levels.items():
        if f"+{name}" in features.split(","):
            return cpu, level
    return cpu, "no extensions" if cpu == "generic" else "the CPU model's own"


compiler_lock: Any = threading.RLock()
with contextlib.suppress(AttributeError):
    compiler_lock = numba.core.compiler_lock.global_compiler_lock._lock
# A child that was forked while another thread compiled would find the compiler locked for ever.
at_fork(
    before=compiler_lock.acquire,
    after_in_parent=compiler_lock.release,
    after_in_child=lambda: compiler_lock._at_fork_reinit(),
)
