"""The allocations of a single draw, side by side."""

from collections.abc import Mapping

import numpy as np

from mcsim._base.units import show
from mcsim._model.scenario import Scenario
from mcsim._model.schemes import SCHEMES
from mcsim._model.solve import Allocation, Status
from mcsim._stats.statistics import unit_of
from mcsim_kernels.relay import system
from mcsim_kernels.relay.outputs import COLUMNS, OUTPUTS, STATUSES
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
    point = {name: np.array([value], float) for name, value in vars(scenario).items()}
    for name, optimum in optima.items():
        limit = system.shortest_deadlines(point, [SCHEMES[name].shares])[0]
        if not system.is_feasible(point["deadline"], limit):
            reason = f"the shortest deadline that works is just above {show(limit[0], 's', 6)}"
            lines.append(f"{name} is infeasible: {reason}.")
        elif optimum.status[0] == Status.INFEASIBLE:
            reason = "a link is too weak for the deadline at any allowed power"
            lines.append(f"{name} is in outage: {reason}.")
    return "\n".join(lines)
