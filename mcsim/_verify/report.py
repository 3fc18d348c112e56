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
    place: str = ""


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
        worst, failures = int(errors.argmax()), int(np.count_nonzero(errors > limit))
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
            check.worst, check.place = new.worst, new.place

    @property
    def passed(self) -> bool:
        return not any(check.failures for check in self.checks.values())

    def to_text(self) -> str:
        body = [
            [name, f"{c.cases:,}", f"{max(c.worst, 0):.2g}", f"{c.limit:.0g}", f"{c.failures:,}"]
            for name, c in self.checks.items()
        ]
        table = Table(self.title, ["check", "cases", "worst", "limit", "failed"], body, 1)
        failures = [
            f"FAILED: {name}, worst at {c.place}." for name, c in self.checks.items() if c.failures
        ]
        return "\n".join([table.to_text(), *self.notes, *(failures or [self.verdict])])
