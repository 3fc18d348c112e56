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
}
