"""Check what a user's solver has returned, and lay it out as the kernels read it."""

from functools import partial
from typing import Any

import numpy as np

from mcsim._base.arrays import as_array
from mcsim_kernels.array_types import Floats
from mcsim_kernels.problem.outputs import (
    GIVEN_COLUMNS,
    GIVEN_COST,
    GIVEN_DELAY,
    GIVEN_ENERGY,
    GIVEN_ROWS,
    GIVEN_STATUS,
    INFEASIBLE,
    NOT_CONVERGED,
    OPTIMAL,
    OUTPUTS,
    OVERFLOW,
    STATUSES,
)
from .allocation import COLUMNS_OF, Allocation
from .decisions import DecisionError, real_numbers, refuse_unless

_ROUNDING_OF_A_POWER = 1e-6  # in W, by which a numerical solver may miss 0


def _array(values: Any, name: str, unit: str, shape: tuple[int, ...]) -> Floats:
    array = real_numbers(values, name, partial(as_array, unit=unit, ndim=len(shape)))
    if array.dtype.kind == "b":
        raise DecisionError(f"{name} must be real numbers, not bool")
    if array.shape != shape:
        raise DecisionError(f"{name} must have shape {shape}, not {array.shape}")
    return array


def _take_columns(allocation: Allocation, columns: Floats) -> None:
    for output in OUTPUTS:
        rows = columns[COLUMNS_OF[output.name]]
        values = getattr(allocation, output.name)
        if values is None:
            rows[:] = np.nan
        else:
            rows[:] = _array(values, output.name, output.unit, rows.T.shape).T
    # The histograms of powers have no sign. A level in dBm would pass for a power.
    powers = columns[COLUMNS_OF["power"]]
    if np.fmin.reduce(powers, axis=None) < -_ROUNDING_OF_A_POWER:
        is_negative = powers.T < -_ROUNDING_OF_A_POWER
        refuse_unless(~is_negative, powers.T, "power must be at least 0, in W")


def _take_status(given: Any, status: Floats) -> None:
    status[:] = _array(given, "status", "", status.shape)
    if status.any():
        is_known = np.isin(status, range(len(STATUSES)))
        refuse_unless(is_known, status, "status must be a value of mcsim.Status")


def _judge(values: Floats, name: str, status: Floats) -> None:
    """Of the draws that count as optimal so far, inf is an outage and NaN a failure."""
    if values.min() >= 0 and values.max() < np.inf:
        return
    is_optimal = status == OPTIMAL
    refuse_unless(~(is_optimal & (values < 0)), values, f"{name} must be at least 0")
    status[is_optimal & (values == np.inf)] = INFEASIBLE
    status[is_optimal & np.isnan(values)] = NOT_CONVERGED


def outcomes_of(answer: Any, draws: int, delay_weight: Floats | float | None) -> Floats:
    """The rows from GIVEN_COST on. `delay_weight` is None in a run that has none."""
    is_allocation = isinstance(answer, Allocation)
    row_count = GIVEN_ENERGY if delay_weight is None else GIVEN_COLUMNS
    rows = np.empty((GIVEN_ROWS if is_allocation else row_count, draws))
    cost, status = rows[GIVEN_COST], rows[GIVEN_STATUS]
    status[:] = OPTIMAL

    energy, delay = answer, None
    if is_allocation:
        energy = answer.energy
        _take_columns(answer, rows[GIVEN_COLUMNS:])
        if answer.status is not None:
            _take_status(answer.status, status)
        if answer.tau is not None and delay_weight is not None:
            delay = rows[GIVEN_COLUMNS:][COLUMNS_OF["tau"]].sum(axis=0)
    elif isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]):
        energy, delay = answer

    # Adding 0 makes 0 of -0, whose sign bit no histogram has a bin for.
    np.add(_array(energy, "the energy", "J", (draws,)), 0.0, out=cost)
    _judge(cost, "the energy", status)
    if delay_weight is None:
        rows[GIVEN_ENERGY:GIVEN_COLUMNS] = np.nan
        return rows
    if delay is None:
        raise DecisionError(
            "with a delay weight it must return (energy, delay), or an Allocation with tau"
        )
    rows[GIVEN_ENERGY] = cost
    np.add(_array(delay, "the delay", "s", (draws,)), 0.0, out=rows[GIVEN_DELAY])
    _judge(rows[GIVEN_DELAY], "the delay", status)
    with np.errstate(all="ignore"):
        cost += delay_weight * rows[GIVEN_DELAY]
    status[(status == OPTIMAL) & (cost == np.inf)] = OVERFLOW
    return rows
