"""The settings and the code of the version 4 fixtures, which hold its answers: never change it."""

import numpy as np

import mcsim
from version_3_runs import threshold


def block_fading(scenario, rng, n):
    """Each draw lasts for 16 trials. The generator's raw bits are the same in every NumPy."""
    steps = 1.0 + rng.bit_generator.random_raw((n // 16, 4)) % np.uint64(1024)
    return np.repeat(steps, 16, axis=0) * 2.0**-29


SETTINGS = {
    "channels": block_fading,
    "scheme": ["proposed", mcsim.Scheme("mine", threshold)],
    "deadline": 0.8,
    "user_peak_power": 0.05,
    "keep": "summary",
}
# Those of version_4_delay.h5, which has 32 trials.
WITH_DELAY_WEIGHT = {
    "channels": block_fading,
    "scheme": ["proposed", "local"],
    "deadline": [0.5, np.inf],
    "delay_weight": 0.01,
    "user_peak_power": 0.05,
}
