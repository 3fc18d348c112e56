"""The solvers, which find the allocation of least cost. See docs/solvers.md."""
