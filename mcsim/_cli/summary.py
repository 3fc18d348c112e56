from pathlib import Path

import click

from mcsim._base.errors import bad_value
from mcsim._base.parsers import one_of, parsed
from .flags import PATH, ROW_FORMATS, Command, parse_where, print_rows, selection_flags


@click.command("summary", cls=Command, params=selection_flags())
@click.argument("file", type=PATH)
@click.option("--format", "form", metavar="|".join(ROW_FORMATS), default="table", help="[table]")
@click.option(
    "--statistic",
    metavar="NAME",
    help="With latex, this alone, with a column for each scheme: median, mean, p05, p95, p99, "
    "outage or saved_by_proposed; with a delay weight, also energy_median, delay_median, "
    "delay_p95 or delay_mean.",
)
def command(
    file: Path, form: str, statistic: str | None, where: tuple[str, ...], scheme: tuple[str, ...]
) -> None:
    """Print the statistics of a run, finished or not."""
    from mcsim._results.notes import title
    from mcsim._results.results import load
    from mcsim._store.workspace import folder_of

    form = parsed("format", form, one_of(*ROW_FORMATS))
    if statistic is not None and form != "latex":
        raise bad_value("statistic", statistic, "applies to --format latex alone")
    results = load(file)
    summary = results.summary(scheme=scheme or None, **parse_where(where))
    if form != "table" and not results.finished:
        click.echo(title(results.stored), err=True)
    if statistic is None:
        print_rows(summary, form)
    else:
        click.echo(summary.to_latex(statistic=statistic), nl=False)
        for note in summary.notes:
            click.echo(note, err=True)
    if results.finished and any(folder_of(file).glob("*.checkpoint")):
        click.echo(f"An unfinished run is to replace or extend it: see {file}.partial", err=True)
