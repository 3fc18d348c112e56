from pathlib import Path
from typing import Any

import click

from mcsim._base.parsers import one_of, parsed
from mcsim._experiment.options import NOT_OF_FIND, OPTIONS, OUTAGE_OPTIONS
from mcsim._model.parameters import NAMES, PAPER_DEADLINES
from .flags import PATH, ROW_FORMATS, Command, given, option_flag, parameter_flags, print_rows
from .plot import write_figure

_OPTIONS = [name for name in OPTIONS if name not in NOT_OF_FIND]
_GROUPS = {"The experiment": ("energy_budget", *_OPTIONS), "Parameters": NAMES}
_FLAGS = [
    click.Option(["--energy-budget"], metavar="50mJ", help=OUTAGE_OPTIONS["energy_budget"]),
    *map(option_flag, _OPTIONS),
    *parameter_flags(NAMES, {"deadline": PAPER_DEADLINES}),
]


@click.command("find", cls=Command, params=list(_FLAGS), groups=_GROUPS)
@click.argument("parameter")
@click.argument("scenario", metavar="[SCENARIO.toml]", required=False, type=PATH)
@click.option("--between", metavar="A,B", required=True, help="The parameter's range.")
@click.option("--target", metavar="NAME=X", required=True, help="As in median=10mJ or outage=1e-5.")
@click.option("--format", "form", metavar="|".join(ROW_FORMATS), default="table", help="[table]")
@click.option("--out", metavar="FIGURE", help="Also draw a figure: .png, .pdf, .eps and so on.")
@click.option("--style", default="screen", metavar="screen|ieee", help="Of that figure. [screen]")
def command(
    parameter: str, scenario: Path | None, form: str, out: str | None, style: str, **flags: Any
) -> None:
    """Find the value of a parameter that meets a target."""
    from mcsim import _figures
    from mcsim._api.find import find_values

    form = parsed("format", form, one_of(*ROW_FORMATS))
    style = parsed("style", style, one_of(*_figures.STYLES))
    figure = None if out is None else _figures.check_figure_path(out)
    between, target = flags.pop("between"), flags.pop("target")
    rows = find_values(parameter, between, target, scenario, None, given(flags), are_flags=True)
    print_rows(rows, form)
    if figure:
        write_figure(rows.plot(style=style), figure, style)
        click.echo(f"Wrote {figure}", err=True)
