"""Where along a parameter a scheme cannot meet its deadline, also between the swept values."""

import dataclasses

import numpy as np

from mcsim._experiment.values import declared
from mcsim_kernels.array_types import Flags, Floats
from .curves import Curve
from .parameter_axis import ParameterAxis
from .strips import stretches

# Each round narrows a limit to one of so many parts.
_PARTS, _ROUNDS = 16, 5


def infeasible_spans(curve: Curve, axis: ParameterAxis) -> Floats:
    """(span, 2), as positions on an axis that measures its parameter."""
    experiment, parameter = curve.source.experiment, declared(axis.name)
    swept = axis.place(curve.values(axis.name))
    ends = axis.around(swept[0], swept[-1], share=1)
    is_late = ~curve.of(experiment.is_feasible)
    slack = experiment.columns["deadline"][curve.points] - curve.of(experiment.shortest_deadline)
    if not is_late.any() or np.ptp(slack) == 0:
        return ends.reshape(1, 2)[: int(is_late[0])]

    # Only a run that sweeps this parameter of the system gets this far. Its laws stay laws.
    fixed = {name: experiment.value(name, curve.points[0]) for name in experiment.parameters}
    no_channel_axes = dataclasses.replace(
        experiment, fading="none", shadowing=0.0, relay_antennas=1.0, own_parameters={}
    )

    def is_late_at(positions: Floats) -> Flags:
        values = np.clip(axis.unit.to_si(positions), parameter.low, parameter.high)
        finer = dataclasses.replace(no_channel_axes, parameters=fixed | {axis.name: tuple(values)})
        return ~finer.is_feasible[:, curve.scheme]

    def limit(late: float, in_time: float) -> float:
        for _ in range(_ROUNDS):
            between = np.linspace(late, in_time, _PARTS + 1)
            first = int(np.argmin(np.append(is_late_at(between[1:-1]), False)))
            late, in_time = between[first : first + 2]
        return late

    # Two infeasible values may have feasible ones between them.
    positions = np.union1d(swept, np.linspace(ends[0], ends[1], 4 * _PARTS))
    spans = [
        [
            limit(positions[first], positions[first - 1]) if first else ends[0],
            limit(positions[last], positions[last + 1]) if last + 1 < positions.size else ends[1],
        ]
        for first, last in stretches(is_late_at(positions))
    ]
    return np.reshape(spans, (-1, 2))
