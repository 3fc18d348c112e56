"""The record of one system and scheme, as the kernels take it. Imports no Numba.

A kernel reads the constants of lane i through `s = lane(system, i)`. In a uniform system, `SYSTEM`,
all lanes have the same ones. In a `WIDE_SYSTEM`, which `driver/varying.py` fills for each block,
each lane has its own.
"""

import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .constants import CONSTANTS, INPUTS, NODE_CONSTANTS, NODE_COUNT, SENDING_SLOTS, SETTINGS
from .outputs import GIVEN_ROWS

LANES = 128  # The draws in a block.
# A deadline within rounding of its limit leaves no time to transmit.
ROUNDING = 1 + 4 * sys.float_info.epsilon
# A user's decision that oversteps the deadline or a slot's greatest rate by this fraction meets
# it. See docs/model.md.
DECISION_SLACK = 1e-6
SHARE_ROUNDING = 2.0**-23  # A user's share may be short by float32's last digit.
NEAR_MISS = 1e-3  # An outage that oversteps a limit by less is counted as a near miss.
USERS_DVFS, RELAY_DVFS = 1, 2  # The bits of the parameter dvfs.
H1F, H2F, H1B, H2B = range(4)  # The links: forward from each user, and backward to each.

# Who chooses the share.
BY_SOLVER = 0  # It finds the best one in the scheme's range, which may be a single share.
BY_SCHEME = 1  # It tries shares of its own, and has its inner solver find the times for each.
BY_USER = 2  # A policy, or the caller of `evaluate`, gives one for each draw.


class SolverChoice(NamedTuple):
    """The first fields of a system, which say how its draws are solved. `dispatch.py` fills them.

    The first six are the addresses of compiled parts, or 0 for none.
    """

    solve_block: int  # takes a block from its gains to its outputs
    widen: int = 0  # loads a block, if the system has inputs that vary
    solver: int = 0  # Without one, only the outages are found.
    inner_solver: int = 0  # finds the best times, if `solver` only settles the share
    deadline_solver: int = 0  # ignores the delay weight, for a solver that adds it
    fallback: int = 0  # gets the lanes that a fast solver leaves
    share_chosen_by: int = BY_SOLVER
    times_are_given: bool = False
    has_delay_weight: bool = False  # It may be 0 all the same, in some draws or in all.


_SAME_IN_ALL_LANES = [
    *((name, np.int64) for name in SolverChoice._fields),
    *((name, float) for name in SETTINGS),
]
_NUMBER_BYTES = 8
_ROW_BYTES = _NUMBER_BYTES * LANES


def _spaced(names: Sequence[str], step: int, **records: Any) -> np.dtype:
    """A record of floats that lie `step` bytes apart, and then of other records."""
    formats: list[Any] = [float] * len(names)
    offsets = [step * place for place in range(len(names))]
    end = step * len(names)
    for record in records.values():
        formats.append(record)
        offsets.append(end)
        end += np.dtype(record).itemsize
    return np.dtype(
        {"names": [*names, *records], "formats": formats, "offsets": offsets, "itemsize": end}
    )


def _uniform_type() -> np.dtype:
    node = _spaced(NODE_CONSTANTS, _NUMBER_BYTES)
    return np.dtype(
        [
            *_SAME_IN_ALL_LANES,
            ("inputs", float, (len(INPUTS),)),
            ("lanes", _spaced(CONSTANTS, _NUMBER_BYTES, nodes=(node, (NODE_COUNT,)))),
            ("is_infeasible", np.int64),  # Every draw is an outage, so that none is solved.
            # The rest are the addresses of rows of float64, with a place for each trial.
            ("links", np.int64, (4,)),  # the fading
            ("varying", np.int64, (len(INPUTS),)),  # 0 for an input that is as in `inputs`
            ("given_shares", np.int64),
            ("given_times", np.int64, (SENDING_SLOTS,)),
            ("load_outcomes", np.int64),  # the part that reads them, or 0
            ("given_outcomes", np.int64, (GIVEN_ROWS,)),  # 0 for a row that is not given
        ]
    )


def _wide_type() -> np.dtype:
    """Each constant and input is the first of a row, which has a number for each lane."""
    node = _spaced(NODE_CONSTANTS, _ROW_BYTES)
    inputs = _spaced(INPUTS, _ROW_BYTES)
    lanes = _spaced(CONSTANTS, _ROW_BYTES, nodes=(node, (NODE_COUNT,)), inputs=inputs)
    fields: Any = np.dtype([("lanes", lanes), *_SAME_IN_ALL_LANES]).fields
    # A second name for the inputs' rows, which are all filled alike.
    input_rows = (float, (len(INPUTS), LANES))
    inputs_offset = lanes.itemsize - inputs.itemsize
    return np.dtype(fields | {"input_rows": (input_rows, inputs_offset)})


SYSTEM = _uniform_type()
WIDE_SYSTEM = _wide_type()


def is_feasible(deadline: Any, shortest: Any) -> Any:
    return deadline > shortest * ROUNDING


def has_fixed_cpus_solver(parameters: Mapping[str, Any]) -> Any:
    """Whether the system is the paper's but for its constants: no DVFS, no circuit power and no
    weight of 0. The values may be arrays. NaN stands for one that varies, and so may be 0 or not.
    """
    has_weights = (
        (parameters["user_weight_1"] > 0)
        & (parameters["user_weight_2"] > 0)
        & (parameters["relay_weight"] > 0)
    )
    circuit_power = parameters["user_circuit_power"] + parameters["relay_circuit_power"]
    return has_weights & (circuit_power == 0) & (parameters["dvfs"] == 0)
