"""A policy that crawls while the folder holds a file named `brake`, however fast the machine."""

import os
import time

import numpy as np


def braked(scenario, gains):
    if os.path.exists("brake"):
        time.sleep(2e-4 * len(gains))
    return np.full(len(gains), 0.5)
