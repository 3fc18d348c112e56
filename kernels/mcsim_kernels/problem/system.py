"""The record of one system and scheme. Imports no Numba.

A kernel reads the constants of lane i through `s = lane(system, i)`. In `SYSTEM` all lanes have the
same ones. In a wide system, which `driver/varying.py` fills for each block, each has its own.
"""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .constants import CONSTANTS, INPUTS, NODE_CONSTANTS, SETTINGS

LANES = 128
# A deadline within rounding of its limit leaves no time to transmit.
ROUNDING = 1 + 4 * sys.float_info.epsilon
# A user's decision that oversteps the deadline or a slot's greatest rate by this fraction meets
# it, and its share may be short by float32's last digit. See docs/model.md.
DECISION_SLACK, SHARE_ROUNDING = 1e-6, 2.0**-23
NEAR_MISS = 1e-3  # An outage that oversteps by less is counted as one.
USERS_DVFS, RELAY_DVFS = 1, 2  # The bits of the parameter dvfs.
# `decisions` is the number of rows that a user decides, or else one of these.
NO_DECISIONS, SOLVERS_DECIDE = 0, -1

# The addresses of the parts that solve a system, and who chooses its m: see `methods`.
WIRES = ("solve_block", "widen", "solver", "inner_solver", "fallback", "decisions")
_SOLVERS_FIELDS = [*((name, np.int64) for name in WIRES), *((name, float) for name in SETTINGS)]
_ROW = 8 * LANES


def _spaced(names: Sequence[str], step: int, **records: Any) -> np.dtype:
    """Numbers that lie `step` bytes apart, and then records."""
    fields, end = {name: (float, step * n) for n, name in enumerate(names)}, step * len(names)
    for name, kind in records.items():
        fields[name], end = (kind, end), end + np.dtype(kind).itemsize
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype({"names": [*fields], "formats": formats, "offsets": offsets, "itemsize": end})


SYSTEM = np.dtype(
    [
        *_SOLVERS_FIELDS,
        ("inputs", float, (len(INPUTS),)),
        ("lanes", _spaced(CONSTANTS, 8, nodes=(_spaced(NODE_CONSTANTS, 8), (3,)))),
        ("is_infeasible", np.int64),  # Every draw is an outage, so that none is solved.
        # The addresses of its rows of float64, which have a place for each trial.
        ("links", np.int64, (4,)),  # the fading
        ("varying", np.int64, (len(INPUTS),)),  # 0 for an input that is as in `inputs`
        ("decided", np.int64, (4,)),  # the share, and perhaps the three times
    ]
)


def _wide_type() -> np.dtype:
    nodes = _spaced(NODE_CONSTANTS, _ROW), (3,)
    lanes = _spaced(CONSTANTS, _ROW, nodes=nodes, inputs=_spaced(INPUTS, _ROW))
    fields: Any = np.dtype([("lanes", lanes), *_SOLVERS_FIELDS]).fields
    # A second name for the inputs' rows, which are all filled alike.
    start = lanes.itemsize - _ROW * len(INPUTS)
    return np.dtype(fields | {"input_rows": ((float, (len(INPUTS), LANES)), start)})


WIDE_SYSTEM = _wide_type()


def is_feasible(deadline: Any, shortest: Any) -> Any:
    return deadline > shortest * ROUNDING


def has_fixed_cpus_solver(p: Mapping[str, Any]) -> Any:
    """Whether the system is the paper's but for its constants. The values may be arrays, and NaN
    stands for one that varies, and so may be 0 or not."""
    has_weights = (p["user_weight_1"] > 0) & (p["user_weight_2"] > 0) & (p["relay_weight"] > 0)
    return has_weights & (p["dvfs"] + p["user_circuit_power"] + p["relay_circuit_power"] == 0)
