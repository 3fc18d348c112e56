from pathlib import Path
from typing import Any

import click

from mcsim._base.parsers import one_of, parsed
from mcsim._experiment.options import OPTIONS, OUTAGE_OPTIONS
from mcsim._model.parameters import NAMES, PAPER_DEADLINES
from .flags import PATH, ROW_FORMATS, Command, given, option_flag, parameter_flags, print_rows
from .plot import write_figure

_GROUPS = {"The estimate": OUTAGE_OPTIONS, "Parameters": NAMES}
_FLAGS = [
    click.Option(["--energy-budget"], metavar="50mJ", help=OUTAGE_OPTIONS["energy_budget"]),
    *(option_flag(name, text) for name, text in OUTAGE_OPTIONS.items() if name in OPTIONS),
    *parameter_flags(NAMES, {"deadline": PAPER_DEADLINES}),
]


@click.command("outage", cls=Command, params=list(_FLAGS), groups=_GROUPS)
@click.argument("scenario", metavar="[SCENARIO.toml]", required=False, type=PATH)
@click.option("--format", "form", metavar="|".join(ROW_FORMATS), default="table", help="[table]")
@click.option("--out", metavar="FIGURE", help="Also draw a figure: .png, .pdf, .eps and so on.")
@click.option("--style", default="screen", metavar="screen|ieee", help="Of that figure. [screen]")
def command(scenario: Path | None, form: str, out: str | None, style: str, **flags: Any) -> None:
    """Estimate rare outages by importance sampling.

    A --delay-weight does not change which draws can meet the deadline. It changes the energy that
    is spent, which matters with --energy-budget.
    """
    from mcsim import _figures
    from mcsim._api.outage import estimate_outages

    form = parsed("format", form, one_of(*ROW_FORMATS))
    style = parsed("style", style, one_of(*_figures.STYLES))
    figure = None if out is None else _figures.check_figure_path(out)
    outages = estimate_outages(scenario, None, given(flags), are_flags=True)
    print_rows(outages.summary(), form)
    if figure:
        write_figure(outages.plot(style=style), figure, style)
        click.echo(f"Wrote {figure}", err=True)
