"""What a solver reports for each draw. Imports no Numba."""

from typing import NamedTuple

STATUSES = ("optimal", "infeasible", "overflow", "not_converged")
OPTIMAL, INFEASIBLE, OVERFLOW, NOT_CONVERGED = range(4)


class Output(NamedTuple):
    """Gives a field of the block and of `Allocation`, datasets in the file, and statistics."""

    name: str
    columns: tuple[str, ...]
    unit: str
    statistic: str  # "mean", or "median" for what is heavy-tailed


OUTPUTS = (
    Output("alpha", ("alpha_1", "alpha_2"), "1", "mean"),
    Output("tau", ("tau_1", "tau_2", "tau_3", "tau_4"), "s", "mean"),
    Output("power", ("power_1", "power_2", "power_relay"), "W", "median"),
    Output("cpu", ("cpu_1", "cpu_2", "cpu_relay"), "Hz", "mean"),
    *(
        Output(name, (f"{name}_1", f"{name}_2", f"{name}_relay"), "J", "mean")
        for name in ("transmit_energy", "computing_energy")
    ),
)
COLUMNS = {column: output for output in OUTPUTS for column in output.columns}
COLUMN_COUNT = len(COLUMNS)
