"""What the optimum loses if it is worked out from estimates that have aged."""

import numpy as np

import mcsim


def aged(scenario, rng, n, *, correlation=0.9):
    then, change = (rng.normal(size=(2, n, 4)) + 1j * rng.normal(size=(2, n, 4))) / np.sqrt(2)
    return correlation * then + np.sqrt(1 - correlation**2) * change, then


def stale_split(scenario, estimates):
    return 1 - mcsim.solve(scenario, estimates).alpha[:, 0]  # The tasks are of one size.


def stale_split_and_times(scenario, estimates):
    optimum = mcsim.solve(scenario, estimates)
    return 1 - optimum.alpha[:, 0], optimum.tau[:, :3]


schemes = [
    "proposed",
    mcsim.Scheme("Stale split", stale_split),
    mcsim.Scheme("Stale split and times", stale_split_and_times),
]
results = mcsim.run(
    channels=aged, correlation="0:1:0.1", mean_gain="-60 dB", scheme=schemes, trials=5e4
)
axes = results.plot("saving", style="ieee")
axes.set_xlabel("Correlation of the estimates with the channel")
axes.figure.savefig("stale_estimates.pdf")
