"""Hold a file's statistics against its tallies, and its tallies against energies."""

import numpy as np

from mcsim._stats.packing import Bins, add_bins
from mcsim._stats.statistics import summarise
from mcsim._stats.tally import Tally, bin_edges
from mcsim._store.parts import FilePart
from mcsim._store.schema import is_version_1
from mcsim._store.stored_run import StoredRun
from mcsim_kernels.array_types import Floats
from mcsim_kernels.driver.tally_format import BIN_SHIFTS, ENERGY_SUM_SCALE, SUMS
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
                    if name not in file and is_version_1(file):
                        continue
                    differs = ~np.isclose(file[name][:], column, rtol=1e-12, atol=0)
                    report.add("parameters against settings", 0, differs, name)


class Recount:
    """The energies of one point and scheme, counted again in the bins of its tally."""

    def __init__(self, tally: Tally, cell: Cell) -> None:
        self._origin, bins = tally.origins[cell], tally.bins(*cell)
        self._coarse, self._fine = bins[0], bins[-1]
        self._served = tally.count("optimal")[cell]
        self._sum = tally.sums[cell][SUMS.index("energy")].sum()
        self._recounted = np.longdouble(0)
        self._seen: list[Bins] = [add_bins([]), add_bins([])]

    def add(self, energy: Floats) -> None:
        served = energy[(energy != np.inf) & (energy != 0)]
        self._recounted += (served * ENERGY_SUM_SCALE).sum()
        for index, values in enumerate([served, served[served > self._origin] - self._origin]):
            bins = np.unique(values.view(np.int64) >> BIN_SHIFTS[-index], return_counts=True)
            self._seen[index] = add_bins([self._seen[index], bins])

    def _misfits(self, is_complete: bool) -> int:
        """Trials that were binned by their energy alone leave the excess's bins short."""
        by_energy, by_excess = self._seen
        fine, surplus = add_bins([by_excess, (self._fine[0], -self._fine[1])])
        below = by_energy[1].sum() - by_excess[1].sum()
        if not self._fine[0].size:
            surplus = add_bins([by_energy, (self._coarse[0], -self._coarse[1])])[1]
            return int((np.abs(surplus) if is_complete else np.maximum(surplus, 0)).sum())
        # What the excess's bins do not hold must lie in a bin of the energy.
        low, high = (edge + self._origin for edge in bin_edges(-1, fine[surplus > 0]))
        homes = [
            np.isin((edge.view(np.int64) >> BIN_SHIFTS[0]) - step, self._coarse[0])
            for edge in (low, high)
            for step in (0, 1)
        ]
        strays = surplus[surplus > 0][~np.any(homes, axis=0)].sum()
        room = self._coarse[1].sum() - below - surplus[surplus > 0].sum()
        return int(
            strays + (abs(room) - surplus[surplus < 0].sum() if is_complete else max(-room, 0))
        )

    def check(self, report: Report, is_complete: bool, place: str) -> None:
        """A sample must fit into the tally, and all trials must fill it."""
        report.add("energies missing from histograms", 0, self._misfits(is_complete), place)
        if is_complete and self._served:
            error = abs(self._recounted / self._sum - 1) if self._sum else self._recounted
            report.add("energies against their sum", _SUM_LIMIT, error, place)
