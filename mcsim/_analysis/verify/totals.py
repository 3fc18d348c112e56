"""Hold a file's statistics against its tallies, and its tallies against energies."""

import numpy as np

from mcsim._stats.statistics import summarise
from mcsim._stats.tally import Tally
from mcsim._store.parts import FilePart
from mcsim._store.stored_run import StoredRun
from mcsim_kernels.array_types import Floats
from mcsim_kernels.driver.tally_format import BIN_SHIFTS, ENERGY_SUM_SCALE
from .report import Report

Cell = tuple[int, int]
_SUM_LIMIT = 1e-12


def check_statistics(report: Report, run: StoredRun) -> None:
    expected = summarise(run.experiment, run.tally)
    for name, values in expected.items():
        stored = run.statistics.get(name, np.nan)
        with np.errstate(all="ignore"):
            agree = (stored == values) | (np.isnan(stored) & np.isnan(values))
            errors = np.where(agree, 0.0, abs(stored / values - 1))
        report.add("statistics against tallies", 1e-9, errors, f"summary/{name}")


def check_columns(report: Report, run: StoredRun) -> None:
    """The parameter columns that other tools read must be those of the run's settings."""
    for part in run.parts:
        if isinstance(part, FilePart):
            with part.arrays() as file:
                for name, column in run.experiment.columns.items():
                    differs = ~np.isclose(file[name][:], column, rtol=1e-12, atol=0)
                    report.add("parameters against settings", 0, differs, name)


class Recount:
    """The energies of one point and scheme, counted again in the bins of its tally."""

    def __init__(self, tally: Tally, cell: Cell) -> None:
        self._bins, self._left = tally.bins(*cell)[0]
        self._served, self._sum = tally.count("optimal")[cell], tally.total("energy")[cell]
        self._recounted, self._strays = np.longdouble(0), 0

    def add(self, energy: Floats) -> None:
        served = energy[energy != np.inf]
        bins, counts = np.unique(served.view(np.int64) >> BIN_SHIFTS[0], return_counts=True)
        is_known = np.isin(bins, self._bins)
        self._left[np.searchsorted(self._bins, bins[is_known])] -= counts[is_known]
        self._strays += int(counts[~is_known].sum())
        self._recounted += (served * ENERGY_SUM_SCALE).sum()

    def check(self, report: Report, is_complete: bool, place: str) -> None:
        """A sample must fit into the tally, and all trials must fill it."""
        surplus = np.abs(self._left) if is_complete else np.maximum(-self._left, 0)
        report.add("energies missing from histograms", 0, self._strays + surplus.sum(), place)
        if is_complete and self._served:
            error = abs(self._recounted / self._sum - 1) if self._sum else np.inf
            report.add("energies against their sum", _SUM_LIMIT, error, place)
