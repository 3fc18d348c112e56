from typing import Any

import click

from mcsim._base.parsers import comma_list, parsed
from mcsim._model.links import parse_gains
from mcsim._model.scenario import Scenario
from mcsim._model.schemes import DEFAULT_SCHEMES, SCHEME_SPELLINGS, in_scheme_order, parse_scheme
from .flags import GAINLESS_NAMES, Command, given, option_flag, parameter_flags

_SCHEME = option_flag("scheme", f"Any of {SCHEME_SPELLINGS}. [{' '.join(DEFAULT_SCHEMES)}]")
_FLAGS = [_SCHEME, option_flag("solver"), *parameter_flags(GAINLESS_NAMES, {})]


@click.command("solve", cls=Command, params=list(_FLAGS))
@click.option("--gains", metavar="A,B,C,D", required=True, help="|h|^2 of h1f,h2f,h1b,h2b.")
def command(gains: str, scheme: tuple[str, ...], solver: str | None, **flags: Any) -> None:
    """Print the optimal allocation for one draw."""
    from mcsim._model.solve import solve
    from mcsim._results.one_draw import describe_draw
    from mcsim._running.progress import Progress

    scenario = Scenario(**given(flags))
    draw = parse_gains(gains)
    schemes = in_scheme_order(
        parsed("scheme", word, parse_scheme) for word in comma_list(scheme or DEFAULT_SCHEMES)
    )
    with Progress(is_quiet=False).explaining_compilation():
        optima = {name: solve(scenario, draw, name, solver or "exact") for name in schemes}
    click.echo(describe_draw(scenario, optima))
