"""What researchers use today. Each function returns seconds per solve over the default sweep."""

import time

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse

import mcsim

DEADLINES = np.arange(4, 13) / 10
_PAPER = mcsim.Scenario()
_BITS, _CYCLES = _PAPER.task_bits_1, _PAPER.cycles_per_bit
_NATS = _BITS * np.log(2) / _PAPER.bandwidth
_USER_TIME, _RELAY_TIME = (_CYCLES * _BITS / cpu for cpu in (_PAPER.user_cpu, _PAPER.relay_cpu))
# Energies are in mJ, which conditions the problem well.
_USER_ENERGY = 2e3 * _CYCLES * _BITS * _PAPER.user_capacitance * _PAPER.user_cpu**2
_RELAY_ENERGY = 2e3 * _CYCLES * _BITS * _PAPER.relay_capacitance * _PAPER.relay_cpu**2


def _draws(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Rayleigh gains, and the three slots' mW per unit of SNR."""
    gains = np.random.default_rng(0).exponential(_PAPER.mean_gain_1, (count, 4))
    slots = np.column_stack([gains[:, :2], gains[:, 2:].min(axis=1)])
    return gains, 1e3 * _PAPER.noise_power / slots


def _check(gains: np.ndarray, millijoules: list[float]) -> None:
    """A peer that solved another problem would make the ratio meaningless."""
    exact = [mcsim.solve(mcsim.Scenario(deadline=T), gains).energy for T in DEADLINES]
    error = np.abs(np.array(millijoules) / (1e3 * np.concatenate(exact)) - 1)
    assert np.quantile(error, 0.99) < 1e-5, error.max()


def clarabel_direct(draws: int = 300) -> float:
    """The exponential-cone form, on one solver object whose data is updated in place.

    The variables are three slot times, the fraction broadcast, and three cone bounds.
    """
    matrix, bounds = np.zeros((13, 7)), np.zeros(13)
    matrix[0, :4] = 1, 1, 1, _USER_TIME
    matrix[1, :4] = 1, 1, 0, -2 * _RELAY_TIME
    matrix[2, 3], matrix[3, 3], bounds[3] = -1, 1, 1
    bounds[4] = bounds[7] = _NATS
    matrix[10, 3] = -_NATS
    for slot in range(3):
        matrix[5 + 3 * slot, slot] = matrix[6 + 3 * slot, 4 + slot] = -1
    gains, prices = _draws(draws)
    costs = np.column_stack([-prices, np.full(draws, _USER_ENERGY - _RELAY_ENERGY), prices])
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.presolve_enable, settings.max_threads = False, False, 1
    cones = [clarabel.NonnegativeConeT(4), *[clarabel.ExponentialConeT()] * 3]
    sparse = scipy.sparse.csc_matrix
    solver = clarabel.DefaultSolver(
        sparse((7, 7)), costs[0], sparse(matrix), bounds, cones, settings
    )
    energies, cost_lists = [], costs.tolist()
    began = time.perf_counter()
    for deadline in DEADLINES:
        bounds[:2] = deadline, deadline - 2 * _RELAY_TIME
        solver.update(b=bounds)
        for cost in cost_lists:
            solver.update(q=cost)
            energies.append(solver.solve().obj_val + _RELAY_ENERGY)
    seconds = time.perf_counter() - began
    _check(gains, energies)
    return seconds / len(energies)


def cvxpy_parametrised(draws: int = 30) -> float:
    """One compiled problem, solved again with new parameter values."""
    tau, shared, bound = cp.Variable(3), cp.Variable(), cp.Variable(3)
    deadline, price = cp.Parameter(), cp.Parameter(3)
    constraints = [
        cp.sum(tau) + _USER_TIME * shared <= deadline,
        tau[0] + tau[1] + 2 * _RELAY_TIME * (1 - shared) <= deadline,
        shared >= 0,
        shared <= 1,
        cp.ExpCone(_NATS * cp.hstack([1, 1, shared]), tau, bound),
    ]
    energy = price @ (bound - tau) + _USER_ENERGY * shared + _RELAY_ENERGY * (1 - shared)
    problem = cp.Problem(cp.Minimize(energy), constraints)
    gains, prices = _draws(draws)
    deadline.value, price.value = DEADLINES[0], prices[0]
    problem.solve(cp.CLARABEL)
    energies = []
    began = time.perf_counter()
    for deadline.value in DEADLINES:
        for price.value in prices:
            energies.append(problem.solve(cp.CLARABEL))
    seconds = time.perf_counter() - began
    _check(gains, energies)
    return seconds / len(energies)
