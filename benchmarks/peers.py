"""What researchers use today. Each function returns seconds per solve over the default sweep."""

import time

import clarabel
import cvxpy as cp
import ecos
import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

import mcsim
import newton

DEADLINES = np.arange(4, 13) / 10
# Keywords of `mcsim.run` that switch on every part of the general model.
GENERAL = {
    "dvfs": "all",
    "task_bits_1": 1.8e5,
    "task_bits_2": 1.4e5,
    "user_cpu_1": 4e8,
    "user_cpu_2": 5e8,
    "relay_cpu": 8e8,
    "user_capacitance_1": 1e-28,
    "user_capacitance_2": 1.5e-28,
    "relay_capacitance": 0.8e-28,
    "user_weight_1": 1.0,
    "user_weight_2": 2.0,
    "relay_weight": 0.5,
    "user_peak_power_1": 0.2,
    "user_peak_power_2": 0.4,
    "relay_peak_power": 1.0,
    "user_circuit_power": 1e-3,
    "relay_circuit_power": 5e-3,
    "amplifier_efficiency": 0.4,
    "shadowing": "8dB",
}
GENERAL_SYSTEM = {name: value for name, value in GENERAL.items() if name != "shadowing"}
_PAPER = mcsim.Scenario()
_BITS, _CYCLES = _PAPER.task_bits_1, _PAPER.cycles_per_bit
_NATS = _BITS * np.log(2) / _PAPER.bandwidth
_USER_TIME, _RELAY_TIME = (_CYCLES * _BITS / cpu for cpu in (_PAPER.user_cpu, _PAPER.relay_cpu))
# Energies are in mJ, which conditions the problem well.
_USER_ENERGY = 2e3 * _CYCLES * _BITS * _PAPER.user_capacitance * _PAPER.user_cpu**2
_RELAY_ENERGY = 2e3 * _CYCLES * _BITS * _PAPER.relay_capacitance * _PAPER.relay_cpu**2


def paper_gains(count: int) -> np.ndarray:
    return np.random.default_rng(0).exponential(_PAPER.mean_gain_1, (count, 4))


def general_gains(count: int) -> np.ndarray:
    """The same, with the shadowing of `GENERAL`."""
    shadows = np.random.default_rng(1).normal(0, float(GENERAL["shadowing"][:-2]), (count, 2))
    return paper_gains(count) * np.tile(10 ** (shadows / 10), 2)


