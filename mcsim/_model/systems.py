"""Parameters and schemes as the records that the kernels take: `SYSTEM` in problem/system.py."""

import math
import struct
from collections import namedtuple
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

import numpy as np

from mcsim._base.cpus import default_threads
from mcsim_kernels.array_types import Floats, Record
from mcsim_kernels.background import shielded
from mcsim_kernels.problem.constants import (
    CONSTANTS,
    INPUTS,
    NODE_CONSTANTS,
    NODE_COUNT,
    SETTINGS,
    work_out,
)
from mcsim_kernels.problem.system import (
    RELAY_DVFS,
    SYSTEM,
    USERS_DVFS,
    SolverChoice,
    has_fixed_cpus_solver,
    is_feasible,
)
from .schemes import OPTIMAL_SOLVER, scheme_of

UNIT_MEAN_GAINS = {"mean_gain_1": 1.0, "mean_gain_2": 1.0}  # For gains that are used as they are.
Columns = Mapping[str, Any]  # Each parameter as a number, or as an array of shape (point, 1).

# Scenarios are made inside other people's loops, so a record is filled by the quickest means that
# Python has: slots, getters for many names at once, and one `struct`.
_PARAMETER_NAMES = (*INPUTS, "dvfs")
_Inputs = namedtuple("_Inputs", _PARAMETER_NAMES)  # type: ignore[misc]


class _Settings:
    __slots__ = SETTINGS


class _Constants:
    __slots__ = (*CONSTANTS, "nodes")


class _Node:
    __slots__ = NODE_CONSTANTS


_get_inputs = itemgetter(*_PARAMETER_NAMES)
_get_settings = attrgetter(*SETTINGS)
_get_constants = attrgetter(*CONSTANTS)
_get_node = attrgetter(*NODE_CONSTANTS)

# `SYSTEM` has the integers of a `SolverChoice`, these floats, `is_infeasible`, and addresses.
_CHOICE_COUNT = len(SolverChoice._fields)
_FLOAT_COUNT = len(SETTINGS) + len(INPUTS) + len(CONSTANTS) + NODE_COUNT * len(NODE_CONSTANTS)
_UP_TO_ADDRESSES = struct.Struct(f"={_CHOICE_COUNT}q{_FLOAT_COUNT}dq")


def columns_of(points: Sequence[Mapping[str, float]]) -> Columns:
    return {name: np.array([point[name] for point in points])[:, None] for name in _PARAMETER_NAMES}


def _floats(
    parameters: Columns, least_share: Any, most_share: Any, is_binary: Any
) -> tuple[tuple[Any, ...], Any]:
    """The floats of `SYSTEM` in its order, and `is_infeasible`. Each may be an array."""
    inputs: Any = _Inputs._make(_get_inputs(parameters))
    settings: Any = _Settings()
    settings.least_share = least_share
    settings.most_share = most_share
    settings.is_binary = is_binary
    settings.users_have_dvfs = inputs.dvfs // USERS_DVFS % 2
    settings.relay_has_dvfs = inputs.dvfs // RELAY_DVFS % 2

    s: Any = _Constants()
    s.nodes = _Node(), _Node(), _Node()
    user_1, user_2, relay = s.nodes
    relay.bits = relay.load = relay.snr = 0.0
    work_out(s, inputs, settings)

    nodes = _get_node(user_1) + _get_node(user_2) + _get_node(relay)
    floats = _get_settings(settings) + inputs[: len(INPUTS)] + _get_constants(s) + nodes
    return floats, 1 - is_feasible(s.deadline, s.shortest_deadline)


@np.errstate(all="ignore")
def system_records(columns: Columns, schemes: Sequence[str]) -> Record:
    """Records of shape (point, scheme), which have no solvers or addresses yet."""
    kinds = [scheme_of(name) for name in schemes]
    least_shares, most_shares = np.array([kind.shares for kind in kinds], float).T
    are_binary = np.array([kind.solved_by == "binary" for kind in kinds], float)
    floats, is_infeasible = _floats(columns, least_shares, most_shares, are_binary)

    shape = len(columns["dvfs"]), len(schemes)
    systems = np.zeros(shape, SYSTEM)
    as_floats = systems[..., None].view(float)
    for place, values in enumerate(floats, _CHOICE_COUNT):
        as_floats[..., place] = values
    systems["is_infeasible"] = is_infeasible
    return systems


def suits_fixed_cpus(columns: Columns, varying: Collection[str]) -> Any:
    """Whether the solver `fixed_cpus` applies. The names that vary decide, and never their values,
    so that all draws get one solver."""
    if varying:
        columns = {**columns, **dict.fromkeys(varying, math.nan)}
    return has_fixed_cpus_solver(columns)


def optimal_solver(solver: str, is_fixed_cpus: bool) -> str:
    """The name in `dispatch.SOLVERS` for a user's `solver`, which is exact or grid."""
    if solver == "grid":
        return "paper"
    return "fixed_cpus" if is_fixed_cpus else "general"


