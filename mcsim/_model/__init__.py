"""The parameters of a system, and its optimum for given gains."""
