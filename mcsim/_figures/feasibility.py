"""Where along a parameter a scheme cannot meet its deadline, also between the swept values."""

import numpy as np

from mcsim._experiment.experiment import Experiment
from mcsim._experiment.values import declared
from mcsim_kernels.array_types import Flags, Floats
from .curves import Curve
from .parameter_axis import ParameterAxis
from .strips import unbroken_ranges

# Each step of the search narrows a limit to one of so many parts.
_PARTS = 16
_STEPS = 5


def infeasible_spans(curve: Curve, axis: ParameterAxis) -> Floats:
    """(span, 2), as positions on an axis that measures its parameter."""
    experiment = curve.source.experiment
    swept = axis.place(curve.values(axis.name))
    left, right = axis.around(swept[0], swept[-1], margins=1)
    slack = experiment.columns["deadline"][curve.points] - curve.of(experiment.shortest_deadline)
    if not curve.is_infeasible.any():
        return np.empty((0, 2))
    if np.ptp(slack) == 0:  # The parameter has no bearing on feasibility.
        return np.array([[left, right]])

    # Only a run that sweeps a parameter of the system gets this far. Random ones stay random.
    parameter = declared(axis.name)
    fixed = {name: experiment.table[name][curve.points[0]] for name in experiment.parameters}

    def is_infeasible_at(positions: Floats) -> Flags:
        values = np.clip(axis.unit.to_si(positions), parameter.low, parameter.high)
        finer = Experiment(values=fixed | {axis.name: tuple(values)}, scheme=experiment.scheme)
        return ~finer.is_feasible[:, curve.scheme]

    def limit_between(infeasible: float, feasible: float) -> float:
        for _ in range(_STEPS):
            grid = np.linspace(infeasible, feasible, _PARTS + 1)
            last_infeasible = int(np.argmin(np.append(is_infeasible_at(grid[1:-1]), False)))
            infeasible, feasible = grid[last_infeasible : last_infeasible + 2]
        return infeasible

    # Two infeasible values may have feasible ones between them.
    positions = np.union1d(swept, np.linspace(left, right, 4 * _PARTS))
    spans = []
    for first, last in unbroken_ranges(is_infeasible_at(positions)):
        start, stop = left, right
        if first > 0:
            start = limit_between(positions[first], positions[first - 1])
        if last + 1 < positions.size:
            stop = limit_between(positions[last], positions[last + 1])
        spans.append([start, stop])
    return np.reshape(spans, (-1, 2))
