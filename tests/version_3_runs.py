"""The settings and the code of the version 3 fixtures, which hold its answers: never change it."""

import numpy as np

import mcsim


class Tasks:
    def ppf(self, chances):
        return 1e5 * (1 + chances)


def stale(scenario, rng, n, *, levels=4):
    """The generator's raw bits are the same in every NumPy, which its distributions may not be."""
    steps = 1.0 + rng.bit_generator.random_raw((2, n, 4)) % np.uint64(levels)
    return steps[0] * 2.0**-21, steps[1] * 2.0**-21


def threshold(scenario, gains, *, limit=6e-7):
    return np.where(gains[:, 2] > limit, 0.9, 0.3)


RUNS = {
    "version_3.h5": {
        "channels": stale,
        "levels": [2, 4],
        "scheme": ["proposed", mcsim.Scheme("mine", threshold)],
        "task_bits_1": Tasks(),
        "relay_cpu": "choice:0.5GHz:1GHz",
        "keep": "all",
    },
    "version_3_antennas.h5": {
        "relay_antennas": [1, 3],
        "shadowing": [0, 4],
        "distance": ["20m", "uniform:10m:40m"],
        "scheme": "proposed",
    },
}
