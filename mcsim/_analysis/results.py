"""`Results`: a run's statistics at hand, and its trials on demand."""

import html
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mcsim._analysis.notes import describe_extent, describe_parameters
from mcsim._analysis.summary import Summary
from mcsim._base.errors import InputError, suggestion
from mcsim._experiment.experiment import KEPT, Header
from mcsim._experiment.scenario_file import format_scenario_file
from mcsim._experiment.selection import select, select_trials
from mcsim._stats.statistics import Statistics, summarise
from mcsim._stats.tally import Tally, combined
from mcsim._store.parts import FilePart, Part, Row, StalePartError, pieces
from mcsim._store.workspace import SUFFIX, folder_of, read_parts

if TYPE_CHECKING:
    import pandas
    import xarray


class Results:
    """What `run` and `load` return. It holds no file open.

    Its methods choose points by keyword (`deadline=0.7`, `deadline=["500 ms", 0.7]`), schemes
    by `scheme`, and trials by `trials`: a count from the start, or a slice.
    """

    def __init__(
        self,
        header: Header,
        parts: Sequence[Part],
        statistics: Statistics | None = None,
        path: Path | None = None,
    ) -> None:
        self._header, self._parts, self._path = header, list(parts), path
        self._experiment = header.experiment
        self._held = [part.trials for part in parts]
        if statistics is not None:
            self._statistics = statistics

    @classmethod
    def of_file(cls, part: FilePart) -> "Results":
        return cls(part.header, [part], part.statistics, part.path)

    @property
    def path(self) -> Path | None:
        """The result file, or None for results in memory."""
        return self._path

    @property
    def trials(self) -> int:
        """The number of trials so far."""
        return sum(map(len, self._held))

    @property
    def finished(self) -> bool:
        return bool(self._header.ended_by)

    @property
    def sweep(self) -> dict[str, tuple[float, ...]]:
        """The values of each axis, in SI units."""
        return dict(self._experiment.axes)

    @property
    def schemes(self) -> tuple[str, ...]:
        return self._experiment.scheme

    def summary(self, *, scheme: Any = None, **where: Any) -> Summary:
        """The statistics: a list with one dict for each point and scheme, in SI units."""
        return Summary(select(self._experiment, scheme, where), self._statistics, self._title())

    def to_pandas(
        self, *, variables: Any = None, scheme: Any = None, trials: Any = None, **where: Any
    ) -> "pandas.DataFrame":
        """The stored trials, with one row for each point, scheme and trial."""
        from mcsim._analysis.frames import to_pandas

        return to_pandas(self, *self._choose(variables, scheme, trials, where))

    def to_xarray(
        self, *, variables: Any = None, scheme: Any = None, trials: Any = None, **where: Any
    ) -> "xarray.Dataset":
        """The stored trials, with a dimension for each axis. Values are read when they are used."""
        from mcsim._analysis.lazy import to_xarray

        return to_xarray(self, *self._choose(variables, scheme, trials, where))

    def plot(
        self,
        kind: str = "energy",
        *,
        x: str | None = None,
        statistic: str = "median",
        ax: Any = None,
        scheme: Any = None,
        **where: Any,
    ) -> Any:
        """Draw a figure, and return its matplotlib axes: one, or an array for several panels.

        `kind` is energy, distribution, outage, split or convergence. `x` names the axis to plot
        along. `statistic` is median or mean. `ax` gives axes to draw on, one for each panel.
        """
        from mcsim._analysis.plots import plot

        return plot(self, select(self._experiment, scheme, where), kind, x, statistic, ax)

    def to_toml(self) -> str:
        """A scenario file that reproduces these results."""
        header = self._header
        settings = self._experiment.settings() | {"trials": header.total_trials}
        del settings["channels_sha256"]
        if header.channels:
            del settings["fading"], settings["seed"]
        if header.shard:
            settings["shard"] = str(header.shard)
        if header.precision:
            settings["precision"] = header.precision
        return format_scenario_file(settings | header.channels)

    def __repr__(self) -> str:
        experiment = self._experiment
        return (
            f"<mcsim.Results {self._title()}>\n"
            f"  schemes: {', '.join(experiment.scheme)}; solver: {experiment.solver}; "
            f"fading: {experiment.fading}{', reciprocal' * experiment.reciprocal}; "
            f"seed: {experiment.seed}\n"
            f"{describe_parameters(experiment)}\n"
            f"  kept for each trial: {', '.join(KEPT[experiment.keep]) or 'nothing'}\n"
            "  see .summary(), .plot(), .to_pandas(), .to_xarray(), .to_toml()"
        )

    def _repr_html_(self) -> str:
        table = self.summary().brief_html() if self.finished else ""
        return f"<pre>{html.escape(repr(self))}</pre>{table}"

    def _title(self) -> str:
        statistics = self._statistics if self.finished else None
        name = self._path.name if self._path else "in memory"
        return f"{name}: {describe_extent(self._header, self.trials, statistics)}"

    @cached_property
    def _statistics(self) -> Statistics:
        return summarise(self._experiment, self._tally)

    @cached_property
    def _tally(self) -> Tally:
        return combined(part.tally for part in self._parts)

    def _require(self, name: str) -> None:
        """Raise unless this per-trial array was kept."""
        if name not in KEPT["all"]:
            raise InputError(f"{name} is not a per-trial variable; {suggestion(name, KEPT['all'])}")
        if name not in KEPT[self._experiment.keep]:
            level = "energy" if name in KEPT["energy"] else "all"
            raise InputError(
                f"each trial's {name} needs --keep {level}, "
                f"and this run has --keep {self._experiment.keep}"
            )

    def _choose(self, variables: Any, scheme: Any, trials: Any, where: Any) -> tuple[Any, ...]:
        names = KEPT[self._experiment.keep] or ["energy"] if variables is None else variables
        names = [names] if isinstance(names, str) else list(names)
        for name in names:
            self._require(name)
        return names, select(self._experiment, scheme, where), select_trials(trials, self.trials)

    def _trial_ranges(self, places: range) -> list[range]:
        """The trials at these places. An unfinished MPI run has gaps between its parts."""
        ranges, before = [], 0
        for held in self._held:
            first, last = (
                len(range(places.start, n, places.step)) for n in (before, before + len(held))
            )
            inside, shift = places[first:last], held.start - before
            ranges.append(range(inside.start + shift, inside.stop + shift, places.step))
            before += len(held)
        return [trials for trials in ranges if trials]

    def _read(self, name: str, rows: Sequence[Row], places: range) -> NDArray[Any]:
        """values[row, place] of one per-trial array."""
        try:
            return self._read_parts(name, rows, places)
        except StalePartError:
            # The run may have finished or been extended, which leaves these trials as they were.
            fresh = load(str(self._path))
            holds_all = fresh.finished and all(
                fresh._held[0].start <= held.start and held.stop <= fresh._held[0].stop
                for held in self._held
            )
            if fresh._experiment != self._experiment or not holds_all:
                raise
            self._parts = fresh._parts
            return self._read_parts(name, rows, places)

    def _read_parts(self, name: str, rows: Sequence[Row], places: range) -> NDArray[Any]:
        values = np.empty((len(rows), len(places)), self._experiment.trial_arrays()[name][1])
        before = 0
        for trials in self._trial_ranges(places):
            for row, start, piece in pieces(self._parts, name, rows, trials):
                values[row, before + start : before + start + piece.size] = piece
            before += len(trials)
        return values


def _load_unfinished(folder: Path) -> Results | None:
    committed = read_parts(folder)
    if not committed:
        return None
    header = max((part.header for part in committed), key=lambda header: header.total_trials)
    out = folder.absolute().with_name(folder.name.removesuffix(SUFFIX))
    parts: list[Part] = list(committed)
    if out.is_file():
        # An extension starts from the finished file beside it.
        try:
            found = FilePart.read(out)
            is_extended = found.trials.stop <= committed[0].trials.start
            if is_extended and not header.differences(found.header):
                parts.insert(0, found)
        except InputError:
            pass
    return Results(header, parts, path=out)


def load(path: str | os.PathLike[str]) -> Results:
    """Open a result file, or the unfinished run that is to become it.

    Only the settings and the statistics are read, whatever the size of the file. While a
    finished file is being replaced or extended, `FILE.partial` names the new run.
    """
    file = Path(path).expanduser()
    folder = file if file.name.endswith(SUFFIX) else folder_of(file)
    if not file.is_file() and folder.is_dir():
        if results := _load_unfinished(folder):
            return results
        if not file.is_file():
            raise InputError(f"{path} is unfinished, with no trial committed yet")
    return Results.of_file(FilePart.read(file))
