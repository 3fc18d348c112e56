"""The paper's problem solved in two ways that share nothing with mcsim."""

import warnings

import cvxpy as cp
import mpmath as mp
import numpy as np


def _shared_range(p, scheme):
    most = min(p["task_bits_1"], p["task_bits_2"])
    return {"proposed": (0, most), "relay": (0, 0), "local": (most, most)}[scheme]


def _computing_energy(p, shared):
    left = p["task_bits_1"] + p["task_bits_2"] - 2 * shared
    users = 2 * shared * p["user_capacitance"] * p["user_cpu"] ** 2
    return p["cycles_per_bit"] * (users + left * p["relay_capacitance"] * p["relay_cpu"] ** 2)


def _share(nats, snrs, time):
    """The times of least energy for slots that share one budget, by their common multiplier."""

    def times(log_price):
        rates = [1 + mp.lambertw((mp.exp(log_price) * snr - 1) / mp.e).real for snr in snrs]
        return [amount / rate for amount, rate in zip(nats, rates, strict=True)]

    rate = sum(nats) / time
    level = mp.log(mp.exp(rate) * (rate - 1) + 1)
    bracket = level - mp.log(max(snrs)) - 1, level - mp.log(min(snrs)) + 1
    root = mp.findroot(
        lambda s: time / sum(times(s)) - 1,
        bracket,
        "anderson",
        tol=1e-20,
        maxsteps=200,
        verify=False,
    )
    found = times(root)
    return [slot * time / sum(found) for slot in found]


def primal_search(parameters, gains, scheme="proposed", steps=45):
    """The least energy without peak powers, by golden sections over the broadcast bits."""
    with mp.workdps(40):
        p = {name: mp.mpf(value) for name, value in parameters.items() if value is not None}
        snrs = [mp.mpf(gain) / p["noise_power"] for gain in (*gains[:2], min(gains[2:]))]
        bits, deadline = [p["task_bits_1"], p["task_bits_2"]], p["deadline"]
        user, relay = (p["cycles_per_bit"] / p[cpu] for cpu in ("user_cpu", "relay_cpu"))

        def energy(shared):
            nats = [amount * mp.ln2 / p["bandwidth"] for amount in (*bits, shared) if amount > 0]
            all_slots = deadline - user * shared
            uplinks = deadline - relay * (sum(bits) - 2 * shared)
            if min(all_slots, uplinks) <= 0:
                return mp.inf
            times = _share(nats, snrs[: len(nats)], all_slots)
            if sum(times[:2]) > uplinks:
                times = [*_share(nats[:2], snrs[:2], uplinks), all_slots - uplinks]
            slots = zip(nats, times, snrs, strict=False)
            return sum(t * mp.expm1(n / t) / snr for n, t, snr in slots) + _computing_energy(
                p, shared
            )

        low, high = _shared_range(p, scheme)
        ends = [energy(mp.mpf(end)) for end in {low, high}]
        low, high = max(low, (sum(bits) - deadline / relay) / 2), min(high, deadline / user)
        if low >= high:
            return float(min(ends))
        best = low + (high - low) / mp.phi
        least = energy(best)
        for _ in range(steps):
            probe = low + high - best
            value = energy(probe)
            if value < least:
                best, least, probe = probe, value, best
            low, high = (probe, high) if probe < best else (low, probe)
        return float(min(least, *ends))


def conic(p, gains, scheme="proposed"):
    """The least energy with peak powers, in the paper's own variables. NaN if CVXPY is unsure."""
    bits = np.array([p["task_bits_1"], p["task_bits_2"]])
    snrs = np.array([*gains[:2], min(gains[2:])]) / p["noise_power"]
    peaks = [p["user_peak_power"]] * 2 + [p["relay_peak_power"]]
    deadline, (least, most) = p["deadline"], _shared_range(p, scheme)
    alpha, tau, bound = cp.Variable(2), cp.Variable(4, nonneg=True), cp.Variable(3)
    shared = (1 - alpha[0]) * bits[0]
    constraints = [
        (1 - alpha[0]) == (1 - alpha[1]) * bits[1] / bits[0],
        1 - alpha[0] >= least / bits[0],
        1 - alpha[0] <= most / bits[0],
        cp.sum(tau) <= 1,
        tau[3] >= p["cycles_per_bit"] * shared / p["user_cpu"] / deadline,
        tau[2] + tau[3] >= p["cycles_per_bit"] * (alpha @ bits) / p["relay_cpu"] / deadline,
    ]
    for slot, amount in enumerate([*bits, shared]):
        nats = amount * np.log(2) / p["bandwidth"] / deadline
        constraints.append(cp.ExpCone(nats, tau[slot], bound[slot]))
        if np.isfinite(peaks[slot]):
            constraints.append(nats <= tau[slot] * np.log1p(peaks[slot] * snrs[slot]))
    energy = deadline * (bound - tau[:3]) @ (1 / snrs) + _computing_energy(p, shared)
    scale = _computing_energy(p, most / 2) + deadline / snrs[:2].min()
    problem = cp.Problem(cp.Minimize(energy / scale), constraints)
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    except cp.SolverError:
        return np.nan
    return problem.value * scale if problem.status in ("optimal", "infeasible") else np.nan
