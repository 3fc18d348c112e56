from typing import Any

import click
import numpy as np

from mcsim._base.parsers import parsed
from mcsim._base.units import parse_value, parse_values
from mcsim._model.decisions import DecisionError, check_decision
from mcsim._model.links import parse_gains
from mcsim._model.scenario import Scenario
from mcsim._model.schemes import OPTIMUM
from .flags import GAINLESS_NAMES, Command, given, parameter_flags


def _share(text: str) -> float:
    try:
        return float(check_decision(np.array(parse_value(text, "")), None, 1)[0, 0])
    except DecisionError:
        raise ValueError("must be from 0 to 1") from None


def _times(text: str) -> list[float]:
    try:
        return check_decision(np.ones(1), np.array(parse_values(text, "s")), 1)[1:, 0].tolist()
    except DecisionError:
        raise ValueError("must be three times of at least 0, as in 0.1,0.1,50ms") from None


@click.command("evaluate", cls=Command, params=list(parameter_flags(GAINLESS_NAMES, {})))
@click.option("--gains", metavar="A,B,C,D", required=True, help="|h|^2 of h1f,h2f,h1b,h2b.")
@click.option("--share", metavar="F", required=True, help="m / M: from 0 (relay) to 1 (local).")
@click.option("--tau", metavar="A,B,C", help="tau_1 to tau_3. [the best times for the share]")
def command(gains: str, share: str, tau: str | None, **flags: Any) -> None:
    """Score a decision for one draw, beside the optimum."""
    from mcsim._model.solve import evaluate, solve
    from mcsim._results.one_draw import describe_draw
    from mcsim._running.progress import Progress

    scenario = Scenario(**given(flags))
    draw = parse_gains(gains)
    fraction = parsed("share", share, _share)
    times = None if tau is None else parsed("tau", tau, _times)
    with Progress(is_quiet=False).explaining_compilation():
        scored = {
            "decision": evaluate(scenario, draw, fraction, times),
            OPTIMUM: solve(scenario, draw),
        }
    click.echo(describe_draw(scenario, scored))
