from pathlib import Path

import click

from .flags import PATH, Command


@click.command("scenario", cls=Command)
@click.argument("file", type=PATH)
def command(file: Path) -> None:
    """Print a scenario file that reproduces a result file."""
    from mcsim._results.results import load

    click.echo(load(file).to_toml(), nl=False)