def _draws(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Rayleigh gains, and the three slots' mW per unit of SNR."""
    gains = paper_gains(count)
    slots = np.column_stack([gains[:, :2], gains[:, 2:].min(axis=1)])
    return gains, 1e3 * _PAPER.noise_power / slots


def _sweep(**system: object) -> list[mcsim.Scenario]:
    return [mcsim.Scenario(deadline=deadline, **system) for deadline in DEADLINES]


def _check(
    points: list[mcsim.Scenario],
    gains: np.ndarray,
    millijoules: ArrayLike,
    limit: float = 1e-5,
    share: float = 0.99,
) -> None:
    """A peer that solved another problem would make the ratio meaningless.

    This share of its answers must be within the limit, or be outages where mcsim's are.
    """
    exact = [mcsim.solve(point, gains).cost for point in points]
    agrees = np.isclose(np.ravel(millijoules), 1e3 * np.ravel(exact), rtol=limit, atol=0)
    assert agrees.mean() >= share and np.isfinite(exact).mean() > 0.8, agrees.mean()


def _conic_form(snr_costs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrix, the bounds, and each draw's costs. The first two bounds hold the deadline.

    The variables are three slot times, the fraction broadcast, and three cone bounds. Four linear
    rows come before three exponential cones.
    """
    matrix, bounds = np.zeros((13, 7)), np.zeros(13)
    matrix[0, :4] = 1, 1, 1, _USER_TIME
    matrix[1, :4] = 1, 1, 0, -2 * _RELAY_TIME
    matrix[2, 3], matrix[3, 3], bounds[3] = -1, 1, 1
    bounds[4] = bounds[7] = _NATS
    matrix[10, 3] = -_NATS
    for slot in range(3):
        matrix[5 + 3 * slot, slot] = matrix[6 + 3 * slot, 4 + slot] = -1
    sharing = np.full(len(snr_costs), _USER_ENERGY - _RELAY_ENERGY)
    return matrix, bounds, np.column_stack([-snr_costs, sharing, snr_costs])


def _clarabel(costs: np.ndarray, matrix: np.ndarray, bounds: np.ndarray, cones: list):
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.presolve_enable, settings.max_threads = False, False, 1
    sparse = scipy.sparse.csc_matrix
    return clarabel.DefaultSolver(
        sparse((costs.size, costs.size)), costs, sparse(matrix), bounds, cones, settings
    )


def clarabel_direct(draws: int = 300) -> float:
    """The exponential-cone form, on one solver object whose data is updated in place."""
    gains, snr_costs = _draws(draws)
    matrix, bounds, costs = _conic_form(snr_costs)
    cones = [clarabel.NonnegativeConeT(4), *[clarabel.ExponentialConeT()] * 3]
    solver = _clarabel(costs[0], matrix, bounds, cones)
    energies, cost_lists = [], costs.tolist()
    began = time.perf_counter()
    for deadline in DEADLINES:
        bounds[:2] = deadline, deadline - 2 * _RELAY_TIME
        solver.update(b=bounds)
        for cost in cost_lists:
            solver.update(q=cost)
            energies.append(solver.solve().obj_val + _RELAY_ENERGY)
    seconds = time.perf_counter() - began
    _check(_sweep(), gains, energies)
    return seconds / len(energies)


def clarabel_weighted(deadline: float, weights: list[float], draws: int = 300) -> float:
    """The same over a sweep of the delay weight. The delay is one more variable."""
    gains, snr_costs = _draws(draws)
    matrix, bounds, costs = _conic_form(snr_costs)
    matrix = np.column_stack([matrix, np.zeros(len(matrix))])
    matrix[:2, -1] = -1  # The users and the relay finish within the delay.
    bounds[1] = -2 * _RELAY_TIME
    linear_rows = 4
    if deadline < np.inf:
        matrix = np.vstack([np.eye(matrix.shape[1])[-1], matrix])
        bounds = np.append(deadline, bounds)
        linear_rows += 1
    cones = [clarabel.NonnegativeConeT(linear_rows), *[clarabel.ExponentialConeT()] * 3]
    cost_lists = [[*cost, 1e3 * weight] for weight in weights for cost in costs.tolist()]
    solver = _clarabel(np.median(cost_lists, axis=0), matrix, bounds, cones)
    found = []
    began = time.perf_counter()
    for cost in cost_lists:
        solver.update(q=cost)
        found.append(solver.solve().obj_val + _RELAY_ENERGY)
    seconds = time.perf_counter() - began
    _check([mcsim.Scenario(deadline=deadline, delay_weight=w) for w in weights], gains, found)
    return seconds / len(found)


def ecos_direct(draws: int = 300) -> float:
    """The same form in ECOS, whose Python interface has no way to update a problem."""
    gains, snr_costs = _draws(draws)
    matrix, bounds, costs = _conic_form(snr_costs)
    rows = [0, 1, 2, 3, 4, 6, 5, 7, 9, 8, 10, 12, 11]  # ECOS orders a cone's rows otherwise.
    matrix, bounds = scipy.sparse.csc_matrix(matrix[rows]), bounds[rows]
    cones, energies = {"l": 4, "q": [], "e": 3}, []
    began = time.perf_counter()
    for deadline in DEADLINES:
        bounds[:2] = deadline, deadline - 2 * _RELAY_TIME
        for cost in costs:
            found = ecos.solve(cost, matrix, bounds, cones, verbose=False)
            energies.append(found["info"]["pcost"] + _RELAY_ENERGY)
    seconds = time.perf_counter() - began
    _check(_sweep(), gains, energies)
    return seconds / len(energies)


def clarabel_general(draws: int = 200) -> float:
    """`GENERAL` with exponential and power cones, on one solver object updated in place.

    The variables are those of the paper's form, and the users' and the relay's computing energy.
    """
    s = mcsim.Scenario(**GENERAL_SYSTEM)
    gains = general_gains(draws)
    snr = np.column_stack([gains[:, :2], gains[:, 2:].min(axis=1)]) / s.noise_power
    weights = np.array([s.user_weight_1, s.user_weight_2, s.relay_weight])
    heat = 1e3 * weights * [s.user_capacitance_1, s.user_capacitance_2, s.relay_capacitance]
    circuits = 1e3 * weights * [s.user_circuit_power, s.user_circuit_power, s.relay_circuit_power]
    snr_costs = 1e3 * weights / (s.amplifier_efficiency * snr)
    bits = np.array([s.task_bits_1, s.task_bits_2, min(s.task_bits_1, s.task_bits_2)])
    nats = bits * np.log(2) / s.bandwidth
    fastest = nats / np.log1p(snr * [s.user_peak_power_1, s.user_peak_power_2, s.relay_peak_power])
    shared, total = s.cycles_per_bit * bits[2], s.cycles_per_bit * bits[:2].sum()

    matrix, bounds = np.zeros((22, 9)), np.zeros(22)
    matrix[0, :4] = 1, 1, 1, shared / min(s.user_cpu_1, s.user_cpu_2)
    matrix[1, :4], bounds[1] = (1, 1, 0, -2 * shared / s.relay_cpu), -total / s.relay_cpu
    matrix[2, 3], matrix[3, 3], bounds[3] = -1, 1, 1
    matrix[[4, 5, 6], [0, 1, 2]], matrix[6, 3] = -1, np.median(fastest[:, 2])  # the peak powers
    bounds[7], bounds[10], matrix[13, 3] = nats[0], nats[1], -nats[2]
    for slot in range(3):
        matrix[8 + 3 * slot, slot] = matrix[9 + 3 * slot, 4 + slot] = -1
    # energy^(1/3) time^(2/3) >= heat^(1/3) cycles, where a CPU has all the time that is left.
    users, relay = np.cbrt([heat[0] + heat[1], heat[2]])
    matrix[16, 7], matrix[17, :3], matrix[18, 3] = -1, 1, -users * shared
    matrix[19, 8], matrix[20, :2], matrix[21, 3] = -1, 1, 2 * relay * shared
    bounds[21] = relay * total
    per_second = np.isin(np.arange(22), [0, 1, 17, 20])
    peak_entry = [int(np.count_nonzero(matrix[:, :3]) + np.count_nonzero(matrix[:6, 3]))]
    costs = np.column_stack([circuits - snr_costs, np.zeros(draws), snr_costs, np.ones((draws, 2))])
    all_bounds = np.tile(bounds, (len(DEADLINES), draws, 1)) + DEADLINES[:, None, None] * per_second
    all_bounds[..., 4:6] = -fastest[:, :2]
    cones = [clarabel.NonnegativeConeT(7), *[clarabel.ExponentialConeT()] * 3]
    cones += [clarabel.PowerConeT(1 / 3)] * 2
    solver = _clarabel(np.median(costs, axis=0), matrix, all_bounds[0, 0], cones)

    cases = list(zip(costs.tolist(), fastest[:, 2:].tolist(), strict=True))
    bound_lists, energies = all_bounds.transpose(1, 0, 2).tolist(), []
    began = time.perf_counter()
    for (cost, broadcast), sweep in zip(cases, bound_lists, strict=True):
        solver.update(q=cost, A=(peak_entry, broadcast))
        for bound in sweep:
            solver.update(b=bound)
            energies.append(solver.solve().obj_val)
    seconds = time.perf_counter() - began
    # Clarabel gives NaN for an outage.
    by_point = np.nan_to_num(np.reshape(energies, (draws, -1)).T, nan=np.inf)
    _check(_sweep(**GENERAL_SYSTEM), gains, by_point)
    return seconds / len(energies)


def numpy_newton(draws: int = 65536) -> float:
    """A batched Newton solver, of which every answer must be as accurate as mcsim's."""
    gains, _ = _draws(draws)
    began = time.perf_counter()
    energies = newton.solve(_PAPER, DEADLINES, gains)
    seconds = time.perf_counter() - began
    _check(_sweep(), gains, 1e3 * energies, limit=1e-10, share=1.0)
    return seconds / energies.size


def cvxpy_parametrised(draws: int = 30) -> float:
    """One compiled problem, solved again with new parameter values."""
    tau, shared, bound = cp.Variable(3), cp.Variable(), cp.Variable(3)
    deadline, snr_cost = cp.Parameter(), cp.Parameter(3)
    constraints = [
        cp.sum(tau) + _USER_TIME * shared <= deadline,
        tau[0] + tau[1] + 2 * _RELAY_TIME * (1 - shared) <= deadline,
        shared >= 0,
        shared <= 1,
        cp.ExpCone(_NATS * cp.hstack([1, 1, shared]), tau, bound),
    ]
    energy = snr_cost @ (bound - tau) + _USER_ENERGY * shared + _RELAY_ENERGY * (1 - shared)
    problem = cp.Problem(cp.Minimize(energy), constraints)
    gains, snr_costs = _draws(draws)
    deadline.value, snr_cost.value = DEADLINES[0], snr_costs[0]
    problem.solve(cp.CLARABEL)
    energies = []
    began = time.perf_counter()
    for deadline.value in DEADLINES:
        for snr_cost.value in snr_costs:
            energies.append(problem.solve(cp.CLARABEL))
    seconds = time.perf_counter() - began
    _check(_sweep(), gains, energies)
    return seconds / len(energies)
