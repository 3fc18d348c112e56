"""The order in which the two exact solvers try a draw: quickly, thoroughly, and by the fallback."""

from collections.abc import Callable

from mcsim_kernels.array_types import Record
from mcsim_kernels.compiler.intrinsics import call_compiled
from mcsim_kernels.compiler.jit import part
from mcsim_kernels.problem.block import count_unsolved

Kernel = Callable[[Record, Record, bool], None]


def solver_from(attempt: Kernel, name: str) -> Kernel:
    """A solver made of the stage `attempt(block, system, is_thorough)`.

    An attempt solves the lanes whose result it can prove optimal, and leaves the others unsolved.
    The solver's machine code is cached under `name`, so no two solvers may have the same one.
    """

    def solve(block: Record, system: Record, may_defer: bool) -> None:
        attempt(block, system, False)
        if may_defer:  # The caller gathers the few unsolved draws into a block of their own.
            return
        if count_unsolved(block):
            attempt(block, system, True)
        if count_unsolved(block):
            call_compiled(system.fallback, (block, system, may_defer))

    solve.__name__ = name
    return part(solve)
