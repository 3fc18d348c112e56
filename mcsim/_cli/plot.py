import os
from pathlib import Path
from typing import Any

import click

from mcsim._base.errors import bad_value, require
from mcsim._figures import KINDS, STYLES, check_figure_path, default_kind, save_figure
from .flags import PATH, Command, given, parse_where, selection_flags

_STATISTICS = " ".join(
    f"For {name}: {' or '.join(kind.statistics)}."
    for name, kind in KINDS.items()
    if kind.statistics
)


@click.command("plot", cls=Command, params=selection_flags())
@click.argument("files", metavar="FILE...", type=PATH, nargs=-1, required=True)
@click.option("--out", metavar="FILE", help="A .png, .pdf or .svg file. [FILE-KIND.png]")
@click.option(
    "--kind", metavar="KIND", help=f"{', '.join(KINDS)}. [energy, or with a delay weight, cost]"
)
@click.option("--label", "labels", metavar="TEXT", multiple=True, help="Once a file. [its name]")
@click.option("--style", metavar="|".join(STYLES), help="ieee is one column wide. [screen]")
@click.option("--x", metavar="NAME", help="The swept parameter on the x axis. [the first]")
@click.option("--y", metavar="NAME", help="The swept parameter on a map's y axis. [the next]")
@click.option("--statistic", metavar="NAME", help=f"{_STATISTICS} [the first]")
def command(
    files: tuple[Path, ...], out: str | None, kind: str | None, where: tuple[str, ...], **flags: Any
) -> None:
    """Draw a figure of one run, or of several."""
    from mcsim._results.notes import title
    from mcsim._results.plot import plot
    from mcsim._results.results import load

    target = check_figure_path(out) if out else None
    runs = [load(file) for file in files]
    kind = default_kind(run.stored for run in runs) if kind is None else kind
    target = target or check_figure_path(f"{files[0].stem}-{kind}.png")
    if os.path.exists(target) and any(file.is_file() and target.samefile(file) for file in files):
        raise bad_value("out", target, "must not be the result file")
    require("matplotlib", "plot").use("agg")
    save_figure(plot(runs, kind, **given(flags), **parse_where(where)), target)
    unfinished = "; ".join(title(run.stored) for run in runs if not run.finished)
    click.echo(f"Wrote {target} from {unfinished}" if unfinished else f"Wrote {target}")
