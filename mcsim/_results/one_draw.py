"""The allocations of a single draw, side by side."""

import itertools
from collections.abc import Mapping

import numpy as np

from mcsim._base.units import show
from mcsim._model.allocation import Allocation, Status
from mcsim._model.scenario import Scenario, numbers
from mcsim._model.schemes import is_built_in
from mcsim._model.systems import unwired_systems
from mcsim._stats.statistics import unit_of
from mcsim_kernels.problem.outputs import COLUMNS, OUTPUTS, STATUSES
from mcsim_kernels.problem.system import is_feasible
from .digits import digits_between
from .tables import Table


def _differ(low: float, high: float) -> bool:
    """By more than the solvers' accuracy."""
    return low < high * (1 - 1e-10)


def describe_draw(scenario: Scenario, optima: Mapping[str, Allocation]) -> str:
    body = [["status", *(STATUSES[optimum.status[0]] for optimum in optima.values())]]
    names = ["energy", *(output.name for output in OUTPUTS)]
    values = [np.hstack([getattr(x, name)[0] for name in names]) for x in optima.values()]
    for name, row in zip(("energy", *COLUMNS), np.transpose(values), strict=True):
        unit = unit_of(name).replace("1", "")
        # At realistic noise, two schemes' energies can differ in their last digits alone.
        gaps = itertools.pairwise(sorted(row) if name == "energy" else [])
        digits = max((digits_between(*gap, 6) for gap in gaps if _differ(*gap)), default=6)
        body.append([name, *("-" if np.isnan(x) else show(x, unit, digits) for x in row)])
    heading = f"One draw, at a deadline of {show(scenario.deadline, 's')}"
    lines = [Table(heading, ["", *optima], body, 1).to_text()]
    for name, optimum in optima.items():
        subject = name if is_built_in(name) else f"The {name}"
        limit = unwired_systems([numbers(scenario)], [name])["shortest_deadline"].item()
        if not is_feasible(scenario.deadline, limit):
            reason = f"the shortest deadline that works is just above {show(limit, 's', 6)}"
            lines.append(f"{subject} is infeasible: {reason}.")
        elif optimum.status[0] == Status.INFEASIBLE and not is_built_in(name):
            lines.append(f"{subject} is infeasible: it misses the deadline or a peak power.")
        elif optimum.status[0] == Status.INFEASIBLE:
            reason = "a link is too weak for the deadline at any allowed power"
            lines.append(f"{name} is in outage: {reason}.")
    return "\n".join(lines)
