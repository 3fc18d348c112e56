import os
from pathlib import Path
from typing import Any

import click

from mcsim._analysis.plots import KINDS
from mcsim._base.errors import bad_value, require
from mcsim._experiment.options import checked
from .flags import PATH, Command, given, parse_where, selection_flags

_FORMATS = (".png", ".pdf", ".svg")


@click.command("plot", cls=Command, params=selection_flags())
@click.argument("file", type=PATH)
@click.option("--out", metavar="FILE", help="A .png, .pdf or .svg file. [FILE-KIND.png]")
@click.option("--kind", default="energy", metavar="|".join(KINDS), help="[energy]")
@click.option("--x", metavar="NAME", help="The swept parameter on the x axis. [the first]")
@click.option("--statistic", default="median", metavar="median|mean", help="For energy. [median]")
def command(file: Path, out: str | None, kind: str, where: tuple[str, ...], **flags: Any) -> None:
    """Draw a figure of a run."""
    from mcsim._analysis.notes import title
    from mcsim._analysis.results import load

    target = checked("out", out or f"{file.stem}-{kind}.png")
    if target.suffix.lower() not in _FORMATS:
        raise bad_value("out", target, f"must end in one of {', '.join(_FORMATS)}")
    results = load(file)
    if os.path.exists(target) and file.is_file() and target.samefile(file):
        raise bad_value("out", target, "must not be the result file")
    require("matplotlib", "plot").use("agg")
    axes = results.plot(kind, **given(flags), **parse_where(where))
    try:
        (axes.flat[0] if hasattr(axes, "flat") else axes).figure.savefig(target, dpi=200)
    except OSError as error:
        raise bad_value("out", target, f"must be writable ({error.strerror})") from None
    click.echo(f"Wrote {target}" + ("" if results.finished else f" from {title(results.stored)}"))
