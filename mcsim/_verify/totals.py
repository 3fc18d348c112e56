"""Hold a file's statistics against its tallies, and its tallies against the trials' values."""

from typing import Any

import numpy as np

from mcsim._stats.statistics import summarise
from mcsim._stats.tally import EDGE_ROUNDING, Tally
from mcsim._store.from_hdf5 import is_version_1
from mcsim._store.parts import FilePart
from mcsim._store.schema import stored_columns
from mcsim._store.stored_run import StoredRun
from mcsim_kernels.array_types import Floats
from mcsim_kernels.driver.tally_format import COST_SUM_SCALE, LIMIT_ROUNDING, SUMS
from .answers import SOLVER_ERROR
from .report import Report

Cell = tuple[int, int]
_SUM_LIMIT = 1e-12
_PLURALS = {"cost": "costs", "energy": "energies", "delay": "delays"}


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
    columns = stored_columns(run.experiment)
    for part in run.parts:
        if isinstance(part, FilePart):
            with part.arrays() as file:
                for name, column in columns.items():
                    if name not in file and is_version_1(file):
                        continue
                    report.add("parameters against settings", 0, _differs(file, name, column), name)


def _differs(file: Any, name: str, column: np.ndarray) -> Any:
    if name not in file:
        return True
    if column.dtype == object:
        return file[name].asstr()[:] != column
    return ~np.isclose(file[name][:], column, rtol=1e-12, atol=0, equal_nan=True)


class Recount:
    """A quantity's values at one point and scheme, counted again against the bins of its tally.

    Values that `are_solved_again` may differ from those that were tallied by the solver's error.
    The tally also counts the values at a finite `limit`, as delays pile up at the deadline.
    """

    def __init__(
        self,
        tally: Tally,
        cell: Cell,
        are_solved_again: bool = False,
        quantity: str = "energy",
        limit: float = np.inf,
    ) -> None:
        self._plural = _PLURALS[quantity]
        self._threshold = limit * LIMIT_ROUNDING
        self._low, high, counts = tally.cost_bins(*cell)
        order = np.argsort(high, kind="stable")  # Bins may overlap.
        self._high = high[order]
        self._slack = SOLVER_ERROR if are_solved_again else EDGE_ROUNDING

        # What the tally says. The most values that can lie below each lower edge, and above
        # each upper one, are its room.
        self._tallied_count = counts.sum()
        self._tallied_sum = tally.sums[cell][SUMS.index("cost")].sum()
        self._tallied_at_limit = tally.count("at_limit")[cell]
        self._room_below = np.cumsum(counts) - counts
        self._room_above = self._tallied_count - np.cumsum(counts[order])

        # The same of the values that are added.
        self._count = 0
        self._sum = np.longdouble(0)
        self._below = np.zeros(counts.size, np.int64)
        self._above = np.zeros(counts.size, np.int64)
        self._surely_at_limit = 0
        self._perhaps_at_limit = 0

    def add(self, values: Floats) -> None:
        binned = np.sort(values[(values != np.inf) & (values != 0)])
        self._count += binned.size
        self._surely_at_limit += int(np.sum(binned >= self._threshold * (1 + self._slack)))
        self._perhaps_at_limit += int(np.sum(binned >= self._threshold * (1 - self._slack)))
        with np.errstate(all="ignore"):
            self._sum += (binned * COST_SUM_SCALE).sum()
            low, high = self._low * (1 - self._slack), self._high * (1 + self._slack)
        self._below += np.searchsorted(binned, low)
        self._above += binned.size - np.searchsorted(binned, high, side="right")

    def _misfits(self, is_complete: bool) -> int:
        surplus = self._count - self._tallied_count
        between_bins = self._below[1:] + self._above[:-1] - self._count
        return int(
            max(
                abs(surplus) if is_complete else surplus,
                between_bins.clip(0).sum(),
                np.max(self._below - self._room_below, initial=0),
                np.max(self._above - self._room_above, initial=0),
            )
        )

    def check(self, report: Report, is_complete: bool, place: str) -> None:
        """A sample must fit into the tally, and all trials must fill it."""
        report.add(f"{self._plural} missing from histograms", 0, self._misfits(is_complete), place)
        if is_complete and self._tallied_count:
            error = abs(self._sum / self._tallied_sum - 1) if self._tallied_sum else self._sum
            # Only the error beyond the slack counts, so that all cells share one limit.
            report.add(f"{self._plural} against their sum", _SUM_LIMIT, error - self._slack, place)
        if self._threshold < np.inf:
            most = self._perhaps_at_limit if is_complete else self._tallied_count
            is_miscounted = not self._surely_at_limit <= self._tallied_at_limit <= most
            report.add(
                f"{self._plural} at the deadline against their count", 0, is_miscounted, place
            )
