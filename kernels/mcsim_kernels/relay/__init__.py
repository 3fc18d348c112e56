"""The system and its solvers: the only place that knows the paper."""
