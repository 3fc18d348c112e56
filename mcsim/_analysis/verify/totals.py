"""Hold a file's statistics against its tallies, and its tallies against energies."""

import numpy as np

from mcsim._stats.packing import Bins, add_bins
from mcsim._stats.statistics import summarise
from mcsim._stats.tally import EXCESS, Tally, bin_edges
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


def _with_values(bins: Bins, values: Floats, histogram: int) -> Bins:
    more = np.unique(values.view(np.int64) >> BIN_SHIFTS[histogram], return_counts=True)
    return add_bins([bins, more])


def _less(bins: Bins, others: Bins) -> Bins:
    return add_bins([bins, (others[0], -others[1])])


class Recount:
    """The energies of one point and scheme, counted again in the bins of its tally."""

    def __init__(self, tally: Tally, cell: Cell) -> None:
        self._origin, bins = tally.origins[cell], tally.bins(*cell)
        self._coarse, self._fine = bins[0], bins[EXCESS]
        self._served, self._is_mixed = tally.count("optimal")[cell], tally.is_mixed[cell]
        self._sum = tally.sums[cell][SUMS.index("energy")].sum()
        self._recounted = np.longdouble(0)
        self._seen_coarse = self._seen_fine = add_bins([])

    def add(self, energy: Floats) -> None:
        served = energy[(energy != np.inf) & (energy != 0)]
        self._recounted += (served * ENERGY_SUM_SCALE).sum()
        is_fine = served > self._origin
        self._seen_coarse = _with_values(self._seen_coarse, served[~is_fine], 0)
        self._seen_fine = _with_values(self._seen_fine, served[is_fine] - self._origin, EXCESS)

    def _misfits(self, is_complete: bool) -> int:
        """The energies that have no place in the bins, and the places that are left over."""
        coarse, fine = _less(self._seen_coarse, self._coarse), _less(self._seen_fine, self._fine)
        if self._is_mixed:
            return self._rebinned_misfits(fine, is_complete)
        surplus = np.append(coarse[1], fine[1])
        return int((np.abs(surplus) if is_complete else np.maximum(surplus, 0)).sum())

    def _rebinned_misfits(self, fine: Bins, is_complete: bool) -> int:
        """What the excess's bins do not hold must lie in a bin of the energy, or just above one."""
        bins, surplus = (array[fine[1] > 0] for array in fine)
        low, high = (
            np.append(self._seen_coarse[0], edge.view(np.int64) >> BIN_SHIFTS[0])
            for edge in bin_edges(EXCESS, bins, self._origin)
        )
        counts = np.append(self._seen_coarse[1], surplus)
        has_home = np.isin([low - 1, low, high], self._coarse[0]).any(axis=0)
        room, unfilled = self._coarse[1].sum() - counts.sum(), -fine[1][fine[1] < 0].sum()
        misfits = abs(room) + unfilled if is_complete else max(-room, 0)
        return int(counts[~has_home].sum() + misfits)

    def check(self, report: Report, is_complete: bool, place: str) -> None:
        """A sample must fit into the tally, and all trials must fill it."""
        report.add("energies missing from histograms", 0, self._misfits(is_complete), place)
        if is_complete and self._served:
            error = abs(self._recounted / self._sum - 1) if self._sum else self._recounted
            report.add("energies against their sum", _SUM_LIMIT, error, place)
