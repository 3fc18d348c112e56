"""A policy that crawls while the folder holds a file named `brake`, however fast the machine."""

import os
import time

import numpy as np

FREE_DRAWS = 20_000  # in each process, so that the checks of a policy at the start take no time
draws = 0


def braked(scenario, gains):
    global draws
    draws += len(gains)
    if draws > FREE_DRAWS and os.path.exists("brake"):
        time.sleep(2e-4 * len(gains))
    return np.full(len(gains), 0.5)
