"""What a column of the rows holds, in the words of an axis or of a table's heading."""

import numbers
from typing import Any, NamedTuple

from mcsim._base.errors import bad_value, suggestion
from mcsim._experiment.values import declared, is_system_parameter
from mcsim._stats.statistics import unit_of
from mcsim_kernels.problem.outputs import COLUMNS
from .parameters import parameter_words
from .table import RowTable

PERCENT = "%"  # the unit in which a fraction is shown
INTERVAL = ("_low", "_high")  # what the names of an interval's ends add
_OF_A_DELAY_WEIGHT = ("energy_median", "delay_median", "delay_p95", "delay_mean")
_NODES = {"1": "user 1", "2": "user 2", "relay": "the relay"}


class Column(NamedTuple):
    title: str  # with {cost} for what is minimised, and {optimum} for that scheme
    quantity: str  # Only columns of one quantity can share an axis.
    unit: str = ""  # in SI


_DECLARED = {
    "median": Column("Median {cost}", "{Cost}", "J"),
    "mean": Column("Mean {cost} of feasible draws", "{Cost}", "J"),
    "p05": Column("5% quantile of {cost}", "{Cost}", "J"),
    "p95": Column("95% quantile of {cost}", "{Cost}", "J"),
    "p99": Column("99% quantile of {cost}", "{Cost}", "J"),
    "energy_median": Column("Median {energy}", "Energy", "J"),
    "delay_median": Column("Median delay", "Delay", "s"),
    "delay_p95": Column("95% quantile of delay", "Delay", "s"),
    "delay_mean": Column("Mean delay of feasible draws", "Delay", "s"),
    "shortest_deadline": Column("Shortest deadline", "Delay", "s"),
    "outage": Column("Outage probability", "Outage probability", PERCENT),
    "saved_by_proposed": Column("Mean {cost} saved by {optimum}", "{Cost} saved", PERCENT),
    "saving": Column("Mean {cost} saved on the best other scheme", "{Cost} saved", PERCENT),
    "all_relay": Column("Draws computed at the relay alone", "Draws", PERCENT),
    "all_local": Column("Draws computed by the users alone", "Draws", PERCENT),
    "split": Column("Draws whose task is split", "Draws", PERCENT),
}
_OUTPUTS = {  # by the output's name: its words, and its quantity
    "alpha": ("offloaded fraction of {node}", "Offloaded fraction"),
    "tau": ("time of slot {number}", "Time"),
    "power": ("power of {node}", "Power"),
    "cpu": ("CPU speed of {node}", "CPU speed"),
    "transmit_energy": ("transmit energy of {node}", "Energy"),
    "computing_energy": ("computing energy of {node}", "Energy"),
}


def _of_an_output(name: str) -> Column | None:
    column, _, statistic = name.rpartition("_")
    output = COLUMNS.get(column)
    if not output or statistic != output.statistic:
        return None
    number = column.removeprefix(f"{output.name}_")
    plain = column.replace("_", " ")
    words, quantity = _OUTPUTS.get(output.name, (plain, plain.capitalize()))
    title = f"{statistic.capitalize()} {words.format(node=_NODES.get(number), number=number)}"
    return Column(title, quantity, unit_of(name).replace("1", ""))


def _column(table: RowTable, name: str) -> Column:
    settings = [*table.setting_names, *table.swept, table.found]
    if name in settings or is_system_parameter(name):
        setting = next((x for x in settings if x == name), name)  # It may be a user's.
        return Column(parameter_words(setting), parameter_words(setting), declared(setting).unit)
    if found := _DECLARED.get(name) or _of_an_output(name):
        return found
    if name.endswith(INTERVAL):
        estimate, _, end = name.rpartition("_")
        found = _column(table, estimate)
        return found._replace(title=f"{found.title}, {end} end")
    # A count, or a column that the user has added.
    words = name.replace("_", " ").replace("{", "{{").replace("}", "}}")
    words = words[:1].upper() + words[1:]
    return Column(words, words)


def describe_column(table: RowTable, name: str, energy: str, optimum: str) -> Column:
    """With these words for the energy, which may be weighted, and for the optimum."""
    column = _column(table, name)
    cost = "cost" if table.has_delay_weight else energy
    words = {"cost": cost, "energy": energy, "optimum": optimum}
    quantity = column.quantity.format(Cost="Cost" if table.has_delay_weight else "Energy")
    return Column(column.title.format(**words), quantity, column.unit)


def checked_column(table: RowTable, given: Any) -> str:
    """The name of a column of numbers."""
    first_rows = {row.origin: row for row in reversed(table.rows)}.values()
    known = {
        name: None
        for row in first_rows
        for name, value in row.values.items()
        if isinstance(value, numbers.Real)
    }
    word = str(given).strip()
    for name in (word, word.lower().replace("-", "_")):
        if name in known:
            return name
    if word in _OF_A_DELAY_WEIGHT:
        raise bad_value("statistic", word, "needs a run with a --delay-weight above 0")
    estimates = [name for name in known if not name.endswith(INTERVAL)]
    raise bad_value(
        "statistic", word, f"must be a column of numbers; {suggestion(word, estimates)}"
    )
