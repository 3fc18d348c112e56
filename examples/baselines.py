"""The usual baselines beside the optimum with DVFS: no DVFS, full power and random offloading."""

import dataclasses

import numpy as np

import mcsim


def no_dvfs(scenario, gains):
    return mcsim.solve(dataclasses.replace(scenario, dvfs="none"), gains)


def full_power(scenario, gains):
    """Every radio sends at its peak power. The share is the best of 21."""
    peaks = [scenario.user_peak_power_1, scenario.user_peak_power_2, scenario.relay_peak_power]
    links = np.column_stack([gains[:, 0], gains[:, 1], gains[:, 2:].min(axis=1)])
    rates = scenario.bandwidth * np.log2(1 + peaks * links / scenario.noise_power)
    tasks = [scenario.task_bits_1, scenario.task_bits_2]
    energies = []
    for share in np.linspace(0, 1, 21):
        tau = [*tasks, share * min(tasks)] / rates
        energies.append(mcsim.evaluate(scenario, gains, share, tau).energy)
    return np.min(energies, axis=0)


schemes = [
    "proposed",
    mcsim.Scheme("No DVFS", solver=no_dvfs),
    mcsim.Scheme("Full power", solver=full_power),
    mcsim.Scheme("Random offloading", lambda scenario, gains, *, u: u),
]

if __name__ == "__main__":
    system = mcsim.Scenario(dvfs="all", user_peak_power="20 dBm", relay_peak_power="20 dBm")
    results = mcsim.run(system, scheme=schemes, u="uniform:0:1", deadline="0.7:1.2:0.1", trials=1e4)
    results.plot(style="ieee").figure.savefig("baselines.pdf")
