"""Compile on several cores. Numba uses one, so child processes compile into the cache.

A step is a function of no arguments that loads or compiles some kernels. This process and its
children take steps from one queue, and it then loads from the cache what they have compiled. It
compiles whatever is still missing, so a child that fails or stalls costs only time.
"""

import contextlib
import importlib.util
import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from queue import SimpleQueue
from typing import IO, NamedTuple

import numba

from mcsim_kernels import compile_listeners
from mcsim_kernels.background import end_if_abandoned, shielded
from mcsim_kernels.system_calls import NO_WINDOW, physical_memory
from . import cache

Step = Callable[[], object]

_MOST_CHILDREN = 3  # With so many, each takes about as long as the longest step does.
_BYTES_PER_PROCESS = 500e6  # One needs up to 350 MB, and a job that exceeds its limit is killed.
_PATIENCE_SECONDS = 20.0  # with the children, once this process has no step left to take
_DYING_SECONDS = 1.0  # One that waits for a file server may not die at once.
# What the steps import. A child looks for modules only in Python's own folders and in theirs.
_PACKAGES = ("mcsim", "mcsim_kernels", "numba", "llvmlite", "numpy", "scipy", "h5py")
_CHILD = f"import sys; sys.path += sys.argv[1:]; import {__name__} as m; m.work_as_child()"
_has_children = threading.Lock()  # Callers in several threads do not each get the cores.


class _Queued(NamedTuple):
    step: Step
    is_over: threading.Event  # set once the process that took the step is done with it


def compile_together(steps: Sequence[Step], cores: int) -> None:
    """Do the steps on up to so many cores. Long ones should come early.

    The first is done here, and the others must be picklable. No child is started unless a kernel
    is missing from the cache.
    """
    shielded(lambda: _share_steps(steps, cores))


def _share_steps(steps: Sequence[Step], cores: int) -> None:
    first, *others = steps
    queue = deque(_Queued(step, threading.Event()) for step in others)
    left_to_children = list(queue)
    with _children_on_demand(queue, cores):
        first()
        while taken := _take(queue):
            taken.step()
            left_to_children.remove(taken)
        give_up = time.monotonic() + _PATIENCE_SECONDS
        for each in left_to_children:
            while not each.is_over.wait(0.05) and time.monotonic() < give_up:
                end_if_abandoned()
    for each in left_to_children:
        each.step()


def _take(queue: deque[_Queued]) -> _Queued | None:
    try:
        return queue.popleft()
    except IndexError:
        return None


@contextlib.contextmanager
def _children_on_demand(queue: deque[_Queued], cores: int) -> Iterator[None]:
    """Start them when a kernel first has to be compiled, and kill them at the end."""
    with contextlib.ExitStack() as exits:

        def start_children() -> None:
            if not _has_children.acquire(blocking=False):
                return
            exits.callback(_has_children.release)
            for _ in range(min(_children_allowed(cores), len(queue))):
                with contextlib.suppress(OSError, RuntimeError):  # no process or thread to be had
                    child = _start_child()
                    exits.callback(_end_child, child)
                    threading.Thread(
                        target=_feed, args=(child, queue), name="mcsim-feed", daemon=True
                    ).start()

        compile_listeners.append(start_children)
        try:
            yield
        finally:
            compile_listeners.remove(start_children)


def _children_allowed(cores: int) -> int:
    # In a program that embeds Python, the executable may be that program.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if not is_python or cache.folder() is None:
        return 0
    processes = min(cores, int(physical_memory() / _BYTES_PER_PROCESS))
    return min(processes - 1, _MOST_CHILDREN)


def _package_folders() -> list[str]:
    """Where this process finds `_PACKAGES`, in the order in which it looks."""
    specs = filter(None, map(importlib.util.find_spec, _PACKAGES))
    folders = [os.path.abspath(Path(spec.origin).parents[1]) for spec in specs if spec.origin]
    searched = [os.path.abspath(folder) for folder in sys.path]
    # The folder of an editable install need not be among those.
    return [folder for folder in dict.fromkeys(searched + folders) if folder in folders]


def _start_child() -> "subprocess.Popen[bytes]":
    """A new interpreter, which imports none of the user's code and inherits no MPI or threads."""
    environment = {
        "PYTHONPATH": "",
        "NUMBA_CACHE_DIR": str(numba.config.CACHE_DIR),
        "OMP_NUM_THREADS": "1",  # So it has one core, and no children of its own.
    }
    return subprocess.Popen(
        # -S leaves out sitecustomize and the like, and -P the working folder.
        [sys.executable, "-S", "-P", "-c", _CHILD, *_package_folders()],
        env=os.environ | environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        creationflags=NO_WINDOW,
    )


def _end_child(child: "subprocess.Popen[bytes]") -> None:
    child.kill()
    with contextlib.suppress(subprocess.TimeoutExpired):
        child.wait(_DYING_SECONDS)


def _feed(child: "subprocess.Popen[bytes]", queue: deque[_Queued]) -> None:
    """Give the child a step whenever it says, by an empty line, that it is idle."""
    assert child.stdin and child.stdout
    with contextlib.suppress(OSError), child.stdin, child.stdout:
        is_idle = child.stdout.readline()
        while is_idle and (taken := _take(queue)):
            try:
                pickle.dump(taken.step, child.stdin)
                child.stdin.flush()
                is_idle = child.stdout.readline()
            finally:
                taken.is_over.set()


def work_as_child() -> None:
    # On Windows, some libraries cannot be loaded while a thread waits to read standard input.
    pipe = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    steps: SimpleQueue[Step] = SimpleQueue()
    threading.Thread(target=_receive, args=(pipe, steps), daemon=True).start()
    try:
        while True:
            print(flush=True)
            step = steps.get()
            step()
    finally:
        os._exit(1)  # A normal exit would wait for the thread that reads the pipe.


def _receive(pipe: IO[bytes], steps: SimpleQueue[Step]) -> None:
    """However the parent ends, its end of the pipe closes, and this process ends at once."""
    try:
        while True:
            steps.put(pickle.load(pipe))
    finally:
        os._exit(0)
