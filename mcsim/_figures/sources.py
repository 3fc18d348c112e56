"""The runs that a figure shows, with their labels and their chosen points and schemes."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mcsim._base.errors import InputError
from mcsim._base.text import counted
from mcsim._experiment.experiment import Experiment
from mcsim._experiment.selection import Selection, select_cells
from mcsim._experiment.values import Value
from mcsim._model.parameters import PAIRS
from mcsim._model.schemes import OPTIMUM
from mcsim._stats.statistics import Statistics
from mcsim._store.stored_run import StoredRun


@dataclasses.dataclass(frozen=True, eq=False)
class Source:
    """A run in a figure."""

    label: str  # empty for a lone run that was given none
    selection: Selection
    statistics: Statistics
    stored: StoredRun | None = None
    energy_budget: float | None = None  # A draw that costs more was counted as an outage.

    @property
    def experiment(self) -> Experiment:
        return self.selection.experiment

    @property
    def run(self) -> StoredRun:
        assert self.stored, "only the outage figure is drawn without a run"
        return self.stored

    @property
    def other_schemes(self) -> list[int]:
        """The chosen schemes besides the optimum."""
        names = self.experiment.scheme
        return [scheme for scheme in self.selection.schemes if names[scheme] != OPTIMUM]

    def named(self, text: str) -> str:
        """The text, after the run's label if it has one."""
        return ": ".join(filter(None, [self.label, text]))

    def values(self, name: str, points: Iterable[int]) -> list[Value]:
        """A setting at some points. Another run may sweep it, while this one holds it fixed."""
        if name in self.experiment.values:
            return [self.experiment.table[name][point] for point in points]
        only = self._only_value(name)
        return [only for _ in points]

    def _only_value(self, name: str) -> Value:
        """Of a parameter that is set for each user, or follows from others."""
        experiment = self.experiment
        points = range(experiment.shape[0])
        found: set[Value | None] = set()
        for member in PAIRS.get(name, [name]):
            if member in experiment.drawn:
                found.update(experiment.distributions(point).get(member) for point in points)
            elif member in experiment.columns:
                found.update(experiment.columns[member].tolist())
            else:
                found.add(None)
        only = found.pop()
        if found or only is None:
            raise InputError(
                self.named(f"this run neither sweeps {name}, as another does, nor has one value")
                + " of it; draw them apart"
            )
        return only


def sources_of(
    runs: Sequence[StoredRun], labels: Any, scheme: Any, where: Mapping[str, Any]
) -> list[Source]:
    if not runs:
        raise InputError("there is nothing to plot; give at least one run")
    sources = []
    for run, label, names in zip(runs, _labels(runs, labels), _schemes(runs, scheme), strict=True):
        try:
            selection = select_cells(run.experiment, names, where)
            if not run.trials:
                raise InputError("a figure needs trials, and this run has committed none yet")
        except InputError as error:
            raise InputError(f"{label}: {error}" if label else str(error)) from None
        sources.append(Source(label, selection, run.statistics, run))
    return sources


def _labels(runs: Sequence[StoredRun], given: Any) -> list[str]:
    if given is None:
        return _default_labels(runs) if len(runs) > 1 else [""]
    is_many = isinstance(given, Iterable) and not isinstance(given, str)
    labels = [str(label) for label in (given if is_many else [given])]
    if len(labels) != len(runs):
        found = f"{counted(len(labels), 'label')} for {counted(len(runs), 'run')}"
        raise InputError(f"--label: got {found}; give one for each, in the same order")
    if len(set(labels)) < len(labels):
        raise InputError("--label: two runs have the same label; give each its own")
    return labels


def _default_labels(runs: Sequence[StoredRun]) -> list[str]:
    """The shortest names that tell the runs apart."""
    numbers = [f"Run {number}" for number in range(1, len(runs) + 1)]
    pairs = list(zip(runs, numbers, strict=True))
    stems = [run.path.stem if run.path else number for run, number in pairs]
    paths = ["/".join(run.path.parts[-2:]) if run.path else number for run, number in pairs]
    return next(names for names in (stems, paths, numbers) if len(set(names)) == len(runs))


def _schemes(runs: Sequence[StoredRun], scheme: Any) -> list[Any]:
    """What each run has of the chosen schemes. What no run has is left for `select` to refuse."""
    if scheme is None or len(runs) == 1:
        return [scheme] * len(runs)
    items = scheme if isinstance(scheme, list | tuple) else [scheme]
    words: list[Any] = []
    for item in items:
        is_list = isinstance(item, str) and not any(item in run.experiment.scheme for run in runs)
        words += item.split(",") if is_list else [item]
    held = [[word for word in words if _has_scheme(run, word)] for run in runs]
    unknown = [word for word in words if not any(word in some for some in held)]
    return [(some + unknown) or words for some in held]


def _has_scheme(run: StoredRun, word: Any) -> bool:
    try:
        return bool(select_cells(run.experiment, [word], {}).schemes)
    except InputError:
        return False
