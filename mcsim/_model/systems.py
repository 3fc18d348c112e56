"""Parameters and schemes as the records that the kernels take."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mcsim_kernels.array_types import Record
from mcsim_kernels.relay.system import NO_DECISIONS, SYSTEM, constants
from .schemes import scheme_of

UNIT_MEAN_GAINS = {"mean_gain_1": 1.0, "mean_gain_2": 1.0}  # For gains that are used as they are.


def system_constants(point: Mapping[str, float], scheme: str) -> tuple[Any, ...]:
    kind = scheme_of(scheme)
    return constants(point, kind.shares, kind.method == "binary")


def unwired_systems(points: Sequence[Mapping[str, float]], schemes: Sequence[str]) -> Record:
    """Records of shape (point, scheme) that can be read, but not solved. Needs no Numba."""
    wiring = 0, 0, 0, NO_DECISIONS
    return np.array(
        [[system_constants(p, name) + wiring for name in schemes] for p in points], SYSTEM
    )


def wired_system(point: Mapping[str, float], scheme: str, solver: str, method: str = "") -> Record:
    """One record, with its solver compiled. `method` takes the place of the scheme's own."""
    from mcsim_kernels.relay.methods import wiring

    wires = wiring(point, method or scheme_of(scheme).method, solver)
    return np.array([system_constants(point, scheme) + wires], SYSTEM)
