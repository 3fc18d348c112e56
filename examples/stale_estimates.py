"""What the optimum loses if it is worked out from estimates that have aged."""

import numpy as np

import mcsim


def aged(scenario, rng, n, *, correlation=0.9):
    then, change = (rng.normal(size=(2, n, 4)) + 1j * rng.normal(size=(2, n, 4))) / np.sqrt(2)
    return correlation * then + np.sqrt(1 - correlation**2) * change, then


def stale_share(scenario, estimates):
    """The times are then the best for the true channel."""
    return np.nan_to_num(mcsim.solve(scenario, estimates).share)  # NaN where none is feasible


def stale_share_and_times(scenario, estimates):
    return mcsim.solve(scenario, estimates)


schemes = [
    "proposed",
    mcsim.Scheme("Stale share", stale_share),
    mcsim.Scheme("Stale share and times", stale_share_and_times),
]
results = mcsim.run(
    channels=aged, correlation="0:1:0.1", mean_gain="-60 dB", scheme=schemes, trials=5e4
)
axes = results.plot("saving", style="ieee")
axes.set_xlabel("Correlation of the estimates with the channel")
axes.figure.savefig("stale_estimates.pdf")
