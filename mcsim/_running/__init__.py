"""Plan, compute, commit, resume and merge."""
