"""What a solver reports for each draw. Imports no Numba.

docs/architecture.md lists the steps to add an output.
"""

from typing import NamedTuple

STATUSES = ("optimal", "infeasible", "overflow", "not_converged")
OPTIMAL, INFEASIBLE, OVERFLOW, NOT_CONVERGED = range(4)


class Output(NamedTuple):
    name: str  # of a field of the block, and of `Allocation`
    columns: tuple[str, ...]  # Each is a row of that field, and a dataset in the file.
    unit: str
    statistic: str  # "mean", or "median" for what is heavy-tailed and never negative


def _for_each_node(name: str) -> tuple[str, ...]:
    return f"{name}_1", f"{name}_2", f"{name}_relay"


OUTPUTS = (
    Output("alpha", ("alpha_1", "alpha_2"), "1", "mean"),
    Output("tau", ("tau_1", "tau_2", "tau_3", "tau_4"), "s", "mean"),
    Output("power", _for_each_node("power"), "W", "median"),
    Output("cpu", _for_each_node("cpu"), "Hz", "mean"),
    Output("transmit_energy", _for_each_node("transmit_energy"), "J", "mean"),
    Output("computing_energy", _for_each_node("computing_energy"), "J", "mean"),
)
COLUMNS = {column: output for output in OUTPUTS for column in output.columns}
COLUMN_COUNT = len(COLUMNS)
ENERGY_ROW, COST_ROW = COLUMN_COUNT, COLUMN_COUNT + 1  # where a table has them after the columns

# The rows of what a user's solver has found. They may end before the energy, or before the columns.
GIVEN_COST, GIVEN_STATUS, GIVEN_ENERGY, GIVEN_DELAY, GIVEN_COLUMNS = range(5)
GIVEN_ROWS = GIVEN_COLUMNS + COLUMN_COUNT
