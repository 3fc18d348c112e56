"""The worst result of each check, and the verdict."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from mcsim._results.tables import Table


@dataclasses.dataclass
class Check:
    limit: float
    cases: int = 0
    failures: int = 0
    worst: float = -np.inf
    place: str = ""  # of the worst case

    @property
    def cells(self) -> list[str]:
        worst = max(self.worst, 0)
        return [f"{self.cases:,}", f"{worst:.2g}", f"{self.limit:.0g}", f"{self.failures:,}"]


class Report:
    def __init__(self, title: str) -> None:
        self.title = title
        self.checks: dict[str, Check] = {}
        self.notes: list[str] = []
        self.verdict = "Verified."  # if no check fails

    def add(self, name: str, limit: float, errors: Any, place: str | Callable[[int], str]) -> None:
        """Record the errors of some cases. `place` names them, or one by index. NaN fails."""
        errors = np.nan_to_num(np.ravel(errors).astype(float), nan=np.inf, posinf=np.inf)
        if not errors.size:
            return
        worst = int(errors.argmax())
        failures = int(np.count_nonzero(errors > limit))
        where = place if isinstance(place, str) else place(worst)
        self._include(name, Check(limit, errors.size, failures, errors[worst], where))

    def absorb(self, other: "Report") -> None:
        for name, check in other.checks.items():
            self._include(name, check)

    def _include(self, name: str, new: Check) -> None:
        check = self.checks.setdefault(name, Check(new.limit))
        check.cases += new.cases
        check.failures += new.failures
        if new.worst > check.worst:
            check.worst = new.worst
            check.place = new.place

    @property
    def passed(self) -> bool:
        return not any(check.failures for check in self.checks.values())

    def to_text(self) -> str:
        body = [[name, *check.cells] for name, check in self.checks.items()]
        table = Table(self.title, ["check", "cases", "worst", "limit", "failed"], body, 1)
        failures = [
            f"FAILED: {name}, worst at {check.place}."
            for name, check in self.checks.items()
            if check.failures
        ]
        return "\n".join([table.to_text(), *self.notes, *(failures or [self.verdict])])
