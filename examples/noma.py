"""Another model, solved with CVXPY: both users send at once, and the relay separates them.

The relay decodes the stronger user first, and cancels it. All else is as in the paper.
"""

import warnings

import cvxpy as cp
import numpy as np

import mcsim

tau = cp.Variable(nonneg=True)  # the time in which both users send
tau_3 = cp.Variable(nonneg=True)
share = cp.Variable(nonneg=True)
z = cp.Variable(3)  # Each is at least t exp(nats / t), for its slot's time t.

# What differs from draw to draw is a parameter, so that CVXPY compiles the problem once.
nats = cp.Parameter(3)  # ln 2 / B times the weaker user's task, both tasks, and the shorter
times = cp.Parameter(4)
weights = cp.Parameter(4)
deadline, users_time, relays_time, time_spared = times
problem = cp.Problem(
    cp.Minimize(weights @ cp.hstack([z[0] - tau, z[1] - tau, z[2] - tau_3, share])),
    [
        cp.ExpCone(nats[0], tau, z[0]),
        cp.ExpCone(nats[1], tau, z[1]),
        cp.ExpCone(nats[2] * share, tau_3, z[2]),
        tau + tau_3 + users_time * share <= deadline,
        tau + relays_time - time_spared * share <= deadline,
        share <= 1,
    ],
)


def minimum():
    """inf if the problem is infeasible, and NaN if the solver fails, as mcsim expects."""
    try:
        with warnings.catch_warnings(action="ignore"):
            # A warm start would let one draw's last digits depend on the draw before.
            problem.solve(cp.CLARABEL, warm_start=False)
    except cp.SolverError:
        return np.nan
    return problem.value if problem.status in (cp.OPTIMAL, cp.INFEASIBLE) else np.nan


def by_draw(gains, *columns):
    """A row for each draw. A parameter is a number, or an array if it is random."""
    return np.column_stack([np.broadcast_to(column, len(gains)) for column in columns])


def noma_energy(scenario, gains):
    k, F_u, F_r = scenario.cycles_per_bit, scenario.user_cpu, scenario.relay_cpu
    L_1, L_2 = scenario.task_bits_1, scenario.task_bits_2
    S, M = L_1 + L_2, np.minimum(L_1, L_2)
    b = np.log(2) / scenario.bandwidth
    user_joules = k * scenario.user_capacitance * F_u**2  # for each bit
    relay_joules = k * scenario.relay_capacitance * F_r**2

    noise_1, noise_2, *backward = scenario.noise_power / gains.T  # the power for an SNR of 1
    weak, strong = np.maximum(noise_1, noise_2), np.minimum(noise_1, noise_2)
    weak_bits = np.where(noise_1 > noise_2, L_1, L_2)
    all_nats = by_draw(gains, b * weak_bits, b * S, b * M)
    all_times = by_draw(gains, scenario.deadline, k * M / F_u, k * S / F_r, 2 * k * M / F_r)
    energy_of_sharing = 2 * M * (user_joules - relay_joules)
    all_weights = by_draw(gains, weak - strong, strong, np.maximum(*backward), energy_of_sharing)

    energies = np.empty(len(gains))
    for draw in range(len(gains)):
        unit = abs(all_weights[draw]).sum()  # The solver is most accurate near 1.
        nats.value, times.value = all_nats[draw], all_times[draw]
        weights.value = all_weights[draw] / unit
        energies[draw] = unit * minimum()
    return energies + S * relay_joules


noma = mcsim.Scheme("NOMA", solver=noma_energy)

if __name__ == "__main__":
    results = mcsim.run(scheme=["proposed", noma], deadline="0.4:0.8:0.1", trials=300)
    print(results.summary().to_latex(statistic="saved_by_proposed"))
    results.plot(style="ieee").figure.savefig("noma.pdf")
