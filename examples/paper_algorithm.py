"""The paper's algorithm in plain NumPy and SciPy, and its error against the size of its P_r grid.

Arrays have the shape (draw, P_r). docs/solvers.md lists the corrections to the paper.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import lambertw

import mcsim


@np.errstate(all="ignore")
def paper_algorithm(scenario, gains, *, grid_size=64):
    T, B, k = scenario.deadline, scenario.bandwidth, scenario.cycles_per_bit
    L_1, L_2 = scenario.task_bits_1, scenario.task_bits_2
    F_u, eta_u = scenario.user_cpu, scenario.user_capacitance
    F_r, eta_r = scenario.relay_cpu, scenario.relay_capacitance
    gamma_1, gamma_2, gamma_1b, gamma_2b = gains.T[..., None] / scenario.noise_power
    gamma_b = np.minimum(gamma_1b, gamma_2b)

    # The paper names no grid. A fixed one fails in deep fades, so this one is of the SNR.
    P_r = np.geomspace(1e-2, 1e6, grid_size) / gamma_b
    r_b = B * np.log2(1 + P_r * gamma_b)
    omega = 1 / r_b + k / F_u
    phi = k * (L_1 + L_2) / F_r / (L_1 * (omega + 2 * k / F_r))
    varphi = k * eta_r * F_r**2 - k * eta_u * F_u**2 - P_r / (2 * r_b)

    def uplink_times(theta):
        tau_1 = L_1 * np.log(2) / (B * (lambertw((theta * gamma_1 - 1) / np.e).real + 1))
        tau_2 = L_2 * np.log(2) / (B * (lambertw((theta * gamma_2 - 1) / np.e).real + 1))
        return tau_1, tau_2

    def split(tau_hat):
        """Bisect over theta until tau_1 + tau_2 = tau_hat."""
        low, high = 1e-12 / np.minimum(gamma_1, gamma_2), 1e100
        for _ in range(40):
            theta = np.sqrt(low * high)
            is_late = sum(uplink_times(theta)) > tau_hat
            low, high = np.where(is_late, theta, low), np.where(is_late, high, theta)
        return uplink_times(high)

    def energy(alpha_1):
        alpha_2 = 1 - (1 - alpha_1) * L_1 / L_2
        relay_bits = alpha_1 * L_1 + alpha_2 * L_2
        tau_3 = (1 - alpha_1) * L_1 / r_b
        t_u = k * (1 - alpha_1) * L_1 / F_u
        t_r = k * relay_bits / F_r - tau_3
        tau_hat = T - tau_3 - np.maximum(t_u, t_r)
        tau_1, tau_2 = split(tau_hat)
        E_1 = tau_1 * (2 ** (L_1 / (B * tau_1)) - 1) / gamma_1
        E_2 = tau_2 * (2 ** (L_2 / (B * tau_2)) - 1) / gamma_2
        E_3 = tau_3 * P_r
        C_u = k * (1 - alpha_1) * L_1 * eta_u * F_u**2
        C_r = k * relay_bits * eta_r * F_r**2
        return np.where(tau_1 + tau_2 <= tau_hat, E_1 + E_2 + E_3 + 2 * C_u + C_r, np.inf)

    least = max(0, 1 - L_2 / L_1)
    border = np.maximum(1 - phi, least)  # where t_u = t_r
    # The case t_u >= t_r has a stationary point if varphi > 0,
    tau_hat = sum(uplink_times(2 * varphi / omega))
    alpha_o = np.where(varphi > 0, 1 - (T - tau_hat) / (omega * L_1), border).clip(least, border)
    # and the case t_u <= t_r if varphi < 0.
    tau_hat = sum(uplink_times(-varphi * F_r / k))
    alpha_tilde = ((T - tau_hat) * F_r / k + L_1 - L_2) / (2 * L_1)
    alpha_tilde = np.where(varphi < 0, alpha_tilde, border).clip(border, 1)

    energies = [energy(alpha_1) for alpha_1 in (least, 1, border, alpha_o, alpha_tilde)]
    return np.min(energies, axis=(0, 2))


paper = mcsim.Scheme("Paper's algorithm", solver=paper_algorithm)

if __name__ == "__main__":
    sizes = [8, 16, 32, 64, 128]
    results = mcsim.run(scheme=["proposed", paper], grid_size=sizes, deadline=0.7, trials=100)
    energy = results.to_xarray().energy
    error = energy.sel(scheme=paper.name) / energy.sel(scheme="proposed") - 1

    figure, axes = plt.subplots(figsize=(4, 3), layout="constrained")
    axes.loglog(sizes, error.max("trial"), "s--", label="Worst of 100 draws")
    axes.loglog(sizes, error.median("trial"), "o-", label="Median")
    axes.set(xlabel="Values of $P_r$ in the grid", ylabel="Relative error of the energy")
    axes.set_xticks(sizes, sizes)
    axes.set_xticks([], minor=True)
    axes.legend()
    figure.savefig("paper_algorithm.pdf")
