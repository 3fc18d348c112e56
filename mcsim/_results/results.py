"""`Results`: a run's statistics at hand, and its trials on demand."""

import html
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcsim._base.errors import public
from mcsim._base.spelling import keep_as_written
from mcsim._channels.fading_models import FUNCTION, RECORDED
from mcsim._experiment.describe import describe_parameters
from mcsim._experiment.experiment import Header
from mcsim._experiment.scenario_file import format_scenario_file
from mcsim._experiment.selection import select_cells, select_trials
from mcsim._experiment.stored_settings import settings_of
from mcsim._experiment.values import each_of
from mcsim._model.distributions import Distribution
from mcsim._store.stored_run import StoredRun, open_run
from .frames import to_pandas, variable_names
from .notes import title
from .run_scenario import run_scenario
from .summary import Summary, brief_summary, run_summary

if TYPE_CHECKING:
    import pandas
    import xarray


@public
class Results:
    """What `run` and `load` return. It holds no file open.

    Its methods choose points by keyword (`deadline=0.7`, `deadline=["500 ms", 0.7]`), schemes
    by `scheme`, and trials by `trials`: a count from the start, or a slice. `variables` names
    the per-trial arrays to read, as in `["energy", "fading"]`, and by default is all of them.

    >>> results = mcsim.run(deadline=[0.5, 0.7], trials=100, quiet=True)
    >>> results.to_xarray().energy.shape  # deadline, scheme, trial; in J
    (2, 3, 100)
    """

    def __init__(self, stored: StoredRun) -> None:
        self.stored = stored  # For the rest of mcsim; not a public interface.

    @property
    def path(self) -> Path | None:
        """The result file, or None for results in memory."""
        return self.stored.path

    @property
    def trials(self) -> int:
        """The number of trials so far."""
        return self.stored.trials

    @property
    def finished(self) -> bool:
        """False for a run that was stopped, or is still going."""
        return self.stored.finished

    @property
    def sweep(self) -> dict[str, tuple[Any, ...]]:
        """The values of each axis, in SI units. A distribution stands at its mean.

        A table of points is the one axis `label`.
        """
        experiment = self.stored.experiment
        return {axis: experiment.public(axis) for axis in experiment.axes}

    @property
    def schemes(self) -> tuple[str, ...]:
        """The names of the schemes."""
        return self.stored.experiment.scheme

    @property
    def scenario(self) -> Any:
        """The run's Scenario. In a sweep, call it to choose a point: `scenario(deadline=0.7)`.

        With random parameters, the call gives a Scenario with arrays of each trial's values.
        """
        return run_scenario(self.stored)

    def summary(self, *, scheme: Any = None, **where: Any) -> Summary:
        """The statistics: a list with one dict for each point and scheme, in SI units."""
        selection = select_cells(self.stored.experiment, scheme, where)
        return run_summary(selection, self.stored, title(self.stored))

    def to_pandas(
        self, *, variables: Any = None, scheme: Any = None, trials: Any = None, **where: Any
    ) -> "pandas.DataFrame":
        """The stored trials, with one row for each point, scheme and trial.

        A random parameter's value in each trial is under its name, as `task_bits_1`. A run with a
        delay weight has `cost` and `delay` beside `energy`. With keep="all", the last column is the
        `share`, on which a policy can be trained.
        """
        return to_pandas(self.stored, *self._choose(variables, scheme, trials, where))

    def to_xarray(
        self, *, variables: Any = None, scheme: Any = None, trials: Any = None, **where: Any
    ) -> "xarray.Dataset":
        """The stored trials, with a dimension for each axis. Values are read when they are used."""
        from .lazy import to_xarray

        return to_xarray(self.stored, *self._choose(variables, scheme, trials, where))

    def plot(self, kind: str | None = None, **keywords: Any) -> Any:
        """Draw a figure, and return its matplotlib axes. The keywords are those of `mcsim.plot`."""
        from .plot import plot

        return plot(self, kind, **keywords)

    def to_toml(self) -> str:
        """A scenario file that gives this run again."""
        return _scenario_file(self.stored)

    def __repr__(self) -> str:
        experiment = self.stored.experiment
        kept = [*experiment.kept, *experiment.drawn] if experiment.kept else ["nothing"]
        return (
            f"<mcsim.Results {title(self.stored)}>\n"
            f"  schemes: {', '.join(experiment.scheme)}; solver: {experiment.solver}; "
            f"{_describe_channel(self.stored.header)}; seed: {experiment.seed}\n"
            f"{describe_parameters(experiment)}\n"
            f"  kept for each trial: {', '.join(kept)}\n"
            "  see .summary(), .plot(), .to_pandas(), .to_xarray(), .to_toml()"
        )

    def _repr_html_(self) -> str:
        table = brief_summary(self.stored).brief_html() if self.finished else ""
        return f"<pre>{html.escape(repr(self))}</pre>{table}"

    def _choose(self, variables: Any, scheme: Any, trials: Any, where: Any) -> tuple[Any, ...]:
        return (
            variable_names(self.stored, variables),
            select_cells(self.stored.experiment, scheme, where),
            select_trials(trials, self.trials),
        )


