"""The solvers, which find the allocation of least energy. See docs/solvers.md."""