class SolverNeeds(NamedTuple):
    """What decides the kernels that a system calls."""

    solved_by: str | None  # as in `SchemeKind`, or None to find the outages alone
    optimal: str  # the system's `optimal_solver`, which a scheme that does not call it ignores
    is_wide: bool  # whether each draw has a system of its own
    has_delay_weight: bool

    @property
    def solver(self) -> str | None:
        return self.optimal if self.solved_by == OPTIMAL_SOLVER else self.solved_by

    def steps(self) -> dict[str, Callable[[], int]]:
        """For each address in a `SolverChoice`, what loads or compiles its kernel."""
        from mcsim_kernels import dispatch

        parts = dispatch.parts_for(self.solver, self.optimal, self.has_delay_weight)
        steps: dict[str, Callable[[], int]]
        steps = {field: dispatch.PartToCompile(x, self.is_wide) for field, x in parts.items()}
        if self.is_wide:
            from mcsim_kernels.driver.varying import widen_address

            steps["widen"] = widen_address
        return steps


@cache
def choose_solvers(needs: SolverNeeds) -> SolverChoice:
    from mcsim_kernels.dispatch import SOLVERS

    fields: dict[str, Any] = {field: step() for field, step in needs.steps().items()}
    if needs.solver is not None:
        fields["share_chosen_by"] = SOLVERS[needs.solver].share_chosen_by
        fields["times_are_given"] = SOLVERS[needs.solver].times_are_given
        fields["has_delay_weight"] = needs.has_delay_weight
    return SolverChoice(**fields)


@cache
def _compile_kernels(needs: SolverNeeds, is_one_block: bool, threads: int | None) -> None:
    cores = threads or default_threads()

    def import_and_compile() -> None:
        from mcsim_kernels.compiler.children import compile_together

        if is_one_block:
            from mcsim_kernels.driver.one_block import compile_solve_one_block as compile_driver
        else:
            from mcsim_kernels.driver.simulate import compile_simulate as compile_driver

        compile_together([compile_driver, *needs.steps().values()], cores)

    shielded(import_and_compile)


def solvable_system(
    point: Mapping[str, Any],
    scheme: str,
    solver: str,
    solved_by: str = "",
    varying: Collection[str] = (),
    is_one_block: bool = False,
    threads: int | None = 1,
) -> Record:
    """An array of one record, with its solvers compiled. `solved_by` overrides the scheme's own.

    Inputs that are `varying` make it a system for each draw. The caller gives it their addresses.
    Its driver, `solve_one_block` or else `simulate`, is compiled beside the solvers.
    """
    kind = scheme_of(scheme)
    is_wide = bool(varying)
    optimal = optimal_solver(solver, suits_fixed_cpus(point, varying))
    has_delay_weight = "delay_weight" in varying or bool(point["delay_weight"] > 0)
    needs = SolverNeeds(solved_by or kind.solved_by, optimal, is_wide, has_delay_weight)
    _compile_kernels(needs, is_one_block, threads)
    choice = choose_solvers(needs)
    if is_wide:  # The kernels work out each draw's constants, so any number will do here.
        point = {**point, **dict.fromkeys(varying, 1.0)}
    floats, is_infeasible = _floats(point, *kind.shares, kind.solved_by == "binary")
    packed = _UP_TO_ADDRESSES.pack(*choice, *floats, 0 if is_wide else is_infeasible)
    return np.frombuffer(bytearray(packed.ljust(SYSTEM.itemsize, b"\0")), SYSTEM)


# The caller of any of the following keeps the rows alive while the kernels read them.
def row_addresses(rows: Floats, count: int) -> list[int]:
    """Where each row of `count` trials starts."""
    start = _address(rows, count)
    return [start + row * rows.strides[0] for row in range(len(rows))]


def input_addresses(values: Mapping[str, Floats], count: int) -> list[int]:
    """A system's field `varying`."""
    return [_address(values[name], count) if name in values else 0 for name in INPUTS]


def give_decisions(system: Record, decisions: Floats, count: int) -> None:
    """Have a system read a row of shares, and perhaps a row for each sending slot's times."""
    shares, *times = row_addresses(decisions, count)
    system["given_shares"] = shares
    if times:
        system["given_times"] = times


def give_outcomes(system: Record, outcomes: Floats, count: int) -> None:
    """Have a system take what a user's solver has found, and solve nothing."""
    from mcsim_kernels.driver.outcomes import load_outcomes_address

    system["load_outcomes"] = load_outcomes_address()
    system["given_outcomes"][: len(outcomes)] = row_addresses(outcomes, count)


def _address(rows: Floats, count: int) -> int:
    """A kernel cannot check what lies at an address."""
    is_contiguous = rows.strides[-1] == rows.itemsize or count <= 1
    if rows.dtype != np.float64 or rows.shape[-1] != count or not is_contiguous:
        raise ValueError(f"the kernels need contiguous rows of {count} float64")
    return int(rows.ctypes.data)
