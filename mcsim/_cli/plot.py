from pathlib import Path
from typing import Any

import click
import numpy as np

from mcsim._base.errors import InputError, bad_value, require
from mcsim._base.parsers import one_of, parsed
from mcsim._figures import KINDS, STYLES, Asked, check_figure_path, save_figure
from .flags import PATH, Command, parse_renames, parse_where, rename_flag, selection_flags


@click.command("plot", cls=Command, params=[*selection_flags(), rename_flag("in the figure")])
@click.argument("files", metavar="FILE...", type=PATH, nargs=-1, required=True)
@click.option("--out", metavar="FILE", help="A .png, .pdf, .eps or other figure. [FILE-KIND.png]")
@click.option(
    "--kind", metavar="KIND", help=f"{', '.join(KINDS)}. [energy, or with a delay weight, cost]"
)
@click.option(
    "--statistic",
    metavar="NAME",
    help="Any column of the summary, such as mean or power_relay_median; for a map, also best.",
)
@click.option("--combine", "is_combined", is_flag=True, help="Join the files' rows, as of one run.")
@click.option("--label", "labels", metavar="TEXT", multiple=True, help="Once a file. [its name]")
@click.option("--style", metavar="|".join(STYLES), help="ieee is one column wide. [screen]")
@click.option("--x", metavar="NAME", help="The swept parameter on the x axis. [the first]")
@click.option("--y", metavar="NAME", help="The swept parameter on a map's y axis. [the next]")
@click.option("--by", metavar="NAME", multiple=True, help="One whose values share a panel.")
def command(files: tuple[Path, ...], out: str | None, is_combined: bool, **flags: Any) -> None:
    """Draw a figure of one run, or of several."""
    from mcsim._results.combine import combine
    from mcsim._results.notes import title
    from mcsim._results.plot import Loaded, plot_sources
    from mcsim._results.results import load
    from mcsim._rows.names import checked_names

    target = check_figure_path(out) if out else None
    style = parsed("style", flags["style"] or "screen", one_of(*STYLES))
    if is_combined and len(flags["labels"]) > 1:
        raise InputError("--combine makes one run of the files, so it takes one --label at most")
    runs = [load(file) for file in files]
    if target and target.exists() and any(x.is_file() and target.samefile(x) for x in files):
        raise bad_value("out", target, "must not be the result file")

    require("matplotlib", "plot").use("agg")
    sources: list[Loaded] = [combine(runs)] if is_combined else [*runs]
    names = checked_names(parse_renames(flags["renames"]))
    kind, statistic = flags["kind"], flags["statistic"]
    asked = Asked(kind, statistic, flags["x"], flags["y"], flags["by"] or None, style, None)
    chosen = flags["scheme"] or None, parse_where(flags["where"])
    axes = plot_sources(sources, flags["labels"] or None, names, asked, *chosen)

    if kind is None:
        kind = "cost" if any(run.stored.experiment.has_delay_weight for run in runs) else "energy"
        kind = kind if statistic in (None, "median", "mean") else statistic
    target = target or check_figure_path(f"{files[0].stem}-{kind}.png")
    write_figure(axes, target, style)
    unfinished = "; ".join(title(run.stored) for run in runs if not run.finished)
    click.echo(f"Wrote {target} from {unfinished}" if unfinished else f"Wrote {target}")


def write_figure(axes: Any, target: Path, style: str) -> None:
    """A figure for print does not show its notes, so they go to stderr."""
    figure = np.ravel(axes)[0].figure
    save_figure(figure, target, style)
    if STYLES[style].is_for_print and figure.get_supxlabel():
        click.echo(f"For the caption: {figure.get_supxlabel()}", err=True)
