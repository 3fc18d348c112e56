"""The exact solver of the general model, with DVFS and circuit power."""
