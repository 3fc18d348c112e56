"""The paper's problem in CVXPY, as a second opinion."""

import warnings

import numpy as np

from mcsim._base.errors import require
from .equations import Problem

# Beyond these rates an interior-point solver is the less accurate party.
TRUSTED_RATES = (0.05, 10.0)


def optimum(problem: Problem, scale: float) -> float:
    """The least energy of a single draw: inf if it is infeasible, NaN if the solver gives up.

    `scale` is a rough guess of that energy, for the solver's conditioning.
    """
    cvxpy = require("cvxpy", "verify")
    deadline, (bits_1, bits_2) = problem.parameters["deadline"], problem.bits
    most = min(bits_1, bits_2)
    # Times are in deadlines, and `fraction` is the share of the shorter task that is broadcast.
    tau, fraction, bound = cvxpy.Variable(4), cvxpy.Variable(), cvxpy.Variable(3)
    shared, left = most * fraction, bits_1 + bits_2 - 2 * most * fraction
    least, greatest = problem.shared_range
    constraints = [
        fraction >= least / most,
        fraction <= greatest / most,
        cvxpy.sum(tau) <= 1,
        tau >= 0,
        tau[3] >= problem.time_per_bit("user") * shared / deadline,
        tau[2] + tau[3] >= problem.time_per_bit("relay") * left / deadline,
    ]
    energy = 2 * shared * problem.energy_per_bit("user") + left * problem.energy_per_bit("relay")
    for slot, bits in enumerate((bits_1, bits_2, shared)[: 3 if greatest else 2]):
        nats = bits * problem.time_per_nat / deadline
        constraints.append(cvxpy.ExpCone(nats, tau[slot], bound[slot]))
        if np.isfinite(problem.peaks[slot]):
            constraints.append(nats <= float(problem.caps[slot, 0]) * tau[slot])
        energy += deadline * (bound[slot] - tau[slot]) / float(problem.snr[slot, 0])
    program = cvxpy.Problem(cvxpy.Minimize(energy / scale), constraints)
    try:
        with warnings.catch_warnings(action="ignore"):
            program.solve(cvxpy.CLARABEL)
    except cvxpy.SolverError:
        return np.nan
    return program.value * scale if program.status in ("optimal", "infeasible") else np.nan
