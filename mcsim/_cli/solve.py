from typing import Any

import click

from mcsim._base.errors import bad_value
from mcsim._base.units import parse_values, show
from mcsim._cli.flags import Command, given, option_flag, parameter_flags
from mcsim._experiment.options import checked
from mcsim._model.scenario import GEOMETRY, MEAN_GAINS, NAMES, Scenario

_NAMES = [name for name in NAMES if name not in MEAN_GAINS + GEOMETRY]


def _parse_gains(text: str) -> tuple[float, ...]:
    from mcsim._model.solve import MAX_GAIN

    allowed = f"must be four power gains h1f,h2f,h1b,h2b, each from 0 to {MAX_GAIN:g} or in dB"
    try:
        gains = parse_values(text, "1")
    except ValueError as error:
        raise bad_value("gains", text, f"{error}; {allowed}") from None
    if len(gains) != 4 or not all(0 <= gain <= MAX_GAIN for gain in gains):
        raise bad_value("gains", text, allowed)
    return gains


@click.command(
    "solve",
    cls=Command,
    params=[
        click.Option(
            ["--gains"], metavar="A,B,C,D", required=True, help="|h|^2 of h1f,h2f,h1b,h2b."
        ),
        option_flag("scheme"),
        option_flag("solver"),
        *parameter_flags(_NAMES, {}),
    ],
)
def command(gains: str, scheme: tuple[str, ...], solver: str | None, **flags: Any) -> None:
    """Print the optimal allocation for one draw."""
    import numpy as np

    from mcsim._analysis.tables import Table
    from mcsim._model.solve import Status, solve
    from mcsim._running.progress import Progress
    from mcsim._stats.statistics import unit_of
    from mcsim_kernels.layout import ALLOCATION, SCHEMES
    from mcsim_kernels.relay import system

    scenario, draw = Scenario(**given(flags)), _parse_gains(gains)
    schemes, solver = checked("scheme", scheme or SCHEMES), checked("solver", solver or "exact")
    with Progress(is_quiet=False).explaining_compilation():
        optima = [solve(scenario, draw, name, solver) for name in schemes]
    statuses = [Status(optimum.status[0]) for optimum in optima]
    values = np.array([np.hstack([o.energy, o.alpha[0], o.tau[0], o.power[0]]) for o in optima])
    body = [["status", *(status.name.lower() for status in statuses)]]
    for name, row in zip(("energy", *ALLOCATION), values.T, strict=True):
        unit = unit_of(name).replace("1", "")
        body.append([name, *("-" if np.isnan(x) else show(x, unit, 6) for x in row)])
    title = f"The optimum at a deadline of {show(scenario.deadline, 's')}"
    click.echo(Table(title, ["", *schemes], body, 1).to_text())

    point = {name: np.array([value], float) for name, value in vars(scenario).items()}
    limits = dict(zip(SCHEMES, system.shortest_deadlines(point)[0], strict=True))
    for name, status in zip(schemes, statuses, strict=True):
        if not system.is_feasible(point["deadline"], limits[name]):
            limit = show(limits[name], "s", 6)
            click.echo(
                f"{name} is infeasible: the shortest deadline that works is just above {limit}."
            )
        elif status == Status.INFEASIBLE:
            click.echo(
                f"{name} is in outage: a link is too weak for the deadline at any allowed power."
            )
