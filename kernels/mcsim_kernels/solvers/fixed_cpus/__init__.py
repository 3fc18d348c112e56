"""The exact solver for CPUs of fixed speed and no circuit power, as in the paper."""
