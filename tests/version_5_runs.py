"""The settings and the code of the version 5 fixtures, which hold its answers: never change it."""

from version_4_run import block_fading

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
}
