from pathlib import Path

import click

from mcsim._base.parsers import MAX_TRIALS, parsed, whole_number
from .flags import PATH


@click.command("verify")
@click.argument("file", type=PATH)
@click.option("--trials", default="1000", metavar="N", help="The size of the sample. [1000]")
@click.option("--all", "everything", is_flag=True, help="Check every trial.")
def command(file: Path, trials: str, everything: bool) -> int:
    """Check a file's answers against the model's equations.

    Rebuilds constraints and cost, and bounds the distance from the optimum by a duality gap.
    A policy's code is never loaded. Exits 1 if any check fails.
    """
    from mcsim._results.results import load
    from mcsim._running.progress import Progress
    from mcsim._verify import verify

    sample = MAX_TRIALS if everything else parsed("trials", trials, whole_number(1, MAX_TRIALS))
    with Progress(is_quiet=False).explaining_compilation():
        report = verify(load(file).stored, sample)
    click.echo(report.to_text())
    return 0 if report.passed else 1
