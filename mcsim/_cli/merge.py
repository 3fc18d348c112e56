from pathlib import Path

import click

from mcsim._base.stopping import EXIT_STOPPED, Stop, Stopped, polling
from mcsim._base.text import counted
from mcsim._base.unlikely_input import warn_of_other_format
from mcsim._experiment.options import checked
from .flags import PATH, Command, option_flag


@click.command("merge", cls=Command, params=[option_flag("overwrite")])
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=PATH)
@click.option("--out", metavar="FILE", required=True, help="The merged file.")
def command(files: tuple[Path, ...], out: str, overwrite: bool | None) -> int:
    """Join the shards of a run into one file."""
    with Stop(ends_process=True) as stop, polling(stop.poll):
        from mcsim._results.summary import brief_summary
        from mcsim._running.merge import merge

        warn_of_other_format(checked("out", out))
        try:
            results = merge(files, checked("out", out), bool(overwrite))
        except Stopped as reason:
            click.echo(f"Stopped by {reason}. The shards are unharmed; merge again.", err=True)
            return EXIT_STOPPED
    click.echo(brief_summary(results).brief_text())
    click.echo(f"Wrote {out}: {results.trials:,} trials from {counted(len(files), 'file')}.")
    return 0
