"""The settings and the code of the version 5 fixtures, which hold its answers: never change it."""

import numpy as np

import mcsim
from version_4_run import block_fading


def two_uplinks(scenario, gains, *, u):
    energy = (1 + u) * 1e-14 * scenario.task_bits_1 / gains[:, :2].min(axis=1)
    return np.where(energy < 0.05, energy, np.inf)


RUNS = {
    "version_5.h5": {
        "channels": block_fading,
        "independent": True,
        "scheme": ["proposed", "local"],
        "deadline": 0.8,
        "user_peak_power": "17 dBm",
        "keep": "summary",
    },
    "version_5_points.h5": {
        "sweep": [
            {"label": "sensor", "user_cpu": "0.2 GHz", "task_bits_1": "uniform:50kbit:150kbit"},
            {"label": "phone", "user_cpu": "1 GHz", "fading": "rician:3"},
        ],
        "scheme": "proposed",
        "deadline": [0.7, 0.9],
        "user_peak_power": "17 dBm",
        "keep": "summary",
    },
    "version_5_own_model.h5": {
        "scenario": mcsim.Scenario(task_bits_1=5e4 + np.arange(3000) ** 3 % 100_003),
        "scheme": ["proposed", mcsim.Scheme("mine", solver=two_uplinks)],
        "u": "uniform:0:1",
        "user_peak_power": "17 dBm",
    },
}
