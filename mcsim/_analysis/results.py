"""`Results`: a run's statistics at hand, and its trials on demand."""

import html
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcsim._base.errors import public
from mcsim._channels.laws import RECORDED
from mcsim._experiment.describe import describe_parameters
from mcsim._experiment.options import KEPT
from mcsim._experiment.scenario_file import format_scenario_file
from mcsim._experiment.selection import select, select_trials
from mcsim._model.parameters import declaration
from mcsim._store.stored_run import StoredRun, open_run
from .notes import title
from .run_scenario import run_scenario
from .summary import Summary

if TYPE_CHECKING:
    import pandas
    import xarray


@public
class Results:
    """What `run` and `load` return. It holds no file open.

    Its methods choose points by keyword (`deadline=0.7`, `deadline=["500 ms", 0.7]`), schemes
    by `scheme`, and trials by `trials`: a count from the start, or a slice.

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
        """The values of each axis, in SI units."""
        return {
            name: declaration(name).public(x) for name, x in self.stored.experiment.axes.items()
        }

    @property
    def schemes(self) -> tuple[str, ...]:
        """The names of the schemes."""
        return self.stored.experiment.scheme

    @property
    def scenario(self) -> Any:
        """The run's Scenario. In a sweep, call it to choose a point: `scenario(deadline=0.7)`."""
        return run_scenario(self.stored.experiment)

    def summary(self, *, scheme: Any = None, **where: Any) -> Summary:
        """The statistics: a list with one dict for each point and scheme, in SI units."""
        return Summary(
            select(self.stored.experiment, scheme, where),
            self.stored.statistics,
            title(self.stored),
        )

    def to_pandas(
        self, *, variables: Any = None, scheme: Any = None, trials: Any = None, **where: Any
    ) -> "pandas.DataFrame":
        """The stored trials, with one row for each point, scheme and trial."""
        from .frames import to_pandas

        return to_pandas(self.stored, *self._choose(variables, scheme, trials, where))

    def to_xarray(
        self, *, variables: Any = None, scheme: Any = None, trials: Any = None, **where: Any
    ) -> "xarray.Dataset":
        """The stored trials, with a dimension for each axis. Values are read when they are used."""
        from .lazy import to_xarray

        return to_xarray(self.stored, *self._choose(variables, scheme, trials, where))

    def plot(self, kind: str = "energy", **keywords: Any) -> Any:
        """Draw a figure, and return its matplotlib axes. The keywords are those of `mcsim.plot`."""
        from .plots import plot

        return plot([self.stored], kind, **keywords)

    def to_toml(self) -> str:
        """A scenario file that gives this run again."""
        header, remarks = self.stored.header, []
        settings = self.stored.experiment.settings()
        settings["trials"] = header.total_trials
        del settings["channels_sha256"]
        if policies := settings.pop("policies"):
            remarks.append(f"Give {', '.join(policies)} with --scheme: a file never loads code.")
        if settings["fading"] == RECORDED and "channels" in header.channels:
            del settings["fading"]
        elif settings["fading"] == RECORDED:
            remarks.append("The channels were an array: give it again, as channels=.")
        if header.shard:
            settings["shard"] = str(header.shard)
        if header.precision and self.finished:
            # Where such a run ends also depends on the trials that it began with.
            remarks.append(f"The run was to precision = {header.precision}, and took these trials.")
        elif header.precision:
            settings["precision"] = header.precision
        return "".join(f"# {line}\n" for line in remarks) + format_scenario_file(
            settings | header.channels
        )

    def __repr__(self) -> str:
        experiment = self.stored.experiment
        return (
            f"<mcsim.Results {title(self.stored)}>\n"
            f"  schemes: {', '.join(experiment.scheme)}; solver: {experiment.solver}; "
            f"fading: {experiment.fading}{', reciprocal' * experiment.reciprocal}; "
            f"{f'shadowing: {experiment.shadowing:g} dB; ' * bool(experiment.shadowing)}"
            f"seed: {experiment.seed}\n"
            f"{describe_parameters(experiment)}\n"
            f"  kept for each trial: {', '.join(KEPT[experiment.keep]) or 'nothing'}\n"
            "  see .summary(), .plot(), .to_pandas(), .to_xarray(), .to_toml()"
        )

    def _repr_html_(self) -> str:
        table = self.summary().brief_html() if self.finished else ""
        return f"<pre>{html.escape(repr(self))}</pre>{table}"

    def _choose(self, variables: Any, scheme: Any, trials: Any, where: Any) -> tuple[Any, ...]:
        names = KEPT[self.stored.experiment.keep] or ["energy"] if variables is None else variables
        names = [names] if isinstance(names, str) else list(names)
        for name in names:
            self.stored.require(name)
        return (
            names,
            select(self.stored.experiment, scheme, where),
            select_trials(trials, self.trials),
        )


@public
def load(path: str | os.PathLike[str]) -> Results:
    """Open a result file, or the unfinished run that is to become it.

    Only the settings and the statistics are read, whatever the size of the file. While a
    finished file is being replaced or extended, `FILE.partial` names the new run.

    >>> _ = mcsim.run(trials=100, out="r.h5", quiet=True)
    >>> mcsim.load("r.h5").trials
    100
    """
    return Results(open_run(path))
