"""The allocations of a single draw, side by side."""

from collections.abc import Mapping

import numpy as np

from mcsim._base.units import show
from mcsim._model.allocation import Allocation, Status
from mcsim._model.scenario import Scenario, numbers
from mcsim._model.schemes import is_built_in
from mcsim._model.systems import unwired_systems
from mcsim._stats.statistics import unit_of
from mcsim_kernels.relay.outputs import COLUMNS, OUTPUTS, STATUSES
from mcsim_kernels.relay.system import is_feasible
from .tables import Table


def describe_draw(scenario: Scenario, optima: Mapping[str, Allocation]) -> str:
    body = [["status", *(STATUSES[optimum.status[0]] for optimum in optima.values())]]
    names = ["energy", *(output.name for output in OUTPUTS)]
    values = [np.hstack([getattr(x, name)[0] for name in names]) for x in optima.values()]
    for name, row in zip(("energy", *COLUMNS), np.transpose(values), strict=True):
        unit = unit_of(name).replace("1", "")
        body.append([name, *("-" if np.isnan(x) else show(x, unit, 6) for x in row)])
    heading = f"The optimum at a deadline of {show(scenario.deadline, 's')}"
    lines = [Table(heading, ["", *optima], body, 1).to_text()]
    for name, optimum in optima.items():
        limit = unwired_systems([numbers(scenario)], [name])["shortest_deadline"].item()
        if not is_feasible(scenario.deadline, limit):
            reason = f"the shortest deadline that works is just above {show(limit, 's', 6)}"
            lines.append(f"{name} is infeasible: {reason}.")
        elif optimum.status[0] == Status.INFEASIBLE and not is_built_in(name):
            lines.append(f"The {name} is infeasible: it misses the deadline or a peak power.")
        elif optimum.status[0] == Status.INFEASIBLE:
            reason = "a link is too weak for the deadline at any allowed power"
            lines.append(f"{name} is in outage: {reason}.")
    return "\n".join(lines)