def _describe_channel(header: Header) -> str:
    """Its axes are left to their own lines."""
    experiment = header.experiment
    channel = experiment.channels[0]
    parts = ["fading: by point" if "fading" in experiment.sweep else f"fading: {channel.fading}"]
    if channel.fading == FUNCTION:
        parts = [f"channel: {header.channels.get('function', FUNCTION)}"]
    if experiment.reciprocal:
        parts[0] += ", reciprocal"
    if channel.shadowing and "shadowing" not in experiment.sweep:
        parts.append(f"shadowing: {channel.shadowing:g} dB")
    if channel.antennas > 1 and "relay_antennas" not in experiment.sweep:
        parts.append(f"relay antennas: {channel.antennas}")
    return "; ".join(parts)


def _scenario_file(run: StoredRun) -> str:
    header = run.header
    channels = dict(header.channels)
    remarks = []
    settings = settings_of(run.experiment)
    settings["trials"] = header.total_trials
    del settings["channels_sha256"]
    settings.pop("channel_axes", None)
    settings.pop("solvers", None)
    if listed := settings.pop("listed", ()):
        own = settings["set"] = dict(settings.get("set", {}))
        columns = [(own if name in own else settings).pop(name) for name in listed]
        rows = zip(*columns, strict=True)
        settings["points"] = [dict(zip(listed, row, strict=True)) for row in rows]
        if not own:
            del settings["set"]
    if policies := settings.pop("policies"):
        remarks.append(f"Give {', '.join(policies)} with --scheme: a file never loads code.")
    if function := channels.pop("function", None):
        remarks.append(f"Give {function} with --channels: a file never loads code.")
    for name, setting in run.experiment.values.items():
        if any(isinstance(value, Distribution) and value.is_own for value in each_of(setting)):
            remarks.append(f"Give the distribution of {name} again: a file never loads code.")
    if run.experiment.traces and "trace" not in channels:
        remarks.append("The trace was arrays: give them again, as trace=.")
    if run.experiment.fading == RECORDED and "channels" in channels:
        del settings["fading"]
    elif run.experiment.fading == RECORDED:
        remarks.append("The channels were an array: give it again, as channels=.")
    if header.shard:
        settings["shard"] = str(header.shard)
    if header.precision and run.finished:
        # Where such a run ends also depends on the trials that it began with.
        remarks.append(f"The run was to precision = {header.precision}, and took these trials.")
    elif header.precision:
        settings["precision"] = header.precision
    comments = "".join(f"# {' '.join(remark.split())}\n" for remark in remarks)
    return comments + format_scenario_file(settings | channels)


@public
def load(path: str | os.PathLike[str]) -> Results:
    """Open a result file, or the unfinished run that is to become it.

    Only the settings and the statistics are read, whatever the size of the file. While a
    finished file is being replaced or extended, `FILE.partial` names the new run.

    >>> _ = mcsim.run(trials=100, out="r.h5", quiet=True)
    >>> mcsim.load("r.h5").trials
    100
    """
    keep_as_written(path)
    return Results(open_run(path))
