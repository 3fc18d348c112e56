"""The allocations of a single draw, side by side."""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from mcsim._base.units import show
from mcsim._model.allocation import Allocation, Status
from mcsim._model.scenario import Scenario, numbers
from mcsim._model.schemes import is_built_in
from mcsim._model.systems import columns_of, system_records
from mcsim._stats.statistics import unit_of
from mcsim_kernels.array_types import Floats
from mcsim_kernels.problem.outputs import COLUMNS, OUTPUTS, STATUSES
from mcsim_kernels.problem.system import is_feasible
from .digits import digits_between
from .tables import Table

_DIGITS = 6


def describe_draw(scenario: Scenario, optima: Mapping[str, Allocation]) -> str:
    body = [["status", *(STATUSES[optimum.status[0]] for optimum in optima.values())]]
    totals = ("cost", "energy", "delay") if scenario.delay_weight > 0 else ("energy",)
    table = np.transpose([_values(optimum, totals) for optimum in optima.values()])
    for name, row in zip((*totals, *COLUMNS), table, strict=True):
        unit = unit_of(name).replace("1", "")
        digits = _digits_to_tell_apart(row) if name == totals[0] else _DIGITS
        body.append([name, *("-" if np.isnan(x) else show(x, unit, digits) for x in row)])
    heading = _heading(scenario)
    notes = [_why_infeasible(scenario, name, optimum) for name, optimum in optima.items()]
    return "\n".join([Table(heading, ["", *optima], body, 1).to_text(), *filter(None, notes)])


def _heading(scenario: Scenario) -> str:
    deadline = f"at a deadline of {show(scenario.deadline, 's')}"
    if scenario.deadline == math.inf:
        deadline = "with no deadline"
    if scenario.delay_weight == 0:
        return f"One draw, {deadline}"
    return f"One draw, {deadline}; cost = energy + {show(scenario.delay_weight, 'W')} x delay"


def _values(allocation: Allocation, totals: tuple[str, ...]) -> Floats:
    """These totals, and then a value for each of COLUMNS."""
    names = [*totals, *(output.name for output in OUTPUTS)]
    return np.hstack([getattr(allocation, name)[0] for name in names])


def _digits_to_tell_apart(costs: Floats) -> int:
    """At realistic noise, two schemes' costs can differ in their last digits alone."""
    needed = [
        digits_between(low, high, _DIGITS)
        for low, high in itertools.pairwise(sorted(costs))
        if low < high * (1 - 1e-10)  # They differ by more than the solvers' accuracy.
    ]
    return max(needed, default=_DIGITS)


def _why_infeasible(scenario: Scenario, name: str, allocation: Allocation) -> str:
    """Empty if it is feasible."""
    subject = name if is_built_in(name) else f"The {name}"
    system = system_records(columns_of([numbers(scenario)]), [name])
    limit = system["lanes"]["shortest_deadline"].item()
    if not is_feasible(scenario.deadline, limit):
        reason = f"the shortest deadline that works is just above {show(limit, 's', _DIGITS)}"
        return f"{subject} is infeasible: {reason}."
    if allocation.status[0] != Status.INFEASIBLE:
        return ""
    has_deadline = scenario.deadline < math.inf
    if is_built_in(name):
        fault = "is too weak for the deadline" if has_deadline else "carries no bits"
        return f"{name} is in outage: a link {fault} at any allowed power."
    if has_deadline:
        return f"{subject} is infeasible: it misses the deadline or a peak power."
    return f"{subject} is infeasible: a slot cannot carry its bits at any allowed power."
