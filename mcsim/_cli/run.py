import contextlib
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mcsim._base.stopping import EXIT_STOPPED, Stop
from mcsim._experiment.options import OPTIONS
from mcsim._model.parameters import NAMES, PAPER_DEADLINES
from .flags import PATH, Command, given, option_flag, parameter_flags

if TYPE_CHECKING:
    from mcsim._running.orchestrator import Invocation

_GROUPS = {
    "The experiment": ("trials", "seed", "scheme", "solver", "precision", "points", "trace", "set"),
    "Channels": (
        "fading",
        "shadowing",
        "relay_antennas",
        "reciprocal",
        *(name for name in OPTIONS if "channel" in name),
        "independent",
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
    (0.5,0.7), a range (0.4:1.2:0.1) or a geometric range of so many points (log:1mW:1W:13), which
    is a sweep axis. Bare numbers are SI. In place of a value, a distribution makes it random:
    uniform:A:B, choice:A:B:..., normal:MEAN:SD, exponential:MEAN, or one of your own as
    FILE.py:NAME.

    With a --delay-weight, the schemes minimise and are compared by their cost, which is energy +
    weight x delay. The deadline still applies, and is still swept by default. To trade energy
    against delay alone, lift it:

    \b
      mcsim run --delay-weight log:1mW:1W:13 --deadline inf
    """
    # The signal handlers come first, before the slow imports.
    with Stop(ends_process=True) as stop:
        from mcsim._api.run import run_until_stopped
        from mcsim._experiment.gathering import gather_settings

        parameters, options = gather_settings(scenario, None, given(flags), are_flags=True)
        options.setdefault("out", "results-{shard}.h5" if "shard" in options else "results.h5")
        invocation = run_until_stopped(parameters, options, stop)
        if invocation.processes.rank == 0 and invocation.stopped_by:
            with contextlib.suppress(OSError):  # The terminal may be lost.
                click.echo(_report(invocation), err=True)
        elif invocation.processes.rank == 0:
            click.echo(_report(invocation))
    return EXIT_STOPPED if invocation.stopped_by else 0


def _report(invocation: "Invocation") -> str:
    from mcsim._experiment.request import command_line
    from mcsim._results.notes import describe_extent
    from mcsim._results.summary import brief_summary

    out = invocation.options.out
    if invocation.stopped_by:
        return (
            f"Stopped by {invocation.stopped_by}. Progress is committed. To resume {out}, "
            f"run the same command again:\n  {command_line()}"
        )
    assert invocation.results
    table = brief_summary(invocation.results).brief_text()
    extent = describe_extent(invocation.results)
    if not invocation.computed:
        return f"{table}\n{out} is complete, with nothing to compute: {extent}."
    trial_rate = invocation.computed / invocation.seconds
    solve_rate = trial_rate * math.prod(invocation.header.experiment.shape)
    return (
        f"{table}\nWrote {out}: {extent}. Computing took {invocation.seconds:.2f} s: "
        f"{trial_rate:,.0f} trials/s, {solve_rate:,.0f} solves/s."
    )
