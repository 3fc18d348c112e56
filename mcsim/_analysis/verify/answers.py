"""Hold claimed answers against the paper's equations."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mcsim._analysis.verify import equations
from mcsim._model.allocation import Allocation, Status
from mcsim._model.schemes import SOLVERS
from mcsim._model.solve import solve_point
from mcsim._model.systems import UNIT_MEAN_GAINS
from .equations import Problem
from .report import Report

CONSTRAINT_LIMIT = 1e-10
ENERGY_LIMIT = 1e-10


def _exact_powers(problem: Problem) -> Any:
    """Better hints at the multipliers. A poor hint can only weaken the bound."""
    point = {**problem.parameters, **UNIT_MEAN_GAINS}
    gains = np.ascontiguousarray(problem.gains)
    return solve_point(
        point, gains, {(0, 0): "relay", (1, 1): "local"}.get(problem.shares, "proposed"), "exact"
    ).power.T


def check_answers(
    report: Report, problem: Problem, claimed: Allocation, solver: str, place: Callable[[int], str]
) -> None:
    """Every draw must be optimal to within the limits, or be shown to have no finite optimum."""
    variables = claimed.alpha.T, claimed.tau.T, claimed.power.T
    is_served = claimed.status == Status.OPTIMAL

    def add(name: str, limit: float, errors: Any, where: Any) -> None:
        draws = np.flatnonzero(where)
        report.add(name, limit, errors[draws], lambda index: place(draws[index]))

    with np.errstate(all="ignore"):
        rebuilt = equations.energy(problem, *variables)
        bound = equations.lower_bound(problem, claimed.power.T)
        if solver != "exact":
            bound = np.maximum(bound, equations.lower_bound(problem, _exact_powers(problem)))
        gap = 1 - bound / claimed.energy
        is_late = equations.least_time(problem) >= problem.parameters["deadline"] * (1 - 1e-12)
        is_due = np.select(
            [claimed.status == Status.INFEASIBLE, claimed.status == Status.OVERFLOW],
            [is_late, equations.may_overflow(problem)],
            False,
        )
        add(
            "constraint excess",
            CONSTRAINT_LIMIT,
            equations.violation(problem, *variables),
            is_served,
        )
        add(
            "energy against its allocation",
            ENERGY_LIMIT,
            abs(rebuilt / claimed.energy - 1),
            is_served,
        )
        add("duality gap", SOLVERS[solver].gap, gap, is_served)
        add("unserved without cause", 0, ~is_due | (claimed.energy != np.inf), ~is_served)
