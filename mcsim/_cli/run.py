from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mcsim._cli.flags import PATH, Command, given, option_flag, parameter_flags
from mcsim._experiment.options import OPTIONS
from mcsim._model.scenario import NAMES, PAPER_DEADLINES, Scenario
from mcsim._running.stopping import EXIT_STOPPED, Stop, Stopped

if TYPE_CHECKING:
    from mcsim._running.orchestrator import Run

_FLAGS = [*map(option_flag, OPTIONS), *parameter_flags(NAMES, {"deadline": PAPER_DEADLINES})]


@click.command("run", cls=Command, params=list(_FLAGS))
@click.argument("scenario", metavar="[SCENARIO.toml]", required=False, type=PATH)
def command(scenario: Path | None, **flags: Any) -> int:
    """Run an experiment, or resume or extend one.

    Flags override the scenario file. A parameter X is a value (0.7, "700 ms"), or else a list
    (0.5,0.7) or a range (0.4:1.2:0.1), which is a sweep axis. Bare numbers are SI.
    """
    # The signal handlers come first, before the slow imports.
    with Stop() as stop:
        from mcsim._experiment.request import check_settings, gather_settings
        from mcsim._running.orchestrator import Run

        keywords = given(flags) if scenario else {"deadline": PAPER_DEADLINES} | given(flags)
        parameters, options = gather_settings(scenario or Scenario(), None, keywords)
        options.setdefault("out", "results-{shard}.h5" if "shard" in options else "results.h5")
        job = Run(*check_settings(parameters, options), stop)
        try:
            job.execute()
        except Stopped as reason:
            if job.team.rank == 0:
                _report_stop(job, str(reason))
            return EXIT_STOPPED
        _report_results(job)
    return 0


def _report_stop(job: "Run", reason: str) -> None:
    from mcsim._experiment.request import command_line

    click.echo(
        f"Stopped by {reason}. Progress is committed. To resume {job.options.out}, "
        f"run the same command again:\n  {command_line()}",
        err=True,
    )


def _report_results(job: "Run") -> None:
    from mcsim._analysis.notes import describe_extent

    results = job.results
    if results is None:
        return
    click.echo(results.summary().brief_text())
    extent = describe_extent(results._header, results.trials, results._statistics)
    if not job.computed:
        click.echo(f"{job.options.out} is complete, with nothing to compute: {extent}.")
        return
    points, schemes = job.header.experiment.shape
    rate = job.computed / job.seconds
    click.echo(
        f"Wrote {job.options.out}: {extent}. Computing took {job.seconds:.2f} s: "
        f"{rate:,.0f} trials/s, {rate * points * schemes:,.0f} solves/s."
    )
