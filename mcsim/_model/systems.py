"""Parameters and schemes as the records that the kernels take."""

import math
import struct
from collections import namedtuple
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np

from mcsim_kernels.array_types import Floats, Record
from mcsim_kernels.problem.constants import CONSTANTS, INPUTS, NODE_CONSTANTS, SETTINGS, work_out
from mcsim_kernels.problem.system import (
    RELAY_DVFS,
    SYSTEM,
    USERS_DVFS,
    WIRES,
    has_fixed_cpus_solver,
    is_feasible,
)
from .schemes import scheme_of

UNIT_MEAN_GAINS = {"mean_gain_1": 1.0, "mean_gain_2": 1.0}  # For gains that are used as they are.
Columns = Mapping[str, Any]  # Each parameter as a number, or as an array of shape (point, 1).

# Scenarios are made inside other people's loops, so these are the quickest that Python has.
_GIVEN = (*INPUTS, "dvfs")
_Inputs = namedtuple("_Inputs", _GIVEN)  # type: ignore[misc]
_Settings, _Constants, _Node = (
    type("Fields", (), {"__slots__": names})
    for names in (SETTINGS, (*CONSTANTS, "nodes"), NODE_CONSTANTS)
)
_of_inputs, _of_settings = itemgetter(*_GIVEN), attrgetter(*SETTINGS)
_of_constants, _of_node = attrgetter(*CONSTANTS), attrgetter(*NODE_CONSTANTS)
_FLOAT_COUNT = len(SETTINGS) + len(INPUTS) + len(CONSTANTS) + 3 * len(NODE_CONSTANTS)
_PACKED = struct.Struct(f"={len(WIRES)}q{_FLOAT_COUNT}dq")  # `SYSTEM` up to its addresses
# A system as the statistics read it. Two or three values are those of user 1, user 2 and the relay.
_READABLE = np.dtype(
    [
        *((name, float) for name in (*CONSTANTS, "least_shared", "most_shared")),
        *((name, float, 2) for name in ("bits", "snr")),
        *((name, float, 3) for name in ("cpu", "switching", "peak", "weight", "circuit")),
        ("is_adjustable", float, 3),
    ]
)


def columns_of(points: Sequence[Mapping[str, float]]) -> Columns:
    return {name: np.array([p[name] for p in points])[:, None] for name in _GIVEN}


def _floats(
    p: Columns, least_share: Any, most_share: Any, is_binary: Any
) -> tuple[tuple[Any, ...], Any]:
    """The values that follow the wires in `SYSTEM`, in its order, and whether it is hopeless."""
    inputs: Any = _Inputs._make(_of_inputs(p))
    settings, s = _Settings(), _Constants()
    settings.least_share, settings.most_share = least_share, most_share
    settings.is_binary = is_binary
    settings.users_have_dvfs = inputs.dvfs // USERS_DVFS % 2
    settings.relay_has_dvfs = inputs.dvfs // RELAY_DVFS % 2
    s.nodes = first, second, relay = _Node(), _Node(), _Node()
    relay.bits = relay.load = relay.snr = 0.0
    work_out(s, inputs, settings)
    nodes = _of_node(first) + _of_node(second) + _of_node(relay)
    values = _of_settings(settings) + inputs[: len(INPUTS)] + _of_constants(s) + nodes
    return values, 1 - is_feasible(s.deadline, s.shortest_deadline)


@np.errstate(all="ignore")
def system_records(columns: Columns, schemes: Sequence[str]) -> Record:
    """Records of shape (point, scheme), without wires or addresses."""
    kinds = [(*kind.shares, kind.method == "binary") for kind in map(scheme_of, schemes)]
    shape = len(columns["dvfs"]), len(schemes)
    words = np.zeros((*shape, SYSTEM.itemsize // 8))
    floats, is_infeasible = _floats(columns, *np.array(kinds, float).T)
    for place, values in enumerate(floats, len(WIRES)):
        words[..., place] = values
    systems = words.view(SYSTEM).reshape(shape)
    systems["is_infeasible"] = is_infeasible
    return systems


def unwired_systems(points: Sequence[Mapping[str, float]], schemes: Sequence[str]) -> Record:
    """Records of shape (point, scheme) that can be read, but not solved. Needs no Numba."""
    systems = system_records(columns_of(points), schemes)
    table, constants = np.zeros(systems.shape, _READABLE), systems["lanes"]
    for name in CONSTANTS:
        table[name] = constants[name]
    for name in set(NODE_CONSTANTS).intersection(_READABLE.names or ()):
        table[name] = constants["nodes"][name][..., : table[name].shape[-1]]
    table["least_shared"] = constants["max_shared_bits"] * systems["least_share"]
    table["most_shared"] = constants["max_shared_bits"] * systems["most_share"]
    for node, name in enumerate(("users_have_dvfs", "users_have_dvfs", "relay_has_dvfs")):
        table["is_adjustable"][..., node] = systems[name]
    return table


def is_fast_case(columns: Columns, varying: Collection[str]) -> Any:
    """The names that vary decide, and never their values, so that all draws get one solver."""
    return has_fixed_cpus_solver(
        {**columns, **dict.fromkeys(varying, math.nan)} if varying else columns
    )


@cache
def wires(method: str, solver: str, is_fast: bool, is_wide: bool) -> tuple[int, ...]:
    """The values of `WIRES`, with `is_wide` for a system for each draw. Compiles what they need."""
    from mcsim_kernels.dispatch import wiring

    found = wiring(method, solver, is_fast, is_wide)
    if is_wide:
        from mcsim_kernels.driver import varying

        found["widen"] = varying.address()
    return tuple(found.get(name, 0) for name in WIRES)


def wired_system(
    point: Mapping[str, Any],
    scheme: str,
    solver: str,
    method: str = "",
    varying: Collection[str] = (),
) -> Record:
    """One record, with its solver compiled. `method` takes the place of the scheme's own.

    Inputs that are `varying` make it a system for each draw. The caller gives it their addresses.
    """
    kind = scheme_of(scheme)
    numbers = {**point, **dict.fromkeys(varying, 1.0)} if varying else point
    floats, is_infeasible = _floats(numbers, *kind.shares, kind.method == "binary")
    wiring = wires(method or kind.method, solver, bool(is_fast_case(point, varying)), bool(varying))
    packed = _PACKED.pack(*wiring, *floats, 0 if varying else is_infeasible)
    return np.frombuffer(bytearray(packed.ljust(SYSTEM.itemsize, b"\0")), SYSTEM)


def row_addresses(rows: Floats, count: int) -> list[int]:
    """Where each row starts. The caller keeps the array alive while the kernels read it."""
    start = _address(rows, count)
    return [start + row * rows.strides[0] for row in range(len(rows))]


def input_addresses(values: Mapping[str, Floats], count: int) -> list[int]:
    """A system's field `varying`."""
    return [_address(values[name], count) if name in values else 0 for name in INPUTS]


def _address(rows: Floats, count: int) -> int:
    """A kernel cannot check what lies at an address."""
    is_contiguous = rows.strides[-1] == rows.itemsize or count <= 1
    if rows.dtype != np.float64 or rows.shape[-1] != count or not is_contiguous:
        raise ValueError(f"the kernels need contiguous rows of {count} float64")
    return int(rows.ctypes.data)
