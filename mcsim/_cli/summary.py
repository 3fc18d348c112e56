from pathlib import Path
from typing import Any

import click

from mcsim._base.errors import bad_value
from mcsim._base.parsers import one_of, parsed
from . import flags
from .flags import PATH, ROW_FORMATS, Command


@click.command(
    "summary", cls=Command, params=[*flags.selection_flags(), flags.rename_flag("in LaTeX")]
)
@click.argument("files", metavar="FILE...", type=PATH, nargs=-1, required=True)
@click.option("--format", "form", metavar="|".join(ROW_FORMATS), default="table", help="[table]")
@click.option(
    "--statistic",
    metavar="NAME",
    help="With latex or csv, this column alone, such as median: a row a point, a column a scheme.",
)
def command(
    files: tuple[Path, ...],
    form: str,
    statistic: str | None,
    where: tuple[str, ...],
    scheme: tuple[str, ...],
    renames: tuple[str, ...],
) -> None:
    """Print the statistics of a run, finished or not, or the joined rows of several."""
    from mcsim._results.combine import combine
    from mcsim._results.notes import title
    from mcsim._results.results import load
    from mcsim._store.workspace import folder_of

    form = parsed("format", form, one_of(*ROW_FORMATS))
    keywords: dict[str, Any] = {}
    if statistic is not None:
        if form not in ("latex", "csv"):
            raise bad_value("statistic", statistic, "applies to --format latex or csv alone")
        keywords["statistic"] = statistic
    if renames:
        if form != "latex":
            raise bad_value("rename", renames[0], "applies to --format latex alone")
        keywords["labels"] = flags.parse_renames(renames)

    runs = [load(file) for file in files]
    chosen = {"scheme": scheme or None, **flags.parse_where(where)}
    summary = combine(runs, **chosen) if len(runs) > 1 else runs[0].summary(**chosen)
    for run in runs:
        if form != "table" and not run.finished:
            click.echo(title(run.stored), err=True)
    flags.print_rows(summary, form, **keywords)
    for file, run in zip(files, runs, strict=True):
        if run.finished and any(folder_of(file).glob("*.checkpoint")):
            note = f"An unfinished run is to replace or extend it: see {file}.partial"
            click.echo(note, err=True)
