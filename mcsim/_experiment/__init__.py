"""Options, sweeps and scenario files: all that decides the results."""
