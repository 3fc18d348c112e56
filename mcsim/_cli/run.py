import math
from pathlib import Path
from typing import Any

import click

from mcsim._experiment.options import OPTIONS
from mcsim._model.parameters import NAMES, PAPER_DEADLINES
from mcsim._running.stopping import EXIT_STOPPED, Stop
from .flags import PATH, Command, given, option_flag, parameter_flags

_GROUPS = {
    "The experiment": ("trials", "seed", "scheme", "solver", "precision", "set"),
    "Channels": (
        "fading",
        "shadowing",
        "relay_antennas",
        "reciprocal",
        *(name for name in OPTIONS if "channel" in name),
    ),
    "Output": ("out", "keep", "overwrite", "quiet"),
    "Threads and clusters": ("threads", "shard", "mpi", "time_limit"),
    "Parameters": NAMES,
}
_FLAGS = [*map(option_flag, OPTIONS), *parameter_flags(NAMES, {"deadline": PAPER_DEADLINES})]


@click.command("run", cls=Command, params=list(_FLAGS), groups=_GROUPS)
@click.argument("scenario", metavar="[SCENARIO.toml]", required=False, type=PATH)
def command(scenario: Path | None, **flags: Any) -> int:
    """Run an experiment, or resume or extend one.

    Flags override the scenario file. A parameter X is a value (0.7, "700 ms"), or else a list
    (0.5,0.7) or a range (0.4:1.2:0.1), which is a sweep axis. Bare numbers are SI. In place of
    a value, a law makes it random: uniform:A:B, choice:A:B:..., normal:MEAN:SD, exponential:MEAN,
    or a distribution of your own as FILE.py:NAME.
    """
    # The signal handlers come first, before the slow imports.
    with Stop(ends_process=True) as stop:
        from mcsim._api.run import carry_out
        from mcsim._experiment.request import gather_settings

        keywords = given(flags) if scenario else {"deadline": PAPER_DEADLINES} | given(flags)
        parameters, options = gather_settings(scenario, None, keywords)
        options.setdefault("out", "results-{shard}.h5" if "shard" in options else "results.h5")
        job = carry_out(parameters, options, stop)
        if job.processes.rank == 0:
            click.echo(_report(job), err=bool(job.stopped_by))
    return EXIT_STOPPED if job.stopped_by else 0


def _report(job: Any) -> str:
    from mcsim._experiment.request import command_line
    from mcsim._results.notes import describe_extent
    from mcsim._results.summary import brief_summary

    if job.stopped_by:
        return (
            f"Stopped by {job.stopped_by}. Progress is committed. To resume {job.options.out}, "
            f"run the same command again:\n  {command_line()}"
        )
    table, extent = brief_summary(job.results).brief_text(), describe_extent(job.results)
    if not job.computed:
        return f"{table}\n{job.options.out} is complete, with nothing to compute: {extent}."
    rate = job.computed / job.seconds
    return (
        f"{table}\nWrote {job.options.out}: {extent}. Computing took {job.seconds:.2f} s: "
        f"{rate:,.0f} trials/s, {rate * math.prod(job.header.experiment.shape):,.0f} solves/s."
    )
