"""The model in CVXPY, as a second opinion."""

import warnings

import numpy as np

from mcsim._base.errors import require
from .equations import Claim
from .problem import Array, Problem

_TRUSTED_RATES = (0.05, 10.0)
_TRUSTED_RATIO = 1e3


def is_trusted(problem: Problem, claim: Claim) -> Array:
    """The draws so well scaled that an interior-point solver is not the less accurate party."""
    (low, high), deadline = _TRUSTED_RATES, problem.parameters["deadline"]
    weights = problem.per_node("weight")
    with np.errstate(all="ignore"):
        rates = np.log1p(claim.power * problem.snr)
        # The solver's errors in the times, which are in deadlines, are paid for at these powers.
        drawn = (claim.power + 1 / problem.snr) / problem.parameters["amplifier_efficiency"]
        watts = weights * (drawn + problem.per_node("circuit_power"))
        full_load = problem.per_node("capacitance") * problem.per_node("cpu") ** 2 * weights
        full_load *= problem.parameters["cycles_per_bit"] * problem.both_tasks * ~problem.has_dvfs
        largest = np.maximum(deadline * watts, full_load).max(axis=0)
    is_usual = (rates[:2] > low).all(axis=0) & (rates < high).all(axis=0)
    return is_usual & (claim.energy < np.inf) & (largest < _TRUSTED_RATIO * claim.energy)


def optimum(draws: Problem, draw: int, scale: float) -> float:
    """The least cost of one draw: inf if it is infeasible, NaN if the solver gives up.

    `scale` is a rough guess of that cost, for the solver's conditioning.
    """
    cvxpy = require("cvxpy", "verify")
    problem = draws.of_draws(draw)
    p, deadline = problem.parameters, problem.parameters["deadline"]
    weights, heat, limits, circuits = (
        problem.per_node(name) for name in ("weight", "capacitance", "cpu", "circuit_power")
    )
    # Times are in deadlines, and `fraction` is the share of the shorter task that is broadcast.
    least, greatest = problem.shares
    tau, bound = cvxpy.Variable(4), cvxpy.Variable(3)
    fraction = cvxpy.Variable() if least < greatest else cvxpy.Constant(least)
    shared = fraction * problem.shorter_task
    constraints = [cvxpy.sum(tau) <= 1, tau >= 0]
    if least < greatest:
        constraints += [fraction >= least, fraction <= greatest]
    if problem.has_equal_slots:
        constraints += [tau[0] == tau[1], tau[1] == tau[2]]
    cost = deadline * tau[:3] @ (weights * circuits)
    for slot, bits in enumerate((*problem.bits, shared)[: 3 if greatest else 2]):
        nats = bits * problem.time_per_nat / deadline
        constraints.append(cvxpy.ExpCone(nats, tau[slot], bound[slot]))
        if np.isfinite(problem.caps[slot]):
            constraints.append(nats <= float(problem.caps[slot]) * tau[slot])
        watts = weights[slot] / p["amplifier_efficiency"] / float(problem.snr[slot])
        cost += deadline * watts * (bound[slot] - tau[slot])
    jobs = [(shared, tau[3])] * 2 + [(problem.relay_bits(shared), tau[2] + tau[3])]
    for node, (bits, time) in enumerate(jobs):
        cycles, capacitance = p["cycles_per_bit"] * bits, weights[node] * heat[node]
        constraints.append(cycles / (limits[node] * deadline) <= time)
        if problem.has_dvfs[node] and capacitance:
            # part >= capacitance cycles^3 / seconds^2, in units of the scale.
            part, root = cvxpy.Variable(), np.cbrt(capacitance / (scale * deadline**2))
            constraints.append(cvxpy.PowCone3D(part, time, root * cycles, 1 / 3))
            cost += scale * part
        else:
            cost += capacitance * limits[node] ** 2 * cycles
    program = cvxpy.Problem(cvxpy.Minimize(cost / scale), constraints)
    try:
        with warnings.catch_warnings(action="ignore"):
            program.solve(cvxpy.CLARABEL)
    except cvxpy.SolverError:
        return np.nan
    return program.value * scale if program.status in ("optimal", "infeasible") else np.nan
