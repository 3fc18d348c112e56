"""Monte Carlo simulation of two-way relay mobile-edge computing.

`Scenario` describes a system, `solve` finds the optimum for given channel gains, `run` does that
for many fading draws, and `load` opens the result file of a run.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._errors import InputError, RunError
from ._version import __version__

if TYPE_CHECKING:
    from ._results import Results, load
    from ._run import run
    from ._scenario import Scenario
    from ._solve import Allocation, Status, lambertw, solve

__all__ = [
    "Allocation",
    "InputError",
    "Results",
    "RunError",
    "Scenario",
    "Status",
    "__version__",
    "lambertw",
    "load",
    "run",
    "solve",
]

_HOMES = {
    "Scenario": "_scenario",
    "run": "_run",
    **dict.fromkeys(("Results", "load"), "_results"),
    **dict.fromkeys(("Allocation", "Status", "lambertw", "solve"), "_solve"),
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that each command pays only for what it needs."""
    if name not in _HOMES:
        raise AttributeError(f"module 'mcsim' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
