"""The model in CVXPY, as a second opinion."""

import warnings
from typing import Any

import numpy as np

from mcsim._base.errors import require
from .equations import Claim
from .problem import (
    BROADCAST,
    COMPUTING,
    RELAY,
    SENDING,
    UPLINK_1,
    UPLINK_2,
    UPLINKS,
    USER_1,
    USER_2,
    Array,
    Problem,
)

_LEAST_RATE, _GREATEST_RATE = 0.05, 10.0  # in nats/s/Hz
_LARGEST_TERM = 1e3  # in units of the optimum
_LONGEST_DELAY = 100.0  # in units of the claimed one


def _time_unit(problem: Problem, claim: Claim) -> Array:
    """The deadline. With a delay weight that may be far off or infinite, so then the delay."""
    parameters = problem.parameters
    return np.where(parameters["delay_weight"] > 0, claim.delay, parameters["deadline"])


@np.errstate(all="ignore")
def is_trusted(problem: Problem, claim: Claim) -> Array:
    """The draws so well scaled that an interior-point solver is not the less accurate party."""
    parameters = problem.parameters
    weights = problem.per_node("weight")
    rates = np.log1p(claim.power * problem.snr)
    is_usual = (rates[UPLINKS] > _LEAST_RATE).all(axis=0) & (rates < _GREATEST_RATE).all(axis=0)

    # The solver's errors in the times, which are in that unit, are multiplied by these powers.
    unit = _time_unit(problem, claim)
    amplifier = (claim.power + 1 / problem.snr) / parameters["amplifier_efficiency"]
    sending = unit * weights * (amplifier + problem.per_node("circuit_power"))
    per_cycle = problem.per_node("capacitance") * problem.per_node("cpu") ** 2 * weights
    computing = per_cycle * (parameters["cycles_per_bit"] * problem.both_tasks * ~problem.has_dvfs)
    largest_term = np.maximum(sending, computing).max(axis=0)
    return is_usual & (claim.cost < np.inf) & (largest_term < _LARGEST_TERM * claim.cost)


def optimum(draws: Problem, draw: int, guess: Claim) -> float:
    """The least cost of one draw: inf if it is infeasible, NaN if the solver gives up.

    The cost and the delay of `guess` set the scales, for the solver's conditioning.
    """
    cvxpy = require("cvxpy", "verify")
    problem = draws.of_draws(draw)
    scale = float(guess.cost[draw])
    unit = float(_time_unit(draws, guess)[draw])
    tau = cvxpy.Variable(4)  # in that unit
    longest = min(problem.parameters["deadline"] / unit, _LONGEST_DELAY)
    constraints = [cvxpy.sum(tau) <= longest, tau >= 0]
    if problem.has_equal_slots:
        constraints += [tau[UPLINK_1] == tau[UPLINK_2], tau[UPLINK_2] == tau[BROADCAST]]
    least_share, greatest_share = problem.shares
    if least_share < greatest_share:
        share = cvxpy.Variable()
        constraints += [share >= least_share, share <= greatest_share]
    else:
        share = cvxpy.Constant(least_share)
    shared_bits = share * problem.shorter_task
    cost = _sending_cost(problem, tau, unit, shared_bits, constraints)
    cost += _computing_cost(problem, tau, unit, shared_bits, constraints, scale)
    cost += problem.parameters["delay_weight"] * unit * cvxpy.sum(tau)

    program = cvxpy.Problem(cvxpy.Minimize(cost / scale), constraints)
    try:
        with warnings.catch_warnings(action="ignore"):
            program.solve(cvxpy.CLARABEL)
    except cvxpy.SolverError:
        return np.nan
    return program.value * scale if program.status in ("optimal", "infeasible") else np.nan


def _sending_cost(
    problem: Problem, tau: Any, unit: float, shared_bits: Any, constraints: list[Any]
) -> Any:
    """The sum of w tau (expm1(b bits / tau) / (epsilon g) + C). Adds to the constraints."""
    cvxpy = require("cvxpy", "verify")
    efficiency = problem.parameters["amplifier_efficiency"]
    weights = problem.per_node("weight")
    cost = unit * tau[SENDING] @ (weights * problem.per_node("circuit_power"))
    bits_of_slot = {UPLINK_1: problem.bits[USER_1], UPLINK_2: problem.bits[USER_2]}
    if max(problem.shares) > 0:
        bits_of_slot[BROADCAST] = shared_bits
    for slot, bits in bits_of_slot.items():
        nats = bits * problem.bit_time / unit
        exponential = cvxpy.Variable()  # at least tau exp(nats / tau)
        constraints.append(cvxpy.ExpCone(nats, tau[slot], exponential))
        if np.isfinite(problem.peak_rates[slot]):
            constraints.append(nats <= float(problem.peak_rates[slot]) * tau[slot])
        cost_per_snr = weights[slot] / efficiency / float(problem.snr[slot])
        cost += unit * cost_per_snr * (exponential - tau[slot])
    return cost


def _computing_cost(
    problem: Problem, tau: Any, unit: float, shared_bits: Any, constraints: list[Any], scale: float
) -> Any:
    """The sum of w eta f^2 k bits. Adds to the constraints."""
    cvxpy = require("cvxpy", "verify")
    capacitances = problem.per_node("weight") * problem.per_node("capacitance")
    top_speeds = problem.per_node("cpu")
    work_of_node = {
        USER_1: (shared_bits, tau[COMPUTING]),
        USER_2: (shared_bits, tau[COMPUTING]),
        RELAY: (problem.relay_bits(shared_bits), tau[BROADCAST] + tau[COMPUTING]),
    }
    cost = 0.0
    for node, (bits, time) in work_of_node.items():
        cycles = problem.parameters["cycles_per_bit"] * bits
        constraints.append(cycles / (top_speeds[node] * unit) <= time)
        if problem.has_dvfs[node] and capacitances[node]:
            energy = cvxpy.Variable()  # at least w eta cycles^3 / seconds^2, in units of the scale
            root = np.cbrt(capacitances[node] / (scale * unit**2))
            constraints.append(cvxpy.PowCone3D(energy, time, root * cycles, 1 / 3))
            cost += scale * energy
        else:
            cost += capacitances[node] * top_speeds[node] ** 2 * cycles
    return cost
